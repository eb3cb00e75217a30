"""The subspace solver: add the residuals of the worst frequencies until all frequencies are converged.

It stops by three rules.

1. Iterate until the estimated error of α meets a target, at first the tolerance, and the observers hold still.
2. Measure the error by another solver. If that is over the tolerance, tighten the target by the miss, and go back.
3. If that makes no headway, the cause is rounding. Start again with more bits, or give up if there are no more.
"""

import logging
import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.check import measure_error, rounding_of
from mpi_tddft.solvers.problem import BLOCK, OnStep, Problem, Solution
from mpi_tddft.solvers.progress import Progress
from mpi_tddft.solvers.subspace import Spot, Subspace
from mpi_tddft.solvers.unmerging import with_true_states

log = logging.getLogger("mpi_tddft")

_STILL = 3.0
"""Observers hold still if they drift by less than this many tolerances. They are linear in the residual, and at this
limit take about as many iterations as α does."""
_SINGLE_DRIFT = 1e-4
"""Single precision alone makes them drift by up to this."""
_COMPANY = 0.5
"""A drive joins a step if its error is at least this share of the worst one's."""
_MARGIN = 1.3
"""A new target is this many times tighter than the miss asks for, since the estimate scatters by a third."""
_CHECKS = 4
"""One tightening is nearly always enough, so a subspace that misses this often makes no headway."""


def step_width(drives: int) -> int:
    """The drives that take an iteration together, as one step. Each adds two vectors."""
    return min(drives, BLOCK // 2)


def _worst_spots(errors_wd: Array, most: int) -> list[Spot]:
    """The worst frequency of each of the worst drives."""
    errors_d = errors_wd.max(axis=0)
    drives = np.argsort(-errors_d, kind="stable")[:most]
    return [(int(errors_wd[:, d].argmax()), int(d)) for d in drives if errors_d[d] >= _COMPANY * errors_d.max()]


class _Search:
    """A subspace on its way to the tolerance."""

    def __init__(self, problem: Problem, start: Iterable[Array], on_step: OnStep) -> None:
        self._problem = problem
        self._on_step = on_step
        self._width = step_width(problem.drives.count)
        self.subspace = Subspace(problem)
        self.progress = Progress(problem, self.subspace)
        self.has_more_bits = problem.sector.precision != problem.sector.precision.cautious
        self.iterations_left = problem.max_iterations
        self.measured: float | None = None
        saved = iter(start)
        while densities := list(islice(saved, 2 * self._width)):
            self.progress.add(np.array(densities), [], self._width)

    def converge(self) -> bool:
        """Whether both the estimate and the measurement have met the tolerance."""
        problem = self._problem
        progress = self.progress
        target = problem.tolerance
        for _ in range(_CHECKS):
            if not self._iterate(target):
                return False
            if not problem.sector.space.interacting:
                return True
            self.measured, corrections_vm = measure_error(problem, self.subspace)
            if self.measured < max(problem.tolerance, rounding_of(problem)):
                return True
            if not math.isfinite(self.measured):
                return False
            log.info("GMRES moved α by %.1e, which is over the tolerance, so the subspace goes on", self.measured)
            target = min(target, progress.error or target) * problem.tolerance / (_MARGIN * self.measured)
            progress.add(corrections_vm, [], 1)
        return False

    def _iterate(self, target: float) -> bool:
        """Towards the target. Return whether the result is worth a measurement."""
        progress = self.progress
        tolerance = self._problem.tolerance
        while True:
            step = {"progress": True, "excess": progress.error / target}
            log.info("Subspace of %d: estimated error %.1e", self.subspace.densities.count, progress.error, extra=step)
            is_still = progress.drift < max(_STILL * tolerance, _SINGLE_DRIFT)
            if progress.meets(target) and is_still:
                return True
            if not self.iterations_left or not math.isfinite(progress.error):
                return progress.error < tolerance and is_still
            if self.has_more_bits and progress.lingers:
                return False
            spots = _worst_spots(progress.errors_wd, min(self._width, self.iterations_left))
            self.iterations_left -= len(spots)
            if not progress.add(self.subspace.corrections(spots), spots, len(spots)):
                return progress.error < tolerance  # the residual holds nothing new, so nothing can drift
            self._on_step(self.subspace.densities, False)


def solve_subspace(problem: Problem, start: Iterable[Array] = (), on_step: OnStep = lambda *_: None) -> Solution:
    """Begin from saved densities, if any."""
    search = _Search(problem, start, on_step)
    converged = search.converge()
    if not converged and search.has_more_bits and search.iterations_left:
        log.info("Rounding may be what holds the solver back, so the amplitudes are formed again with more bits")
        kept = search.subspace.densities
        del search  # or both sets of amplitudes would be held
        sector = replace(problem.sector, precision=problem.sector.precision.cautious)
        return solve_subspace(replace(problem, sector=sector), kept, on_step)
    subspace = search.subspace
    on_step(subspace.densities, True)
    solution = Solution(
        subspace.alpha_wdd,
        subspace.observed_wdP,
        search.progress.error,
        converged,
        subspace.induced_amplitudes,
        search.progress.drift,
        search.measured,
    )
    if not (problem.sector.true_parts and converged):
        return solution
    solution, left = with_true_states(problem, subspace, solution)
    if left < problem.tolerance:
        return replace(solution, measured_error=max(search.measured or 0.0, left))
    log.info("The true states move α by %.1e, which is over the tolerance, so fewer are merged", left)
    return replace(solution, converged=False, restart=subspace.densities)
