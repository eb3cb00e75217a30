"""Running jobs as users do, and scoring spectra."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from cores import share_the_cores, take_all_cores

import mpi_tddft
from mpi_tddft.cli import main

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}
SOLVER_TOLERANCE = 0.001
"""The default of `response.tolerance`. Two solves may stop anywhere within it, so no limit on a spectrum is lower."""
CHAIN = """
structure.file = "chain.xyz"
ground_state = { xc = "PZ", basis = "SZP", mesh_cutoff_Ry = 30 }
response = { stop_eV = 4.0, step_eV = 0.1, directions = "z" }
analysis = { transitions_eV = [2.0], cube_spacing_A = 0.6 }
"""


def write_chain_job(folder):
    """A chain of four sodium atoms: the cheapest job that has a plasmon."""
    (folder / "chain.xyz").write_text("4\n\n" + "".join(f"Na 0 0 {3.1 * n}\n" for n in range(4)))
    (folder / "job.toml").write_text(CHAIN)
    return folder / "job.toml"


def call(*words):
    """The exit status of `mpi-tddft`, run in this process."""
    return main([str(word) for word in words])


def skip_without_mpi():
    if not (shutil.which("mpirun") and find_spec("slepc4py")):
        pytest.skip("several ranks need MPI, PETSc and SLEPc, which `./run test` installs")
    take_all_cores()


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
    done = subprocess.run(line, capture_output=True, text=True, timeout=timeout, env=environment, cwd=cwd)
    share_the_cores()
    return done


def launch(*arguments, ranks=1, prelude="pass", environment=None, timeout=900):
    return execute(command(*arguments, ranks=ranks, prelude=prelude), environment, timeout=timeout)


def run_job(source, folder, *settings, ranks=1, prelude="pass"):
    done = launch(
        "run", source, "--output", folder, *(["--set", *settings] if settings else []), ranks=ranks, prelude=prelude
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return mpi_tddft.load(folder)


def run_jobs(source, folder, variants, ranks, prelude="pass"):
    """The result for each list of settings, from one launch: starting a rank costs more than a small job."""
    outputs = {str(folder / f"variant_{index}"): settings for index, settings in enumerate(variants)}
    calls = [f"mpi_tddft.run({str(source)!r}, {output!r}, overrides={one!r})" for output, one in outputs.items()]
    # Under `-m mpi4py`, an exception on one rank ends them all.
    done = execute([*python_on(ranks), "-m", "mpi4py", "-c", "\n".join([prelude, "import mpi_tddft", *calls])])
    assert done.returncode == 0, done.stdout + done.stderr
    return [mpi_tddft.load(output) for output in outputs]


def the_message(done, status):
    """The one line of error of a command that failed cleanly."""
    text = done.stderr.replace("\0", "")  # Open MPI 5 ends its own notices with one
    lines = [line for line in text.splitlines() if line.startswith("error:")]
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
