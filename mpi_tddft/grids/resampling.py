"""From a mesh in the symmetry frame to a cubic grid of any spacing and orientation.

Fields are smoothed to the coarser spacing, which keeps their charge and dipole as plain sampling would not. They are
then read from a cubic spline. Smoothing and the spline's fit are one matrix for each axis, on the mesh's own half.
"""

import numpy as np
from numba import njit
from scipy.ndimage import gaussian_filter1d, spline_filter1d

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh import Mesh

FIELDS = 4
"""So many are resampled together: a complex density and its potential."""
_SMOOTHING = 0.6
"""The σ of the Gaussian, over the spacing of a grid that is much coarser than the mesh."""
_BEYOND = 2
"""The planes beyond a mirror that a cubic spline needs."""
_NEGLIGIBLE = 1e-9
"""Smaller weights are lost in single precision, and their products would be slow subnormal numbers."""


class Splines:
    """Some fields of one irrep, each on the whole mesh."""

    def __init__(self, mesh: Mesh, irrep: int, fields: list[Array], spacing: float) -> None:
        """`spacing` is that of the grids that will be asked for."""
        self._mesh = mesh
        self._parities_x = np.array(mesh.parities(irrep))
        self._first_x = np.array([axis[0] for axis in mesh.axes]) - _BEYOND * mesh.spacing * abs(self._parities_x)
        width = _SMOOTHING * np.sqrt(max((spacing / mesh.spacing) ** 2 - 1, 0.0))
        along_x, along_y, along_z = (
            _fit(len(axis), parity, width) for axis, parity in zip(mesh.axes, self._parities_x, strict=True)
        )
        self._coefficients = np.empty((len(along_x), len(along_y), len(along_z), FIELDS), np.float32)
        for number, field_ggg in enumerate(fields):
            self._coefficients[..., number] = along_y @ np.tensordot(along_x, field_ggg, 1) @ along_z.T

    def add_to(self, out: Array, first_x: Array, steps_xx: Array, factor: float) -> None:
        """Add `factor` times the fields to [i, j, k, field], at the points first_x + steps_xx @ (i, j, k)."""
        spacing = self._mesh.spacing
        place_x = (first_x - self._first_x) / spacing
        _add_values(
            self._coefficients, self._parities_x, place_x, np.ascontiguousarray(steps_xx / spacing), factor, out
        )


def _fit(count: int, parity: int, width: float) -> Array:
    """[coefficient, point]: from values along an axis to the B-splines of the smoothed ones."""
    matrix = np.eye(count)
    if parity:
        matrix = np.vstack([parity * matrix[::-1], matrix])
    if width:
        matrix = gaussian_filter1d(matrix, width, axis=0)
    matrix = spline_filter1d(matrix, axis=0, mode="nearest")[count - _BEYOND if parity else 0 :]
    return np.where(abs(matrix) > _NEGLIGIBLE, matrix, 0).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True, inline="always")
def _weights(place: float, parity: int, count: int) -> tuple[np.uint64, tuple]:
    """The first of the four coefficients that reach a place, and their weights. Beyond a mirror, those of its image."""
    sign = np.float32(1)
    mirror = _BEYOND - 0.5
    if parity and place < mirror:
        place = 2 * mirror - place
        sign = np.float32(parity)
    whole = min(max(int(place), 1), count - 3)
    t = np.float32(place - whole)
    s = np.float32(1) - t
    sixth = sign / np.float32(6)
    first = sixth * s * s * s
    last = sixth * t * t * t
    middle = np.float32(4) * sixth
    second = middle - sign * t * t + np.float32(3) * last
    third = middle - sign * s * s + np.float32(3) * first
    return np.uint64(whole - 1), (first, second, third, last)


@njit(cache=True, nogil=True, fastmath=True)
def _add_values(
    coefficients: Array, parities_x: Array, first_x: Array, steps_xx: Array, factor: float, out: Array
) -> None:
    run = np.empty(4 * FIELDS, np.float32)  # four points along z with all their fields lie side by side
    rows = coefficients.reshape(coefficients.shape[0], coefficients.shape[1], -1)
    for i, j, k in np.ndindex(out.shape[:3]):
        x = first_x[0] + steps_xx[0, 0] * i + steps_xx[0, 1] * j + steps_xx[0, 2] * k
        y = first_x[1] + steps_xx[1, 0] * i + steps_xx[1, 1] * j + steps_xx[1, 2] * k
        z = first_x[2] + steps_xx[2, 0] * i + steps_xx[2, 1] * j + steps_xx[2, 2] * k
        start_x, along_x = _weights(x, parities_x[0], coefficients.shape[0])
        start_y, along_y = _weights(y, parities_x[1], coefficients.shape[1])
        start_z, along_z = _weights(z, parities_x[2], coefficients.shape[2])
        for n in range(4 * FIELDS):
            at = np.uint64(FIELDS) * start_z + np.uint64(n)
            total = np.float32(0)
            for a in range(4):
                line = np.float32(0)
                for b in range(4):
                    line += along_y[b] * rows[start_x + np.uint64(a), start_y + np.uint64(b), at]
                total += along_x[a] * line
            run[n] = total
        for field in range(FIELDS):
            total = np.float32(0)
            for c in range(4):
                total += along_z[c] * run[FIELDS * c + field]
            out[i, j, k, field] += np.float32(factor) * total
