"""The spin-orbit part of a generated pseudopotential.

Dirac's equation is solved for both j in the potential of the scalar-relativistic atom, and its states are pseudized
with the same radii. The scalar part is not touched, so it is that of a job without the coupling.
"""

from dataclasses import replace

from mpi_tddft.atom.all_electron import solve_atom
from mpi_tddft.atom.pseudopotential import Coupling, Pseudopotential, Semilocal
from mpi_tddft.atom.recipes import Recipe
from mpi_tddft.atom.spin_orbit import SPINS, coupling_between
from mpi_tddft.atom.troullier_martins import pseudize_channels
from mpi_tddft.xc.functionals import functional


def generate_coupling(pseudo: Pseudopotential, xc: str, recipe: Recipe) -> Coupling:
    """`pseudo` is the scalar pseudopotential of the same functional and recipe."""
    atom = solve_atom(pseudo.element, xc, relativistic=True)
    screening_r = pseudo.screening(functional(xc))
    channels = {}
    for spin in SPINS:
        dirac = replace(atom, equation=replace(atom.equation, spin=spin))
        screened_lr, references_l, _ = pseudize_channels(dirac, pseudo.element, recipe)
        channels[spin] = Semilocal(screened_lr - screening_r), references_l
    return coupling_between(pseudo, screening_r, channels)
