"""Casida's dense eigenproblem, for small systems.

(Δ² + γᵀKγ) F_n = Ω_n² F_n          <v|χ(z)|v'> = Σ_n (γ[v]·F_n) (γ[v']·F_n) / (z² - Ω_n²)
"""

import numpy as np
from scipy.linalg import eigh

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.parallel.eigen import Eigensolver
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.problem import BLOCK, Problem, Sector, Shape, Solution, blocks
from mpi_tddft.units import HARTREE_EV

MAX_PAIRS = 25_000
"""The matrix then takes 5 GB."""
_IMAGINARY = 0.01 / HARTREE_EV
"""An |Ω| below this may be imaginary by rounding alone, as between the members of a partly filled level."""


def casida_bytes(shape: Shape, size: float) -> float:
    """For so many pairs on all ranks. LAPACK holds two matrices, and SLEPc's driver eight."""
    matrices = 2 if shape.ranks == 1 else 8 / shape.ranks
    return 8 * matrices * size**2 + 4 * (shape.drives + shape.observers + 2 * BLOCK) * shape.pairs


def _matrix(sector: Sector, gaps_t: Array, own: slice) -> Array:
    """This rank's even share of the rows. It holds the pairs `own` of all those in `gaps_t`."""
    size = len(gaps_t)
    team = sector.team
    rows = np.arange(size)[team.span(size)]
    rows_tt = np.zeros((len(rows), size))
    for block in blocks(size if sector.space.interacting else 0):
        units_vt = np.eye(block.stop - block.start, size, block.start, np.float32)[:, own]
        found_tv = team.join(sector.amplitudes(sector.space.interact(sector.densities(units_vt))).T)
        mine = (rows >= block.start) & (rows < block.stop)
        rows_tt[mine] = found_tv.T[rows[mine] - block.start]
    rows_tt[np.arange(len(rows)), rows] += gaps_t[rows] ** 2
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
    solver = Eigensolver(np.eye(len(rows_tt), size, team.span(size).start), team, driver="slepc")
    return solver.solve(rows_tt)[team.span(size)], solver.states(size)


def solve_casida(problem: Problem) -> Solution:
    """Exact at any frequency, at a cost that grows as the sixth power of the size."""
    sector = problem.sector
    team = problem.sector.team
    mix_wdf = problem.drives.mix_wdf
    bounds = np.cumsum([0, *team.collect(len(sector.transitions.gaps_t))])
    if bounds[-1] > MAX_PAIRS:
        raise InputError(
            f"the casida solver takes at most {MAX_PAIRS:,} electron-hole pairs of one symmetry, and this system "
            f'has {bounds[-1]:,}. Use response.solver = "subspace"'
        )
    own = slice(bounds[team.rank], bounds[team.rank + 1])
    squares_n, modes_nt = _modes(_matrix(sector, team.join(sector.transitions.gaps_t).astype(float), own), team)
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
    lowest = min(team.collect(squares_n.min(initial=0.0)))
    unstable = (
        f"the ground state is unstable with this kernel: it has a mode at {np.sqrt(-lowest) * HARTREE_EV:.2g}i eV"
    )
    flaw = unstable if lowest < -(_IMAGINARY**2) else ""
    return Solution(alpha_wdd, responses_wdf[:, :, potentials:], 0.0, True, induced, flaw=flaw)
