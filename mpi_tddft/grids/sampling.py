"""Atom-centred functions and their gradients on a small cloud of points, in single precision.

With the solid harmonic S = r^l Y and the reduced radial function u = R / r^l,

    f = u S          ∇f = (u' / r) S r + u ∇S
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import Basis, ranges
from mpi_tddft.orbitals.harmonics import fill_solid, gradients
from mpi_tddft.orbitals.species import Radial

INTERVALS = 4096
"""Of a radial table. Linear interpolation is then about as accurate as single precision."""
VALUE, SLOPE = 0, 2
"""The columns of a table that hold u and u'/r. The rise of each over the interval follows it."""


class Shells(NamedTuple):
    """A basis as compiled code reads it. A shell is one radial function on one centre, with all its harmonics."""

    positions_cx: Array
    centre: Array
    radial: Array
    l: Array
    cutoff: Array
    first_function: Array
    tables: Array
    """[radial, interval, column]. The last interval is zero, and stands for all that lies beyond."""
    step: float
    gradients_hxh: Array

    @classmethod
    def of(cls, basis: Basis) -> "Shells":
        radials = [radial for radials in basis.radials_y for radial in radials]
        counts_y = np.array([len(radials) for radials in basis.radials_y])
        counts_c, first_c = counts_y[basis.kinds_c], (np.cumsum(counts_y) - counts_y)[basis.kinds_c]
        chosen = ranges(first_c, counts_c)
        l = np.array([radial.l for radial in radials], np.int64)[chosen]
        step = float(max(basis.reach_c.max(), 1.0) / (INTERVALS - 1))
        return cls(
            positions_cx=np.ascontiguousarray(basis.positions_cx, float),
            centre=np.repeat(np.arange(len(counts_c)), counts_c),
            radial=chosen,
            l=l,
            cutoff=np.array([radial.cutoff for radial in radials], float)[chosen],
            first_function=np.cumsum(2 * l + 1) - (2 * l + 1),
            tables=np.array([_table(radial, step) for radial in radials], np.float32).reshape(-1, INTERVALS + 1, 4),
            step=step,
            gradients_hxh=gradients(basis.lmax).astype(np.float32, order="C"),
        )


def _table(radial: Radial, step: float) -> Array:
    radii_r = np.arange(INTERVALS + 2) * step
    inner_r = np.clip(radii_r, 1e-6, radial.cutoff)  # u'/r has a limit at zero
    value_r, slope_r = radial.reduced(radii_r), radial.spline(inner_r, 1) / inner_r * (radii_r < radial.cutoff)
    return np.stack([value_r[:-1], np.diff(value_r), slope_r[:-1], np.diff(slope_r)], axis=1)


@dataclass(frozen=True, eq=False)
class Reaching:
    """The shells that reach some points, and their functions."""

    shells: Array
    functions_a: Array


class Sampler:
    """Interpolates the radial functions on fine tables, and multiplies by the solid harmonics."""

    def __init__(self, basis: Basis) -> None:
        self.basis, self._shells = basis, Shells.of(basis)

    def reaching(self, points_xg: Array) -> Reaching:
        """What is not zero on all of the points."""
        return Reaching(*_reaching(self._shells, np.ascontiguousarray(points_xg)))

    def __call__(
        self, reaching: Reaching, points_xg: Array, gradient: bool = False, factors_g: Array | None = None
    ) -> Array:
        """[1 or 4, function, point]: the values, then their x, y and z derivatives, times any factor of each point."""
        out_xag = np.empty((4 if gradient else 1, len(reaching.functions_a), points_xg.shape[1]), np.float32)
        factors_g = np.ones(points_xg.shape[1], np.float32) if factors_g is None else factors_g
        _sample(self._shells, reaching.shells, np.ascontiguousarray(points_xg), factors_g, out_xag)
        return out_xag


