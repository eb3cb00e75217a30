"""On the first run, a second core compiles the response's kernels while the job is busy with its ground state.

The product basis and the kernel need no states, so they are built here for a tiny particle that has none. The job then
finds their code in the cache. If this process is late or fails, the job compiles for itself as usual.
"""

import os
import subprocess
import tempfile
from contextlib import nullcontext, suppress

from mpi_tddft.launcher.environment import Environment

_PARTICLE = {
    "structure": {"mackay": "S2L2", "element": "Li", "lattice_constant_A": 6.0},
    "ground_state": {"basis": "SZ", "xc": "PZ", "energy_shift_meV": 300},
}


def compile_ahead(environment: Environment) -> None:
    """Once for an installation, and without waiting."""

    def start() -> None:
        variables = environment.variables() | {"OMP_NUM_THREADS": "1"}
        silent = subprocess.DEVNULL
        command = [str(environment.python), "-P", "-m", __name__]
        subprocess.Popen(command, env=variables, stdin=silent, stdout=silent, stderr=silent)

    if (os.cpu_count() or 1) > 1:
        with suppress(OSError):  # a read-only installation has been set up before
            environment.step("ahead", "started", start)


def build_a_kernel() -> None:
    import numpy as np

    from mpi_tddft.job.source import read_source
    from mpi_tddft.kernel.products import GroundDensity
    from mpi_tddft.parallel.team import ALONE
    from mpi_tddft.products.settings import Accuracy
    from mpi_tddft.settings.reading import load_job
    from mpi_tddft.solvers.model import response_model
    from mpi_tddft.spaces.products import Products
    from mpi_tddft.terms.listed import terms_of

    job = load_job(_PARTICLE)
    system = read_source(job, ALONE).system
    density = GroundDensity(system, 1, lambda: np.ones((1, system.pairs.size), np.float32))
    space = Products(density, Accuracy(), ALONE, nullcontext).space(0)
    for term in terms_of(response_model(job, system, "PZ")):
        term.add_to_kernel(space)
    space.expand(space.elements(space.interact(np.ones((2, space.size), np.float32))))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MPI_TDDFT_CACHE"] = scratch
        build_a_kernel()
