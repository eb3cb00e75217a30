"""A GGA without spin as a table of libxc's values, which is ten times faster than libxc on a mesh.

With the reduced gradient s² = |∇n|² / (c n^(8/3)), the energy per volume is e = n^(4/3) f(u, t), where

    u = ln n          t = ln(s² + s0²)

f is smooth and of order one, and is interpolated by cubic B-splines. The derivatives are those of the interpolant, so
the potential stays the exact derivative of the energy:

    ∂e/∂n = n^(1/3) [4/3 f + f_u - 8/3 f_t s² / (s² + s0²)]          ∂e/∂∇n = 2 ∇n f_t / (c n^(4/3) (s² + s0²))
"""

from functools import cache

import numpy as np
from numba import njit
from scipy.linalg import solve

from mpi_tddft.arrays import Array
from mpi_tddft.xc.derivatives import first_derivatives
from mpi_tddft.xc.functionals import Functional

_C = 4 * (3 * np.pi**2) ** (2 / 3)
_EMPTY = 1e-12
"""As in `derivatives.py`: a density below this has no energy and no potential."""
_FLAT = 1e-3
"""s0². Below it, every functional is nearly linear in s²."""
_STEP = 0.1
"""In u and t. The error of f goes as its fourth power, and is below the rounding of a single-precision density."""
_FIRST_U, _FIRST_T = np.log(2 * _EMPTY), np.log(_FLAT)
_CELLS_U, _CELLS_T = 380, 560
"""Up to n = 6·10⁴ and s² = 2·10²¹, which is met where an orbital ends. f is taken as constant beyond."""
_TOLERATED = 1e-6
"""A functional whose f the table misses by more is not tabulated: it has a kink or a narrow feature."""


class XcTable:
    """The B-spline coefficients of one functional."""

    def __init__(self, functional: Functional) -> None:
        places_u = _places(_CELLS_U)
        places_t = _places(_CELLS_T)
        density_xg = _densities(places_u, places_t)
        values = first_derivatives(functional, density_xg[None])[0] / density_xg[0] ** (4 / 3)
        along_u = solve(_splines_at(places_u), values.reshape(len(places_u), -1), check_finite=False)
        self._coefficients = solve(_splines_at(places_t), along_u.T, check_finite=False).T.copy()

    def __call__(self, density_uxg: Array) -> tuple[Array, Array]:
        """As `first_derivatives`, for one channel."""
        energy_g = np.zeros(density_uxg.shape[-1])
        derivatives_uxg = np.zeros(density_uxg.shape)
        _interpolate(self._coefficients, np.ascontiguousarray(density_uxg[0]), energy_g, derivatives_uxg[0])
        return energy_g, derivatives_uxg


@cache
def table_of(functional: Functional) -> XcTable | None:
    """None for an LDA, where libxc is quick, and for a functional that fails the check between the table's points."""
    if not functional.gradient:
        return None
    table = XcTable(functional)
    # From n = 4·10⁻⁸ to 200, and to s = 100: all that holds any energy.
    density_uxg = _densities(np.arange(100, 325, 3) + 0.5, np.arange(0, 162) + 0.5)[None]
    errors_g = (table(density_uxg)[0] - first_derivatives(functional, density_uxg)[0]) / density_uxg[0, 0] ** (4 / 3)
    return table if np.abs(errors_g).max() < _TOLERATED else None


def _places(cells: int) -> Array:
    """In steps: the ends of all cells, and the middles of the outer two. That is one place for each B-spline."""
    return np.sort([*range(cells + 1), 0.5, cells - 0.5])


def _splines_at(places: Array) -> Array:
    """[place, spline], for cubic B-splines centred on -1, 0, 1 and so on."""
    distances = np.abs(places[:, None] - np.arange(-1, len(places) - 1))
    return (np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6


def _densities(places_u: Array, places_t: Array) -> Array:
    """n and ∇n at every pair of places."""
    density_g = np.repeat(np.exp(_FIRST_U + _STEP * places_u), len(places_t))
    squares_g = np.tile(_FLAT * np.expm1(_STEP * places_t), len(places_u))
    zero_g = np.zeros_like(density_g)
    return np.array([density_g, np.sqrt(_C * squares_g) * density_g ** (4 / 3), zero_g, zero_g])


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _weights(place: float, cells: int) -> tuple[np.uint64, tuple[float, ...], tuple[float, ...]]:
    """The cell of a place, and the values and slopes there of the four B-splines that reach it."""
    inside = min(max(place, 0.0), cells - 1e-9)
    cell = np.uint64(inside)
    right = inside - cell
    left = 1 - right
    rate = 1 / _STEP if place < cells else 0.0
    values = left**3 / 6, 2 / 3 - right**2 + right**3 / 2, 2 / 3 - left**2 + left**3 / 2, right**3 / 6
    slopes = -rate * left**2 / 2, rate * right * (1.5 * right - 2), rate * left * (2 - 1.5 * left), rate * right**2 / 2
    return cell, values, slopes


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _interpolate(coefficients: Array, density_xg: Array, energy_g: Array, derivatives_xg: Array) -> None:
    for g in range(len(energy_g)):
        n = density_xg[0, g]
        if n <= _EMPTY:
            continue
        u = np.log(n)
        root = np.exp(u / 3)
        scale = 1 / (_C * (n * root) ** 2)
        square = scale * (density_xg[1, g] ** 2 + density_xg[2, g] ** 2 + density_xg[3, g] ** 2)
        row, values_u, slopes_u = _weights((u - _FIRST_U) / _STEP, _CELLS_U)
        column, values_t, slopes_t = _weights((np.log(square + _FLAT) - _FIRST_T) / _STEP, _CELLS_T)
        f = f_u = f_t = 0.0
        for i in range(4):
            value = slope = 0.0
            for j in range(4):
                coefficient = coefficients[row + np.uint64(i), column + np.uint64(j)]
                value += values_t[j] * coefficient
                slope += slopes_t[j] * coefficient
            f += values_u[i] * value
            f_u += slopes_u[i] * value
            f_t += values_u[i] * slope
        by_square = f_t / (square + _FLAT)
        energy_g[g] = n * root * f
        derivatives_xg[0, g] = root * (4 / 3 * f + f_u - 8 / 3 * by_square * square)
        for x in range(1, 4):
            derivatives_xg[x, g] = 2 * n * root * by_square * scale * density_xg[x, g]
