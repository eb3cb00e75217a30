"""The integrals of a local kernel over a tile, which is a few points that lie close together.

With F_a the value and the gradient of function a at every point, and W the weighted forms, K_ab = F_a · W F_b.
Row sums of |W| give a diagonal D with |K_ab| ≤ s_a s_b, where s_a² = F_a · D F_a. Most functions reach a tile only
with their tails, so they are sorted by s, and only a staircase of products is formed: the weak meet only the strong.
"""

from itertools import product

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.kernel.blocks import Strip
from mpi_tddft.kernel.pattern import Pattern
from mpi_tddft.orbitals.bessel import radial_rule
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.settings import Accuracy

_FEW_FUNCTIONS = 4000
"""A smaller system skips ten times less. Its errors do not average out over many atoms, and its kernel is cheap."""
NEGLIGIBLE = 5e-4
"""Two functions do not meet on a tile if s_a s_b is below this, in hartree, when each has ∫ A² = 1.
On metal clusters, with and without ligands, that moves spectra by 0.01% to 0.03% of the peak."""
_STEP = 96
"""The functions in one step of the staircase. BLAS is near its full speed on so many."""
_TRANSPOSED = 64
"""Rows that are transposed at a time, so that they stay in the first cache."""


def _norm(radial: Radial) -> float:
    radii_r, weights_r = radial_rule(radial.cutoff)
    return float(np.sqrt(radial(radii_r) ** 2 @ weights_r))


class TileFunctions:
    """The adapted functions of one irrep, under their entries in the first spin channel."""

    def __init__(self, functions: ProductFunctions, irrep: int, pattern: Pattern, channels: int) -> None:
        basis = functions.basis
        adapted = functions.adapted
        self.sample = Sampler(basis)
        self.pattern = pattern
        self.channels = channels
        self.negligible = NEGLIGIBLE * functions.accuracy.overlap / Accuracy().overlap
        if functions.basis.size < _FEW_FUNCTIONS:
            self.negligible /= 10
        """At a higher accuracy, it falls with the least overlap that a pair of orbitals needs."""
        self.entry_a = np.append(pattern.entry_m[::channels], -1)[adapted.index_qa[irrep]]
        """-1 where the function has no part in the irrep."""
        self.weight_a = adapted.weight_qa[irrep].astype(np.float32)
        norms_y = [np.array([_norm(f) for f in radials for _ in range(2 * f.l + 1)]) for radials in basis.radials_y]
        self.scale_a = np.abs(self.weight_a) / basis.spread(norms_y)
        """At equal Coulomb norm, wavy functions are larger than smooth ones, and a density holds less of them."""


class PatchSum:
    """The sum over the tiles of a patch, as S + Sᵀ. The columns of S are all functions that reach the patch."""

    def __init__(self, functions: TileFunctions, points_xg: Array) -> None:
        self._functions = functions
        members = functions.sample.reaching(points_xg).functions_a
        members = members[functions.entry_a[members] >= 0]
        entries, places = np.unique(functions.entry_a[members], return_inverse=True)
        self._place_a = np.full(len(functions.entry_a), -1)
        self._place_a[members] = places * functions.channels
        self._entries = (entries[:, None] + np.arange(functions.channels)).ravel()
        self._sum_mm = np.zeros((len(self._entries),) * 2, np.float32)
        self._row_m = np.full(len(self._entries), -1)
        """A function gets the next row of S when it is first strong. The rows that are left take up no memory."""

    def add(self, points_xg: Array, forms_uxuxg: Array) -> None:
        """Add one tile. Its forms hold the weights of the points."""
        places_m, sizes_m, values_mxg = self._sorted_functions(points_xg, forms_uxuxg)
        values_mg = values_mxg.reshape(len(values_mxg), forms_uxuxg.shape[1] * points_xg.shape[1])
        by_place = np.argsort(places_m)
        for start in range(0, len(sizes_m), _STEP):
            stop = np.count_nonzero(sizes_m * sizes_m[start] > self._functions.negligible)
            if stop <= start:
                break
            step = slice(start, min(start + _STEP, stop))
            order = by_place[(by_place >= start) & (by_place < stop)]
            for one, two in product(range(len(forms_uxuxg)), repeat=2):
                block_mm = _weighted(forms_uxuxg[two, :, one].copy(), values_mxg[step]) @ values_mg[start:stop].T
                block_mm[:, : len(block_mm)] *= 0.5  # the functions of the step meet each other twice
                _scatter(self._sum_mm, self._rows(places_m[step] + one), places_m[order] + two, order - start, block_mm)

    def _rows(self, places: Array) -> Array:
        new = places[self._row_m[places] < 0]
        self._row_m[new] = self._row_m.max() + 1 + np.arange(len(new))
        return self._row_m[places]

    def _sorted_functions(self, points_xg: Array, forms_uxuxg: Array) -> tuple[Array, Array, Array]:
        """The places in S, the sizes s and the values of the adapted functions that matter, the largest first."""
        functions = self._functions
        reaching = functions.sample.reaching(points_xg)
        values_xag = functions.sample(reaching, points_xg, forms_uxuxg.shape[1] > 1)
        used = np.flatnonzero(self._place_a[reaching.functions_a] >= 0)
        members = reaching.functions_a[used]
        sizes_a = _sizes(values_xag, used, np.abs(forms_uxuxg).sum(axis=(2, 3)).max(axis=0))
        sizes_m = np.bincount(self._place_a[members], sizes_a * functions.scale_a[members], len(self._entries))
        places = np.flatnonzero(sizes_m * sizes_m.max(initial=0.0) > functions.negligible)
        places = places[np.argsort(-sizes_m[places])]
        row_m = np.full(len(sizes_m), -1)
        row_m[places] = np.arange(len(places))
        values_mxg = _fold(values_xag, used, row_m[self._place_a[members]], functions.weight_a[members], len(places))
        return places, sizes_m[places], values_mxg

    def strips(self) -> list[Strip]:
        """The lower half of the sum, without the rows that are zero."""
        strips = []
        for run in self._functions.pattern.runs(self._entries):
            rows, values = _strip(self._sum_mm, self._row_m, run.start, run.stop)
            if len(rows):
                strips.append(Strip(self._entries[rows], self._entries[run], values))
        return strips


