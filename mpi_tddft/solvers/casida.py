"""Casida's dense eigenproblem, for small systems.

(Δ² + γᵀKγ) F_n = Ω_n² F_n          <v|χ(z)|v'> = Σ_n (γ[v]·F_n) (γ[v']·F_n) / (z² - Ω_n²)
"""

from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np
from scipy.linalg import eigh

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError, RunError
from mpi_tddft.parallel.block_cyclic import BlockCyclic
from mpi_tddft.parallel.eigen import diagonalize, diagonalize_symmetric, is_positive
from mpi_tddft.solvers.modes import CasidaMatrix, IndefiniteMetric, Modes, Wanted, instability, slope
from mpi_tddft.solvers.problem import BLOCK, Problem, Shape, Solution, blocks

MAX_PAIRS = 25_000
"""The matrix then takes 5 GB."""


def casida_bytes(shape: Shape, size: float, has_metric: bool) -> float:
    """For so many pairs on all ranks. One rank holds two matrices, divide and conquer five, and a metric adds two."""
    matrices = (7 if has_metric else 2 if shape.ranks == 1 else 5) / BlockCyclic.of(int(size), shape.ranks).ranks
    return 8 * matrices * size**2 + 4 * (shape.drives + shape.observers + 2 * BLOCK) * shape.pairs


def _own_pairs(matrix: CasidaMatrix) -> slice:
    """Where this rank's pairs lie among those of all ranks."""
    if matrix.size > MAX_PAIRS:
        raise InputError(
            f"the casida solver takes at most {MAX_PAIRS:,} electron-hole pairs of one symmetry, and this system "
            f'has {matrix.size:,}. Use response.solver = "subspace"'
        )
    bounds = np.cumsum([0, *matrix.team.collect(len(matrix.gaps_t))])
    return slice(bounds[matrix.team.rank], bounds[matrix.team.rank + 1])


def _rows(matrix: CasidaMatrix, own: slice, action: Callable[[Array], Array], diagonal_t: Array) -> Array:
    """This rank's even share of the rows of an action plus a diagonal, which is added in double precision."""
    size = matrix.size
    team = matrix.team
    rows = np.arange(size)[team.span(size)]
    rows_tt = np.zeros((len(rows), size))
    for block in blocks(size):
        units_vt = np.eye(block.stop - block.start, size, block.start, np.float32)[:, own]
        found_tv = team.join(action(units_vt).T)
        mine = (rows >= block.start) & (rows < block.stop)
        rows_tt[mine] = found_tv.T[rows[mine] - block.start]
    rows_tt[np.arange(len(rows)), rows] += team.join(diagonal_t)[rows]
    return rows_tt


def _with_metric(matrix: CasidaMatrix, vectors_vt: Array) -> Array:
    """S M S - Δ²."""
    of_spins_vt = matrix.couple_spins(vectors_vt)
    rest_vt = matrix.couple(vectors_vt + of_spins_vt) + matrix.gaps_t**2 * of_spins_vt
    return rest_vt + matrix.couple_spins(rest_vt + matrix.gaps_t**2 * vectors_vt)


def _modes(matrix: CasidaMatrix, own: slice) -> tuple[Array, Array]:
    """This rank's share of Ω² and of G [mode, pair], from S M S G = Ω² S G."""
    size = matrix.size
    team = matrix.team
    action = partial(_with_metric, matrix) if matrix.has_metric else matrix.couple
    rows_tt = _rows(matrix, own, action, matrix.gaps_t.astype(float) ** 2)
    if size == 0:
        return np.zeros(0), rows_tt
    if not all(team.collect(np.isfinite(rows_tt).all())):  # LAPACK may never return from such a matrix
        return np.full(len(rows_tt), np.nan), rows_tt
    if matrix.has_metric:
        metric_tt = _rows(matrix, own, matrix.couple_spins, np.ones(len(matrix.gaps_t)))
        if not is_positive(metric_tt.copy(), team):
            raise IndefiniteMetric
        squares_n, modes_nt = diagonalize(lambda: metric_tt, lambda: rows_tt, False, team)
    elif team.size == 1:
        squares_n, modes_tn = eigh(rows_tt.T, overwrite_a=True, check_finite=False)
        modes_nt = modes_tn.T
    else:
        squares_n, modes_nt = diagonalize_symmetric(rows_tt, team)
    return squares_n[team.span(size)], modes_nt


def solve_casida(problem: Problem) -> Solution:
    """Exact at any frequency, at a cost that grows as the sixth power of the size."""
    matrix = CasidaMatrix(problem.sector)
    team = matrix.team
    mix_wdf = problem.drives.mix_wdf
    own = _own_pairs(matrix)
    try:
        squares_n, modes_nt = _modes(matrix, own)
    except IndefiniteMetric as error:
        raise RunError(f"{error}. Run it with spin_polarized in place of spin_orbit") from None
    # An operator that is even in time meets F = S G, and an odd one G.
    fixed = [*map(matrix.metric, chain(problem.drive_amplitudes(), problem.observers())), *problem.odd_observers()]
    strengths_nf = np.hstack([modes_nt @ team.join(amplitudes_vt.T) for amplitudes_vt in fixed])
    potentials = mix_wdf.shape[2]

    def weights(w: int) -> Array:
        """[drive, mode] of the induced density."""
        return mix_wdf[w] @ strengths_nf[:, :potentials].T / (problem.frequencies_w[w] ** 2 - squares_n)

    def induced(w: int, d: int) -> Array:
        weights_n = weights(w)[d]
        return matrix.metric(team.sum(np.array([weights_n.real, weights_n.imag]) @ modes_nt)[:, own].astype(np.float32))

    responses_wdf = -team.sum(np.array([weights(w) @ strengths_nf for w in range(len(mix_wdf))]))
    alpha_wdd = responses_wdf[:, :, :potentials] @ mix_wdf.mT
    flaw = instability(min(team.collect(squares_n.min(initial=0.0))))
    return Solution(alpha_wdd, responses_wdf[:, :, potentials:], 0.0, True, induced, flaw=flaw)


def dense_modes(matrix: CasidaMatrix, wanted: Wanted) -> Modes:
    """The lowest modes, from the whole matrix."""
    team = matrix.team
    own = _own_pairs(matrix)
    own_squares_n, own_modes_nt = _modes(matrix, own)
    squares_n = team.join(own_squares_n)
    count, _ = wanted.among(squares_n)
    first = team.span(matrix.size).start
    duals_nt = team.join(own_modes_nt[: max(0, count - first)].astype(np.float32))[:, own]
    amplitudes_nt = matrix.metric(duals_nt)
    squares_n = squares_n[:count]
    errors_n = matrix.lengths(matrix.apply(amplitudes_nt) - squares_n[:, None] * duals_nt)
    return Modes(squares_n, amplitudes_nt, duals_nt, errors_n / slope(squares_n), bool(np.isfinite(errors_n).all()))
