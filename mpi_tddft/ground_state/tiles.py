"""H and S of one irrep times many states, without the zeros between distant atoms.

Orbitals are put in an order that keeps neighbours together. A tile is a run of rows in that order, with only the
columns that they reach: a quarter of all in a particle of a thousand atoms. Each rank has its even share of the rows.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.team import Team, even_bounds

TILE = 256
"""The most rows of a tile. Fewer would reach fewer columns, but slow BLAS down."""
_SLANT = np.array([1.0, 0.9, 0.8])
"""Of a centre's images, the one furthest along this direction stands for all, so that neighbours stay neighbours."""


def neighbourly_order(orbitals: Adapted, irrep: int) -> Array:
    """The adapted orbitals of an irrep, as the leaves of a tree that halves space again and again."""
    symmetry = orbitals.symmetry
    centre_a = orbitals.basis.centre_a[orbitals.first_functions(irrep)]
    images_sax = symmetry.positions_cx[symmetry.images_sc[:, centre_a]]
    positions_ax = images_sax[np.argmax(images_sax @ _SLANT, axis=0), np.arange(len(centre_a))]
    return KDTree(positions_ax).indices


@dataclass(frozen=True, eq=False)
class _Reordered(Adapted):
    """The same adapted orbitals, with those of one irrep in another order."""

    irrep: int
    order_a: Array

    @cached_property
    def index_qa(self) -> Array:
        index_qa = super().index_qa.copy()
        index_a = index_qa[self.irrep]
        index_a[index_a >= 0] = np.argsort(self.order_a)[index_a[index_a >= 0]]
        return index_qa


def reordered_pairs(orbitals: Adapted, irrep: int, order_a: Array) -> Pairs:
    """The same pairs, whose dense blocks of that irrep come in the given order."""
    return Pairs(_Reordered(orbitals.basis, orbitals.symmetry, irrep, order_a))


class Tiles:
    """This rank's rows of H and S, in the precision `real`."""

    def __init__(self, pairs: Pairs, irrep: int, operators: tuple[Array, Array], real: type, team: Team) -> None:
        self.real = real
        own = team.span(int(pairs.orbitals.sizes_q[irrep]))
        self._rows = own.stop - own.start
        self._tiles: list[tuple[slice, Array, Array]] = []
        count = 2 ** int(np.ceil(np.log2(max(self._rows / TILE, 1))))  # as the tree halves space
        for start, stop in pairwise(even_bounds(self._rows, count)):
            rows = slice(own.start + start, own.start + stop)
            folded = [pairs.fold(operator_e, irrep, irrep, rows) for operator_e in operators]
            both_ab: Array = np.vstack(folded, dtype=real)
            reached_b = np.flatnonzero(both_ab.any(axis=0))
            self._tiles.append((slice(start, stop), reached_b, both_ab.take(reached_b, axis=1)))

    def times(self, vectors_an: Array) -> tuple[Array, Array]:
        """This rank's rows of H Y and S Y, from all rows of Y."""
        h_an, s_an = np.empty((2, self._rows, vectors_an.shape[1]), self.real)
        for rows, reached_b, both_ab in self._tiles:
            h_an[rows], s_an[rows] = np.split(both_ab @ vectors_an[reached_b], 2)
        return h_an, s_an

    def shifted(self, energy: float, size: int) -> Array:
        """This rank's rows of H - energy × S, with their zeros."""
        rows_ab: Array = np.zeros((self._rows, size), self.real)
        for rows, reached_b, both_ab in self._tiles:
            h_ab, s_ab = np.split(both_ab, 2)
            rows_ab[rows, reached_b] = h_ab - float(energy) * s_ab
        return rows_ab
