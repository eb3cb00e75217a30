"""The subspace solver: add the residuals of the worst frequencies until all frequencies are converged.

An *iteration* corrects one drive at one frequency. A *step* takes several together, for different drives.
"""

import logging
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.check import measure_error, rounding_of
from mpi_tddft.solvers.problem import BLOCK, OnStep, Problem, Solution
from mpi_tddft.solvers.subspace import Spot, Subspace
from mpi_tddft.solvers.unmerging import with_true_states

log = logging.getLogger("mpi_tddft")

_LOOK_BACK = 5
"""The iterations, for each drive, over which the estimate is calibrated and the partial spectra must hold still."""
_CALIBRATION = (0.25, 4.0)
"""The range of the factor on the estimate. A few iterations cannot justify a larger change ..."""
_SHARP = 100.0
"""... unless most of them agree on it, as among a molecule's sharp lines, where g is up to this far above its mean."""
_PARTIAL_LIMIT = 10.0
"""Partial spectra must drift by less than this many tolerances, ..."""
_PARTIAL_FLOOR = 1e-4
"""... or than this, which is their rounding."""
_PARTIAL_GOOD = 1.5
"""The solver stops at once if they drift by less than this many tolerances, ..."""
_POLISH = 12
"""... and otherwise takes up to this many further iterations for each drive."""
_COMPANY = 0.5
"""A drive joins a step if its error is at least this share of the worst one's."""
_MARGIN = 2.0
"""After a failed check the estimate is raised to this many times the measurement, so that the next one passes."""
_ERRATIC = 64
"""The error of a smaller subspace rises and falls, and says nothing of its progress."""
_CHECKS = 5
"""A subspace that fails its check this often has met the rounding, and is given up."""


class _Progress:
    """The record of a subspace's iterations, from which its errors are judged.

    The probes' estimate leaves out screening, so it is usually too high. Each iteration shows by how much: it removes
    the error at its frequency, and so changes α by about the true error there. The largest recent ratio scales it.
    """

    def __init__(self, problem: Problem, subspace: Subspace) -> None:
        self._problem = problem
        self._subspace = subspace
        self._look_back = _LOOK_BACK * problem.drives.count
        self._ratios = deque([1.0], self._look_back + 2)
        self._history = deque([(0, subspace.observed_wdP)])
        self._least_factor = 0.0
        self._lowest = math.inf
        self._size_at_lowest = 0

    def add(self, density_vm: Array, spots: list[Spot], iterations: int) -> bool:
        """Extend the subspace, and note what that changed. Return whether anything was new."""
        subspace = self._subspace
        before_wd = subspace.alpha_wd
        expected_wd = subspace.error_wd
        if not subspace.extend(density_vm):
            return False
        for spot in spots:
            self._ratios.append(abs(subspace.alpha_wd[spot] - before_wd[spot]) / max(expected_wd[spot], 1e-300))
        now = self._history[-1][0] + iterations
        self._history.append((now, subspace.observed_wdP))
        while self._history[1][0] <= now - self._look_back:
            self._history.popleft()
        return True

    def _factor(self) -> float:
        recent = max(np.clip(max(self._ratios), *_CALIBRATION), min(np.median(self._ratios), _SHARP))
        return max(float(recent), self._least_factor)

    def distrust(self, shortfall: float) -> None:
        """A check has found the estimate too low by this factor, so it is not scaled as low again."""
        self._least_factor = self._factor() * min(_MARGIN * shortfall, _SHARP)

    def errors(self) -> Array:
        """[frequency, drive], on the scale of the tolerance."""
        problem = self._problem
        subspace = self._subspace
        return self._factor() * problem.relative(subspace.error_wd, subspace.alpha_wd) * problem.strictness_w[:, None]

    def lingers(self, error: float) -> bool:
        """Whether the subspace has doubled since the error last fell to a new low."""
        size = self._subspace.densities.count
        if error < self._lowest:
            self._lowest = error
            self._size_at_lowest = size
        return size > 2 * max(self._size_at_lowest, _ERRATIC)

    def drift(self) -> float:
        """The change of the observers' absorption, which is linear in the residual and so converges after α."""
        energies_w = self._problem.frequencies_w.real[:, None]
        peak = np.abs(energies_w * self._subspace.alpha_wd.imag).max()
        change_wdP = self._history[-1][1] - self._history[0][1]
        return float(np.abs(energies_w[:, None] * change_wdP.imag).max(initial=0.0) / max(peak, 1e-30))


