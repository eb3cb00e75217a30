"""The steps of `eigen.py` on a grid of ranks, by the ScaLAPACK that PETSc links.

Neither PETSc nor SLEPc wraps its divide-and-conquer routines, so they are called through ctypes.
"""

import ctypes
import sys
from functools import cache
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import RunError
from mpi_tddft.parallel.block_cyclic import BLOCK, BlockCyclic
from mpi_tddft.parallel.petsc import load_petsc
from mpi_tddft.parallel.team import Team

_ROUTINES = [
    f"p{real}{name}" for real in "sd" for name in ("potrf", "pocon", "syngst", "sytrd", "stedc", "ormtr", "trsm")
]


@cache
def _library() -> ctypes.CDLL:
    """A search for a name in petsc4py's module goes on through the libraries that it was linked with."""
    return ctypes.CDLL(sys.modules[load_petsc().Mat.__module__].__file__)


def is_available() -> bool:
    """False where PETSc's ScaLAPACK is hidden within it, or has other names or 64-bit integers."""
    names = ["Csys2blacs_handle", "Cblacs_gridinit", *(f"{routine}_" for routine in _ROUTINES)]
    return np.dtype(load_petsc().IntType).itemsize == 4 and all(hasattr(_library(), name) for name in names)


@cache
def _context(team: Team, rows: int, columns: int) -> int:
    """The number of a BLACS grid of the team's first ranks."""
    from mpi4py import MPI

    context = ctypes.c_int(_library().Csys2blacs_handle(ctypes.c_void_p(MPI._handleof(team.comm))))
    _library().Cblacs_gridinit(ctypes.byref(context), b"Row", rows, columns)
    return context.value


def _call(routine: str, *arguments: Any) -> None:
    """Fortran takes everything by reference, and then the length of each string."""
    references: list[Any] = []
    for value in arguments:
        if isinstance(value, str):
            references.append(value.encode())
        elif isinstance(value, np.ndarray):
            references.append(ctypes.c_void_p(value.ctypes.data))
        else:
            references.append(ctypes.byref(ctypes.c_int(value)))
    lengths = [ctypes.c_size_t(len(value)) for value in arguments if isinstance(value, str)]
    getattr(_library(), f"{routine}_")(*references, *lengths)


def _run(routine: str, *arguments: Any) -> None:
    """Call a routine whose last argument is a status."""
    status = np.zeros(1, np.int32)
    _call(routine, *arguments, status)
    if status[0]:
        raise RunError(f"ScaLAPACK's {routine} failed with status {status[0]}. Try another number of ranks")


def _for(matrix: Array, routine: str) -> str:
    """The routine's name for the matrix's precision."""
    return ("ps" if matrix.dtype == np.float32 else "pd") + routine


class ScalapackSteps:
    """Matrices are this rank's parts in the layout. Ranks beyond the grid make the calls too."""

    def __init__(self, layout: BlockCyclic, team: Team) -> None:
        self._size, self._team, self._idle = layout.size, team, team.rank >= layout.ranks
        self._rows, self._columns = layout.rows(team.rank), layout.columns(team.rank)
        context = _context(team, layout.grid_rows, layout.grid_columns)
        # A dense matrix, its grid, its shape, its blocks, the rank of the first block, and the stride of a column.
        descriptor = [1, context, layout.size, layout.size, BLOCK, BLOCK, 0, 0, max(1, len(self._rows))]
        self._whole = 1, 1, np.array(descriptor, np.int32)
        """What follows each matrix in a call: its first row and column, and the descriptor."""
        # At least what pdsyngst, p?sytrd and p?ormtr ask for, on the rank with the largest part.
        self._panel_work = BLOCK * (2 * len(layout.rows(0)) + len(layout.columns(0)) + 4 * BLOCK)
        self._integer_work = 2 + 7 * layout.size + 8 * layout.grid_columns

    def factor(self, overlap_ab: Array) -> bool:
        self.factor_ab, status = overlap_ab, np.zeros(1, np.int32)
        if not self._idle:
            _call(_for(overlap_ab, "potrf"), "L", self._size, overlap_ab, *self._whole, status)
        return not status[0]

    def smallest_eigenvalue(self) -> float:
        if self._idle:
            return 0.0
        # Both spaces are a few vectors, and blocks of them for each rank of the grid.
        length = 4 * self._size + BLOCK * (BLOCK + self._team.size)
        work, integers, estimate = np.empty(length + self._panel_work), np.empty(length, np.int32), np.zeros(1)
        spaces = work, len(work), integers, len(integers)
        _run("pdpocon", "L", self._size, self.factor_ab, *self._whole, np.ones(1), estimate, *spaces)
        return float(estimate[0])

    def reduce(self, hamiltonian_ab: Array) -> Array:
        real = hamiltonian_ab.dtype
        if not self._idle:
            matrices = hamiltonian_ab, *self._whole, self.factor_ab.astype(real, copy=False), *self._whole
            scale, work = np.ones(1, real), np.empty(self._panel_work, real)  # the scale is always one
            _run(_for(hamiltonian_ab, "syngst"), 1, "L", self._size, *matrices, scale, work, len(work))
        return hamiltonian_ab

    def diagonalize(self, reduced_ab: Array) -> Array:
        size, real = self._size, reduced_ab.dtype
        self._reflectors_ab = reduced_ab
        own_diagonal, own_below, self._scales = np.zeros((3, size), real)
        tridiagonal = np.zeros((2, size), real)
        if not self._idle:
            outputs, work = (own_diagonal, own_below, self._scales), np.empty(self._panel_work, real)
            _run(_for(reduced_ab, "sytrd"), "L", size, reduced_ab, *self._whole, *outputs, work, len(work))
            if self._rows[0] == 0:  # each row of the grid has the two diagonals, split by column
                tridiagonal[:, self._columns] = own_diagonal[: len(self._columns)], own_below[: len(self._columns)]
        values_n, below = self._team.sum(tridiagonal)
        self._vectors_an = np.zeros(reduced_ab.shape, real, order="F")
        if not self._idle:
            # The routine's stated minimum, and room for the panels in which it sorts the vectors.
            work = np.empty(6 * size + 2 * reduced_ab.size + 2 * self._panel_work, real)
            integers = np.empty(self._integer_work, np.int32)
            spaces = work, len(work), integers, len(integers)
            _run(_for(reduced_ab, "stedc"), "I", size, values_n, below, self._vectors_an, *self._whole, *spaces)
        return values_n

    def vectors(self, count: int) -> Array:
        own_an = self._vectors_an[:, : np.searchsorted(self._columns, count)].copy(order="F")
        if self._idle:
            return own_an
        shape, work = (self._size, count), np.empty(self._panel_work, own_an.dtype)
        reflectors = self._reflectors_ab, *self._whole, self._scales
        _run(_for(own_an, "ormtr"), "L", "L", "N", *shape, *reflectors, own_an, *self._whole, work, len(work))
        return own_an

    def unreduce(self, own_an: Array, count: int) -> Array:
        if self._idle:
            return own_an
        shape = self._size, count
        one, factor_ab = np.ones(1, own_an.dtype), self.factor_ab.astype(own_an.dtype, copy=False)
        _call(_for(own_an, "trsm"), "L", "L", "T", "N", *shape, one, factor_ab, *self._whole, own_an, *self._whole)
        return own_an

    def forget(self) -> None:
        self._reflectors_ab = self._vectors_an = np.zeros((0, 0))
