"""The sparse matrix V of a potential between the orbitals of two irreps, as dense panels.

A panel's columns are some orbitals that lie near each other and are about equally long. Its rows are only those
orbitals that overlap them. So products with V run at the speed of BLAS, and skip most of its zeros.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit

from mpi_tddft.arithmetic.prefetch import CACHE_LINE, prefetch
from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.team import weighted_bounds

_WIDEST = 128
"""Columns of a panel. Narrower panels skip more zeros, but each must first gather its rows of the states."""
_ENOUGH = 384
"""With so many columns over all vectors that gathering costs little, so many vectors get narrower panels."""
_LENGTH_WEIGHT = 3.0
"""A difference in two orbitals' lengths adds as many zeros to a panel as about three times that in their places."""
_ONE = np.uint64(1)
"""Unsigned indices spare compiled loops a test for negative ones."""
_GENERIC_X = np.array([1.0, 0.7, 0.4])
"""A direction on no axis or mirror. The image of a centre that lies farthest along it stands for its orbit."""


@dataclass(frozen=True, eq=False)
class Panel:
    columns: slice
    """Among the target orbitals, in the `order_b` of their matrix."""
    rows_a: Array
    """The source orbitals."""
    place_a: Array
    """For every orbital of every centre, its row, or -1."""
    blocks: Array
    """Rows of: a pair that enters it, the centre that has the rows, the other centre, and 1 if that is the first."""


def _bisect(points: Array, members: Array, most: int) -> list[Array]:
    """Compact groups of at most so many points, unless they coincide. Neighbours in the list are near each other."""
    extents = np.ptp(points[members], axis=0) if len(members) else np.zeros(1)
    if len(members) <= most or extents.max() < 1e-6:
        return [members] if len(members) else []
    along = points[members, extents.argmax()]
    return [
        *_bisect(points, members[along < along.mean()], most),
        *_bisect(points, members[along >= along.mean()], most),
    ]


