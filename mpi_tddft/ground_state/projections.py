"""The overlaps <p|a> of one atom's projectors with the orbitals about it, and the forces that go through them."""

from collections.abc import Callable

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre

Tables = Callable[[int, int], TwoCentre]
"""Between the projectors of one kind and the orbitals of another."""


class Projections:
    """The atom must have projectors."""

    def __init__(self, system: System, tables: Tables, atom: int) -> None:
        basis = system.orbitals.basis
        self.atom = atom
        self.species = system.species[system.kinds_c[atom]]
        self._counts_c = basis.counts_c
        self._offsets_cx = basis.positions_cx - basis.positions_cx[atom]
        reach = max(projector.cutoff for projector in self.species.projectors)
        near = np.flatnonzero(np.linalg.norm(self._offsets_cx, axis=1) < basis.reach_c + reach)
        self._neighbours = [
            (tables(system.kinds_c[atom], kind), near[basis.kinds_c[near] == kind])
            for kind in np.unique(basis.kinds_c[near])
        ]
        near = np.concatenate([centres for _, centres in self._neighbours])
        self.orbitals_a = ranges(basis.start_c[near], basis.counts_c[near])
        blocks = [block for table, centres in self._neighbours for block in table(self._offsets_cx[centres])]
        self.overlaps_ba = np.hstack(blocks)
        """[projector, orbital]."""

    def add_forces(self, weights_ba: Array, forces_cx: Array) -> None:
        """Those of an energy whose derivative by each overlap is its weight."""
        widths = [self._counts_c[centres].sum() for _, centres in self._neighbours]
        parts = np.split(weights_ba, np.cumsum(widths)[:-1], axis=1)
        for (table, centres), part_ba in zip(self._neighbours, parts, strict=True):
            weights_pba = part_ba.reshape(len(part_ba), len(centres), -1).transpose(1, 0, 2)
            slopes_px = table.gradient(self._offsets_cx[centres], weights_pba)
            forces_cx[self.atom] += slopes_px.sum(axis=0)
            forces_cx[centres] -= slopes_px
