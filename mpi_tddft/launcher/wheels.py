"""Wheels of mpi4py, PETSc and SLEPc: built once for each MPI, Python and set of options, for all checkouts."""

import os
import re
import shutil
import sysconfig
from collections.abc import Iterable
from pathlib import Path

from mpi_tddft.launcher.environment import Environment, SetupError, digest, say
from mpi_tddft.launcher.mpi import Mpi, output, require_build_tools

_OPTIONS = "--with-debugging=0 --with-cuda=0 --with-fortran-bindings=0 --with-x=0"
CHOICES = ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR", "PETSC_CONFIGURE_OPTIONS", "MPICC")
_PACKAGES = ("mpi4py", "petsc", "petsc4py", "slepc", "slepc4py")


def requirements(constraints: Path) -> dict[str, str]:
    """What to install, in order. A site's PETSc replaces ours, and fixes the release series of the rest."""
    pins = dict(re.findall(r"^([\w-]+)(==[\w.]+)$", constraints.read_text(), re.MULTILINE))
    packages = {name: name + pins.get(name, "") for name in _PACKAGES}
    if site := os.environ.get("PETSC_DIR"):
        header = Path(site, "include", "petscversion.h")
        numbers = re.findall(r"#define\s+PETSC_VERSION_M..OR\s+(\d+)", header.read_text()) if header.is_file() else []
        if len(numbers) != 2:
            raise SetupError(f"PETSC_DIR={site} holds no PETSc: {header} is missing. Correct it, or unset it")
        packages |= {name: f"{name}=={numbers[0]}.{numbers[1]}.*" for name in _PACKAGES[2:]}
        del packages["petsc"]
        if os.environ.get("SLEPC_DIR"):
            del packages["slepc"]
    return packages


def build_variables(mpi: Mpi) -> dict[str, str]:
    variables = {name: os.environ[name] for name in CHOICES if os.environ.get(name)} | {"MPICC": mpi.compiler()}
    if "PETSC_DIR" not in variables:
        own = variables.get("PETSC_CONFIGURE_OPTIONS", "")
        scalapack = "" if "scalapack" in own else f"--with-scalapack-lib={mpi.scalapack()}"
        # PETSc refuses to build if the `mpiexec` on the PATH belongs to another MPI
        chosen = f" --with-mpiexec={mpi.launcher}" if os.environ.get("MPIEXEC") else ""
        variables["PETSC_CONFIGURE_OPTIONS"] = f"{scalapack} {_OPTIONS}{chosen} {own}".strip()
        for name, wrapper in (("MPICXX", "mpicxx"), ("MPIFORT", "mpifort")):
            compiler = Path(variables["MPICC"])
            if path := shutil.which(os.environ.get(name) or compiler.with_name(wrapper + compiler.suffix)):
                variables[name] = str(path)
    return variables


def _cache_home() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "mpi-tddft", "wheels")
    return Path(os.environ.get("MPI_TDDFT_WHEELS") or default).absolute()


def cache_folder(mpi: Mpi, packages: dict[str, str], variables: dict[str, str]) -> Path:
    """pip's own cache would reuse a PETSc built for another MPI, so ours has all that matters in its key."""
    options = {name: value for name, value in variables.items() if not name.startswith("MPI")}
    python = sysconfig.get_config_var("SOABI")
    key = digest(re.findall(r"\d+\.[\d.]+", mpi.version)[:1], output(variables["MPICC"], "-show"), packages, options)
    return _cache_home() / f"{mpi.flavour}-{python}-{key}"


def are_built(mpi: Mpi, packages: dict[str, str]) -> bool:
    try:
        cache = cache_folder(mpi, packages, build_variables(mpi))
    except SetupError:  # this machine could not have built them
        return False
    return all(any(cache.glob(f"{name}-*.whl")) for name in packages)


def are_installed(environment: Environment) -> bool:
    """Whether `.venv` holds wheels of ours. pip notes where each came from."""
    notes = environment.site_packages.glob("*4py-*.dist-info/direct_url.json")
    return any(_cache_home().as_uri() in note.read_text() for note in notes)


def uninstall(environment: Environment, names: Iterable[str] = _PACKAGES) -> None:
    environment.pip(["uninstall", "-y", *names], "cannot remove the PETSc of an earlier set-up")


def install(environment: Environment, mpi: Mpi, packages: dict[str, str]) -> Path:
    """Build those that the cache lacks, and return their folder."""
    variables = build_variables(mpi)
    cache = cache_folder(mpi, packages, variables)
    say(f"installing mpi4py, PETSc and SLEPc for {mpi.launcher}")
    if unused := [name for name in _PACKAGES if name not in packages]:
        uninstall(environment, unused)
    with environment.lock(cache):
        for name, requirement in packages.items():
            if not any(cache.glob(f"{name}-*.whl")):
                require_build_tools(mpi.flavour)
                # mpi4py's wheel loads the system's default MPI; any other needs a build that is linked to it
                prebuilt = name == "mpi4py" and mpi.from_distribution and mpi.flavour == "openmpi"
                _build(environment, name, requirement, cache, variables, prebuilt)
            wheel = str(next(cache.glob(f"{name}-*.whl")))
            environment.pip(
                ["install", "--no-deps", "--no-index", "--force-reinstall", wheel], f"cannot install {wheel}"
            )
    return cache


def _build(
    environment: Environment, name: str, requirement: str, cache: Path, variables: dict[str, str], prebuilt: bool
) -> None:
    scratch = cache / "unfinished"
    shutil.rmtree(scratch, ignore_errors=True)
    command = ["wheel", "--no-deps", "--no-cache-dir", "-w", str(scratch), requirement]
    if not prebuilt:
        say(f"building {name}" + (", which takes 5 to 15 minutes, once" if name == "petsc" else ""))
        environment.install("build", ["setuptools", "wheel", "cython", "patchelf"])
        command += [f"--no-binary={name}"] + ([] if name == "mpi4py" else ["--no-build-isolation"])
    variables = variables | {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    if name.endswith("4py"):
        variables["CFLAGS"] = "-O0 -g0"  # the bindings only forward calls, and optimizing them takes minutes
    environment.pip(command, f"cannot build {requirement}. It needs a network, make, compilers and BLAS", variables)
    for wheel in scratch.glob("*.whl"):
        wheel.replace(cache / wheel.name)
    shutil.rmtree(scratch)
