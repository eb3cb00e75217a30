"""Using the MPI stack of another environment from `.venv`, which stays the one place that jobs start from.

`.venv` keeps its own packages, and takes three things from the lender: its interpreter, the folders with its bindings,
and its launcher. The interpreter matters because a conda PETSc needs newer C++ and SSL libraries than the system's, and
only conda's Python finds those first. The lender is never changed.
"""

import json
import os
import re
import shlex
import subprocess
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from mpi_tddft.launcher.environment import Environment, say
from mpi_tddft.launcher.mpi import Mpi

_PATH_FILE = "mpi_tddft_stack.pth"
_LAUNCHERS = ("mpirun", "mpiexec")
_LOCATE = """
import importlib.util, json, os, sys, sysconfig
found = [importlib.util.find_spec(name) for name in ("mpi4py", "petsc4py", "slepc4py")]
folders = sorted({os.path.dirname(os.path.dirname(spec.origin)) for spec in found})
print(json.dumps([sysconfig.get_config_var("SOABI"), sys.executable, sys._base_executable, folders]))
"""


@dataclass(frozen=True)
class Lender:
    """An environment that has mpi4py, petsc4py and slepc4py."""

    python: Path
    interpreter: Path
    """The program behind `python`, which for a virtual environment lies outside it."""
    folders: list[str]
    """Those that hold the bindings."""


def find_lender(python: str) -> Lender | None:
    """None if this Python lacks a binding, or if the wheels in `.venv` would not fit it."""
    done = subprocess.run([python, "-P", "-c", _LOCATE], capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        return None
    interface, executable, interpreter, folders = json.loads(done.stdout.splitlines()[-1])
    if interface != sysconfig.get_config_var("SOABI"):
        say(f"the PETSc of {python} is for another version of Python than that of .venv. To use it, delete .venv")
        return None
    return Lender(Path(executable), Path(interpreter).resolve(), folders)


def _own_python(environment: Environment) -> Path:
    """While a stack is borrowed, a link to the interpreter that `.venv` was made with."""
    return environment.state / "own_python"


def borrow(environment: Environment, lender: Lender, mpi: Mpi) -> None:
    _own_python(environment).symlink_to(environment.python.resolve())
    _set_interpreter(environment, lender.interpreter)
    # Our pip runs isolated. If it saw the lender's packages, it would take them in place of the pinned ones.
    line = f"import sys; sys.flags.isolated or sys.path.extend({lender.folders!a})\n"
    (environment.site_packages / _PATH_FILE).write_text(line)
    for name in _LAUNCHERS:
        launcher = environment.python.with_name(name)
        launcher.unlink(missing_ok=True)
        launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(os.path.abspath(mpi.launcher))} "$@"\n')
        launcher.chmod(0o755)


def give_back(environment: Environment) -> None:
    """Undo `borrow`, even one that was interrupted."""
    own = _own_python(environment)
    if not own.is_symlink():
        return
    for path in (environment.site_packages / _PATH_FILE, *map(environment.python.with_name, _LAUNCHERS)):
        path.unlink(missing_ok=True)
    _set_interpreter(environment, own.readlink())
    own.unlink()


def recover(environment: Environment) -> None:
    """If the lender has been deleted or moved, return to our own Python. The next job on ranks chooses anew."""
    if _own_python(environment).is_symlink() and not environment.python.exists():
        with environment.lock(environment.state):
            environment.forget("mpi")
            give_back(environment)


def can_borrow(environment: Environment) -> bool:
    """A `.venv` that somebody else made may be a conda environment, or hold a copy of its interpreter."""
    return environment.python.is_symlink() and (environment.folder / "pyvenv.cfg").is_file()


def _set_interpreter(environment: Environment, python: Path) -> None:
    """Each file is replaced at one stroke, so that `.venv` always has an interpreter."""
    unfinished = environment.state / "unfinished"
    unfinished.unlink(missing_ok=True)
    for link in environment.python.parent.iterdir():
        if re.fullmatch(r"python[\d.]*", link.name):
            unfinished.symlink_to(python)
            unfinished.replace(link)
    settings = environment.folder / "pyvenv.cfg"
    others = [line for line in settings.read_text().splitlines() if not line.startswith("home")]
    unfinished.write_text("\n".join([f"home = {python.parent}", *others, ""]))
    unfinished.replace(settings)
