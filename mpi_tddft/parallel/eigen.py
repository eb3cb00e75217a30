"""The dense generalized eigenproblem H x = E S x, for one S and many H.

    S = L Lᵀ          L⁻¹ H L⁻ᵀ = Q T Qᵀ          T z = E z          x = L⁻ᵀ Q z

T is tridiagonal, and is solved by divide and conquer. The last step is taken only for the states that are asked for,
which in an SCF are the occupied ones. LAPACK takes these steps on one rank, and ScaLAPACK on a grid of several.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack, solve_triangular

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError, RunError
from mpi_tddft.parallel import scalapack
from mpi_tddft.parallel.block_cyclic import BlockCyclic
from mpi_tddft.parallel.slepc import SlepcSolver, usable_ranks
from mpi_tddft.parallel.team import Team

_DEPENDENT = (
    "the orbitals are linearly dependent. Move centres apart, remove ghosts, "
    "or shorten the orbitals with a larger ground_state.energy_shift_meV"
)
_WELL_CONDITIONED = 3e-6
"""Rounding moves the least certain level by the precision over the least eigenvalue of S. Above this eigenvalue that is
a few percent of the range of H in single precision, and far less for the occupied levels."""
_PANEL = 64
"""LAPACK's blocked routines want work space for this many columns, and for a square of that size."""


class Eigensolver:
    """Each rank gives its even share of the rows, which may be overwritten, and gets its even share of the states.

    SLEPc's slower driver is taken where ScaLAPACK cannot be called directly.
    """

    def __init__(self, overlap_ab: Array, team: Team) -> None:
        self.team, self.size = team, overlap_ab.shape[1]
        self._solver = _factored(overlap_ab, team)
        self._last: tuple[int, Array] | None = None

    def solve(self, hamiltonian_ab: Array, rough: bool = False) -> Array:
        """All eigenvalues in ascending order. A rough solve may use single precision."""
        self._last = None
        return self.team.broadcast(self._solver.solve(hamiltonian_ab, rough), 0)

    def states(self, count: int) -> Array:
        """This rank's even share of the lowest `count` states of the last solve, as [state, orbital]."""
        if count == 0:
            return np.zeros((0, self.size))
        if self._last is None or self._last[0] != count:
            self._last = None  # to free them first
            self._last = count, self._solver.states(count)
        return self._last[1]


def diagonalize(
    overlap: Callable[[], Array], hamiltonian: Callable[[], Array], rough: bool, team: Team
) -> tuple[Array, Array]:
    """All eigenvalues, and this rank's even share of all states, where S serves one H only.

    Each function makes this rank's rows of its matrix, in double precision. So no matrix outlasts its use.
    """
    solver = _factored(overlap(), team)
    values_n, states_na = solver.solve_once(hamiltonian, rough)
    return team.broadcast(values_n, 0), states_na


def diagonalize_symmetric(rows_ab: Array, team: Team) -> tuple[Array, Array]:
    """The same for S = 1, from this rank's rows of H."""
    values_n, states_na = _solver_for(rows_ab.shape[1], team).solve_symmetric(rows_ab)
    return team.broadcast(values_n, 0), states_na


def is_positive(rows_ab: Array, team: Team) -> bool:
    """Whether a symmetric matrix is positive definite. Only the upper triangle is read from the ranks' rows."""
    layout = BlockCyclic.of(rows_ab.shape[1], team.size)
    if layout.ranks > 1 and not scalapack.is_available():
        layout = BlockCyclic(layout.size, 1, 1)
    return team.share(_steps_for(layout, team).factor(layout.distribute(rows_ab, team)))


def overflows(size: int, ranks: int) -> bool:
    """Whether the work space of divide and conquer is too long to be counted in LAPACK's 32-bit integers.

    It holds one matrix in LAPACK, and two of a rank's parts in ScaLAPACK, each with a few panels.
    """
    layout = BlockCyclic.of(size, ranks)
    matrices = 1 if layout.ranks == 1 else 2
    return matrices * (len(layout.rows(0)) + 4 * _PANEL) * (len(layout.columns(0)) + 4 * _PANEL) >= 2**31


def _factored(overlap_ab: Array, team: Team) -> "SlepcSolver | _DivideAndConquer":
    """A solver that has factored S."""
    solver = _solver_for(overlap_ab.shape[1], team)
    if not team.share(solver.factor(overlap_ab)):
        raise InputError(_DEPENDENT)
    return solver


def _solver_for(size: int, team: Team) -> "SlepcSolver | _DivideAndConquer":
    layout = BlockCyclic.of(size, team.size)
    by_slepc = layout.ranks > 1 and not scalapack.is_available() and usable_ranks(size, team.size) > 1
    return SlepcSolver(size, team) if by_slepc else _DivideAndConquer(layout, team)


def _steps_for(layout: BlockCyclic, team: Team) -> "scalapack.ScalapackSteps | _LapackSteps":
    return scalapack.ScalapackSteps(layout, team) if layout.ranks > 1 else _LapackSteps()


