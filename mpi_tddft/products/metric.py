"""The Coulomb matrix among the functions of a few centres.

It is the formula of `orbitals/two_centre.py`, summed on the same wavenumbers as the integrals with the products. So
matrix and right-hand side come from one inner product, which an ill-conditioned fit needs.
"""

from functools import cache

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals import two_centre
from mpi_tddft.orbitals.bessel import bessel
from mpi_tddft.orbitals.harmonics import degrees, fill_solid
from mpi_tddft.products.three_centre import Nearby, Spectra


@cache
def angular_terms(lmax: int) -> tuple[Array, Array]:
    """The nonzero 4π i^(l - l' - L) Gaunt(h, h', H), as (h, h', (l + l' - L) / 2, H) by ascending max(l, l')."""
    terms, factors = two_centre.angular_terms(lmax, lmax)
    one, two, _, three = terms.T
    l_h = degrees(2 * lmax)
    terms = np.stack([one, two, (l_h[one] + l_h[two] - l_h[three]) // 2, three], axis=1)
    order = np.argsort(np.maximum(one, two), kind="stable")
    return terms[order].astype(np.uint16), factors[order]


@njit(cache=True, nogil=True, fastmath=True)
def coulomb_matrix(centres: Nearby, functions: Spectra, angular: tuple[Array, Array], on_site_ymm: Array) -> Array:
    """Its upper triangle. The block of each centre with itself is taken from `on_site_ymm`, as is the precision."""
    kinds_c, counts_c, offsets_cx = centres
    start_c = np.zeros(len(kinds_c) + 1, np.int64)
    shells_c = np.zeros(len(kinds_c), np.int64)
    for c, kind in enumerate(kinds_c):
        start_c[c + 1] = start_c[c] + counts_c[c]
        for start in functions.start_yR[kind]:
            shells_c[c] += start < counts_c[c]
    matrix_mm = np.empty((start_c[-1], start_c[-1]), on_site_ymm.dtype)
    offset_x = np.empty(3)
    for one, kind in enumerate(kinds_c):
        rows_mm = matrix_mm[start_c[one] : start_c[one] + counts_c[one]]
        for m in range(counts_c[one]):
            for other in range(m, counts_c[one]):
                rows_mm[m, np.uint64(start_c[one] + other)] = on_site_ymm[kind, m, other]
        for two in range(one + 1, len(kinds_c)):
            first = functions.l_yR[kind, : shells_c[one]], functions.spectra_yRk[kind, : shells_c[one]]
            second = functions.l_yR[kinds_c[two], : shells_c[two]], functions.spectra_yRk[kinds_c[two], : shells_c[two]]
            for x in range(3):
                offset_x[x] = offsets_cx[two, x] - offsets_cx[one, x]
            distance = np.sqrt(offset_x[0] ** 2 + offset_x[1] ** 2 + offset_x[2] ** 2)
            radial = _radial_integrals(first, second, functions.k, distance)
            factors = _angular_factors(angular, max(first[0].max(), second[0].max()), offset_x, distance)
            _fill_block(first[0], second[0], (radial, factors), rows_mm, start_c[two])
    return matrix_mm


@njit(cache=True, nogil=True, fastmath=True)
def _radial_integrals(first: tuple[Array, Array], second: tuple[Array, Array], k: Array, distance: float) -> Array:
    """4π ∫ A A' j_L(kR) dk as [A, L, A']."""
    (l_R, spectra_Rk), (other_l_R, other_spectra_Rk) = first, second
    top = l_R.max() + other_l_R.max()
    arguments_k = np.empty(len(k))
    for n in range(len(k)):
        arguments_k[n] = k[n] * distance
    bessel_lk = bessel(top, arguments_k)
    measure = 8 * np.pi * k[0]
    left = np.empty((len(l_R) * (top + 1), len(k)))
    for R in range(len(l_R)):
        for big in range(top + 1):
            for n in range(len(k)):
                left[R * (top + 1) + big, n] = measure * spectra_Rk[R, n] * bessel_lk[big, n]
    return (left @ other_spectra_Rk.T).reshape(len(l_R), top + 1, len(other_l_R))


@njit(cache=True, nogil=True, fastmath=True)
def _angular_factors(angular: tuple[Array, Array], lmax: int, offset_x: Array, distance: float) -> Array:
    """4π Σ_M i^(l - l' - L) Gaunt Y_LM(direction), as [h, step, h'] with L = l + l' - 2 step."""
    terms, factors = angular
    harmonics_h = np.empty(((2 * lmax + 1) ** 2, 1))
    direction_x = np.empty(3)
    for x in range(3):
        direction_x[x] = offset_x[x] / distance
    fill_solid(2 * lmax, direction_x[0:1], direction_x[1:2], direction_x[2:3], harmonics_h)
    size = (lmax + 1) ** 2
    out = np.zeros((size, lmax + 1, size))
    for n in range(len(factors)):
        if terms[n, 0] >= size or terms[n, 1] >= size:
            break
        out[terms[n, 0], terms[n, 2], terms[n, 1]] += factors[n] * harmonics_h[terms[n, 3], 0]
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _fill_block(l_R: Array, other_l_R: Array, integrals: tuple[Array, Array], rows_mm: Array, start: int) -> None:
    """Each entry is Σ_step radial × angular. Both are first spread over the columns b, so that rows are plain sums."""
    radial, angular = integrals
    count, lmax = 2 * sum(other_l_R) + len(other_l_R), l_R.max()
    radial_b, harmonic_b, l_b = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, np.int64)
    b = 0
    for R, l in enumerate(other_l_R):
        for h in range(l * l, (l + 1) ** 2):
            radial_b[b], harmonic_b[b], l_b[b] = R, h, l
            b += 1
    spread_angular = np.empty(((lmax + 1) ** 2, lmax + 1, count))
    for l in range(lmax + 1):
        for h in range(l * l, (l + 1) ** 2):
            for step in range(l + 1):
                for b in range(count):
                    spread_angular[h, step, b] = angular[h, step, harmonic_b[b]]
    spread_radial, total_b = np.empty((lmax + 1, count)), np.empty(count)
    row = 0
    for R, l in enumerate(l_R):
        for step in range(l + 1):
            for b in range(count):  # where step > l', the angular factor is zero
                spread_radial[step, b] = radial[R, np.uint64(abs(l + l_b[b] - 2 * step)), radial_b[b]]
        for h in range(l * l, (l + 1) ** 2):
            for b in range(count):
                total_b[b] = spread_radial[0, b] * spread_angular[h, 0, b]
            for step in range(1, l + 1):
                for b in range(count):
                    total_b[b] += spread_radial[step, b] * spread_angular[h, step, b]
            for b in range(count):
                rows_mm[row, np.uint64(start + b)] = total_b[b]
            row += 1
