"""Real spherical harmonics, numbered l² + l + m, with no (-1)^m: p is (y, z, x)."""

from functools import cache

import numpy as np
from numba import njit
from scipy.integrate import lebedev_rule

from mpi_tddft.arrays import Array


@njit(cache=True, nogil=True, fastmath=True)
def fill_solid(lmax: int, x: Array, y: Array, z: Array, out_hg: Array) -> None:
    """Write r^l Y_lm: first m = ±l from l - 1, then the others by the three-term recurrence in l."""
    count = len(x)
    real = out_hg.dtype.type
    out_hg[0, :count] = 0.5 / np.sqrt(np.pi)
    for l in range(1, lmax + 1):
        here, last, older = l * l + l, l * l - l, l * l - 3 * l + 2
        cosine, sine = out_hg[last + l - 1], out_hg[last - l + 1]
        new_cosine, new_sine = out_hg[here + l], out_hg[here - l]
        scale = real(np.sqrt((2 * l + 1) / (l if l == 1 else 2 * l)))
        mixed = real(0.0 if l == 1 else 1.0)
        for g in range(count):
            new_cosine[g] = scale * (x[g] * cosine[g] - mixed * y[g] * sine[g])
        for g in range(count):
            new_sine[g] = scale * (y[g] * cosine[g] + mixed * x[g] * sine[g])
        for m in range(1 - l, l):
            first = real(np.sqrt((4 * l * l - 1) / (l * l - m * m)))
            new, one = out_hg[here + m], out_hg[last + m]
            if abs(m) == l - 1:
                for g in range(count):
                    new[g] = first * z[g] * one[g]
            else:
                second = real(np.sqrt(((l - 1) ** 2 - m * m) / (4 * (l - 1) ** 2 - 1)))
                two = out_hg[older + m]
                for g in range(count):
                    new[g] = first * (z[g] * one[g] - second * (x[g] * x[g] + y[g] * y[g] + z[g] * z[g]) * two[g])


def solid(lmax: int, points_gx: Array) -> Array:
    """r^l Y_lm as [harmonic, point]."""
    out_hg = np.empty(((lmax + 1) ** 2, len(points_gx)))
    x, y, z = np.array(points_gx.T, float, order="C")
    fill_solid(lmax, x, y, z, out_hg)
    return out_hg


def degrees(lmax: int) -> Array:
    """The l of each harmonic."""
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


@cache
def sphere_rule(degree: int) -> tuple[Array, Array]:
    """Points and positive weights on the unit sphere, exact to `degree`, with the symmetry of a cube."""
    order = next(n for n in (3, 5, 7, 9, 11, 15, 17, 19, 21, 23, 29, 31, 35, 41, 47, 53, 59) if n >= degree)
    points_xg, weights_g = lebedev_rule(order)
    return np.ascontiguousarray(points_xg.T), weights_g


@cache
def gaunt(first: int, second: int) -> Array:
    """∫ Y Y Y, for degrees up to `first`, `second` and their sum."""
    points_gx, weights_g = sphere_rule(2 * (first + second))
    y_hg = solid(first + second, points_gx)
    table = (y_hg[: (first + 1) ** 2, None] * y_hg[: (second + 1) ** 2] * weights_g) @ y_hg.T
    return np.where(np.abs(table) > 1e-11, table, 0.0)


@cache
def _projector(lmax: int) -> tuple[Array, Array]:
    points_gx, weights_g = sphere_rule(2 * lmax)
    return points_gx, (solid(lmax, points_gx) * weights_g).T


def rotation(lmax: int, rotation_xx: Array) -> Array:
    """D with Y_h(R r) = Σ D[h, h'] Y_h'(r), for a proper or improper R."""
    points_gx, projector_gh = _projector(lmax)
    return solid(lmax, points_gx @ rotation_xx.T) @ projector_gh


@cache
def gradients(lmax: int) -> Array:
    """G with ∂/∂x of solid harmonic h = Σ G[h, x, h'] times solid harmonic h', of one degree less."""
    l_h = degrees(lmax)
    coupling = gaunt(lmax, 1)[:, [3, 1, 2], : len(l_h)] * np.sqrt(4 * np.pi / 3)
    return coupling * ((2 * l_h[:, None] + 1) * (l_h[None] == l_h[:, None] - 1))[:, None]


def parities(lmax: int, signs_sx: Array) -> Array:
    """The sign of each harmonic under each flip of coordinates, as [operation, harmonic]."""
    l_h = degrees(lmax)
    m_h = np.arange(len(l_h)) - l_h * (l_h + 1)
    odd_hx = np.stack([m_h + (m_h < 0), m_h < 0, l_h + m_h], axis=1) % 2
    return np.prod(signs_sx[:, None, :] ** odd_hx, axis=2)
