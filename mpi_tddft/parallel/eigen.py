"""The dense generalized eigenproblem: LAPACK on one rank, and ScaLAPACK through SLEPc on several."""

from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError, RunError
from mpi_tddft.parallel.launch import INSTALL_HINT
from mpi_tddft.parallel.petsc import load_petsc
from mpi_tddft.parallel.team import Team, even_bounds, traffic

_DEPENDENT = (
    "the orbitals are linearly dependent. Move centres apart, remove ghosts, "
    "or shorten the orbitals with a larger ground_state.energy_shift_meV"
)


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


def _scalapack(rows_ab: Array, team: Team) -> tuple[Array, Array]:
    """The standard problem. Return all eigenvalues, and this rank's rows of the eigenvectors [row, state]."""
    petsc, slepc, size = load_petsc(), load_slepc(), rows_ab.shape[1]
    sizes = (len(rows_ab), size)
    matrix = petsc.Mat().createDense((sizes, sizes), array=rows_ab.T.ravel(), comm=team.comm)
    matrix.assemble()
    solver = slepc.EPS().create(team.comm)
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


class Eigensolver:
    """H x = E S x for one S and many H. Each rank gives its even share of the rows, and gets its share of the states.

    On several ranks S is diagonalized once, which leaves standard problems: ScaLAPACK's routine for the generalized
    one fails on the tight clusters of levels that symmetric particles have.
    """

    def __init__(self, overlap_ab: Array, team: Team) -> None:
        self.team, self.size = team, overlap_ab.shape[1]
        self._bounds = even_bounds(self.size, team.size)
        self._distributed = team.size > 1 and self.size >= 2 * team.size
        self._factor_ab = self._vectors_an = overlap_ab
        if self._distributed:
            values_n, vectors_an = _scalapack(overlap_ab, team)
            if values_n[0] < 1e-12:
                raise InputError(_DEPENDENT)
            self._factor_ab = vectors_an / np.sqrt(values_n)
        elif self.size:
            self._factor_ab, failed = lapack.dpotrf(team.join(overlap_ab).T, lower=True, overwrite_a=True)
            if failed:
                raise InputError(_DEPENDENT)

    def solve(self, hamiltonian_ab: Array, rough: bool = False) -> Array:
        """All eigenvalues in ascending order. The matrix is overwritten. A rough solve may use single precision."""
        if not self.size:
            return np.zeros(0)
        if self._distributed:
            half_an = self._multiply(hamiltonian_ab, self._factor_ab)
            reduced_nn = self._multiply(self._transpose(self._factor_ab), half_an)
            values_n, self._vectors_an = _scalapack(reduced_nn, self.team)
            return values_n
        reduced_nn, _ = lapack.dsygst(self.team.join(hamiltonian_ab).T, self._factor_ab, lower=True, overwrite_a=True)
        reduced_nn = reduced_nn.astype(np.float32 if rough else float, copy=False)
        values_n, self._vectors_an = eigh(reduced_nn, driver="evd", overwrite_a=True, check_finite=False)
        self._vectors_an = self.team.share(self._vectors_an)
        return self.team.share(values_n.astype(float))

    def states(self, count: int) -> Array:
        """This rank's even share of the lowest `count` states of the last solve, as [state, orbital]."""
        if self._distributed:
            return self._transpose(self._multiply(self._factor_ab, self._vectors_an[:, :count]))
        own_an = self._vectors_an[:, self.team.span(count)]
        if own_an.size:
            own_an = solve_triangular(self._factor_ab, own_an, "T", lower=True, check_finite=False)
        return own_an.T

    def _multiply(self, left_ab: Array, right_bn: Array) -> Array:
        out_an = np.zeros((len(left_ab), right_bn.shape[1]))
        for rank, part_bn in enumerate(self.team.each(right_bn, np.diff(self._bounds))):
            out_an += left_ab[:, self._bounds[rank] : self._bounds[rank + 1]] @ part_bn
        return out_an

    def _transpose(self, rows_an: Array) -> Array:
        columns = even_bounds(rows_an.shape[1], self.team.size)
        out_na = np.empty((columns[self.team.rank + 1] - columns[self.team.rank], self.size))
        for rank, (part_an,) in self.team.exchange(lambda rank: (rows_an[:, columns[rank] : columns[rank + 1]],)):
            out_na[:, self._bounds[rank] : self._bounds[rank + 1]] = part_an.T
        return out_na
