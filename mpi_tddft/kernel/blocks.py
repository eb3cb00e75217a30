"""A symmetric matrix in single precision, of which the ranks hold equal shares of the blocks of one half.

The blocks of one group of columns lie one below another, as a panel [row, column] that BLAS multiplies. With L all
panels, and the blocks on the diagonal halved, the matrix is L + Lᵀ. A rank fetches only the entries of a vector that
its panels need, its *halo*, and returns its sums to their owners.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.kernel.pattern import Pattern
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.parallel.forest import Arrival, Forest
from mpi_tddft.parallel.team import Team, weighted_bounds
from mpi_tddft.parallel.threads import thread_map

_CACHED = 2**16
"""Elements of a panel that are multiplied at a time. They stay in the cache for the product with their transpose."""
_LANES = 4
"""A block is padded to a multiple of so many vectors: BLAS multiplies eight sooner than six."""
_JOB = 200
"""A thread's job holds this many elements for each entry of a vector, so that adding up the jobs costs little."""


class Strip(NamedTuple):
    """Elements of the matrix between some rows and some columns of one group, both as ascending entries."""

    rows: Array
    columns: Array
    values: Array


class SymmetricBlocks:
    """It starts as zero. Each rank holds the places of a vector between two `bounds`."""

    def __init__(self, pattern: Pattern, bounds: Array, team: Team) -> None:
        self.pattern = pattern
        self._team = team
        sizes = pattern.sizes
        cuts = weighted_bounds(pattern.areas, team.size)
        own = slice(cuts[team.rank], cuts[team.rank + 1])
        rows = pattern.rows[own]
        columns = pattern.columns[own]
        heights = np.bincount(columns, sizes[rows], len(sizes)).astype(np.int64)
        self._rows = ranges(pattern.starts[rows], sizes[rows]).astype(np.uint32)
        self._row_starts = np.append(0, np.cumsum(heights))
        self._value_starts = np.append(0, np.cumsum(heights * sizes))
        self._values = np.zeros(self._value_starts[-1], np.float32)
        self._first_blocks = np.append(pattern.columns * len(sizes) + pattern.rows, len(sizes) ** 2)[cuts]
        """Where each rank's share begins, as column × groups + row."""
        jobs = 1 + len(self._values) // (_JOB * max(1, len(pattern.entry_m)))
        self._jobs = list(pairwise(weighted_bounds(heights * sizes, jobs)))

        places = np.flatnonzero(np.isin(pattern.group_m[pattern.entry_m], np.append(rows, columns)))
        self._needed = pattern.entry_m[places]
        self._halo = Forest(bounds, places, team)

    @property
    def nbytes(self) -> int:
        """Of this rank's panels."""
        return self._values.nbytes + self._rows.nbytes

    def held_rows(self, group: int) -> Array:
        """The rows of this rank's panel for a group of columns."""
        return self._rows[self._row_starts[group] : self._row_starts[group + 1]]

    def add(self, strip: Strip) -> None:
        """Add those of the elements that this rank stores. Their mirror images are implied."""
        group = self.pattern.group_m[strip.columns[0]]
        start, stop = self.pattern.starts[group : group + 2]
        panel = self._values[self._value_starts[group] : self._value_starts[group + 1]].reshape(-1, stop - start)
        _add(panel, self.held_rows(group), stop, strip.rows, (strip.columns - start).astype(np.uint32), strip.values)

    def add_everywhere(self, strips: Iterable[Strip]) -> None:
        """Collective. Send the rows of the strips to the ranks that store them, and add them there."""
        group_m = self.pattern.group_m
        parcels = defaultdict[int, list[Array]](list)
        for rows, columns, values in strips:
            blocks = group_m[columns[0]] * len(self.pattern.sizes) + group_m[rows]
            cuts = np.searchsorted(blocks, self._first_blocks)
            for rank in np.flatnonzero(np.diff(cuts)).tolist():
                theirs = slice(cuts[rank], cuts[rank + 1])
                parcels[rank] += [rows[theirs], columns, values[theirs]]
        for _, arrays in self._team.exchange(lambda rank: tuple(parcels[rank])):
            for strip in map(Strip, arrays[::3], arrays[1::3], arrays[2::3]):
                self.add(strip)

    def fetch(self, own_mv: Array) -> Arrival:
        """Collective. Begin to get the entries that `multiply` needs, from a block of vectors at this rank's places."""
        return self._halo.fetch(np.ascontiguousarray(own_mv, np.float32))

    def multiply(self, needed_mv: Array) -> Arrival:
        """Collective. Multiply this rank's panels, and begin to add up the product at the ranks' places."""
        starts = self.pattern.starts
        count = needed_mv.shape[1]
        vectors_mv = np.zeros((starts[-1], 1 if count == 1 else count + -count % _LANES), np.float32)
        needed = self._needed, slice(count)
        vectors_mv[needed] = needed_mv

        def multiply(groups: tuple[int, int]) -> Array:
            return _multiply(self._values, self._value_starts, self._rows, self._row_starts, starts, groups, vectors_mv)

        parts = thread_map(multiply, self._jobs) if len(self._jobs) > 1 else map(multiply, self._jobs)
        sums_mv = next(parts)
        for part_mv in parts:
            sums_mv += part_mv
        return self._halo.add_up(np.ascontiguousarray(sums_mv[needed]))


@njit(cache=True, nogil=True, fastmath=True)
def _add(panel: Array, held: Array, below: int, rows: Array, columns: Array, values: Array) -> None:
    """Walk down the rows and the held ones together. Those before `below` are in the block on the diagonal."""
    place = 0
    for i, row in enumerate(rows):
        while place < len(held) and held[place] < row:
            place += 1
        if place < len(held) and held[place] == row:
            share = np.float32(0.5 if row < below else 1.0)
            target = panel[place]
            source = values[i]
            for j in range(len(columns)):
                target[columns[j]] += share * source[j]


@njit(cache=True, nogil=True, fastmath=True)
def _multiply(
    values: Array,
    value_starts: Array,
    rows: Array,
    row_starts: Array,
    starts: Array,
    groups: tuple[int, int],
    vectors_mv: Array,
) -> Array:
    """(L + Lᵀ) times the vectors, for the panels of a run of groups."""
    sums_mv = np.zeros(vectors_mv.shape, np.float32)
    count = vectors_mv.shape[1]
    for group in range(groups[0], groups[1]):
        start = starts[group]
        stop = starts[group + 1]
        held = rows[row_starts[group] : row_starts[group + 1]]
        panel = values[value_starts[group] : value_starts[group + 1]].reshape((len(held), stop - start))
        step = max(1, _CACHED // (stop - start))
        for top in range(0, len(held), step):
            some = held[top : top + step]
            piece = panel[top : top + step]
            work_mv = np.dot(piece, vectors_mv[start:stop])
            for i, row in enumerate(some):
                for v in range(count):
                    sums_mv[row, v] += work_mv[i, v]
                    work_mv[i, v] = vectors_mv[row, v]
            mirrored_mv = np.dot(piece.T, work_mv)
            for i in range(stop - start):
                for v in range(count):
                    sums_mv[start + i, v] += mirrored_mv[i, v]
    return sums_mv
