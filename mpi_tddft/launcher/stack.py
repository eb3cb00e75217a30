"""Choosing the stack that several ranks need: MPI, mpi4py, PETSc and SLEPc. The first of these serves:

1. One that the user's environment already has.
2. Our wheels, if they have been built for this MPI before.
3. On a workstation, the prebuilt one from conda-forge.
4. Our wheels, built now.
"""

import os
import shutil

from mpi_tddft.launcher import borrowing, conda, wheels
from mpi_tddft.launcher.borrowing import Lender, find_lender
from mpi_tddft.launcher.environment import Environment, SetupError, digest, say
from mpi_tddft.launcher.mpi import Mpi, find_mpi, has_site_software, install_from_apt, mpi_on

_SCHEDULERS = ("sbatch", "qsub", "bsub")
_CHECK = """
import os, sys, mpi4py, petsc4py
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc
assert int(mpi4py.__version__.split(".")[0]) >= 4, "mpi4py must be of version 4 or newer"
assert PETSc.ScalarType.__name__ == "float64", "PETSc must be built with real, double-precision scalars"
assert PETSc.Sys.hasExternalPackage("scalapack"), "PETSc must be built with ScaLAPACK"
"""
_CHECK_MATCH = """
name, version = MPI.get_vendor()
series = ".".join(map(str, version[:2]))
assert sys.argv[1] in ("", series), f"mpi4py uses {name} {series}, and the launcher is of version {sys.argv[1]}"
own = petsc4py.get_config()["PETSC_DIR"]
assert os.path.realpath(os.environ.get("PETSC_DIR") or own) == os.path.realpath(own), "PETSC_DIR names another PETSc"
"""
"""For a stack that we did not build."""


def ensure(environment: Environment) -> None:
    """Install the stack, unless it is there for this MPI. That check needs neither a compiler nor a network."""
    packages = wheels.requirements(environment.constraints)
    mpi = mpi_on(environment.outer_path())
    if mpi and os.environ.get("MPIEXEC") and conda.is_in_use(environment):
        environment.forget("mpi")  # the user now asks for the MPI that we passed over

    def install() -> str:
        _install(environment, mpi, packages)
        return _key(mpi_on(environment.outer_path()), packages)  # apt may have brought an MPI

    environment.step("mpi", _key(mpi, packages), install)


def _key(mpi: Mpi | None, packages: dict[str, str]) -> str:
    launcher = os.path.realpath(mpi.launcher) if mpi else ""
    return digest(launcher, packages, *(os.environ.get(name, "") for name in wheels.CHOICES))


def _install(environment: Environment, mpi: Mpi | None, packages: dict[str, str]) -> None:
    borrowing.give_back(environment)
    wants_a_build = bool(os.environ.get("PETSC_CONFIGURE_OPTIONS"))
    if not wants_a_build and _use_the_users(environment, mpi):
        return
    if not (mpi and wheels.are_built(mpi, packages)):
        if not wants_a_build and _is_workstation(mpi) and _use_prebuilt(environment):
            return
        install_from_apt(environment, mpi)
    mpi = find_mpi(environment.outer_path())
    cache = wheels.install(environment, mpi, packages)
    environment.call(
        [str(environment.python), "-I", "-c", _CHECK],
        f"PETSc does not work. Check that it belongs to the MPI of {mpi.launcher}, or delete {cache} to build again",
    )


def _is_workstation(mpi: Mpi | None) -> bool:
    """On a cluster, only the site's MPI is sure to work with its network and its scheduler."""
    return not has_site_software(mpi) and not any(map(shutil.which, _SCHEDULERS))


def _use_the_users(environment: Environment, mpi: Mpi | None) -> bool:
    """Try `.venv` itself, the Python that PYTHON names, and the active one. Wheels of ours are for other settings."""
    own = None if wheels.are_installed(environment) else str(environment.python)
    names = filter(None, (own, os.environ.get("PYTHON"), "python3"))
    pythons = dict.fromkeys(filter(None, (shutil.which(name, path=environment.outer_path()) for name in names)))
    for lender in filter(None, map(find_lender, pythons)):
        beside = mpi_on(str(lender.python.parent))
        launcher = (mpi or beside) if has_site_software(mpi) else (beside or mpi)
        if launcher and _use(environment, lender, launcher):
            return True
    return False


def _use_prebuilt(environment: Environment) -> bool:
    program = conda.find_conda()
    if not program or not borrowing.can_borrow(environment):
        return False
    try:
        programs = conda.install(environment, program) / "bin"
    except SetupError as error:
        say(f"{error}\nrun: building from source instead")
        return False
    lender = find_lender(str(programs / "python"))
    return lender is not None and _use(environment, lender, find_mpi(str(programs)))


def _use(environment: Environment, lender: Lender, mpi: Mpi) -> bool:
    """Take a Python's stack if it works in `.venv`, and belongs to the launcher's MPI."""
    if lender.python.parent != environment.python.parent:
        if not borrowing.can_borrow(environment):
            return False
        if wheels.are_installed(environment):  # they would hide the lender's
            wheels.uninstall(environment)
        borrowing.borrow(environment, lender, mpi)
    series = "" if mpi.flavour == "other" else ".".join(map(str, mpi.series))
    command = [str(environment.python), "-P", "-c", _CHECK + _CHECK_MATCH, series]
    try:
        environment.call(command, f"the PETSc of {lender.python} does not fit")
    except SetupError as error:
        say(str(error))
        borrowing.give_back(environment)
        return False
    say(f"using the PETSc of {lender.python}, with {mpi.launcher}")
    return True
