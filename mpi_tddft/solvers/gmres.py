"""The paper's solver: GMRES on (1 - χ0 K) δn = χ0 d, one frequency at a time."""

import logging
from collections.abc import Iterable
from itertools import islice

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.dyson import Dyson, Trial, as_complex, as_parts
from mpi_tddft.solvers.problem import OnStep, Problem, Shape, Solution
from mpi_tddft.solvers.stack import Stack

log = logging.getLogger("mpi_tddft")

_TARGET = 0.02
"""The relative residual that GMRES is set, over the tolerance. The kernel amplifies it near a peak."""
_ACCEPTED = 0.1
"""The true residual, recomputed in single precision, may lie above the one that GMRES tracks, up to this."""
_FLOOR = 2e-6
"""The least relative residual that single precision reaches."""
_STARTS = 4
"""In single precision the true residual drifts from GMRES's own, which is cured by starting again from the true one."""


def gmres_bytes(shape: Shape, steps: float) -> float:
    """The solutions, the Krylov vectors of so many steps with their copies, and the fixed operators' amplitudes."""
    densities = 2 * (shape.frequencies * shape.drives + 5 * steps)
    return 4 * densities * shape.entries + 8 * (shape.drives + shape.observers + 2) * shape.pairs


def _solve(problem: Problem, dyson: Dyson, drive_m: Array, guess_m: Array) -> tuple[Array, Trial, float]:
    """The density, what follows from it, and its relative residual."""
    scale = max(dyson.norm(dyson.respond(drive_m)), 1e-30)
    target = max(_TARGET * problem.tolerance, _FLOOR) * scale
    density_m = guess_m
    trial = dyson.trial(drive_m, guess_m)
    for start in range(_STARTS):
        left = dyson.norm(trial.residual_m)
        steps_left = problem.max_iterations - dyson.steps
        enough = max(target, _ACCEPTED * problem.tolerance * scale / 2) if start else target
        if not left > enough or steps_left <= 0:
            break
        density_m = density_m + dyson.correction(trial.residual_m, target / left, steps_left)
        trial = dyson.trial(drive_m, density_m)
    # Near a peak δn is far larger than χ0 d, and so is the rounding of its residual.
    return density_m, trial, dyson.norm(trial.residual_m) / max(scale, dyson.norm(density_m))


def solve_by_frequency(problem: Problem, start: Iterable[Array] = (), on_step: OnStep = lambda *_: None) -> Solution:
    """Each frequency starts from its saved solution, or else from that of the one before."""
    sector = problem.sector
    drives = problem.drives
    size = problem.sector.space.size
    fixed_ft = np.concatenate([*problem.drive_amplitudes(), *problem.all_observers()])
    potentials = len(drives.potentials_fm)
    alpha_wdd = np.empty((len(problem.frequencies_w), drives.count, drives.count), complex)
    observed_wdP = np.empty((*alpha_wdd.shape[:2], len(fixed_ft) - potentials), complex)
    densities = Stack(size)
    saved = iter(start)
    residuals = []

    def solved(w: int, d: int) -> Array:
        first = 2 * (w * drives.count + d)
        return as_complex((densities[first], densities[first + 1]))

    def induced(w: int, d: int) -> Array:
        dyson = Dyson(sector, problem.frequencies_w[w])
        return dyson.induced(drives.at(w, d) + dyson.interact(solved(w, d)))

    for w, frequency in enumerate(problem.frequencies_w):
        log.info("GMRES: frequency %d of %d", w + 1, len(alpha_wdd), extra={"progress": True})
        for d in range(drives.count):
            if len(parts := list(islice(saved, 2))) == 2:
                guess_m = as_complex(parts)
            else:
                guess_m = solved(w - 1, d) if w else np.zeros(size, complex)
            density_m, trial, residual = _solve(problem, Dyson(sector, frequency), drives.at(w, d), guess_m)
            densities.extend(as_parts(density_m))
            residuals.append(residual)
            real_f, imaginary_f = -sector.team.sum((trial.induced_zt @ fixed_ft.T).astype(float))
            alpha_wdd[w, d] = drives.mix_wdf[w] @ (real_f + 1j * imaginary_f)[:potentials]
            alpha_wdd[w, d, d] = trial.alpha
            observed_wdP[w, d] = (real_f + 1j * imaginary_f)[potentials:]
        on_step(densities, w + 1 == len(alpha_wdd))
    error = float(np.max(residuals)) / _ACCEPTED  # unlike Python's max, NumPy's passes on a NaN
    return Solution(alpha_wdd, observed_wdP, error, error < problem.tolerance, induced)
