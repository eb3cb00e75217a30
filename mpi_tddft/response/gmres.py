"""The paper's solver: GMRES on (1 - χ0 K) δn = χ0 d, one frequency at a time."""

import logging
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.petsc import solve_gmres
from mpi_tddft.response.poles import Stack
from mpi_tddft.response.problem import OnStep, Problem, Solution

log = logging.getLogger("mpi_tddft")

_RESIDUAL = 0.02
"""The relative residual over the tolerance: the error of α is smaller, but the kernel amplifies it near a peak."""


class _Operator:
    """χ0 and the kernel at one frequency, on complex vectors."""

    def __init__(self, problem: Problem, frequency: complex) -> None:
        self.space, self.transitions = problem.space, problem.transitions
        self.poles_t = (1 / (frequency**2 - self.transitions.gaps_t.astype(float) ** 2)).astype(np.complex64)
        self.dtype = problem.drives[0].dtype

    def _by_parts(self, linear: Callable[[Array], Array], vector: Array) -> Array:
        return linear(vector.real) + 1j * linear(vector.imag)

    def screening(self, density: Array) -> Array:
        """The amplitudes of the density's potential."""
        space, amplitudes = self.space, self.transitions.amplitudes
        return self._by_parts(lambda part: amplitudes(space.elements(space.interact(part.astype(self.dtype)))), density)

    def density(self, amplitudes_t: Array) -> Array:
        """χ0 on a potential with these amplitudes."""
        parts = self._by_parts(
            lambda part: self.space.expand(self.transitions.density(part)), self.poles_t * amplitudes_t
        )
        return parts.astype(complex)

    def __call__(self, density: Array) -> Array:
        return density - self.density(self.screening(density))


def solve_by_frequency(problem: Problem, start: Iterable[Array] = (), on_step: OnStep = lambda *_: None) -> Solution:
    """Each frequency starts from its saved solution, or else from that of the one before."""
    transitions, team, drives = problem.transitions, problem.transitions.team, len(problem.drives)
    rows = [*(transitions.amplitudes(problem.space.elements(d)) for d in problem.drives), *problem.observers()]
    fixed_ft = np.array(rows).reshape(len(rows), len(transitions.gaps_t))
    responses_wdf = np.empty((len(problem.frequencies_w), drives, len(rows)), complex)
    densities, saved = Stack(problem.space.size, problem.drives[0].dtype), iter(start)
    target, worst = max(_RESIDUAL * problem.tolerance, 2e-6), 0.0

    def solved(w: int, d: int) -> Array:
        return densities[2 * (w * drives + d)] + 1j * densities[2 * (w * drives + d) + 1]

    def induced(w: int, d: int) -> Array:
        operator = _Operator(problem, problem.frequencies_w[w])
        induced_t = operator.poles_t * (fixed_ft[d] + operator.screening(solved(w, d)))
        return np.array([induced_t.real, induced_t.imag])

    def norm(vector: Array) -> float:
        return np.sqrt(team.total(float(np.linalg.norm(vector)) ** 2))

    for w, frequency in enumerate(problem.frequencies_w):
        operator = _Operator(problem, frequency)
        for d in range(drives):
            right = operator.density(fixed_ft[d])
            parts = list(islice(saved, 2))
            guess = parts[0] + 1j * parts[1] if len(parts) == 2 else solved(w - 1, d) if w else np.zeros_like(right)
            density = solve_gmres(operator, right, guess.astype(complex), target, problem.max_iterations, team)
            densities.append(density.real)
            densities.append(density.imag)
            screened_t = fixed_ft[d] + operator.screening(density)
            residual = operator.density(screened_t) - density
            worst = max(worst, norm(residual) / max(norm(right), 1e-30))
            induced_t = operator.poles_t * screened_t
            responses_f = (fixed_ft @ induced_t.real + 1j * (fixed_ft @ induced_t.imag)).astype(complex)
            # This term makes the diagonal of α stationary.
            potential = problem.space.interact(density.real) + 1j * problem.space.interact(density.imag)
            responses_f[d] += potential @ residual
            responses_wdf[w, d] = -team.sum(responses_f)
        log.info("GMRES: frequency %d of %d", w + 1, len(responses_wdf), extra={"progress": True})
        on_step(densities, w + 1 == len(responses_wdf))
    # The true residual, recomputed in single precision, may lie a little above the one that GMRES tracks.
    error = worst / (5 * _RESIDUAL)
    return Solution(
        responses_wdf[:, :, :drives], responses_wdf[:, :, drives:], error, error < problem.tolerance, induced
    )
