"""A few fixed potentials that span many drives at all frequencies."""

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.special import wrightomega

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.problem import Drives

_FEWEST_NODES, _NODES_PER_UNIT = 6, 2
"""Chebyshev's points for each unit of ln q + q × length, with which K₀ exp(iqz) is interpolated to five digits."""
_ROUNDING = 2e-6
"""The share of a potential below which what is new in it is the rounding of single precision."""


def wavenumber_nodes(q_w: Array, length: float) -> tuple[Array, Array]:
    """Wavenumbers at which to evaluate a potential, and [frequency, node] that interpolates between them.

    Within `length` of a path, its potential is smooth in ln q where q is small, and in q × length where it is large.
    """
    x_w = np.log(q_w * length) + q_w * length
    count = _FEWEST_NODES + int(_NODES_PER_UNIT * np.ptp(x_w))
    distinct_k = np.unique(q_w)
    if len(distinct_k) <= count:
        return distinct_k, (q_w[:, None] == distinct_k).astype(float)
    middle = (x_w.max() + x_w.min()) / 2
    half = np.ptp(x_w) / 2
    nodes_k = chebpts2(count)
    weights_wk = chebvander((x_w - middle) / half, count - 1) @ np.linalg.inv(chebvander(nodes_k, count - 1))
    return wrightomega(middle + half * nodes_k) / length, weights_wk  # Wright's function inverts y + ln y


class Span:
    """Orthonormal potentials, which grow with each drive. The ranks share their entries."""

    def __init__(self, size: int, tolerance: float, team: Team) -> None:
        self._potentials_fm = np.zeros((0, size))
        self._tolerance = max(tolerance, _ROUNDING)
        self._team = team
        self._coefficients: list[Array] = []

    def add(self, drive_km: Array) -> None:
        """Take in one drive at all nodes, to within the tolerance."""
        team = self._team
        rest_km = drive_km.astype(float)
        largest = team.sum(np.sum(rest_km**2, axis=1)).max()
        old_kf = team.sum(rest_km @ self._potentials_fm.T)
        rest_km -= old_kf @ self._potentials_fm
        squares_f, mix_kf = team.share(np.linalg.eigh(team.sum(rest_km @ rest_km.T)))
        new_f = team.share(squares_f > self._tolerance**2 * largest)
        sizes_f = np.sqrt(squares_f[new_f])
        mix_kf = mix_kf[:, new_f]
        self._potentials_fm = np.vstack([self._potentials_fm, (mix_kf / sizes_f).T @ rest_km])
        self._coefficients.append(np.hstack([old_kf, mix_kf * sizes_f]))

    def drives(self, weights_wk: Array) -> Drives:
        """All that were added, at the frequencies that the weights interpolate."""
        count = max(1, len(self._potentials_fm))  # a drive too faint to be a number still needs a potential
        potentials_fm = np.pad(self._potentials_fm, ((0, count - len(self._potentials_fm)), (0, 0)))
        mixes = [weights_wk @ np.pad(one_kf, ((0, 0), (0, count - one_kf.shape[1]))) for one_kf in self._coefficients]
        return Drives(potentials_fm.astype(np.float32), np.stack(mixes, axis=1))