class PanelledMatrix:
    """The pattern of V between a source and a target irrep. Its columns are cut into `parts`, of which one is held.

    It is shaped for blocks of so many `vectors`, and takes any.
    """

    def __init__(self, pairs: Pairs, source: int, target: int, part: int, parts: int, vectors: int = 1) -> None:
        self._width = min(_WIDEST, _ENOUGH // vectors)
        self._pairs = pairs
        self._source = source
        self._target = target
        orbitals = pairs.orbitals
        basis = pairs.orbitals.basis
        self._length_a = basis.spread(
            [np.repeat([f.cutoff for f in shells], [2 * f.l + 1 for f in shells]) for shells in basis.radials_y]
        )
        self._row_centre = np.stack([pairs.first_p, pairs.second_p], axis=1).ravel()
        self._column_centre = np.stack([pairs.second_p, pairs.first_p], axis=1).ravel()
        groups_by_part = self._groups(orbitals.first_functions(target), parts)
        self.order_b = np.concatenate([np.zeros(0, int), *(group for groups in groups_by_part for group in groups)])
        """The target orbitals, part by part and panel by panel."""
        self.counts = [sum(map(len, groups)) for groups in groups_by_part]
        self.first = sum(self.counts[:part])
        # For every orbital of every centre, its column. One that has no part in the irrep gets the -1 at the end.
        self._column_a = np.append(np.argsort(self.order_b), -1)[orbitals.index_qa[target]]
        bounds = self.first + np.cumsum([0, *map(len, groups_by_part[part])])
        self.panels = [self._panel(slice(int(start), int(stop))) for start, stop in pairwise(bounds)]

    def _groups(self, orbital_b: Array, parts: int) -> list[list[Array]]:
        """The target orbitals of each panel of each part. A part is a region of space, so it needs few pairs."""
        basis = self._pairs.orbitals.basis
        symmetry = self._pairs.orbitals.symmetry
        centre_b = basis.centre_a[orbital_b]
        images_sbx = basis.positions_cx[centre_b] * symmetry.signs_sx[:, None]
        places_bx = images_sbx[(images_sbx @ _GENERIC_X).argmax(axis=0), np.arange(len(centre_b))]
        order_b = np.concatenate([np.zeros(0, int), *_bisect(places_bx, np.arange(len(centre_b)), 1)])
        home_c = symmetry.images_sc.min(axis=0)
        neighbours_c = np.bincount(home_c[self._column_centre], minlength=len(home_c))
        bounds = weighted_bounds((neighbours_c[centre_b] * self._length_a[orbital_b])[order_b], parts)
        points = np.column_stack([places_bx, _LENGTH_WEIGHT * self._length_a[orbital_b]])
        return [_bisect(points, members, self._width) for members in np.split(order_b, bounds[1:-1])]

    def _panel(self, columns: slice) -> Panel:
        basis = self._pairs.orbitals.basis
        index_a = self._pairs.orbitals.index_qa[self._source]
        inside_a = (self._column_a >= columns.start) & (self._column_a < columns.stop)
        longest_c = np.maximum.reduceat(np.where(inside_a, self._length_a, -np.inf), basis.start_c[:-1])
        # A row orbital must be longer than this to overlap one of the panel's on the pair's other centre.
        needed = np.repeat(self._pairs.distance_p, 2) - longest_c[self._column_centre]
        sides = np.flatnonzero(needed < basis.reach_c[self._row_centre])
        shortest_c = np.full(len(longest_c), np.inf)
        np.minimum.at(shortest_c, self._row_centre[sides], needed[sides])
        rows_a = np.unique(index_a[(self._length_a > shortest_c[basis.centre_a]) & (index_a >= 0)])
        place_a = np.full(self._pairs.orbitals.sizes_q[self._source] + 1, -1, np.int32)
        place_a[rows_a] = np.arange(len(rows_a))
        sides = sides[np.argsort(self._row_centre[sides], kind="stable")]  # so that the panel is filled row by row
        blocks = np.stack([sides // 2, self._row_centre[sides], self._column_centre[sides], sides % 2], axis=1)
        return Panel(columns, rows_a, place_a[index_a], blocks.astype(np.int32))

    def transfer(self, panel: Panel, dense_abv: Array, vectors: "PairVectors", fold: bool) -> None:
        """Add pair vectors to a dense panel if `fold`, or else the adjoint: the panel to the pair vectors."""
        orbitals = self._pairs.orbitals
        values = vectors.values_vue, vectors.start_p, vectors.channel, vectors.transpose_sign
        rows = panel.place_a, orbitals.weight_qa[self._source]
        columns = self._column_a, panel.columns.start, orbitals.weight_qa[self._target]
        _transfer(values, dense_abv, (panel.blocks, self._pairs.copies_p, orbitals.basis.start_c), rows, columns, fold)


@dataclass(frozen=True, eq=False)
class PairVectors:
    """One channel of a block of pair vectors, of which a rank holds the pairs that it needs."""

    values_vue: Array
    start_p: Array
    channel: int = 0
    transpose_sign: int = 1
    """-1 for an antisymmetric matrix."""


@njit(cache=True, nogil=True, fastmath=True)
def _transfer(
    values: tuple[Array, Array, int, int],
    dense_abv: Array,
    pattern: tuple[Array, Array, Array],
    rows: tuple[Array, Array],
    columns: tuple[Array, int, Array],
    fold: bool,
) -> None:
    """`rows` and `columns` give each orbital's place in the panel, and its weight in the adapted orbital there."""
    values_vue, start_p, u, transpose_sign = values
    blocks, copies_p, start_c = pattern
    row_a, row_weight_a = rows
    column_a, first_column, column_weight_a = columns
    _, width, vectors = dense_abv.shape
    dense = dense_abv.reshape(-1)
    flat = values_vue.reshape(-1)
    channel = u * values_vue.shape[2]
    plane = np.uint64(values_vue.shape[1] * values_vue.shape[2])
    # The columns of one centre that lie in the panel: their places in both arrays, and their weights.
    in_dense = np.empty(width, np.uint64)
    in_flat = np.empty(width, np.uint64)
    weights = np.empty(width, np.float32)
    for n in range(len(blocks)):
        p = blocks[n, 0]
        one = blocks[n, 1]
        two = blocks[n, 2]
        transposed = blocks[n, 3]
        if start_p[p] < 0:  # no rank owns a pair whose orbitals hardly overlap
            continue
        # The blocks lie all over the memory, so the next one is sent for while this one is copied.
        coming = blocks[min(n + 1, len(blocks) - 1)]
        size = (start_c[coming[1] + 1] - start_c[coming[1]]) * (start_c[coming[2] + 1] - start_c[coming[2]])
        for v in range(vectors):
            for e in range(0, size, CACHE_LINE // flat.itemsize):
                prefetch(flat, v * np.int64(plane) + channel + start_p[coming[0]] + e)
        # Half of the blocks that a pair stands for are transposes.
        factor = copies_p[p] / 2 * (transpose_sign if transposed else 1)
        down = 1 if transposed else start_c[two + 1] - start_c[two]
        across = start_c[one + 1] - start_c[one] if transposed else 1
        count = 0
        for b in range(start_c[two], start_c[two + 1]):
            column = column_a[b] - first_column
            if 0 <= column < width:
                in_dense[count] = column * vectors
                in_flat[count] = (b - start_c[two]) * across
                weights[count] = factor * column_weight_a[b]
                count += 1
        for a in range(start_c[one], start_c[one + 1]):
            if row_a[a] < 0:
                continue
            row_weight = np.float32(row_weight_a[a])
            for v in range(0, vectors, 2):  # two at a time share the work on the indices
                row = np.uint64(row_a[a] * width * vectors + v)
                element = np.uint64(channel + start_p[p] + (a - start_c[one]) * down) + np.uint64(v) * plane
                has_second = v + 1 < vectors
                for b in range(count):
                    weight = row_weight * weights[b]
                    there = row + in_dense[b]
                    here = element + in_flat[b]
                    if fold:
                        dense[there] += weight * flat[here]
                        if has_second:
                            dense[there + _ONE] += weight * flat[here + plane]
                    else:
                        flat[here] += weight * dense[there]
                        if has_second:
                            flat[here + plane] += weight * dense[there + _ONE]
