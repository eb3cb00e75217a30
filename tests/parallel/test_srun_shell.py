"""`srun -n 8 --pty bash`, imitated by a real shell on a terminal with SLURM's variables."""

import os
import pty
import shlex
import subprocess
import sys

import pytest
from jobs import ENVIRONMENT

from mpi_tddft.parallel.launch import world

pytestmark = pytest.mark.slow

STEP = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000", "PMI_SIZE": "8", "PMIX_RANK": "0"}
ASK = shlex.join([sys.executable, "-c", "from mpi_tddft.parallel.launch import launched_size; print(launched_size())"])
ASK += " >>sizes"
NEW_TASK = "export SLURM_TASK_PID=$$"


def test_the_shell_is_one_process_and_the_ranks_that_it_starts_are_not(tmp_path):
    typed = {
        ASK: 1,
        f"sh -c {shlex.quote(ASK + '; true')}": 1,  # a script
        f"MPI_LOCALNRANKS=4 PMI_SIZE=4 {ASK}": 4,  # mpirun
        f"SLURM_PROCID=1 {ASK}": 8,  # another task of the same step
        f"sh -c {shlex.quote(f'{NEW_TASK}; exec {ASK}')}": 8,  # srun --pty mpi-tddft
        f"setsid -w sh -c {shlex.quote(f'{NEW_TASK}; timeout 300 {ASK}; true')}": 8,  # a further srun, of a script
    }
    (tmp_path / "typed").write_text("\n".join([NEW_TASK, *typed, ""]))
    ours, theirs = pty.openpty()
    shell = ["setsid", "--ctty", "--wait", "bash", "--norc", "-i", "typed"]
    subprocess.run(shell, stdin=theirs, stderr=theirs, cwd=tmp_path, env=ENVIRONMENT | STEP, check=True, timeout=300)
    os.close(ours)
    os.close(theirs)
    assert list(map(int, (tmp_path / "sizes").read_text().split())) == list(typed.values())


def test_mpi_is_not_started_in_the_shell(monkeypatch):
    """Under PMIx it would wait for the other seven tasks."""

    class Trap:
        def __getattr__(self, name):
            pytest.fail("MPI was started")

    for name, value in STEP.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("SLURM_TASK_PID", raising=False)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    monkeypatch.setitem(sys.modules, "mpi4py", Trap())
    assert world.__wrapped__().size == 1
