"""Small jobs with the oldest versions that pyproject.toml allows. It needs a network, and is not part of CI.

    python3.11 tests/lower_bounds.py FOLDER

FOLDER gets an environment with each dependency at its lower bound. The set-up's small jobs then take every route
through the code. Last, Ag13 is run and drawn there and in `.venv`, and the two spectra must agree.
"""

import csv
import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOLVER_TOLERANCE = 0.001


def oldest_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def call(*words):
    variables = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1"}
    if subprocess.call(words, env=variables):
        sys.exit(f"lower_bounds: this failed: {' '.join(map(str, words))}")


def spectrum_of_silver(python, folder):
    call(python, "-m", "mpi_tddft", "run", ROOT / "cluster_inputs/ag13.toml", "--output", folder, "--overwrite")
    call(python, "-m", "mpi_tddft", "plot", folder)
    with open(folder / "spectrum.csv") as file:
        return [float(row["cross_section_A2"]) for row in csv.DictReader(file)]


def main(folder):
    python = folder / "environment/bin/python"
    venv.create(folder / "environment", with_pip=True, symlinks=True)
    call(python, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:", *oldest_requirements())
    call(python, "-m", "mpi_tddft.launcher.kernels")
    oldest = spectrum_of_silver(python, folder / "oldest")
    pinned = spectrum_of_silver(ROOT / ".venv/bin/python", folder / "pinned")
    apart = max(abs(one - other) for one, other in zip(oldest, pinned, strict=True)) / max(pinned)
    print(f"The spectra differ by {apart:.1e} of the peak")
    sys.exit(apart > SOLVER_TOLERANCE)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).absolute())
