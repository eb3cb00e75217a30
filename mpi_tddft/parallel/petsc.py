"""Starting PETSc, and the stages of its log. `forest.py` and `krylov.py` put it to work."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.parallel.launch import INSTALL_HINT
from mpi_tddft.parallel.processor import fitting_blas_kernels
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import limit_new_libraries


@cache
def load_petsc() -> Any:
    """The PETSc module, which reads PETSC_OPTIONS, and leaves signals and the command line alone."""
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


def uses_petsc(team: Team) -> bool:
    """Several ranks do. So does one, where PETSc is installed and the user has started MPI or set PETSC_OPTIONS."""
    is_wanted = "mpi4py.MPI" in sys.modules or bool(os.environ.get("PETSC_OPTIONS"))
    return bool(team.comm or is_wanted) and find_spec("petsc4py") is not None


def _is_started() -> bool:
    return "petsc4py.PETSc" in sys.modules


def start_petsc(world: Team) -> None:
    """PETSc starts on all ranks together, though later only some may need it. Where it is missing, those say so."""
    if uses_petsc(world):
        load_petsc()


@contextmanager
def log_stage(name: str) -> Iterator[None]:
    """Book the block under this name in the tables of `-log_view`."""
    if not _is_started():
        yield
        return
    with load_petsc().Log.Stage(name):
        yield


def free_matrices(team: Team) -> None:
    """Destroy the PETSc objects that no rank of the team refers to any more, and so free what they hold.

    Destruction is collective, so petsc4py only sets an object aside when Python drops it.
    """
    if team.comm and all(team.collect(_is_started())):
        gc.collect()
        load_petsc().garbage_cleanup(team.comm)
