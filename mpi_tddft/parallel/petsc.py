"""Distributed matrices and GMRES: PETSc's under MPI, and NumPy's and SciPy's without it."""

import gc
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lgmres

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.parallel.launch import INSTALL_HINT
from mpi_tddft.parallel.processor import fitting_blas_kernels
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import limit_new_libraries

Linear = Callable[[Array], Array]
_RESTART = 200
"""GMRES keeps this many vectors, which is more steps than a frequency usually takes."""


@cache
def load_petsc() -> Any:
    """The PETSc module, which leaves signals and the command line alone."""
    try:
        import petsc4py

        with fitting_blas_kernels():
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


def start_petsc(world: Team) -> None:
    """PETSc starts on all ranks together, though later only some may need it. Where it is missing, those say so."""
    if world.comm and find_spec("petsc4py"):
        load_petsc()


def free_matrices(team: Team) -> None:
    """Destroy the PETSc objects that no rank of the team refers to any more, and so free what they hold.

    Destruction is collective, so petsc4py only sets an object aside when Python drops it.
    """
    if team.comm and all(team.collect("petsc4py.PETSc" in sys.modules)):
        gc.collect()
        load_petsc().garbage_cleanup(team.comm)


class _Callbacks:
    def __init__(self, apply: Linear, transposed: Linear | None = None) -> None:
        self.apply, self.transposed = apply, transposed

    def mult(self, _matrix: Any, source: Any, image: Any) -> None:
        image.array[:] = self.apply(source.array_r)

    def multTranspose(self, _matrix: Any, source: Any, image: Any) -> None:
        assert self.transposed is not None
        image.array[:] = self.transposed(source.array_r)


def _shell_matrix(shell: _Callbacks, rows: int, columns: int, comm: Any) -> Any:
    matrix = load_petsc().Mat().createPython(((rows, None), (columns, None)), shell, comm=comm)
    matrix.setUp()
    return matrix


class BlockMatrix:
    """A distributed matrix that its owners store in a form of their own, as a PETSc shell matrix.

    It acts on blocks [vector, entry] in single precision. `shape` counts this rank's rows and columns.
    """

    def __init__(self, apply: Linear, transposed: Linear, shape: tuple[int, int], team: Team) -> None:
        self._apply, self._transposed, self._shape, self._team = apply, transposed, shape, team
        self._matrices: dict[int, Any] = {}

    def apply(self, block: Array) -> Array:
        return self._multiply(block, False) if self._team.comm else self._apply(block)

    def transposed(self, block: Array) -> Array:
        return self._multiply(block, True) if self._team.comm else self._transposed(block)

    def _multiply(self, block: Array, transpose: bool) -> Array:
        """To PETSc a block is one long vector, and the matrix has a copy of ours for each of its parts."""
        vectors, (rows, columns) = len(block), self._shape
        if vectors not in self._matrices:
            shell = _Callbacks(_flat(self._apply, vectors, columns), _flat(self._transposed, vectors, rows))
            self._matrices[vectors] = _shell_matrix(shell, vectors * rows, vectors * columns, self._team.comm)
        matrix = self._matrices[vectors]
        right, left = matrix.createVecs()
        source, image = (left, right) if transpose else (right, left)
        source.array[:] = block.ravel()
        (matrix.multTranspose if transpose else matrix.mult)(source, image)
        result = image.array.astype(np.float32).reshape(vectors, columns if transpose else rows)
        source.destroy()
        image.destroy()
        return result


def _flat(linear: Linear, vectors: int, size: int) -> Linear:
    return lambda flat: linear(flat.astype(np.float32).reshape(vectors, size)).ravel()


def solver_name(team: Team) -> str:
    """Whose GMRES a team uses: PETSc's in any MPI run, and SciPy's where a single rank runs without it."""
    under_mpi = "mpi4py.MPI" in sys.modules and find_spec("petsc4py")
    return "PETSc" if team.comm or under_mpi else "SciPy"


def solve_gmres(apply: Linear, right: Array, tolerance: float, steps: int, team: Team) -> Array:
    """Reduce the residual of a complex system to `tolerance` times its right side, in at most `steps` products."""
    restart = min(steps, _RESTART)
    if solver_name(team) == "SciPy":
        # With no outer vectors this is restarted GMRES. Unlike `gmres`, it spends no product on a last residual.
        operator = LinearOperator((len(right),) * 2, lambda x: apply(x) if x.any() else 0 * x, dtype=complex)
        return lgmres(operator, right, rtol=tolerance, inner_m=restart, outer_k=0, maxiter=-(-steps // restart))[0]
    # PETSc's scalars are real, so it solves for the real and imaginary parts together.
    petsc = load_petsc()
    comm = team.comm or petsc.COMM_SELF
    shell = _Callbacks(lambda parts: apply(parts.copy().view(complex)).view(float))
    matrix = _shell_matrix(shell, 2 * len(right), 2 * len(right), comm)
    solution, source = matrix.createVecs()
    source.array[:] = right.view(float)
    solver = petsc.KSP().create(comm)
    solver.setOperators(matrix)
    solver.setType("gmres")
    solver.getPC().setType("none")
    solver.setGMRESRestart(restart)
    solver.setTolerances(rtol=tolerance, max_it=steps)
    solver.solve(source, solution)
    result = solution.array.copy().view(complex)
    for handle in (solver, solution, source, matrix):
        handle.destroy()
    return result
