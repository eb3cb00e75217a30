"""The prebuilt MPI, PETSc and SLEPc of conda-forge, in an environment of their own inside `.venv`."""

import os
import re
import shutil
import sysconfig
from pathlib import Path

from mpi_tddft.launcher.environment import Environment, digest, say

_ONE_MACHINE = "pml = ob1\nbtl = self,sm\n"
"""Open MPI's settings for shared memory alone. Otherwise every job first probes the networks, and warns of some."""


def find_conda() -> str | None:
    """The quickest first. Where a shell knows one only as a function, a variable names its program."""
    names = ("micromamba", "mamba", os.environ.get("MAMBA_EXE"), "conda", os.environ.get("CONDA_EXE"))
    return next(filter(None, (shutil.which(name) for name in names if name)), None)


def specifications(root: Path) -> list[str]:
    """What environment.yml lists before pip, for the version of Python that `.venv` has."""
    section = (root / "environment.yml").read_text().partition("\ndependencies:")[2]
    listed = re.findall(r"^  - (\S+)", section, re.MULTILINE)
    stack = [one for one in listed[: listed.index("pip")] if not one.startswith("python=")]
    return [f"python={sysconfig.get_python_version()}", *stack]


def is_in_use(environment: Environment) -> bool:
    """Whether the `mpirun` of `.venv` leads to it."""
    launcher = environment.python.with_name("mpirun")
    return launcher.is_file() and bytes(environment.folder / "conda-") in launcher.read_bytes()


def install(environment: Environment, program: str) -> Path:
    """Return the environment's folder. Its files have their paths written into them, so it cannot be moved."""
    wanted = specifications(environment.root)
    folder = environment.folder / f"conda-{digest(environment.folder, wanted)}"
    done = folder / "complete"
    if not done.exists():
        say(f"installing MPI, PETSc and SLEPc from conda-forge, with {program}")
        shutil.rmtree(folder, ignore_errors=True)
        command = [program, "create", "--yes", "--prefix", str(folder), "--override-channels", "-c", "conda-forge"]
        environment.call([*command, *wanted], f"{Path(program).name} failed")
        with open(folder / "etc" / "openmpi-mca-params.conf", "a") as settings:
            settings.write(_ONE_MACHINE)
        done.touch()
    return folder
