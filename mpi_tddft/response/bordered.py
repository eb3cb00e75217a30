"""Complex symmetric systems, one per frequency, that grow by one row at a time."""

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array


class BorderedSystems:
    """Keeps A = L D Lᵀ and L⁻¹ b, so that a new row or a solution costs the square of the size, not the cube."""

    def __init__(self, frequencies: int, drives: int) -> None:
        self.size = 0
        self._lower_we = np.empty((frequencies, 0), complex)
        self._pivots_wv = np.empty((frequencies, 0), complex)
        self._right_wdv = np.empty((frequencies, drives, 0), complex)

    def append(self, row_wv: Array, right_wd: Array) -> None:
        """Border the matrix with a row, which ends on the diagonal, and the right sides with an entry."""
        if self.size == self._pivots_wv.shape[1]:
            size = self.size + 32
            self._lower_we = np.pad(self._lower_we, ((0, 0), (0, size * (size - 1) // 2 - self._lower_we.shape[1])))
            self._pivots_wv = np.pad(self._pivots_wv, ((0, 0), (0, 32)))
            self._right_wdv = np.pad(self._right_wdv, ((0, 0), (0, 0), (0, 32)))
        row_wv, right_wd = np.ascontiguousarray(row_wv), np.ascontiguousarray(right_wd)
        _append(self._lower_we, self._pivots_wv, self._right_wdv, row_wv, right_wd)
        self.size += 1

    def solve(self) -> Array:
        """[frequency, drive, unknown]."""
        return _substitute(self._lower_we, self._right_wdv[:, :, : self.size] / self._pivots_wv[:, None, : self.size])


@njit(cache=True, nogil=True, fastmath=True)
def _append(lower_we: Array, pivots_wv: Array, right_wdv: Array, row_wv: Array, right_wd: Array) -> None:
    size = row_wv.shape[1] - 1
    for w in range(len(row_wv)):
        solved_v = row_wv[w].copy()
        new_v = lower_we[w, size * (size - 1) // 2 :]
        pivot = solved_v[size]
        for i in range(size):
            old_v, total = lower_we[w, i * (i - 1) // 2 :], 0j
            for j in range(i):
                total += old_v[j] * solved_v[j]
            solved_v[i] -= total
            new_v[i] = solved_v[i] / pivots_wv[w, i]
            pivot -= new_v[i] * solved_v[i]
        pivots_wv[w, size] = pivot if pivot != 0 else 1.0
        for d in range(right_wd.shape[1]):
            right_wdv[w, d, size] = right_wd[w, d] - np.sum(new_v[:size] * right_wdv[w, d, :size])


@njit(cache=True, nogil=True, fastmath=True)
def _substitute(lower_we: Array, out_wdv: Array) -> Array:
    for w in range(len(out_wdv)):
        for i in range(out_wdv.shape[2] - 1, 0, -1):
            row_v = lower_we[w, i * (i - 1) // 2 :]
            for out_v in out_wdv[w]:
                known = out_v[i]
                for j in range(i):
                    out_v[j] -= row_v[j] * known
    return out_wdv
