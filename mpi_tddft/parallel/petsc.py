"""Distributed matrices and GMRES: PETSc on several ranks, NumPy and SciPy on one."""

import gc
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.parallel.launch import INSTALL_HINT
from mpi_tddft.parallel.team import Team, traffic
from mpi_tddft.parallel.threads import limit_new_libraries

Linear = Callable[[Array], Array]
_RESTART = 200


@cache
def load_petsc() -> Any:
    """The PETSc module, which leaves signals and the command line alone."""
    try:
        import petsc4py

        petsc4py.init(["mpi-tddft", "-no_signal_handler"])
        from petsc4py import PETSc
    except ImportError as error:
        raise InputError(f"several ranks in a group need petsc4py ({error}). {INSTALL_HINT}") from error
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"PETSc was built for {np.dtype(PETSc.ScalarType)} scalars. "
            "Point PETSC_DIR to a real, double-precision build, which is PETSc's default"
        )
    limit_new_libraries()
    return PETSc


def free_matrices(team: Team) -> None:
    """Destroy the PETSc objects that no rank of the team refers to any more, and so free what they hold.

    Destruction is collective, so petsc4py only sets an object aside when Python drops it.
    """
    if team.comm and all(team.collect("petsc4py.PETSc" in sys.modules)):
        gc.collect()
        load_petsc().garbage_cleanup(team.comm)


def _multiply(matrix: Any, vector: Array, transpose: bool = False) -> Array:
    right, left = matrix.createVecs()
    source, image = (left, right) if transpose else (right, left)
    source.array[:] = vector
    (matrix.multTranspose if transpose else matrix.mult)(source, image)
    result = image.array.copy()
    source.destroy()
    image.destroy()
    return result


class RowMatrix:
    """A square, dense matrix of which each rank holds consecutive rows. Vectors are split in the same way."""

    def __init__(self, rows: Array, team: Team) -> None:
        self.rows = np.asfortranarray(rows)
        self._matrix = None
        if team.comm:
            sizes = (len(rows), rows.shape[1])
            self._matrix = load_petsc().Mat().createDense((sizes, sizes), array=self.rows.T.ravel(), comm=team.comm)
            self._matrix.assemble()

    def __matmul__(self, vector: Array) -> Array:
        if self._matrix is None:
            return self.rows @ vector
        traffic.sent += vector.nbytes
        return _multiply(self._matrix, vector)


class _Shell:
    def __init__(self, apply: Linear, transposed: Linear | None = None) -> None:
        self.apply, self.transposed = apply, transposed

    def mult(self, _matrix: Any, source: Any, image: Any) -> None:
        image.array[:] = self.apply(source.array_r)

    def multTranspose(self, _matrix: Any, source: Any, image: Any) -> None:
        assert self.transposed is not None
        image.array[:] = self.transposed(source.array_r)


def _shell_matrix(shell: _Shell, rows: int, columns: int, team: Team) -> Any:
    matrix = load_petsc().Mat().createPython(((rows, None), (columns, None)), shell, comm=team.comm)
    matrix.setUp()
    return matrix


class FactoredMatrix:
    """A distributed matrix that its owners store in a form of their own: a PETSc shell matrix."""

    def __init__(self, apply: Linear, transposed: Linear, rows: int, columns: int, team: Team) -> None:
        self._apply, self._transposed = apply, transposed
        self._matrix = _shell_matrix(_Shell(apply, transposed), rows, columns, team) if team.comm else None

    def __matmul__(self, vector: Array) -> Array:
        return self._apply(vector) if self._matrix is None else _multiply(self._matrix, vector)

    def transposed(self, vector: Array) -> Array:
        """The product of the transpose with a vector."""
        return self._transposed(vector) if self._matrix is None else _multiply(self._matrix, vector, True)


def solve_gmres(apply: Linear, right: Array, guess: Array, tolerance: float, steps: int, team: Team) -> Array:
    """Reduce the residual of a complex system to `tolerance` times its right side, in at most `steps` steps.

    PETSc's scalars are real, so it solves for the real and imaginary parts together.
    """
    restart = min(steps, _RESTART)
    if not team.comm:
        operator = LinearOperator((len(right), len(right)), apply, dtype=complex)
        return gmres(operator, right, guess, rtol=tolerance, restart=restart, maxiter=-(-steps // restart))[0]
    shell = _Shell(lambda parts: apply(parts.copy().view(complex)).view(float))
    matrix = _shell_matrix(shell, 2 * len(right), 2 * len(right), team)
    solution, source = matrix.createVecs()
    solution.array[:], source.array[:] = guess.view(float), right.view(float)
    solver = load_petsc().KSP().create(team.comm)
    solver.setOperators(matrix)
    solver.setType("gmres")
    solver.getPC().setType("none")
    solver.setGMRESRestart(restart)
    solver.setInitialGuessNonzero(True)
    solver.setTolerances(rtol=tolerance, max_it=steps)
    solver.solve(source, solution)
    result = solution.array.copy().view(complex)
    for handle in (solver, solution, source, matrix):
        handle.destroy()
    return result
