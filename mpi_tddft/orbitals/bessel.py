"""Spherical Bessel functions of all orders at once, and radial Fourier transforms."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.species import Radial


@njit(cache=True, nogil=True, error_model="numpy")
def bessel(lmax: int, x_k: Array) -> Array:
    """j_l(x) as [l, x]: upwards while l < x, and from there by the ratios j_l / j_(l-1), which are stable downwards."""
    out_lk = np.empty((lmax + 1, len(x_k)))
    inverse_k = np.empty(len(x_k))
    older_k = np.empty(len(x_k))
    small = np.empty(len(x_k), np.int64)  # the x below lmax. Only these need the ratios
    xs = np.empty(len(x_k))
    inverses = np.empty(len(x_k))
    count = 0
    for k in range(len(x_k)):
        x = max(x_k[k], 1e-12)
        inverse_k[k] = 1 / x
        out_lk[0, k] = np.sin(x) / x
        older_k[k] = np.cos(x) / x
        if x < lmax:
            small[count] = k
            xs[count] = x
            inverses[count] = 1 / x
            count += 1
    ratios = np.zeros(count)
    for l in range(lmax + 12 + int(3 * np.sqrt(lmax)), 0, -1):
        for n in range(count):
            ratios[n] = 1 / ((2 * l + 1) * inverses[n] - ratios[n]) if l > xs[n] else 0.0
        for n in range(count if l <= lmax else 0):
            out_lk[l, small[n]] = ratios[n]
    for l in range(1, lmax + 1):
        for k in range(len(x_k)):
            last = out_lk[l - 1, k]
            out_lk[l, k] = out_lk[l, k] * last if l > x_k[k] else (2 * l - 1) * inverse_k[k] * last - older_k[k]
            older_k[k] = last
    return out_lk


def bessel_table(lmax: int, first: Array, second: Array) -> Array:
    """j_l of every product of two lists, as [l, first, second]."""
    return bessel(lmax, np.outer(first, second).ravel()).reshape(lmax + 1, len(first), len(second))


@cache
def _legendre_rule(count: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(count)


def gauss(count: int, start: float, stop: float) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on an interval."""
    points, weights = _legendre_rule(count)
    return start + (stop - start) * (points + 1) / 2, weights * (stop - start) / 2


def wavenumbers(highest: float, extent: float) -> Array:
    """Midpoints in k. Their rule is exact for two functions whose farthest points are within `extent`."""
    step = 2 * np.pi / (extent + 1.0)
    return (np.arange(np.ceil(highest / step)) + 0.5) * step


def radial_rule(cutoff: float) -> tuple[Array, Array]:
    """Radii and weights, with r², for integrals over one radial table."""
    radii_r, weights_r = gauss(400, 0.0, cutoff)
    return radii_r, weights_r * radii_r**2


def transform(radials: Sequence[Radial], wavenumbers_k: Array) -> Array:
    """√(2/π) ∫ r² j_l(kr) R(r) dr, as [radial, k]. The result is shared, and cannot be changed."""
    return _transform(tuple(radials), np.asarray(wavenumbers_k, float).tobytes())


@lru_cache(maxsize=64)
def _transform(radials: tuple[Radial, ...], wavenumbers: bytes) -> Array:
    wavenumbers_k = np.frombuffer(wavenumbers)
    out_jk = np.empty((len(radials), len(wavenumbers_k)))
    for cutoff in {radial.cutoff for radial in radials}:
        chosen = [j for j, radial in enumerate(radials) if radial.cutoff == cutoff]
        radii_r, weights_r = radial_rule(cutoff)
        bessel_lkr = bessel_table(max(radials[j].l for j in chosen), wavenumbers_k, radii_r)
        for j in chosen:
            out_jk[j] = bessel_lkr[radials[j].l] @ (radials[j](radii_r) * weights_r)
    out_jk *= np.sqrt(2 / np.pi)
    out_jk.flags.writeable = False
    return out_jk


def moment(radial: Radial) -> float:
    """∫ r^(l+2) R(r) dr, the strength of the function's multipole."""
    radii_r, weights_r = radial_rule(radial.cutoff)
    return float(radial(radii_r) * radii_r**radial.l @ weights_r)
