"""The large matrix products of χ0: by BLAS in single precision, or up to twice as fast in 16-bit integers.

The sum is cut into runs of 256 terms. Each factor's run x is scaled to the length 2¹⁵ and rounded. By the inequality of
Cauchy and Schwarz, no sum then overflows 32 bits. A typical entry is 2¹⁵/√256, so a run's sum is wrong by about
2·10⁻⁴ |x||y|/√256, at random. Such errors average out over the pairs, and the solver's final check measures the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import as_strided

from mpi_tddft.arithmetic.integer_tile import DEPTH, WIDTH, add_tile
from mpi_tddft.arithmetic.prefetch import CACHE_LINE, prefetch
from mpi_tddft.arrays import Array
from mpi_tddft.parallel.threads import thread_map

_LENGTH = 32_750.0
"""Of a scaled run: just under 2¹⁵, so that rounding cannot carry an entry beyond 16 bits."""
_TINY = 1e-30
"""Added to a run's square length, which may be zero."""
_SLAB = 8
"""Tiles that are packed at a time. The sums of so many by half as many stay in the second cache."""
_PART = DEPTH // 2 // _SLAB
"""The words of each line that one of the products with a right tile fetches of the next."""
_AHEAD = 8
"""Rows by which packing fetches ahead: about the time that memory takes to answer."""


@dataclass(frozen=True, eq=False)
class Factor:
    """A matrix in single precision whose rows are contiguous, or some of its rows, or the transpose of that."""

    matrix: Array
    rows: Array | slice
    transposed: bool = False
    reused: bool = False
    """Whether it is the left factor of several products, which then share its integers."""

    @classmethod
    def whole(cls, matrix: Array) -> "Factor":
        return cls(matrix, slice(None))

    @property
    def T(self) -> "Factor":
        return Factor(self.matrix, self.rows, not self.transposed)

    @property
    def shape(self) -> tuple[int, int]:
        rows = len(self.matrix[self.rows, :0])
        columns = self.matrix.shape[1]
        return (columns, rows) if self.transposed else (rows, columns)

    @cached_property
    def packed(self) -> tuple[Array, Array]:
        return _Lines(self).packed(0, self.shape[0])

    def dense(self) -> Array:
        return self.matrix[self.rows].T if self.transposed else self.matrix[self.rows]


Multiply = Callable[[Factor, Factor, Array], None]
"""Writes the product of two factors into an array."""


def in_floats(left: Factor, right: Factor, out: Array) -> None:
    np.matmul(left.dense(), right.dense(), out=out)


def in_integers(left: Factor, right: Factor, out: Array) -> None:
    if not (out.size and left.shape[1]):
        return in_floats(left, right, out)
    lefts = _Lines(left)
    rights = _Lines(right.T)
    flat, starts = _flattened(out, slice(None))
    # One factor is packed whole: the smaller, or one that is reused. The other goes through the cache in slabs.
    by_left = lefts.count >= rights.count and not left.reused
    large, small = (lefts, rights) if by_left else (rights, lefts)
    kept = right.T.packed if by_left else left.packed

    def of_slab(first: int) -> None:
        last = min(first + _SLAB * WIDTH, large.count)
        slab = large.packed(first, last)
        if by_left:
            _multiply(slab, kept, large.terms, flat, starts[first:last], small.count)
        else:
            _multiply(kept, slab, large.terms, flat, starts + np.uint64(first), last - first)

    for _ in thread_map(of_slab, range(0, large.count, _SLAB * WIDTH)):
        pass


def _flattened(matrix: Array, rows: Array | slice) -> tuple[Array, Array]:
    """The memory under a matrix, and where some rows start in it. numba vectorizes only over contiguous arrays."""
    step = matrix.strides[0] // matrix.itemsize
    flat = as_strided(matrix, ((len(matrix) - 1) * step + matrix.shape[1],), (matrix.itemsize,))
    return flat, (step * np.arange(len(matrix))[rows]).astype(np.uint64)


