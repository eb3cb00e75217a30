"""The atom-centred functions of a whole structure, their Coulomb integrals, and who owns which."""

from functools import cached_property

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.bessel import wavenumbers
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import weighted_bounds
from mpi_tddft.products.local import local_products
from mpi_tddft.products.settings import Accuracy
from mpi_tddft.symmetry.irreps import representatives

_NONMETALS = (1, 2, 5, 6, 7, 8, 9, 10, 14, 15, 16, 17, 18, 33, 34, 35, 36, 52, 53, 54, 85, 86)
"""Atomic numbers."""
_PARTICLE = 3
"""From this many metal atoms on, a structure is a particle. Its lines lie where the density is thick and fits well."""


def is_molecule(system: System, accuracy: Accuracy) -> bool:
    """Small, and not a particle. Metal atoms with ghosts count as a particle, however few."""
    structure = system.structure
    metal_atoms = np.count_nonzero(~np.isin(structure.numbers_c, _NONMETALS) & ~structure.ghost_c)
    particle = metal_atoms >= _PARTICLE or (metal_atoms > 0 and structure.ghost_c.any())
    return not particle and len(structure.ghost_c) <= accuracy.molecule_centres


class ProductFunctions:
    """The basis in which densities, potentials and the kernel are written."""

    def __init__(self, system: System, accuracy: Accuracy) -> None:
        self.molecule = is_molecule(system, accuracy)
        """Whether the basis serves the Coulomb kernel alone, and the local kernels act on true products."""
        self.accuracy = accuracy = accuracy.suited(bool(system.structure.ghost_c.any()), self.molecule)
        self.local_y = [local_products(species, accuracy) for species in system.species]
        self.basis = Basis(tuple(local.radials for local in self.local_y), system.kinds_c, system.symmetry.positions_cx)
        self.adapted = Adapted(self.basis, system.symmetry)
        self.k = wavenumbers(max(local.highest for local in self.local_y), 4 * self.basis.reach_c.max())
        """One rule for all Coulomb integrals, so that together they are an inner product."""

    def coulomb(self, first: int, second: int) -> TwoCentre:
        """The table between two kinds. It takes several MB, on every rank that keeps it."""
        return TwoCentre(self.local_y[first].radials, self.local_y[second].radials, "coulomb", self.k)

    @cached_property
    def moments_mx(self) -> Array:
        """Each function's charge, and its dipoles about the origin of the symmetry frame."""
        moments_mx = self.basis.spread([local.moments_mx for local in self.local_y])
        moments_mx[:, 1:] += moments_mx[:, :1] * self.basis.positions_cx[self.basis.centre_a]
        return moments_mx

    def owned_centres(self, ranks: int) -> list[Array]:
        """For each rank, the first centres of the orbits whose functions it owns."""
        symmetry = self.adapted.symmetry
        centres = representatives(symmetry)
        bounds = weighted_bounds((self.basis.counts_c * symmetry.orbit_sizes_c)[centres], ranks)
        return np.split(centres, bounds[1:-1])

    def row_bounds(self, irrep: int, ranks: int) -> Array:
        """The bounds of the ranks' adapted functions."""
        home_m = self.basis.centre_a[self.adapted.first_functions(irrep)]
        return np.cumsum([0] + [np.isin(home_m, centres).sum() for centres in self.owned_centres(ranks)])
