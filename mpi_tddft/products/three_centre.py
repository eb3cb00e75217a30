"""Coulomb integrals between a pair's dominant products and the functions of any centre.

A dominant product is a sum of functions F_L Y_Lm about one point, so the formula of `orbitals/two_centre.py` serves,
summed over L. For a function A Y_lμ at R, and with each Gaunt coefficient split into a polar and an azimuthal integral,

    (F|A) = 4π ∫ dk A(k) Σ_M [∫ Φ_m Φ_μ Φ_M] Φ_M(φ_R) Σ_L F_L(k) shift_L(k)
    shift_L(k) = 4π Σ_Λ i^(L - l - Λ) [∫ Θ_Lm Θ_lμ Θ_ΛM] Θ_ΛM(θ_R) j_Λ(kR)

Only |M| = |m| + |μ| and |M| = ||m| - |μ|| enter, and the sums over L and Λ do not depend on the signs of m and μ.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.bessel import bessel, transform
from mpi_tddft.orbitals.harmonics import fill_solid
from mpi_tddft.products.expansion import LMAX, azimuthal_coupling, polar_rule
from mpi_tddft.products.functions import ProductFunctions


class Spectra(NamedTuple):
    """The radial functions of all kinds, for compiled code. Each kind's are padded to the longest list."""

    k: Array
    spectra_yRk: Array
    l_yR: Array
    start_yR: Array
    """The first function of each shell on its centre. Padding starts beyond all functions."""


class Couplings(NamedTuple):
    """The integrals of three harmonics in the formula above."""

    polar: Array
    """[|m|, l, |μ|, side, L, step] with its phase, for |M| = ||m| ± |μ|| on the two sides and Λ = L - l + 2 step."""
    azimuthal_AAA: Array


def radial_spectra(functions: ProductFunctions) -> Spectra:
    radials_y = functions.basis.radials_y
    shape = (len(radials_y), 1 + max(map(len, radials_y)))
    spectra = Spectra(
        functions.k, np.zeros((*shape, len(functions.k))), np.zeros(shape, int), np.full(shape, functions.basis.size)
    )
    for kind, radials in enumerate(radials_y):
        l_R = np.array([f.l for f in radials])
        spectra.spectra_yRk[kind, : len(radials)] = transform(radials, functions.k)
        spectra.l_yR[kind, : len(radials)] = l_R
        spectra.start_yR[kind, : len(radials)] = np.cumsum(2 * l_R + 1) - (2 * l_R + 1)
    return spectra


@cache
def couplings(mmax: int, lmax: int) -> Couplings:
    """For products up to |m| = mmax, and functions up to lmax."""
    top = LMAX + lmax
    _, weights_T, polar_lAT = polar_rule(top + 1, top)
    table = np.zeros((mmax + 1, lmax + 1, lmax + 1, 2, LMAX + 1, lmax + 1))
    for m, l, mu, side, step in np.ndindex(mmax + 1, lmax + 1, lmax + 1, 2, lmax + 1):
        if mu > l or step > l:
            continue
        big_l = np.arange(max(l - 2 * step, 0), LMAX + 1)
        third_lT = polar_lAT[big_l - l + 2 * step, abs(m - mu) if side else m + mu]
        integrals_l = (polar_lAT[big_l, m] * third_lT) @ (polar_lAT[l, mu] * weights_T)
        table[m, l, mu, side, big_l, step] = 4 * np.pi * (-1) ** step * integrals_l
    return Couplings(np.where(np.abs(table) > 1e-10, table, 0.0), azimuthal_coupling(mmax, lmax))


class Nearby(NamedTuple):
    """Some of a pair's contributing centres, for compiled code."""

    kinds_c: Array
    counts_c: Array
    offsets_cx: Array


