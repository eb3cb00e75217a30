"""Dyson's equation (1 - χ0 K) x = b by a Krylov solver: PETSc's KSP, or SciPy's GMRES in a run without PETSc.

PETSc's scalars are real, so its vectors hold the real and the imaginary part of each entry side by side.
"""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import reduce
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.parallel.petsc import load_petsc, uses_petsc
from mpi_tddft.parallel.team import Team

Linear = Callable[[Array], Array]
"""A complex symmetric matrix, by its action on this rank's part of a vector."""
_RESTART = 200
"""GMRES keeps this many vectors, which is more steps than a frequency usually takes."""


def solver_name(team: Team) -> str:
    return "PETSc" if uses_petsc(team) else "SciPy"


class _Factor:
    """What PETSc calls for the products of one matrix. `-log_view` lists them under its name."""

    def __init__(self, name: str, apply: Linear) -> None:
        self._event = load_petsc().Log.Event(name)
        self._apply = apply

    def mult(self, _matrix: Any, source: Any, image: Any) -> None:
        with self._event:
            image.array[:] = self._apply(source.array_r.copy().view(complex)).view(float)

    def multTranspose(self, _matrix: Any, source: Any, image: Any) -> None:
        """As a real matrix, the transpose of a complex symmetric one is its conjugate."""
        with self._event:
            image.array[:] = self._apply(source.array_r.view(complex).conj()).conj().view(float)


def _one_minus_product(factors: Mapping[str, Linear], size: int, comm: Any, stack: ExitStack) -> Any:
    petsc = load_petsc()
    matrices = []
    for name, apply in factors.items():
        matrix = petsc.Mat().createPython(((2 * size, None), (2 * size, None)), _Factor(name, apply), comm=comm)
        stack.callback(matrix.destroy)
        matrix.setName(name)
        matrix.setUp()
        matrices.append(matrix)
    whole = petsc.Mat().createComposite(matrices, comm=comm)
    stack.callback(whole.destroy)
    whole.setCompositeType(petsc.Mat.CompositeType.MULTIPLICATIVE)
    whole.scale(-1.0)
    whole.shift(1.0)
    return whole


def _by_petsc(factors: Mapping[str, Linear], right: Array, tolerance: float, steps: int, team: Team) -> Array:
    petsc = load_petsc()
    comm = team.comm or petsc.COMM_SELF
    with ExitStack() as stack:
        matrix = _one_minus_product(factors, len(right), comm, stack)
        solution, source = matrix.createVecs()
        source.array[:] = right.view(float)
        solver = petsc.KSP().create(comm)
        solver.setOperators(matrix)
        solver.setType("gmres")
        solver.getPC().setType("none")
        solver.setGMRESRestart(min(steps, _RESTART))
        solver.setTolerances(rtol=tolerance, max_it=steps)
        solver.setFromOptions()
        solver.solve(source, solution)
        for handle in (solver, solution, source):
            stack.callback(handle.destroy)
        return solution.array.copy().view(complex)


def _by_scipy(factors: Mapping[str, Linear], right: Array, tolerance: float, steps: int) -> Array:
    from scipy.sparse.linalg import LinearOperator, lgmres

    def apply(vector: Array) -> Array:
        if not vector.any():
            return np.zeros_like(vector)
        return vector - reduce(lambda image, factor: factor(image), factors.values(), vector)

    # With no outer vectors this is restarted GMRES. Unlike `gmres`, it spends no product on a last residual.
    operator = LinearOperator((len(right),) * 2, apply, dtype=complex)
    restart = min(steps, _RESTART)
    return lgmres(operator, right, rtol=tolerance, inner_m=restart, outer_k=0, maxiter=-(-steps // restart))[0]


def solve_krylov(factors: Mapping[str, Linear], right: Array, tolerance: float, steps: int, team: Team) -> Array:
    """Reduce the residual to `tolerance` times the right side, in at most so many steps. The factors act in turn."""
    if uses_petsc(team):
        return _by_petsc(factors, right, tolerance, steps, team)
    return _by_scipy(factors, right, tolerance, steps)


def check_options(team: Team) -> None:
    """Refuse PETSC_OPTIONS that KSP cannot follow, before any work."""
    if not uses_petsc(team):
        return
    petsc = load_petsc()
    with ExitStack() as stack:
        solver = petsc.KSP().create(petsc.COMM_SELF)
        stack.callback(solver.destroy)
        solver.setOperators(_one_minus_product({"trial": np.copy}, 1, petsc.COMM_SELF, stack))
        solver.getPC().setType("none")
        try:
            solver.setFromOptions()
            solver.setUp()
        except petsc.Error as error:
            reason = str(error).strip().splitlines()[-1].partition("] ")[2]
            raise InputError(
                f"PETSc cannot follow PETSC_OPTIONS: {reason}. The matrix is known only by its products, "
                "so choose any -ksp_type and no -pc_type"
            ) from error
