"""Finding the ranks that a launcher started, and ending them together."""

import os
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

import psutil

from mpi_tddft.errors import InputError
from mpi_tddft.parallel.team import ALONE, Team
from mpi_tddft.parallel.witness import dismiss_witness, start_witness

INSTALL_HINT = (
    "Run `./run --setup` in the checkout, or install an MPI library with ScaLAPACK and then the package's "
    "`mpi` extra (mpi4py, petsc4py and slepc4py), as docs/installation.md shows"
)
_GRACE_SECONDS = 4.0
_SET_BY_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE")
"""By that of Open MPI, of MPICH or Intel MPI, and of MVAPICH. srun sets none of them."""


def _launcher_value(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def _typed_in_srun_shell() -> bool:
    """Whether this is a command in the shell of `srun -n 8 --pty bash`: one process with the variables of eight.

    The ranks that a further srun starts from that shell inherit SLURM_PTY_PORT too, so we look at SLURM's task itself.
    The shell has the terminal, and gives each command a process group of its own. A rank stays in its task's group.
    """
    if "SLURM_PTY_PORT" not in os.environ or _launcher_value("SLURM_PROCID") or _launcher_value(*_SET_BY_MPIRUN):
        return False
    try:
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        return task.terminal() is not None and os.getpgid(task.pid) != os.getpgrp()
    except (KeyError, ValueError, OSError, psutil.Error):  # a rank's task would be running
        return True


def launched_size() -> int:
    """How many processes the launcher says that it started."""
    if _typed_in_srun_shell():
        return 1
    return _launcher_value("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS") or 1


def launched_rank() -> int:
    """This process's rank according to the launcher, known even where MPI cannot start."""
    if launched_size() == 1:
        return 0
    return _launcher_value("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID") or 0


@cache
def world() -> Team:
    """All ranks. MPI is loaded only under a launcher, or where the caller has loaded it."""
    expected = launched_size()
    under_pmix = "PMIX_RANK" in os.environ and not _typed_in_srun_shell()  # PMIx does not tell the size
    if expected == 1 and "mpi4py.MPI" not in sys.modules and not under_pmix:
        return ALONE
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if expected == 1:
            return ALONE
        raise InputError(f"{expected} ranks need mpi4py and an MPI library. {INSTALL_HINT}") from error
    if MPI.COMM_WORLD.size == 1 < expected:
        library = MPI.Get_library_version().split(",")[0].splitlines()[0].strip()
        raise InputError(
            f"the launcher started {expected} processes, but each is alone in MPI: it belongs to another MPI "
            f"than mpi4py's ({library}). Use that library's mpirun, or srun with a matching --mpi option"
        )
    _failures(MPI.COMM_WORLD.py2f())
    if MPI.COMM_WORLD.size > 1:
        start_witness(MPI.COMM_WORLD.rank)
    return Team(MPI.COMM_WORLD)


@cache
def _failures(handle: int) -> Any:
    """A communicator that carries nothing but news of failure."""
    from mpi4py import MPI

    return MPI.Comm.f2py(handle).Dup()


def ranks_on_node(team: Team) -> int:
    """How many of the team's ranks share this rank's memory."""
    if not team.comm:
        return 1
    from mpi4py import MPI

    return team.collect(MPI.Get_processor_name()).count(MPI.Get_processor_name())


def fail(team: Team, report: Callable[[], None], status: int) -> None:
    """Have the lowest of the failed ranks report. Return if all failed; otherwise end the whole job."""
    if not team.comm:
        if launched_rank() == 0:
            report()
        else:
            time.sleep(_GRACE_SECONDS / 2)  # the launcher kills rank 0 as soon as another exits
        return
    comm = _failures(team.comm.py2f())
    notes = [comm.Isend(b"", rank) for rank in range(team.rank + 1, team.size)]
    everyone = comm.Ibarrier()
    deadline = time.monotonic() + _GRACE_SECONDS
    while time.monotonic() < deadline:
        if everyone.Test():
            for rank in range(team.rank):
                comm.Recv(bytearray(0), rank)
            for note in notes:
                note.Wait()
            if team.rank == 0:
                report()
            comm.Barrier()
            return
        time.sleep(0.01)
    if comm.Iprobe():
        time.sleep(2 * _GRACE_SECONDS)
    else:
        report()
    dismiss_witness()
    comm.Abort(status)