@njit(cache=True, nogil=True, fastmath=True)
def trim(spectra_Dlk: Array, tolerance: float) -> tuple[Array, Array]:
    """The spectra without the highest k, and each one's count of l, so that each cut loses a Σ F² below `tolerance`.

    All centres must see the same cut. The fit is then that of a slightly smoother product, and nothing is magnified.
    """
    count, length, points = spectra_Dlk.shape
    length_D, needed = np.empty(count, np.int64), 1
    for D in range(count):
        tail, norm_k = 0.0, np.zeros(points)
        length_D[D] = 0
        for l in range(length - 1, -1, -1):
            for k in range(points):
                norm_k[k] += spectra_Dlk[D, l, k] ** 2
                tail += spectra_Dlk[D, l, k] ** 2
            if tail > tolerance or l <= 1:  # l = 0 and 1 hold the charge and the dipole
                length_D[D] = max(length_D[D], l + 1)
        tail = 0.0
        for k in range(points - 1, -1, -1):
            tail += norm_k[k]
            if tail > tolerance:
                needed = max(needed, k + 1)
    return spectra_Dlk[:, :, : min(max(needed, 16), points)].astype(np.float64), length_D


@njit(cache=True, nogil=True)
def _by_order(order_D: Array, mmax: int) -> tuple[Array, Array]:
    """The products with m ≥ 0, whose m ascends, and where each m starts among them."""
    row_D = np.empty(len(order_D), np.int64)
    start_A = np.zeros(mmax + 2, np.int64)
    count = 0
    for D in range(len(order_D)):
        if order_D[D] >= 0:
            row_D[count] = D
            count += 1
            for m in range(order_D[D] + 1, mmax + 2):
                start_A[m] = count
    return row_D[:count], start_A


@njit(cache=True, nogil=True)
def _shells_of(l: int, centres: Nearby, functions: Spectra) -> Array:
    """Rows of the centre, the radial function and the middle column of each shell with this l."""
    shells = np.empty((len(centres.kinds_c) * functions.l_yR.shape[1], 3), np.int64)
    count = 0
    start = 0
    for c, kind in enumerate(centres.kinds_c):
        for R in range(functions.l_yR.shape[1]):
            if functions.l_yR[kind, R] == l and functions.start_yR[kind, R] < centres.counts_c[c]:
                shells[count, 0] = c
                shells[count, 1] = R
                shells[count, 2] = start + functions.start_yR[kind, R] + l
                count += 1
        start += centres.counts_c[c]
    return shells[:count]


@njit(cache=True, nogil=True, fastmath=True)
def coulomb_integrals(
    products: tuple[Array, Array, Array], centres: Nearby, functions: Spectra, coupling: Couplings
) -> Array:
    """[product, function]. `products` holds `order_D` and the results of `trim`.

    The innermost loops run over all centres and wavenumbers at once, which keeps them long.
    """
    order_D, spectra_Dlk, length_D = products
    count, points, length = len(centres.kinds_c), spectra_Dlk.shape[2], length_D.max()
    mmax, lmax = len(coupling.polar) - 1, coupling.polar.shape[1] - 1
    row_D, start_A = _by_order(order_D, mmax)
    widest = order_D.max() + lmax
    waves, azimuthal_cA = _waves(centres.offsets_cx, functions.k[:points], length - 1 + lmax, widest)
    measure = 8 * np.pi * functions.k[0]
    tiled = np.empty((len(row_D), length, count * points))
    for D in range(len(row_D)):
        for big in range(length_D[D]):
            for c in range(count):
                for k in range(points):
                    tiled[D, big, c * points + k] = spectra_Dlk[D, big, k]
    out_Dm = np.zeros((len(order_D), sum(centres.counts_c)))
    shift, total = np.empty((length, count * points)), np.empty(count * points)
    for l in range(lmax + 1):
        shells = _shells_of(l, centres, functions)
        for m, mu, side in np.ndindex(mmax + 1, l + 1, 2):
            chosen = range(start_A[m], start_A[m + 1])
            order = abs(m - mu) if side else m + mu
            if not len(shells) or not len(chosen) or (side and not m * mu) or order >= len(waves):
                continue
            longest = length_D[start_A[m] : start_A[m + 1]].max()
            _shift(coupling.polar[m, l, mu, side], waves[order], l, shift[:longest])
            for D in chosen:
                _sum_over_l(tiled[D, m : length_D[D]], shift[m:], total)
                for n in range(len(shells)):
                    c, R, column = shells[n, 0], shells[n, 1], shells[n, 2]
                    kind, radial = centres.kinds_c[c], 0.0
                    for k in range(points):
                        radial += total[np.uint64(c * points + k)] * functions.spectra_yRk[kind, R, k]
                    for sine in range(2 if m else 1):
                        for signed_mu in range(-mu, mu + 1, max(2 * mu, 1)):
                            # Φ_M is a sine if one of the other two is.
                            third = -order if (signed_mu < 0) != sine else order
                            first = -m if sine else m
                            angle = coupling.azimuthal_AAA[mmax + first, lmax + signed_mu, mmax + lmax + third]
                            angle *= azimuthal_cA[c, widest + third]
                            out_Dm[row_D[D] + sine, column + signed_mu] += measure * radial * angle
    return out_Dm


