"""The kernel of one irrep as a sum of parts, K = Σ K_part, to which the terms add.

A vector begins with the densities on the *sites* of its representation: product functions, or the points of a grid.
A term that is no function of those adds *entries* after them, each the expectation value of an operator.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.team import Team

Forms = Callable[[Array], Array]
"""From the ground state's densities [channel, x, point] to a local kernel W, as [point, channel, x, channel, x]."""


@dataclass(frozen=True, eq=False)
class Part:
    """It takes a block of densities to their potentials, on this rank's `columns` of the vectors. It is collective."""

    columns: slice
    apply: Callable[[Array], Array]
    nbytes: int
    """What this rank stores for it."""


class Entries(Protocol):
    places_m: Array
    """Where this rank's share lies among these entries."""

    def elements(self, potential_vm: Array) -> Array | float:
        """The matrix elements [vector, channel, element] on this rank's pairs."""

    def expand(self, density_vue: Array) -> Array:
        """The adjoint of `elements`."""


class Kernel:
    """It starts as zero. A representation knows how to take the Coulomb kernel and local ones, and overrides those."""

    def __init__(self, places_m: Array, team: Team) -> None:
        self.places_m = places_m
        """Where this rank's entries lie in the whole vector, whose order does not depend on the ranks."""
        self.on_sites = slice(len(places_m))
        self.team = team
        self.parts: list[Part] = []
        self.entries: list[tuple[slice, Entries]] = []

    def add_coulomb(self) -> None:
        """Add 1 / |r - r'|, which acts on the sum of the spin channels."""
        raise NotImplementedError

    def add_local(self, forms: Forms, gradient: bool) -> None:
        """Add a kernel that acts at each point on the densities, and with `gradient` on their gradients too."""
        raise NotImplementedError

    def add_entries(self, entries: Entries) -> slice:
        """Lengthen the vectors, and return the new columns."""
        start = len(self.places_m)
        self.places_m = np.append(self.places_m, int(self.team.total(start)) + entries.places_m)
        self.entries.append((slice(start, len(self.places_m)), entries))
        return self.entries[-1][0]

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.parts)

    def apply(self, density_vm: Array) -> Array:
        potential_vm = np.zeros(density_vm.shape, np.float32)
        for part in self.parts:
            potential_vm[:, part.columns] += part.apply(density_vm[:, part.columns])
        return potential_vm
