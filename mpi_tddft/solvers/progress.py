"""How far a subspace is from its answer, judged by what its recent iterations changed.

An *iteration* corrects one drive at one frequency. The probes estimate the error there without screening, and the
iteration shows what screening makes of that, since it changes α by about half of the true error.
"""

import math
from collections import deque

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.problem import Problem
from mpi_tddft.solvers.subspace import Spot, Subspace

_LOOK_BACK = 5
"""The iterations of each drive that count as recent. One alone is erratic."""
_REMOVED = 0.5
"""The share of the error at its frequency that a good iteration removes, as in Ag55, Ag147 and pyridine on Ag6."""
_GOOD = 0.75
"""The quantile of the iterations that stands for a good one. The very best is often a stray pole that has left."""
_EARLIER_STEPS = 3
"""An estimate that lies far below those of so many earlier steps may be luck."""
_LUCKY = 2.0
"""That is by more than this factor. In Ag13, the true error is then often twice the estimate."""
_ERRATIC = 64
"""The error of a smaller subspace rises and falls, and says nothing of its headway."""


class Progress:
    """The record of a subspace's iterations. Every rank has the same `errors_wd`, `error` and `drift`."""

    def __init__(self, problem: Problem, subspace: Subspace) -> None:
        self._problem = problem
        self._subspace = subspace
        self._look_back = _LOOK_BACK * problem.drives.count
        self._ratios = deque([_REMOVED], self._look_back)
        """The change of α over the probes' estimate. The first makes that estimate count as it is."""
        self._history = deque([(0, subspace.observed_wdP)])
        self._earlier_errors: deque[float] = deque(maxlen=_EARLIER_STEPS)
        self._lowest = math.inf
        self._size_at_lowest = 0
        self._judge()

    def add(self, density_vm: Array, spots: list[Spot], iterations: int) -> bool:
        """Extend the subspace, and note what that changed. Return whether anything was new."""
        subspace = self._subspace
        before_wd = subspace.alpha_wd
        expected_wd = subspace.error_wd
        if not subspace.extend(density_vm):
            return False
        if spots:
            self._earlier_errors.append(self.error)
        for spot in spots:
            self._ratios.append(abs(subspace.alpha_wd[spot] - before_wd[spot]) / max(expected_wd[spot], 1e-300))
        now = self._history[-1][0] + iterations
        self._history.append((now, subspace.observed_wdP))
        while self._history[1][0] <= now - self._look_back:
            self._history.popleft()
        self._judge()
        return True

    def _judge(self) -> None:
        problem = self._problem
        subspace = self._subspace
        screening = np.quantile(self._ratios, _GOOD) / _REMOVED
        errors_wd = screening * problem.relative(subspace.error_wd, subspace.alpha_wd) * problem.strictness_w[:, None]
        # Errors that are linear in the residual go as the square root of that of α, whatever the history.
        drift = min(self._change_of_observers(), math.sqrt(errors_wd.max()))
        self.errors_wd, self.drift = problem.sector.team.share((errors_wd, drift))
        self.error = float(self.errors_wd.max())
        """The largest estimate, on the scale of the tolerance."""
        if self.error < self._lowest:
            self._lowest = self.error
            self._size_at_lowest = subspace.densities.count

    def _change_of_observers(self) -> float:
        """That of their absorption over the recent iterations, as a share of the spectrum's peak."""
        energies_w = self._problem.frequencies_w.real[:, None]
        peak = np.abs(energies_w * self._subspace.alpha_wd.imag).max()
        change_wdP = self._history[-1][1] - self._history[0][1]
        return float(np.abs(energies_w[:, None] * change_wdP.imag).max(initial=0.0) / max(peak, 1e-30))

    def meets(self, target: float) -> bool:
        """Whether the estimate is below the target, and not by luck."""
        return self.error < target and min(self._earlier_errors, default=0.0) < _LUCKY * target

    @property
    def lingers(self) -> bool:
        """Whether the subspace has doubled since the error last fell to a new low."""
        return self._subspace.densities.count > 2 * max(self._size_at_lowest, _ERRATIC)
