"""Atom-centred functions: radial tables, harmonics, integrals, grids and xc functionals."""
