"""Casida's dense eigenproblem, for small systems.

(Δ² + γᵀKγ) F_n = Ω_n² F_n          <v|χ(z)|v'> = Σ_n (γ[v]·F_n) (γ[v']·F_n) / (z² - Ω_n²)
"""

import numpy as np
from scipy.linalg import eigh

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.parallel.block_cyclic import BlockCyclic
from mpi_tddft.parallel.eigen import diagonalize_symmetric
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.modes import CasidaMatrix, Modes, Wanted, instability, slope
from mpi_tddft.solvers.problem import BLOCK, Problem, Shape, Solution, blocks

MAX_PAIRS = 25_000
"""The matrix then takes 5 GB."""


def casida_bytes(shape: Shape, size: float) -> float:
    """For so many pairs on all ranks. One rank holds two matrices, and divide and conquer five."""
    matrices = 2 if shape.ranks == 1 else 5 / BlockCyclic.of(int(size), shape.ranks).ranks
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


def _rows(matrix: CasidaMatrix, own: slice) -> Array:
    """This rank's even share of the rows."""
    size = matrix.size
    team = matrix.team
    rows = np.arange(size)[team.span(size)]
    rows_tt = np.zeros((len(rows), size))
    for block in blocks(size):
        units_vt = np.eye(block.stop - block.start, size, block.start, np.float32)[:, own]
        found_tv = team.join(matrix.couple(units_vt).T)
        mine = (rows >= block.start) & (rows < block.stop)
        rows_tt[mine] = found_tv.T[rows[mine] - block.start]
    rows_tt[np.arange(len(rows)), rows] += team.join(matrix.gaps_t)[rows].astype(float) ** 2
    return rows_tt


def _modes(rows_tt: Array, team: Team) -> tuple[Array, Array]:
    """This rank's share of the eigenvalues and of the eigenvectors [mode, pair]."""
    size = rows_tt.shape[1]
    if size == 0:
        return np.zeros(0), rows_tt
    if not all(team.collect(np.isfinite(rows_tt).all())):  # LAPACK may never return from such a matrix
        return np.full(len(rows_tt), np.nan), rows_tt
    if team.size == 1:
        squares_n, modes_tn = eigh(rows_tt.T, overwrite_a=True, check_finite=False)
        return squares_n, modes_tn.T
    squares_n, modes_nt = diagonalize_symmetric(rows_tt, team)
    return squares_n[team.span(size)], modes_nt


def solve_casida(problem: Problem) -> Solution:
    """Exact at any frequency, at a cost that grows as the sixth power of the size."""
    matrix = CasidaMatrix(problem.sector)
    team = matrix.team
    mix_wdf = problem.drives.mix_wdf
    own = _own_pairs(matrix)
    squares_n, modes_nt = _modes(_rows(matrix, own), team)
    fixed = [*problem.drive_amplitudes(), *problem.observers()]
    strengths_nf = np.hstack([modes_nt @ team.join(amplitudes_vt.T) for amplitudes_vt in fixed])
    potentials = mix_wdf.shape[2]

    def weights(w: int) -> Array:
        """[drive, mode] of the induced density."""
        return mix_wdf[w] @ strengths_nf[:, :potentials].T / (problem.frequencies_w[w] ** 2 - squares_n)

    def induced(w: int, d: int) -> Array:
        weights_n = weights(w)[d]
        return team.sum(np.array([weights_n.real, weights_n.imag]) @ modes_nt)[:, own].astype(np.float32)

    responses_wdf = -team.sum(np.array([weights(w) @ strengths_nf for w in range(len(mix_wdf))]))
    alpha_wdd = responses_wdf[:, :, :potentials] @ mix_wdf.mT
    flaw = instability(min(team.collect(squares_n.min(initial=0.0))))
    return Solution(alpha_wdd, responses_wdf[:, :, potentials:], 0.0, True, induced, flaw=flaw)


def dense_modes(matrix: CasidaMatrix, wanted: Wanted) -> Modes:
    """The lowest modes, from the whole matrix."""
    team = matrix.team
    own = _own_pairs(matrix)
    own_squares_n, own_modes_nt = _modes(_rows(matrix, own), team)
    squares_n = team.join(own_squares_n)
    count, _ = wanted.among(squares_n)
    first = team.span(matrix.size).start
    amplitudes_nt = team.join(own_modes_nt[: max(0, count - first)].astype(np.float32))[:, own]
    squares_n = squares_n[:count]
    errors_n = matrix.lengths(matrix.apply(amplitudes_nt) - squares_n[:, None] * amplitudes_nt)
    return Modes(squares_n, amplitudes_nt, errors_n / slope(squares_n), bool(np.isfinite(errors_n).all()))
