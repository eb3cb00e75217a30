"""Casida's dense eigenproblem, for small systems: Ω² are the eigenvalues of Δ² + γᵀKγ."""

import numpy as np
from scipy.linalg import eigh

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.parallel.eigen import Eigensolver
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.response.problem import Problem, Solution

MAX_PAIRS = 25_000


def _modes(rows_tt: Array, team: Team) -> tuple[Array, Array]:
    """This rank's share of the eigenvalues and of the eigenvectors [mode, pair]."""
    size = rows_tt.shape[1]
    if team.size == 1:
        squares_n, modes_tn = eigh(rows_tt.T, overwrite_a=True, check_finite=False)
        return squares_n, modes_tn.T
    solver = Eigensolver(np.eye(len(rows_tt), size, team.span(size).start), team)
    return solver.solve(rows_tt)[team.span(size)], solver.states(size)


def solve_casida(problem: Problem) -> Solution:
    """Exact at any frequency, at a cost that grows as the sixth power of the size."""
    space, transitions, team = problem.space, problem.transitions, problem.transitions.team
    gaps_t = team.join(transitions.gaps_t).astype(float)
    size, first = len(gaps_t), sum(team.collect(len(transitions.gaps_t))[: team.rank])
    own = slice(first, first + len(transitions.gaps_t))
    if size > MAX_PAIRS:
        raise InputError(
            f"the casida solver takes at most {MAX_PAIRS:,} electron-hole pairs of one symmetry, and this system "
            f'has {size:,}. Use response.solver = "subspace"'
        )
    start, stop = even_bounds(size, team.size)[team.rank : team.rank + 2]
    rows_tt = np.zeros((stop - start, size))
    for t in range(size if space.interacting else 0):
        density = space.expand(transitions.density(np.eye(1, size, t, np.float32)[0, own]))
        row_t = team.join(transitions.amplitudes(space.elements(space.interact(density))))
        if start <= t < stop:
            rows_tt[t - start] = row_t
    rows_tt[np.arange(stop - start), np.arange(start, stop)] += gaps_t[start:stop] ** 2
    squares_n, modes_nt = _modes(rows_tt, team) if size else (np.zeros(0), rows_tt)
    fixed = [*(transitions.amplitudes(space.elements(drive)) for drive in problem.drives), *problem.observers()]
    strengths_nf = np.stack([modes_nt @ team.join(amplitudes_t) for amplitudes_t in fixed], axis=1)
    drives = len(problem.drives)
    poles_wn = 1 / (problem.frequencies_w[:, None] ** 2 - squares_n)
    responses_wdf = -team.sum(np.stack([poles_wn * strengths_nf[:, d] @ strengths_nf for d in range(drives)], axis=1))

    def induced(w: int, d: int) -> Array:
        weights_n = poles_wn[w] * strengths_nf[:, d]
        return team.sum(np.array([weights_n.real, weights_n.imag]) @ modes_nt)[:, own].astype(np.float32)

    return Solution(responses_wdf[:, :, :drives], responses_wdf[:, :, drives:], 0.0, True, induced)
