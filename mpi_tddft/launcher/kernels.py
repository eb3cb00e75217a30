"""Compiling the numba code before any job needs it.

numba compiles a function for the types of its arguments when it is first called. So the way to compile what jobs use
is to run jobs: small ones, which between them take every route through the code. Run as a module, this file does that.
"""

import os
import tempfile
from pathlib import Path
from typing import Any

from mpi_tddft.launcher.environment import Environment, say

_WATER = "3\n\nO 0 0 0.12\nH 0 0.76 -0.47\nH 0 -0.76 -0.47\n"
_COARSE = {"basis": "SZP", "mesh_cutoff_Ry": 30, "energy_shift_meV": 300, "tolerance_eV": 0.05}
_WINDOW = {"start_eV": 10, "stop_eV": 14, "step_eV": 1, "broadening_eV": 1, "directions": "z"}
_ANALYSES = {"partials": ["atom"], "densities_eV": [12], "transitions_eV": [12], "cube_spacing_A": 0.8}
_RESPONSES: tuple[dict[str, Any], ...] = (
    {},
    {"solver": "gmres", "kernel": "PZ"},
    {"solver": "casida", "kernel": "RPA"},
    {"representation": "grid", "grid_spacing_A": 0.4},
)


def compile_kernels(environment: Environment) -> None:
    """Fill numba's cache in one process. Where it is full already, this takes a few seconds."""
    say("compiling the numerical kernels with a few small jobs")
    environment.call([str(environment.python), "-m", __name__], "the small jobs failed", {"OMP_NUM_THREADS": "1"})


def run_small_jobs(folder: Path) -> None:
    """Water with each solver, representation, analysis, term and perturbation, and a particle with ghosts."""
    from mpi_tddft.job.pipeline import run

    os.environ["MPI_TDDFT_CACHE"] = str(folder)  # with pseudopotentials at hand, their generator would not run
    (folder / "water.xyz").write_text(_WATER)
    water = {"file": folder / "water.xyz"}
    run({"structure": water, "ground_state": _COARSE, "response": _WINDOW, "analysis": _ANALYSES}, folder / "water")
    saved = {"saved": folder / "water"}
    for response in _RESPONSES:
        run({"ground_state": saved, "response": _WINDOW | response, "analysis": _ANALYSES})
    run({"structure": water | {"symmetry": False}, "ground_state": _COARSE, "response": _WINDOW})
    run({"ground_state": saved, "response": _WINDOW | {"product_accuracy": "high"}, "medium": {"epsilon": 2}})
    run({"ground_state": saved, "response": _WINDOW, "beam": {"points_A": [[3, 0, 0]]}})
    run({"structure": water, "ground_state": _COARSE | {"hubbard_eV": {"O": 2}}, "response": _WINDOW})
    run({"structure": water, "ground_state": _COARSE | {"xc": "GLLB-SC"}, "response": _WINDOW})
    run({"ground_state": saved, "response": _WINDOW | _RESPONSES[-1], "medium": {"epsilon": 2}})
    particle = {"mackay": "S2L2", "element": "Na", "lattice_constant_A": 5.0}
    run({"structure": particle, "ground_state": _COARSE | {"basis": "SZ", "xc": "PZ"}, "response": _WINDOW})
    _call_the_rest()


def _call_the_rest() -> None:
    """Only jobs with many pairs round their numbers."""
    from mpi_tddft.arithmetic.precision import exercise

    exercise()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_small_jobs(Path(scratch))