class _Lines:
    """The rows of a factor, each of which is a line of terms."""

    def __init__(self, factor: Factor) -> None:
        self._flat, self._starts = _flattened(factor.matrix, factor.rows)
        self._transposed = factor.transposed
        self.count, self.terms = factor.shape

    def packed(self, first: int, last: int) -> tuple[Array, Array]:
        """Some lines as words [run, tile, pair of terms, line], and their scales [run, tile, line]."""
        runs = -(-self.terms // DEPTH)
        tiles = -(-(last - first) // WIDTH)
        memory = np.empty(runs * tiles * DEPTH * WIDTH * 2 + CACHE_LINE, np.uint8)
        aligned = memory[-memory.ctypes.data % CACHE_LINE :][: len(memory) - CACHE_LINE]
        words = aligned.view(np.int32).reshape(runs, tiles, DEPTH // 2, WIDTH)
        scales = np.zeros((runs, tiles, WIDTH), np.float32)  # so the lines that fill up the last tile add nothing
        if self._transposed:
            _pack_columns(self._flat, self._starts + np.uint64(first), last - first, words, scales)
        else:
            _pack_rows(self._flat, self._starts[first:last], self.terms, words, scales)
        return words, scales


@njit(nogil=True, inline="always")
def _fetch(flat: Array, start: np.uint64, count: np.uint64) -> None:
    for offset in range(0, np.int64(count), CACHE_LINE // flat.itemsize):
        prefetch(flat, np.int64(start) + offset)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _pack_rows(flat: Array, starts: Array, terms: int, words: Array, scales: Array) -> None:
    integers = np.zeros(DEPTH, np.int16)
    pairs = integers.view(np.int32)
    for tile in range(words.shape[1]):
        tile_starts = starts[tile * WIDTH : (tile + 1) * WIDTH]
        for run in range(len(words)):
            count = np.uint64(min(DEPTH, terms - run * DEPTH))
            for line in range(len(tile_starts)):
                start = tile_starts[line] + np.uint64(run * DEPTH)
                square = np.float32(_TINY)
                _fetch(flat, start + np.uint64(DEPTH), count)
                for k in range(count):
                    square += flat[start + k] * flat[start + k]
                scales[run, tile, line] = scale = np.sqrt(square) / np.float32(_LENGTH)
                inverse = np.float32(1) / scale
                for k in range(count):
                    integers[k] = np.int32(np.rint(flat[start + k] * inverse))
                if count < DEPTH:
                    integers[count] = 0  # the partner of an odd last term
                for k in range(DEPTH // 2):
                    words[run, tile, k, line] = pairs[k]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _pack_columns(flat: Array, starts: Array, lines: int, words: Array, scales: Array) -> None:
    inverses = np.empty(_SLAB * WIDTH, np.float32)
    pairs = np.zeros(_SLAB * WIDTH, np.int32)
    for run in range(len(words)):
        run_starts = starts[run * DEPTH : (run + 1) * DEPTH]
        run_scales = scales[run].reshape(-1)
        for first in range(0, lines, _SLAB * WIDTH):
            count = np.uint64(min(_SLAB * WIDTH, lines - first))
            squares = run_scales[first:]
            for k in range(len(run_starts)):
                start = run_starts[k] + np.uint64(first)
                _fetch(flat, run_starts[min(k + _AHEAD, len(run_starts) - 1)] + np.uint64(first), count)
                for n in range(count):
                    squares[n] += flat[start + n] * flat[start + n]
            for n in range(count):
                squares[n] = np.sqrt(squares[n] + np.float32(_TINY)) / np.float32(_LENGTH)  # now the scale
                inverses[n] = np.float32(1) / squares[n]
            for k in range(0, len(run_starts), 2):
                has_partner = k + 1 < len(run_starts)
                one = run_starts[k] + np.uint64(first)
                two = run_starts[k + has_partner] + np.uint64(first)
                shift = np.int32(2**16 * has_partner)
                for n in range(count):
                    low = np.int32(np.rint(flat[one + n] * inverses[n]))
                    high = np.int32(np.rint(flat[two + n] * inverses[n]))
                    pairs[n] = (low & 0xFFFF) + high * shift
                for tile in range(-(-np.int64(count) // WIDTH)):
                    for n in range(WIDTH):
                        words[run, first // WIDTH + tile, k // 2, n] = pairs[tile * WIDTH + n]


@njit(cache=True, nogil=True)
def _multiply(
    left: tuple[Array, Array], right: tuple[Array, Array], terms: int, flat: Array, starts: Array, columns: int
) -> None:
    """Write the product to the rows that begin at `starts`."""
    left_words, left_scales = left
    right_words, right_scales = right
    down = left_words.shape[1]
    across = right_words.shape[1]
    sums = np.empty((_SLAB, _SLAB // 2, WIDTH, WIDTH), np.float32)
    for top in range(0, down, _SLAB):
        for side in range(0, across, _SLAB // 2):
            height = min(_SLAB, down - top)
            breadth = min(_SLAB // 2, across - side)
            sums[:] = 0
            for run in range(len(left_words)):
                words = min(DEPTH, terms - run * DEPTH + 1) // 2
                later = min(run + 1, len(left_words) - 1)
                for i in range(height):
                    for j in range(breadth):
                        tiles = left_words[run, top + i], right_words[run, side + j]
                        scales = left_scales[run, top + i], right_scales[run, side + j]
                        # Between them, the products that read a tile fetch the whole of the next one.
                        coming = left_words[later, top + i, 2 * j * _PART :], right_words[later, side + j, i * _PART :]
                        add_tile(tiles, scales, sums[i, j], coming, words)
            for row in range(min(height * WIDTH, len(starts) - top * WIDTH)):
                for j in range(breadth):
                    start = starts[top * WIDTH + row] + np.uint64((side + j) * WIDTH)
                    for n in range(np.uint64(min(WIDTH, columns - (side + j) * WIDTH))):
                        flat[start + n] = sums[row // WIDTH, j, row % WIDTH, n]
