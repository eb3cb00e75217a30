"""The subspace solver: add the residual of the worst frequency until all frequencies are converged."""

import logging
from collections import deque
from collections.abc import Iterable
from itertools import islice

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.response.problem import OnStep, Problem, Solution
from mpi_tddft.response.subspace import Subspace

log = logging.getLogger("mpi_tddft")

_LOOK_BACK = 5
"""Partial spectra must hold still over this many iterations for each drive ..."""
_PARTIAL_SLACK = 3.0
"""... to this many tolerances."""
_FLOOR = 1e-4
"""Single precision resolves no smaller change."""


def _drift(history: "deque[Array]", subspace: Subspace) -> float:
    """The change of the observers' absorption, which is linear in the residual and so converges after α."""
    energies_w = subspace.frequencies_w.real[:, None, None]
    peak = np.abs(energies_w * subspace.alpha_wdd.imag).max()
    return float(np.abs(energies_w * (history[-1] - history[0]).imag).max(initial=0.0) / max(peak, 1e-30))


def solve_subspace(problem: Problem, start: Iterable[Array] = (), on_step: OnStep = lambda *_: None) -> Solution:
    """Begin from saved densities, if any."""
    subspace, team = Subspace(problem), problem.transitions.team
    history = deque([subspace.observed_wdo], _LOOK_BACK * subspace.drives + 1)
    saved = iter(start)
    while densities := list(islice(saved, 2)):
        subspace.extend(densities)
        history.append(subspace.observed_wdo)
    for iteration in range(problem.max_iterations + 1):
        errors_wd = problem.relative(subspace.error_wd, subspace.alpha_wdd)
        error, drift = float(errors_wd.max()), _drift(history, subspace)
        # Where the residual is as small as the tolerance squared, linear errors have converged whatever the history.
        settled = drift < max(_PARTIAL_SLACK * problem.tolerance, _FLOOR) or error < 10 * problem.tolerance**2
        converged, worst = team.share((error < problem.tolerance and settled, errors_wd.argmax()))
        log.info("Subspace of %d: estimated error %.1e", subspace.densities.count, error, extra={"progress": True})
        if converged or iteration == problem.max_iterations:
            break
        if not subspace.extend(subspace.residual(*divmod(int(worst), subspace.drives))):
            converged = error < problem.tolerance
            break
        history.append(subspace.observed_wdo)
        on_step(subspace.densities, False)
    on_step(subspace.densities, True)
    drift = min(drift, float(np.sqrt(error)))
    return Solution(subspace.alpha_wdd, subspace.observed_wdo, error, converged, subspace.induced_amplitudes, drift)
