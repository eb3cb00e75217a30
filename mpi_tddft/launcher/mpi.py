"""The MPI library of this machine: finding it, launching with it, and getting it from apt where that is fit."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from dataclasses import dataclass
from pathlib import Path

from mpi_tddft.launcher.environment import Environment, SetupError, say

_BATCH = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")
_SITE = (*_BATCH, "PETSC_DIR", "MPIEXEC", "MPICC", "LOADEDMODULES")
_APT = {
    "openmpi": "build-essential gfortran libopenblas-dev libopenmpi-dev openmpi-bin libscalapack-openmpi-dev",
    "mpich": "build-essential gfortran libopenblas-dev libmpich-dev mpich libscalapack-mpich-dev",
}


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL).stdout


def _has_python_headers() -> bool:
    return Path(sysconfig.get_path("include"), "Python.h").is_file()


def apt_packages(flavour: str) -> list[str]:
    """All that the build needs on Debian. Its own Python comes without headers."""
    headers = sys.base_prefix == "/usr" and not _has_python_headers()
    return _APT.get(flavour, _APT["openmpi"]).split() + [f"python{sysconfig.get_python_version()}-dev"] * headers


def require_build_tools(flavour: str) -> None:
    """Refuse now what would otherwise fail minutes into the build."""
    if not _has_python_headers():
        raise _missing(f"the headers of this Python are not in {sysconfig.get_path('include')}", flavour)
    if not shutil.which("make"):
        raise _missing("make was not found", flavour)


def _missing(what: str, flavour: str = "openmpi") -> SetupError:
    return SetupError(
        f"{what}. One rank works as it is. For several:\n"
        f"  Debian, Ubuntu:  sudo apt-get install {' '.join(apt_packages(flavour))}\n"
        "  Any workstation: or install micromamba, mamba or conda, which fetch all of it prebuilt\n"
        "  A cluster:       load its MPI module, and its PETSc with ScaLAPACK, which sets PETSC_DIR\n"
        "Then run `./run --setup`. docs/installation.md has the details"
    )


@dataclass(frozen=True)
class Mpi:
    launcher: str
    version: str

    @property
    def flavour(self) -> str:
        if any(name in self.version for name in ("Open MPI", "OpenRTE")):
            return "openmpi"
        return "mpich" if "HYDRA" in self.version else "other"

    @property
    def series(self) -> tuple[int, ...]:
        """The first two numbers of the version."""
        found = re.search(r"(\d+)\.(\d+)", self.version)
        return tuple(map(int, found.groups())) if found else ()

    @property
    def from_conda(self) -> bool:
        return Path(self.launcher).resolve().parent.with_name("conda-meta").is_dir()

    @property
    def from_distribution(self) -> bool:
        return Path(self.launcher).resolve().parent == Path("/usr/bin")

    def launch(self, ranks: int) -> list[str]:
        """The start of a command line. Ranks stay unbound, since binding would trap a rank's threads on one core."""
        flags = ["-bind-to", "none"] if self.flavour == "mpich" else []
        if self.flavour == "openmpi":
            flags = ["--quiet"] if self.series < (5,) else []  # later versions refuse it
            flags += ["--bind-to", "none"]
            flags += [] if any(name in os.environ for name in _BATCH) else ["--oversubscribe"]
            flags += ["--allow-run-as-root"] if os.geteuid() == 0 else []
        if "MPIEXEC_FLAGS" in os.environ:
            flags = shlex.split(os.environ["MPIEXEC_FLAGS"])
        return [self.launcher, *flags, "-n", str(ranks)]

    def compiler(self) -> str:
        """The compiler wrapper beside the launcher, with the same suffix, as in `mpicc.mpich`."""
        twin = Path(self.launcher).with_name("mpicc" + Path(self.launcher).suffix)
        names = [os.environ["MPICC"]] if os.environ.get("MPICC") else [str(twin), "mpicc"]
        if path := next(filter(None, map(shutil.which, names)), None):
            return path
        raise _missing(f"the MPI compiler {names[-1]} was not found", self.flavour)

    def scalapack(self) -> str:
        """The linker flag of a ScaLAPACK for this MPI."""
        compiler = self.compiler()
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "probe.c").write_text("void pdsyev_(void); int main(void) { pdsyev_(); return 0; }\n")
            for flag in (f"-lscalapack-{self.flavour}", "-lscalapack"):
                if not subprocess.run([compiler, "probe.c", flag], cwd=folder, capture_output=True).returncode:
                    return flag
        raise _missing(f"{compiler} cannot link ScaLAPACK, which PETSc is built with", self.flavour)


def mpi_on(path: str) -> Mpi | None:
    """The one that MPIEXEC names, or else the first in these folders."""
    names = [os.environ["MPIEXEC"]] if os.environ.get("MPIEXEC") else ["mpirun", "mpiexec"]
    launcher = next(filter(None, (shutil.which(name, path=path) for name in names)), None)
    return Mpi(launcher, output(launcher, "--version")) if launcher else None


def find_mpi(path: str) -> Mpi:
    if mpi := mpi_on(path):
        return mpi
    raise _missing(f"no MPI library was found: {os.environ.get('MPIEXEC') or 'mpirun'} is not on the PATH")


def has_site_software(mpi: Mpi | None) -> bool:
    """Whether a site or the user has chosen the MPI or the PETSc, which we then must not replace."""
    own_mpi = mpi is not None and not (mpi.from_distribution or mpi.from_conda)
    return own_mpi or any(os.environ.get(name) for name in _SITE)


def install_from_apt(environment: Environment, mpi: Mpi | None) -> None:
    """Complete the distribution's packages, but only as root, and never beside a site's own software."""
    if os.geteuid() or not shutil.which("apt-get") or has_site_software(mpi):
        return
    if mpi is None:
        packages = apt_packages("openmpi")
    else:
        packages = apt_packages(mpi.flavour) if mpi.from_distribution and mpi.flavour in _APT else []
    states = output("dpkg-query", "-Wf", "${db:Status-Status} ", *packages).split() if packages else []
    if states.count("installed") < len(packages):
        say(f"installing with apt: {' '.join(packages)}")
        for words in (["update"], ["install", "-y", "--no-install-recommends", *packages]):
            command = ["apt-get", "-o", "DPkg::Lock::Timeout=600", *words]
            environment.call(command, "apt-get failed", {"DEBIAN_FRONTEND": "noninteractive"})
