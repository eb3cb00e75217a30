"""Running jobs as users do, and scoring spectra."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import mpi_tddft

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}


def skip_without_mpi():
    if not (shutil.which("mpirun") and find_spec("slepc4py")):
        pytest.skip("several ranks need MPI, PETSc and SLEPc, which `./run test` installs")


def python_on(ranks):
    """The start of a command line for Python."""
    if ranks == 1:
        return [sys.executable]
    skip_without_mpi()
    return ["mpirun", "-n", str(ranks), sys.executable]


def command(*arguments, ranks=1, prelude="pass"):
    """The command line of `mpi-tddft`. The prelude is Python that each rank runs first."""
    program = f"import sys\n{prelude}\nfrom mpi_tddft.cli import main\nsys.exit(main())"
    return [*python_on(ranks), "-c", program, *map(str, arguments)]


def execute(line, environment=None, cwd=None, timeout=900):
    environment = ENVIRONMENT | (environment or {})
    return subprocess.run(line, capture_output=True, text=True, timeout=timeout, env=environment, cwd=cwd)


def launch(*arguments, ranks=1, prelude="pass", environment=None, timeout=900):
    return execute(command(*arguments, ranks=ranks, prelude=prelude), environment, timeout=timeout)


def run_job(source, folder, *settings, ranks=1, prelude="pass"):
    done = launch(
        "run", source, "--output", folder, *(["--set", *settings] if settings else []), ranks=ranks, prelude=prelude
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return mpi_tddft.load(folder)


def the_message(done, status):
    """The one line of error of a command that failed cleanly."""
    lines = [line for line in done.stderr.splitlines() if line.startswith("error:")]
    assert (done.returncode, len(lines)) == (status, 1), done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return lines[0]


def fdf_of(folder):
    return next(path for path in folder.glob("*.fdf") if not path.name.startswith("geometry"))


def distance(energies_w, alpha_wxx, expected_wxx):
    """The larger of the error of energy * Im α over its peak, and twice that of Re α at the first energy."""
    diagonal_wx, error_wxx = np.einsum("wxx->wx", expected_wxx), alpha_wxx - expected_wxx
    assert np.isfinite(alpha_wxx[np.isfinite(expected_wxx)]).all()
    absorption = np.nanmax(np.abs(energies_w[:, None, None] * error_wxx.imag))
    dispersion = np.nanmax(np.abs(error_wxx[0].real)) / np.nanmax(np.abs(diagonal_wx[0]))
    return max(absorption / np.nanmax(energies_w[:, None] * diagonal_wx.imag), 2 * dispersion)


def apart(result, expected):
    return distance(result.spectrum.energies_w, result.spectrum.alpha_wxx, expected.spectrum.alpha_wxx)


def partials_apart(result, expected):
    """The largest difference of any partial absorption, over the peak."""
    energies_w = expected.spectrum.energies_w
    assert list(result.partials) == list(expected.partials) != []
    errors = [
        np.abs(energies_w * (result.partials[name] - alpha_w).imag).max() for name, alpha_w in expected.partials.items()
    ]
    return max(errors) / (energies_w * expected.spectrum.mean_alpha_w.imag).max()


def read_reference(path):
    """The table, and its tensor with NaN for the components that it lacks."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    alpha_wxx = np.full((len(table), 3, 3), complex(np.nan, np.nan))
    for i, j in np.ndindex(3, 3):
        if f"re_{(name := 'xyz'[i] + 'xyz'[j])}" in table.dtype.names:
            alpha_wxx[:, i, j] = table[f"re_{name}"] + 1j * table[f"im_{name}"]
    return table, alpha_wxx
