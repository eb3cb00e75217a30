"""Densities and potentials as vectors: in the product basis, or on a grid."""