@njit(cache=True, nogil=True, fastmath=True)
def _waves(offsets_cx: Array, k: Array, top: int, mmax: int) -> tuple[Array, Array]:
    """Θ_ΛM(θ_R) j_Λ(kR) as [|M|, Λ, centre and k], and Φ_M(φ_R) as [centre, M + mmax].

    Centres that all lie on the axis have only M = 0.
    """
    count, points = len(offsets_cx), len(k)
    sines_c, cosines_c, arguments = np.empty(count), np.empty(count), np.empty(count * points)
    azimuthal_cA = np.empty((count, 2 * mmax + 1))
    orders = 1
    for c in range(count):
        x, y, z = offsets_cx[c, 0], offsets_cx[c, 1], offsets_cx[c, 2]
        if x or y:
            orders = mmax + 1
        distance = max(np.sqrt(x * x + y * y + z * z), 1e-100)
        sines_c[c], cosines_c[c] = np.sqrt(x * x + y * y) / distance, z / distance
        for n in range(points):
            arguments[c * points + n] = k[n] * distance
        angle = np.arctan2(y, x)
        azimuthal_cA[c, mmax] = 1 / np.sqrt(2 * np.pi)
        for m in range(1, mmax + 1):
            azimuthal_cA[c, mmax + m] = np.cos(m * angle) / np.sqrt(np.pi)
            azimuthal_cA[c, mmax - m] = np.sin(m * angle) / np.sqrt(np.pi)
    harmonics_hc = np.empty(((top + 1) ** 2, count))
    fill_solid(top, sines_c, np.zeros(count), cosines_c, harmonics_hc)
    bessels = bessel(top, arguments)
    waves = np.empty((orders, top + 1, count * points))
    for m, l, c in np.ndindex(orders, top + 1, count):
        polar = harmonics_hc[l * l + l + m, c] * np.sqrt(np.pi if m else 2 * np.pi) if m <= l else 0.0
        wave_k, bessel_k = waves[m, l, c * points : (c + 1) * points], bessels[l, c * points : (c + 1) * points]
        for n in range(points):
            wave_k[n] = polar * bessel_k[n]
    return waves, azimuthal_cA


@njit(cache=True, nogil=True, fastmath=True)
def _shift(factors: Array, waves: Array, l: int, shift: Array) -> None:
    """shift[L] = Σ_step factors[L, step] waves[L - l + 2 step], two steps at a time."""
    for big in range(len(shift)):
        for step in range(0, l + 1, 2):
            after = min(step + 1, l)
            one, two = factors[big, step], factors[big, after] * (after - step)
            first, second = max(big - l + 2 * step, 0), max(big - l + 2 * after, 0)
            if step == 0:
                for n in range(shift.shape[1]):
                    shift[big, n] = one * waves[first, n] + two * waves[second, n]
            else:
                for n in range(shift.shape[1]):
                    shift[big, n] += one * waves[first, n] + two * waves[second, n]


@njit(cache=True, nogil=True, fastmath=True)
def _sum_over_l(spectrum: Array, shift: Array, total: Array) -> None:
    """total = Σ_L spectrum[L] shift[L], two L at a time."""
    total[:] = 0.0
    for big in range(0, len(spectrum) - 1, 2):
        for n in range(len(total)):
            total[n] += spectrum[big, n] * shift[big, n] + spectrum[big + 1, n] * shift[big + 1, n]
    if len(spectrum) % 2:
        last = len(spectrum) - 1
        for n in range(len(total)):
            total[n] += spectrum[last, n] * shift[last, n]
