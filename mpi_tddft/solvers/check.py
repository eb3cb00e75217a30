"""The subspace's last step: GMRES from its own solution, which measures the error that it could only estimate.

It starts from α and a residual with the exact g and without integers, so it sees every approximation of the solver.
"""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.dyson import Dyson
from mpi_tddft.solvers.problem import Problem
from mpi_tddft.solvers.subspace import Subspace

_BUDGET = 0.1
"""The share of the χ0 products so far that a check may add, though it always takes one step."""
_MOST_STEPS = 4
"""The subspace holds the slow modes already, so what is left of the error shows in a few steps ..."""
_REDUCTION = 0.1
"""... or when the residual has fallen to this, which leaves a hundredth of the error of α."""
_MISPLACED = 1e-6
"""Single precision moves a line by up to this share of its energy ω, and so changes α by that share of ω/η."""
_ROUNDING = (1e-4, 1e-3)
"""The least and the most that a check excuses as rounding. The most is the default tolerance."""


def rounding_of(problem: Problem) -> float:
    """What a check can measure from single precision alone. No further iteration would lower it."""
    return float(np.clip(_MISPLACED * np.max(problem.frequencies_w.real / problem.frequencies_w.imag), *_ROUNDING))


def measure_error(problem: Problem, subspace: Subspace) -> tuple[float, Array]:
    """How far α moves at the strongest peak and where the estimate is worst, and the densities that moved it.

    The error is on the scale of the tolerance.
    """
    sector = problem.sector
    alpha_wd = subspace.alpha_wd
    peak = (problem.frequencies_w.real[:, None] * alpha_wd.imag).argmax()
    worst = problem.relative(subspace.error_wd, alpha_wd).argmax()
    spots = [divmod(int(place), problem.drives.count) for place in sector.team.share(sorted({peak, worst}))]
    # A complex product takes four transforms, and one of them goes to the first residual.
    affordable = _BUDGET * sector.transitions.work.transforms / (4 * len(spots)) - 1
    steps = int(np.clip(affordable, 1, _MOST_STEPS))
    moved_wd = np.zeros_like(alpha_wd)
    parts = []
    for w, d in spots:
        trial = Dyson(sector.unrounded, problem.frequencies_w[w]).trial(
            problem.drives.at(w, d), subspace.density((w, d))
        )
        dyson = Dyson(sector, problem.frequencies_w[w])  # the correction is small, so its rounding does not matter
        correction_m = dyson.correction(trial.residual_m, _REDUCTION, steps)
        improved = trial.alpha - dyson.dot(dyson.interact(trial.residual_m), correction_m)
        moved_wd[w, d] = improved - alpha_wd[w, d]
        parts += [correction_m.real, correction_m.imag]
    return sector.team.share(float(problem.relative(moved_wd, alpha_wd).max())), np.array(parts)