class _DivideAndConquer:
    """A matrix that is too small to share is solved by the first rank alone."""

    def __init__(self, layout: BlockCyclic, team: Team) -> None:
        self._layout, self._team = layout, team
        self._steps = _steps_for(layout, team)

    def factor(self, overlap_ab: Array) -> bool:
        """Whether S is positive definite."""
        if not self._team.share(self._steps.factor(self._layout.distribute(overlap_ab, self._team))):
            return False
        self._allows_single = self._team.share(self._steps.smallest_eigenvalue() > _WELL_CONDITIONED)
        return True

    def solve(self, hamiltonian_ab: Array, rough: bool) -> Array:
        """The eigenvalues, which only the first rank is sure to have."""
        self._steps.forget()
        if rough and self._allows_single:
            hamiltonian_ab = hamiltonian_ab.astype(np.float32, copy=False)
        reduced_ab = self._steps.reduce(self._layout.distribute(hamiltonian_ab, self._team))
        del hamiltonian_ab
        values_n = self._steps.diagonalize(reduced_ab.astype(np.float32, copy=False) if rough else reduced_ab)
        return values_n.astype(float) if len(values_n) else np.zeros(self._layout.size)

    def states(self, count: int) -> Array:
        return self._layout.collect(self._steps.unreduce(self._steps.vectors(count), count), count, self._team)

    def solve_symmetric(self, rows_ab: Array) -> tuple[Array, Array]:
        """The eigenvalues and all states, for S = 1."""
        size = self._layout.size
        values_n = self._steps.diagonalize(self._layout.distribute(rows_ab, self._team))
        vectors_an = self._steps.vectors(size)
        self._steps.forget()
        return values_n if len(values_n) else np.zeros(size), self._layout.collect(vectors_an, size, self._team)

    def solve_once(self, hamiltonian: Callable[[], Array], rough: bool) -> tuple[Array, Array]:
        """The eigenvalues and all states. Nothing is kept for another solve."""
        steps, size = self._steps, self._layout.size
        real = np.float32 if rough else np.float64
        first_real = real if self._allows_single else np.float64
        steps.factor_ab = steps.factor_ab.astype(first_real, copy=False)
        reduced_ab = steps.reduce(self._layout.distribute(hamiltonian().astype(first_real, copy=False), self._team))
        steps.factor_ab = steps.factor_ab.astype(real, copy=False)
        reduced_ab = reduced_ab.astype(real, copy=False)
        values_n = steps.diagonalize(reduced_ab)
        vectors_an = steps.unreduce(steps.vectors(size), size)
        del reduced_ab, steps.factor_ab
        steps.forget()
        values_n = values_n.astype(float) if len(values_n) else np.zeros(size)
        return values_n, self._layout.collect(vectors_an, size, self._team)


class _LapackSteps:
    """Matrices are in Fortran's order, and are overwritten. On a rank with no part in the work they are empty."""

    def factor(self, overlap_ab: Array) -> bool:
        (potrf,) = get_lapack_funcs(("potrf",), (overlap_ab,))
        self.factor_ab, failed = potrf(overlap_ab, lower=True, overwrite_a=True)
        return not failed

    def smallest_eigenvalue(self) -> float:
        """Of S: an estimate that tends to be low, 1 / |S⁻¹|₁."""
        return float(lapack.dpocon(self.factor_ab, 1.0, "L")[0]) if self.factor_ab.size else 0.0

    def reduce(self, hamiltonian_ab: Array) -> Array:
        if not hamiltonian_ab.size:
            return hamiltonian_ab
        (sygst,) = get_lapack_funcs(("sygst",), (hamiltonian_ab,))
        return sygst(hamiltonian_ab, self.factor_ab, lower=True, overwrite_a=True)[0]

    def diagonalize(self, reduced_ab: Array) -> Array:
        size = len(reduced_ab)
        if size < 2:
            self._vectors_an = np.eye(size, dtype=reduced_ab.dtype)
            return reduced_ab.diagonal()
        sytrd, stevd = get_lapack_funcs(("sytrd", "stevd"), (reduced_ab,))
        packed_ab, diagonal, below, self._scales, _ = sytrd(reduced_ab, lower=True, lwork=_PANEL * size, overwrite_a=1)
        # Q leaves the first row alone, and on the others it is the Q of a QR factorization that starts one row down.
        self._reflectors_ab = packed_ab.ravel("F")[1 : 1 + size * (size - 1)].reshape((size, size - 1), order="F")
        self._reflectors_ab[-1] = 0.0  # this row has wrapped round from the unused upper triangle
        values_n, self._vectors_an, failed = stevd(diagonal, below)
        if failed:
            raise RunError("LAPACK did not find all eigenvalues. Check the structure and the basis")
        return values_n

    def vectors(self, count: int) -> Array:
        """Q z."""
        rolled_an = np.roll(self._vectors_an[:, :count], -1, axis=0)  # the row that Q leaves alone comes last
        if len(rolled_an) > 1:
            (ormqr,), work = get_lapack_funcs(("ormqr",), (rolled_an,)), _PANEL * (count + 2 * _PANEL)
            rolled_an = ormqr("L", "N", self._reflectors_ab, self._scales, rolled_an, work, overwrite_c=True)[0]
        for columns in range(0, count, _PANEL):  # rolled back in place, which spares a copy of them all
            part_an = rolled_an[:, columns : columns + _PANEL]
            part_an[:] = np.roll(part_an, 1, axis=0)
        return rolled_an

    def unreduce(self, vectors_an: Array, count: int) -> Array:
        """L⁻ᵀ times them."""
        factor_ab = self.factor_ab.astype(vectors_an.dtype, copy=False)
        return solve_triangular(factor_ab, vectors_an, "T", lower=True, overwrite_b=True, check_finite=False)

    def forget(self) -> None:
        """Free the last solve's matrices."""
        self._reflectors_ab = self._vectors_an = np.zeros((0, 0))
