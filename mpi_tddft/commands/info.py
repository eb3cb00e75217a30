"""`mpi-tddft info`: what is installed, and what a job would use."""

import os
import subprocess
import sys
from importlib import metadata
from typing import TYPE_CHECKING

from mpi_tddft.printing import listing

if TYPE_CHECKING:
    from mpi_tddft.parallel.team import Team

_LAUNCHERS = ("OMPI_", "PMI", "SLURM_", "HYDRA_", "MV2_COMM")
_PROBES = {
    "MPI": "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    "print(MPI.Get_library_version().split(',')[0].splitlines()[0].strip(chr(0)))",
    "PETSc": "from mpi_tddft.parallel.petsc import load_petsc; s = load_petsc().Sys; print(*s.getVersion(), sep='.'); "
    "print('in PETSc' if s.hasExternalPackage('scalapack') else 'not in PETSc'); "
    "from slepc4py import SLEPc; print(*SLEPc.Sys.getVersion(), sep='.')",
}


def own_version() -> str:
    try:
        return metadata.version("mpi-tddft")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _probe(name: str) -> list[str]:
    """The lines that a probe prints. It has a process of its own, since a broken MPI aborts the one that loads it."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith(_LAUNCHERS)}
    command = [sys.executable, "-u", "-c", _PROBES[name]]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, env=environment)
    except subprocess.TimeoutExpired:
        return []
    return [" ".join(line.split()) for line in done.stdout.splitlines()]


def describe_installation(team: "Team") -> str:
    """Collective. The text is complete on rank 0."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be listed)
    from threadpoolctl import threadpool_info

    from mpi_tddft.job.results import versions
    from mpi_tddft.parallel.launch import INSTALL_HINT, ranks_on_node
    from mpi_tddft.parallel.threads import default_threads
    from mpi_tddft.plan.memory import node_memory

    on_node = ranks_on_node(team)
    if team.rank:
        return ""
    stack = dict(zip(["MPI"], _probe("MPI"), strict=False))
    stack |= dict(zip(["PETSc", "ScaLAPACK", "SLEPc"], _probe("PETSc") if stack else [], strict=False))
    rows = {"mpi-tddft": own_version()} | versions()
    rows |= {name: stack.get(name, "not available") for name in ("MPI", "PETSc", "SLEPc", "ScaLAPACK")}
    libraries = {
        f"{pool['internal_api']} {pool['version']} ({pool.get('architecture') or 'unknown kernels'})"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    memory = node_memory().for_ranks(on_node)
    rows["BLAS"] = ", ".join(sorted(libraries)) or "not identified"
    rows["Ranks"] = f"{team.size}, of which {on_node} on this node"
    rows["Threads per rank"] = str(default_threads(on_node))
    rows["Memory per node"] = f"{memory.mb / 1024:.1f} GB ({memory.origin})"
    lines = [listing(rows)]
    if len(stack) < 4 or stack["ScaLAPACK"] != "in PETSc":
        lines.append(f"One rank works as it is. For several: {INSTALL_HINT}")
    return "\n".join(lines)
