"""What the solvers need of a representation of densities and potentials."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.kernel.kernel import Kernel
from mpi_tddft.orbitals.system import System
from mpi_tddft.products.functions import ProductFunctions

T = TypeVar("T")
Stage = Callable[[str], AbstractContextManager[object]]
"""Marks a named stage of the work, for timing."""


@dataclass(frozen=True, eq=False)
class Sites:
    """Where a space's densities lie: the product functions of all centres, or this rank's points of a grid."""

    centre_m: Array
    moments_mx: Array
    """The charge of each, and its dipoles about the origin of the symmetry frame."""
    l_m: Array | None = None
    channels_mll: Array | None = None
    """The part of its charge or dipole that comes from orbitals of angular momenta l ≤ l'. A grid has neither."""


class Charges(Protocol):
    """Charges outside the electrons, which give several potentials."""

    def on_functions(self, functions: ProductFunctions) -> Array:
        """The integrals [potential, function]."""

    def at_points(self, points_gx: Array, spacing: float) -> Array:
        """[potential, point], smeared so that points of this spacing can integrate it."""

    def places(self, points_gx: Array, spacing: float) -> Array:
        """Where the charges lie, at this spacing, as far as they are beside some points."""


class Ambient:
    """What lies between the particle and its drives. This is vacuum, which changes nothing."""

    def dressed(self, sites: Sites) -> Sites:
        """The sites, with the dipoles that a uniform field from far away meets."""
        return sites

    def screened(self, potential_fm: Array, charges: Charges, irrep: int) -> Array:
        """The potentials of some charges on the sites, from those in vacuum."""
        return potential_fm

    def to_light(self, charges: Charges, axis: int) -> Array:
        """-∫ V δn for each potential V of some charges, with the δn that a unit field induces in the ambient itself."""
        return np.zeros(len(charges.at_points(np.zeros((0, 3)), 1.0)))

    def to_itself(self, charges: Charges, irrep: int) -> Array:
        """The same, with the δn that each potential's part in an irrep induces there."""
        return self.to_light(charges, 0)


class Space:
    """Densities and potentials of one irrep, in all spin channels. A representation overrides what is on its sites.

    A vector is this rank's part, in single precision, and ∫ density × potential is a plain dot product. The maps
    take blocks of vectors, since they are bound by memory traffic and several vectors cost little more than one.
    """

    unit = 1.0
    """About the length of a vector whose density has unit Coulomb norm. Further entries are scaled alike."""

    def __init__(self, system: System, channels: int, irrep: int, pairs_p: Array, kernel: Kernel) -> None:
        self.system = system
        self.channels = channels
        self.irrep = irrep
        self.kernel = kernel
        self.team = kernel.team
        self.pairs_p = pairs_p
        """The pairs of centres whose matrix elements this rank holds."""
        self.ambient = Ambient()
        self.magnetization: Space | None = None
        """With spin-orbit coupling, the three components that answer a charge of this irrep."""

    @property
    def interacting(self) -> bool:
        return bool(self.kernel.parts)

    @property
    def size(self) -> int:
        """The length of this rank's part of a vector."""
        return len(self.kernel.places_m)

    @cached_property
    def sites(self) -> Sites:
        return self.ambient.dressed(self._bare_sites())

    @property
    def bare_sites(self) -> Sites:
        """As in vacuum."""
        return self._bare_sites()

    def potential_of(self, charges: Charges) -> Array:
        """[potential, site]. Only its part in the irrep counts."""
        return self.ambient.screened(self._in_vacuum(charges), charges, self.irrep)

    def fold(self, potential_m: Array) -> Array:
        """The vector of a potential of the irrep that is given on the sites, and acts on both spins alike."""
        folded_m = np.tile(self._to_channel(potential_m), self.channels).astype(np.float32)
        return np.pad(folded_m, (0, self.size - len(folded_m)))

    def unfold(self, density_m: Array) -> Array:
        """The adjoint of `fold`."""
        return self._from_channel(density_m[self.kernel.on_sites].reshape(self.channels, -1).sum(axis=0))

    def elements(self, potential_vm: Array) -> Array:
        """The potentials' matrix elements [vector, channel, element], on this rank's pairs."""
        operator_vue = self._elements(np.ascontiguousarray(potential_vm[:, self.kernel.on_sites]))
        for columns, entries in self.kernel.entries:
            operator_vue = operator_vue + entries.elements(potential_vm[:, columns])
        return operator_vue

    def expand(self, density_vue: Array) -> Array:
        """The adjoint of `elements`: from density matrices to densities."""
        further = [entries.expand(density_vue) for _, entries in self.kernel.entries]
        return np.hstack([self._expand(density_vue), *further], dtype=np.float32)

    def interact(self, density_vm: Array) -> Array:
        """The kernel's action."""
        return self.kernel.apply(density_vm)

    def couple(self, to_functions: Callable[[ProductFunctions], T], to_points: Callable[[Array], T]) -> T:
        """Make what acts on the sites directly, from the product functions or from this rank's points."""
        raise NotImplementedError

    def _to_channel(self, potential_m: Array) -> Array:
        """From the sites to one channel's part of a vector."""
        return potential_m

    def _from_channel(self, density_m: Array) -> Array:
        return density_m

    def _bare_sites(self) -> Sites:
        raise NotImplementedError

    def _in_vacuum(self, charges: Charges) -> Array:
        raise NotImplementedError

    def _elements(self, potential_vm: Array) -> Array:
        raise NotImplementedError

    def _expand(self, density_vue: Array) -> Array:
        raise NotImplementedError
