"""A message for a rank that is killed.

SIGKILL leaves a rank no last word, and the others are waiting inside MPI when the launcher ends them. So each rank has
a witness: a shell that waits at a pipe from the rank, and speaks when the pipe closes. A rank that ends in order
dismisses its witness first. A launcher signals the whole process group of a rank, so the witnesses of the ranks that it
ends go with them, and only the rank that died first is reported.
"""

import atexit
import socket
import subprocess
from contextlib import suppress

_SCRIPT = 'trap "" USR1 USR2; read -r _ || printf "%s\\n" "$0" >&2'
"""Launchers pass these two signals on to a job that keeps running."""
_witnesses: list[subprocess.Popen[bytes]] = []


def start_witness(rank: int) -> None:
    message = (
        f"error: rank {rank} on {socket.gethostname()} was killed or crashed, which ends the job. The usual cause is "
        "a lack of memory: ask for more, or put fewer ranks on a node. `mpi-tddft plan` estimates the need. "
        "Run the same command, on any number of ranks, to resume from the last checkpoint"
    )
    with suppress(OSError):  # a job can do without
        # The witness inherits the rank's connection to MPICH's launcher, which thus waits for the message.
        _witnesses.append(subprocess.Popen(["/bin/sh", "-c", _SCRIPT, message], stdin=subprocess.PIPE, close_fds=False))
        atexit.register(dismiss_witness)


def dismiss_witness() -> None:
    while _witnesses:
        _witnesses.pop().communicate(b"\n")