@njit(cache=True, nogil=True, fastmath=True)
def _sizes(values_xag: Array, used: Array, diagonal_xg: Array) -> Array:
    """√(F · D F) of the used functions."""
    squares = np.zeros(len(used), np.float32)
    for x in range(len(values_xag)):
        for i, a in enumerate(used):
            total = np.float32(0)
            values_g = values_xag[x, a]
            diagonal_g = diagonal_xg[x]
            for g in range(len(values_g)):
                total += values_g[g] * values_g[g] * diagonal_g[g]
            squares[i] += total
    return np.sqrt(squares)


@njit(cache=True, nogil=True, fastmath=True)
def _fold(values_xag: Array, used: Array, rows: Array, weights: Array, count: int) -> Array:
    """Add each used function, with its weight, to its row if it has one."""
    values_mxg = np.empty((count, len(values_xag), values_xag.shape[2]), np.float32)
    begun_m = np.zeros(count, np.bool_)
    for i in range(len(used)):
        if rows[i] < 0:
            continue
        for x in range(len(values_xag)):
            weight = weights[i]
            source_g = values_xag[x, used[i]]
            target_g = values_mxg[rows[i], x]
            if begun_m[rows[i]]:
                for g in range(len(source_g)):
                    target_g[g] += weight * source_g[g]
            else:
                for g in range(len(source_g)):
                    target_g[g] = weight * source_g[g]
        begun_m[rows[i]] = True
    return values_mxg


@njit(cache=True, nogil=True, fastmath=True)
def _weighted(forms_xxg: Array, values_mxg: Array) -> Array:
    """W F, with the components and the points as one axis."""
    count, parts, points = values_mxg.shape
    weighted_mg = np.zeros((count, parts * points), np.float32)
    for m in range(count):
        for x in range(parts):
            target_g = weighted_mg[m, x * points : (x + 1) * points]
            for other in range(parts):
                for g in range(points):
                    target_g[g] += forms_xxg[x, other, g] * values_mxg[m, other, g]
    return weighted_mg


@njit(cache=True, nogil=True, fastmath=True)
def _scatter(sum_mm: Array, rows: Array, columns: Array, order: Array, block_mm: Array) -> None:
    """The block's columns are taken in the `order` in which they lie in memory. Unsigned indices need no checks."""
    for i in range(len(rows)):
        target = sum_mm[rows[i]]
        source = block_mm[i]
        for j in range(len(columns)):
            target[np.uint64(columns[j])] += source[np.uint64(order[j])]


@njit(cache=True, nogil=True, fastmath=True)
def _strip(sum_mm: Array, row_m: Array, start: int, stop: int) -> tuple[Array, Array]:
    """Some columns of S + Sᵀ, from the diagonal down: the rows that are not zero, and their values."""
    values = np.zeros((len(sum_mm) - start, stop - start), np.float32)
    for top in range(start, len(sum_mm), _TRANSPOSED):
        target = values[top - start : top - start + _TRANSPOSED]
        for j in range(stop - start):
            if row_m[start + j] >= 0:
                source = sum_mm[row_m[start + j], top:]
                for i in range(len(target)):
                    target[i, j] = source[i]
    rows = np.empty(len(values), np.int64)
    count = 0
    for i in range(len(values)):
        own = values[i]
        filled = False
        if row_m[start + i] >= 0:
            source = sum_mm[row_m[start + i], start:]
            for j in range(len(own)):
                own[j] += source[j]
        for j in range(len(own)):
            filled |= own[j] != 0
        rows[count] = i
        count += filled
    return rows[:count] + start, values[rows[:count]]
