"""`./run test`: pytest on two single-threaded workers, which share code that was compiled beforehand."""

import os
import tempfile

from mpi_tddft.launcher.environment import Environment, SetupError, digest, say

# Ranks that wait give their core to the other worker.
_VARIABLES = {"OMP_NUM_THREADS": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def prepare(environment: Environment, options: list[str]) -> list[str]:
    """Set up for the tests, and return their command line. A file stays on one worker, so its fixtures run once."""
    environment.ensure_package("test")
    os.chdir(environment.root)
    os.environ.update(_VARIABLES)
    sources = (path.read_bytes() for path in sorted(environment.root.glob("mpi_tddft/**/*.py")))
    kernels = digest(*(text for text in sources if b"njit(" in text))
    try:
        environment.step("compiled", kernels, lambda: _warm(environment))
    except SetupError as error:
        say(str(error))  # the tests will tell more
    return [str(environment.python), "-m", "pytest", "-n", "2", "--dist", "loadfile", *options]


def _warm(environment: Environment) -> None:
    say("compiling the numerical kernels with one small job")
    with tempfile.TemporaryDirectory() as folder:
        command = [str(environment.python), "-m", "mpi_tddft", "run", "cluster_inputs/ag13.toml", "--output", folder]
        environment.call(command, "the small job failed")
