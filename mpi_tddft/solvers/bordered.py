"""Complex symmetric systems A c = -B m, one per frequency, that grow by a few rows at a time.

They are kept as A = L D Lᵀ, with a block of D for each step, and Y = L⁻¹ B. A step then costs the square of the size
and not the cube, and changes the responses Bᵀ c = -Yᵀ D⁻¹ Y m by the new rows of Y alone.
"""

from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array

_PANEL = 64
"""Rows of Y that are stored together, so that BLAS gets products of a useful size."""


@dataclass(frozen=True, eq=False)
class _Step:
    rows: slice
    lower_wvv: Array
    """These rows of L, left of the diagonal block."""
    inverse_wvv: Array
    """The inverse of their block of D."""


class BorderedSystems:
    """`mix_wdf` gives each right side as a combination m of the first columns of B."""

    def __init__(self, mix_wdf: Array) -> None:
        self._mix_wdf = mix_wdf
        self._size = 0
        self._steps: list[_Step] = []
        self._reduced: list[Array] = []
        """Y, as panels [frequency, row, column]."""

    @staticmethod
    def bytes_of(frequencies: float, size: float, columns: float, lower: type) -> float:
        """Half of L, and Y."""
        return frequencies * size * (np.dtype(lower).itemsize * size / 2 + 16 * columns)

    def append(self, rows_wvv: Array, right_wvf: Array, lower: type = np.complex128) -> Array:
        """Border A with rows that end on its diagonal, and B with as many. Return the change of Bᵀ c, as [w, d, f].

        The new rows of L are found and kept in the type `lower`.
        """
        old = self._size
        solved_wvv: Array = np.array(rows_wvv[:, :, :old], lower, order="C")
        reduced_wvf = np.array(right_wvf, order="C")
        lower_wvv = np.empty_like(solved_wvv)
        for step in self._steps:  # forward substitution, which leaves the new rows of L D
            solved_wvv[:, :, step.rows] -= solved_wvv[:, :, : step.rows.start] @ step.lower_wvv.mT
            lower_wvv[:, :, step.rows] = solved_wvv[:, :, step.rows] @ step.inverse_wvv
        first = 0
        for panel_wvf in self._reduced:
            reduced_wvf -= lower_wvv[:, :, first : first + panel_wvf.shape[1]] @ panel_wvf
            first += panel_wvf.shape[1]
        pivots_wvv = rows_wvv[:, :, old:] - lower_wvv.astype(complex) @ solved_wvv.mT
        self._size = rows_wvv.shape[2]
        step = _Step(slice(old, self._size), lower_wvv, _inverse((pivots_wvv + pivots_wvv.mT) / 2))
        self._steps.append(step)
        has_room = self._reduced and self._reduced[-1].shape[1] < _PANEL
        self._reduced.append(np.concatenate([self._reduced.pop(), reduced_wvf], axis=1) if has_room else reduced_wvf)
        driven_wdv = self._mix_wdf @ reduced_wvf[:, :, : self._mix_wdf.shape[2]].mT
        return -driven_wdv @ step.inverse_wvv @ reduced_wvf

    def solve(self, frequency: int, drive: int) -> Array:
        """c = -L⁻ᵀ D⁻¹ Y m, by back substitution."""
        mix_f = self._mix_wdf[frequency, drive]
        solution_v = np.zeros(self._size, complex)
        driven_v = np.concatenate(
            [solution_v[:0], *(panel[frequency, :, : len(mix_f)] @ mix_f for panel in self._reduced)]
        )
        for step in reversed(self._steps):
            solution_v[step.rows] -= step.inverse_wvv[frequency] @ driven_v[step.rows]
            solution_v[: step.rows.start] -= solution_v[step.rows] @ step.lower_wvv[frequency]
        return solution_v


def _inverse(matrices_wvv: Array) -> Array:
    """A density with no potential at all makes its block singular, and is then given no weight."""
    try:
        return np.linalg.inv(matrices_wvv)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices_wvv)
