"""The dense generalized eigenproblem on several ranks, by SLEPc's driver for ScaLAPACK's QR algorithm.

S is diagonalized once, which leaves standard problems: ScaLAPACK's routine for the generalized one fails on the tight
clusters of levels that symmetric particles have.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError, RunError
from mpi_tddft.parallel.launch import INSTALL_HINT
from mpi_tddft.parallel.messages import move_rows
from mpi_tddft.parallel.petsc import load_petsc
from mpi_tddft.parallel.team import Team, even_bounds, traffic

_SINGULAR = 1e-12
"""An eigenvalue of S below this is rounding."""


@cache
def load_slepc() -> Any:
    """The SLEPc module, on a PETSc that has ScaLAPACK."""
    if not load_petsc().Sys.hasExternalPackage("scalapack"):
        raise InputError(f"this PETSc was built without ScaLAPACK. {INSTALL_HINT}")
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(f"a ground state on several ranks needs slepc4py ({error}). {INSTALL_HINT}") from error
    return SLEPc


def usable_ranks(size: int, ranks: int) -> int:
    """How many of the ranks PETSc can give a ScaLAPACK matrix of `size` rows.

    Each but the last gets ceil(size / ranks) rows (`PetscSplitOwnershipEqual`), and some must be left for the last.
    """
    ranks = max(1, min(ranks, size // 2))
    while ranks > 1 and -(-size // ranks) * (ranks - 1) >= size:
        ranks -= 1
    return ranks


@cache
def _subteam(team: Team, count: int) -> Team:
    """The first `count` ranks, or else the others."""
    return Team(team.comm.Split(int(team.rank >= count), team.rank) if team.comm else None)


class SlepcSolver:
    """The usable ranks do the work. The others hand in their rows, and get their states."""

    def __init__(self, size: int, team: Team) -> None:
        self._size, self._team, self._count = size, team, usable_ranks(size, team.size)
        self._workers, self._idle = _subteam(team, self._count), team.rank >= self._count
        self._bounds = even_bounds(size, self._count)

    def factor(self, overlap_ab: Array) -> bool:
        """Whether S is positive definite."""
        overlap_ab, positive = self._to_workers(overlap_ab), True
        if not self._idle:
            values_n, vectors_an = self._diagonalize(overlap_ab)
            positive = bool(values_n[0] > _SINGULAR)
            self._factor_an = vectors_an / np.sqrt(np.maximum(values_n, _SINGULAR))
        return positive

    def solve(self, hamiltonian_ab: Array, rough: bool) -> Array:
        """The eigenvalues, which only the first rank is sure to have."""
        hamiltonian_ab = self._to_workers(hamiltonian_ab)
        if self._idle:
            return np.zeros(self._size)
        half_an = self._multiply(hamiltonian_ab, self._factor_an)
        values_n, self._vectors_an = self._diagonalize(self._multiply(self._transpose(self._factor_an), half_an))
        return values_n

    def states(self, count: int) -> Array:
        own_na = np.zeros((0, self._size))
        if not self._idle:
            own_na = self._transpose(self._multiply(self._factor_an, self._vectors_an[:, :count]))
        return move_rows(self._team, own_na, self._among_workers(count), even_bounds(count, self._team.size))

    def solve_once(self, hamiltonian: Callable[[], Array], rough: bool) -> tuple[Array, Array]:
        """The eigenvalues and all states."""
        return self.solve(hamiltonian(), rough), self.states(self._size)

    def solve_symmetric(self, rows_ab: Array) -> tuple[Array, Array]:
        """The same for S = 1."""
        values_n = np.zeros(self._size)
        own_na = self._to_workers(rows_ab)
        if not self._idle:
            values_n, vectors_an = self._diagonalize(own_na)
            own_na = self._transpose(vectors_an)
        shares = even_bounds(self._size, self._team.size)
        return values_n, move_rows(self._team, own_na, self._among_workers(self._size), shares)

    def _among_workers(self, count: int) -> Array:
        return np.pad(even_bounds(count, self._count), (0, self._team.size - self._count), "edge")

    def _to_workers(self, rows_ab: Array) -> Array:
        return move_rows(self._team, rows_ab, even_bounds(self._size, self._team.size), self._among_workers(self._size))

    def _diagonalize(self, rows_ab: Array) -> tuple[Array, Array]:
        """The standard problem. Return all eigenvalues, and this rank's rows of the eigenvectors."""
        petsc, slepc, size, comm = load_petsc(), load_slepc(), self._size, self._workers.comm
        sizes = (len(rows_ab), size)
        matrix = petsc.Mat().createDense((sizes, sizes), array=rows_ab.T.ravel(), comm=comm)
        matrix.assemble()
        solver = slepc.EPS().create(comm)
        solver.setOperators(matrix)
        solver.setProblemType(slepc.EPS.ProblemType.HEP)
        solver.setType("scalapack")
        solver.setWhichEigenpairs(slepc.EPS.Which.SMALLEST_REAL)
        solver.setDimensions(size)
        solver.solve()
        if solver.getConverged() < size:
            raise RunError("ScaLAPACK did not find all eigenvalues. Try another number of ranks")
        vector = matrix.createVecRight()
        values_n, vectors_na = np.empty(size), np.empty((size, len(rows_ab)))
        for n in range(size):
            values_n[n] = solver.getEigenpair(n, vector).real
            vectors_na[n] = vector.array_r
        for handle in (solver, vector, matrix):
            handle.destroy()
        traffic.sent += 2 * rows_ab.nbytes
        return values_n, vectors_na.T

    def _multiply(self, left_ab: Array, right_bn: Array) -> Array:
        out_an = np.zeros((len(left_ab), right_bn.shape[1]))
        for rank, part_bn in enumerate(self._workers.each(right_bn, np.diff(self._bounds))):
            out_an += left_ab[:, self._bounds[rank] : self._bounds[rank + 1]] @ part_bn
        return out_an

    def _transpose(self, rows_an: Array) -> Array:
        workers, columns = self._workers, even_bounds(rows_an.shape[1], self._count)
        out_na = np.empty((columns[workers.rank + 1] - columns[workers.rank], self._size))
        for rank, (part_an,) in workers.exchange(lambda rank: (rows_an[:, columns[rank] : columns[rank + 1]],)):
            out_na[:, self._bounds[rank] : self._bounds[rank + 1]] = part_an.T
        return out_na