def step_width(drives: int) -> int:
    """The drives that take a step together. Each adds two vectors."""
    return min(drives, BLOCK // 2)


def _worst_spots(errors_wd: Array, most: int) -> list[Spot]:
    """The worst frequency of each of the worst drives."""
    errors_d = errors_wd.max(axis=0)
    drives = np.argsort(-errors_d, kind="stable")[:most]
    return [(int(errors_wd[:, d].argmax()), int(d)) for d in drives if errors_d[d] >= _COMPANY * errors_d.max()]


def solve_subspace(problem: Problem, start: Iterable[Array] = (), on_step: OnStep = lambda *_: None) -> Solution:
    """Begin from saved densities, if any."""
    subspace = Subspace(problem)
    team = problem.sector.team
    tolerance = problem.tolerance
    progress = _Progress(problem, subspace)
    width = step_width(problem.drives.count)
    saved = iter(start)
    while densities := list(islice(saved, 2 * width)):
        progress.add(np.array(densities), [], width)

    iterations = 0
    checks = 0
    measured = None
    exhausted = False
    polish_ends = None  # the iteration at which polishing stops. It is set when α first converges
    rounded = problem.sector.precision != problem.sector.precision.cautious
    in_doubt = False
    while True:
        errors_wd = team.share(progress.errors())
        error = float(errors_wd.max())
        # Errors that are linear in the residual go as the square root of that of α, whatever the history.
        drift = team.share(min(progress.drift(), float(np.sqrt(error))))
        step = {"progress": True, "excess": error / tolerance}
        log.info("Subspace of %d: estimated error %.1e", subspace.densities.count, error, extra=step)
        if error < tolerance and polish_ends is None:
            polish_ends = iterations + _POLISH * problem.drives.count
        settled = exhausted or drift < max(_PARTIAL_LIMIT * tolerance, _PARTIAL_FLOOR)
        polished = drift < _PARTIAL_GOOD * tolerance or (polish_ends is not None and iterations >= polish_ends)
        converged = error < tolerance and settled
        stuck = exhausted or iterations >= problem.max_iterations or not np.isfinite(error)

        if converged and (polished or stuck) and problem.sector.space.interacting:
            measured, corrections_vm = measure_error(problem, subspace)
            converged = measured < max(tolerance, rounding_of(problem))
            checks = checks + 1
            in_doubt = rounded and not converged and checks > 1
            if not converged and not stuck and not in_doubt and checks < _CHECKS and np.isfinite(measured):
                log.info("GMRES moved α by %.1e, which is over the tolerance, so the subspace goes on", measured)
                progress.distrust(measured / max(error, 1e-300))
                progress.add(corrections_vm, [], 1)
                continue
            break
        in_doubt = rounded and not converged and (exhausted or progress.lingers(error))
        if stuck or in_doubt or (converged and polished):
            break
        spots = _worst_spots(errors_wd, min(width, problem.max_iterations - iterations))
        exhausted = not progress.add(subspace.corrections(spots), spots, len(spots))
        iterations += len(spots)
        on_step(subspace.densities, False)
    if in_doubt:
        log.info("Rounding may be what holds the solver back, so the amplitudes are formed again with more bits")
        kept = subspace.densities
        sector = replace(problem.sector, precision=problem.sector.precision.cautious)
        del subspace, progress  # or both sets of amplitudes would be held
        return solve_subspace(replace(problem, sector=sector), kept, on_step)
    on_step(subspace.densities, True)
    induced = subspace.induced_amplitudes
    solution = Solution(subspace.alpha_wdd, subspace.observed_wdP, error, converged, induced, drift, measured)
    if not (problem.sector.true_parts and converged):
        return solution
    solution, left = with_true_states(problem, subspace, solution)
    if left < tolerance:
        return replace(solution, measured_error=max(measured or 0.0, left))
    log.info("The true states move α by %.1e, which is over the tolerance, so fewer are merged", left)
    return replace(solution, converged=False, restart=subspace.densities)