@njit(cache=True, nogil=True, fastmath=True)
def _reaching(shells: Shells, points_xg: Array) -> tuple[Array, Array]:
    """A shell must reach the points' bounding box, and then the nearest of them."""
    low_x, high_x = np.empty(3), np.empty(3)
    for x in range(3):
        low_x[x], high_x[x] = points_xg[x].min(), points_xg[x].max()
    found = np.empty(len(shells.centre), np.int64)
    count, functions, last, to_box, to_nearest = 0, 0, -1, 0.0, -1.0  # distances are squared
    for shell, c in enumerate(shells.centre):
        if c != last:
            last, to_box, to_nearest = c, 0.0, -1.0
            for x in range(3):
                to_box += max(low_x[x] - shells.positions_cx[c, x], shells.positions_cx[c, x] - high_x[x], 0.0) ** 2
        if to_box >= shells.cutoff[shell] ** 2:
            continue
        if to_nearest < 0:
            x0, y0, z0 = shells.positions_cx[c, 0], shells.positions_cx[c, 1], shells.positions_cx[c, 2]
            to_nearest = 1e30
            for g in range(points_xg.shape[1]):
                square = (points_xg[0, g] - x0) ** 2 + (points_xg[1, g] - y0) ** 2 + (points_xg[2, g] - z0) ** 2
                to_nearest = min(to_nearest, square)
        if to_nearest < shells.cutoff[shell] ** 2:
            found[count] = shell
            count += 1
            functions += 2 * shells.l[shell] + 1
    chosen, functions_a, a = np.empty(count, np.int64), np.empty(functions, np.int64), 0
    for place in range(count):
        shell = chosen[place] = found[place]
        for m in range(2 * shells.l[shell] + 1):
            functions_a[a] = shells.first_function[shell] + m
            a += 1
    return chosen, functions_a


@njit(cache=True, nogil=True, fastmath=True)
def _sample(shells: Shells, chosen: Array, points_xg: Array, factors_g: Array, out_xag: Array) -> None:
    """Every inner loop runs over the points, so that the compiler can use vector instructions."""
    count, gradient = points_xg.shape[1], len(out_xag) > 1
    offsets_xg = np.empty((3, count), np.float32)
    x, y, z = offsets_xg[0], offsets_xg[1], offsets_xg[2]
    solid_hg = np.empty((len(shells.gradients_hxh), count), np.float32)
    interval_g, fraction_g = np.empty(count, np.uint32), np.empty(count, np.float32)
    value_g, slope_g = np.empty(count, np.float32), np.empty(count, np.float32)
    inverse_step, last = np.float32(1 / shells.step), np.float32(INTERVALS)
    a, c = 0, -1
    for place, shell in enumerate(chosen):
        if shells.centre[shell] != c:  # a new centre: its distances, and the harmonics of all its shells
            c = shells.centre[shell]
            for axis in range(3):
                origin = shells.positions_cx[c, axis]
                for g in range(count):
                    offsets_xg[axis, g] = points_xg[axis, g] - origin
            for g in range(count):
                steps = min(np.sqrt(x[g] * x[g] + y[g] * y[g] + z[g] * z[g]) * inverse_step, last)
                whole = np.int32(steps)
                interval_g[g], fraction_g[g] = whole, steps - np.float32(whole)
            lmax, ahead = 0, place
            while ahead < len(chosen) and shells.centre[chosen[ahead]] == c:
                lmax = max(lmax, shells.l[chosen[ahead]])
                ahead += 1
            fill_solid(lmax, x, y, z, solid_hg)
        l, table = shells.l[shell], shells.tables[shells.radial[shell]].reshape(-1)
        for g in range(count):
            row = np.uint64(4) * interval_g[g]
            value_g[g] = factors_g[g] * (table[row] + fraction_g[g] * table[row + np.uint64(1)])
        for g in range(count if gradient else 0):
            row = np.uint64(4) * interval_g[g] + np.uint64(SLOPE)
            slope_g[g] = factors_g[g] * (table[row] + fraction_g[g] * table[row + np.uint64(1)])
        for h in range(l**2, (l + 1) ** 2):
            for g in range(count):
                out_xag[0, a, g] = value_g[g] * solid_hg[h, g]
            for axis in range(3 if gradient else 0):
                for g in range(count):
                    out_xag[axis + 1, a, g] = slope_g[g] * offsets_xg[axis, g] * solid_hg[h, g]
                for lower in range((l - 1) ** 2, l**2):
                    factor = shells.gradients_hxh[h, axis, lower]
                    for g in range(count if factor != 0 else 0):
                        out_xag[axis + 1, a, g] += factor * value_g[g] * solid_hg[lower, g]
            a += 1
