"""Every layout of ranks and threads against the serial result."""

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, apart, execute, partials_apart, python_on, run_jobs
from siesta_files import SHAPES, make_run, write_run

import mpi_tddft

pytestmark = pytest.mark.slow

WATER = (
    *("response.start_eV=14", "response.stop_eV=16", "response.step_eV=0.25", "response.broadening_eV=0.25"),
    *("analysis.densities_eV=[15]", "analysis.transitions_eV=[15]", "analysis.partials=[atom,layer,occupied_l]"),
    "analysis.cube_spacing_A=0.4",
)
ON_THE_GRID = "response.representation=grid", "response.kernel=PBE", "response.grid_spacing_A=0.25"
SMALL_MESSAGES = """
from unittest.mock import patch
patch("mpi_tddft.parallel.team.MESSAGE_BYTES", 2000).start()
patch("mpi_tddft.ground_state.state.PANEL", 5).start()
"""
PARTS_LIMIT = 0.002
"""For partial spectra, maps and densities, whose errors are of first order in the solver's residual."""


@pytest.fixture(scope="module")
def silver(silver_job):
    return mpi_tddft.run(silver_job, overrides=["parallel.threads=1"])


@pytest.mark.parametrize(("ranks", "group_counts"), [(2, [1, 2]), (3, [1, 3]), (4, [2, 4])])
def test_layouts(silver_job, silver, tmp_path, ranks, group_counts):
    results = run_jobs(silver_job, tmp_path, [[f"parallel.groups={count}"] for count in group_counts], ranks)
    for groups, result in zip(group_counts, results, strict=True):
        assert (result.summary["groups"], len(result.summary["peak_memory_mb"])) == (groups, ranks)
        assert apart(result, silver) < SOLVER_TOLERANCE
        assert partials_apart(result, silver) < PARTS_LIMIT


def test_threads(silver_job, silver):
    assert apart(mpi_tddft.run(silver_job, overrides=["parallel.threads=3"]), silver) < SOLVER_TOLERANCE


def test_more_groups_than_tasks(silver_job, silver, tmp_path):
    (result,) = run_jobs(silver_job, tmp_path, [["response.stop_eV=0", "parallel.groups=3"]], 3)
    expected_xx = silver.spectrum.alpha_wxx[0]
    assert np.abs(result.spectrum.alpha_wxx[0] - expected_xx).max() / abs(expected_xx[0, 0]) < SOLVER_TOLERANCE


@pytest.mark.parametrize(
    ("ranks", "variants"),
    [
        (2, [("parallel.groups=2",), ("response.solver=gmres",)]),
        (3, [("structure.symmetry=false",), ("response.solver=casida",), ON_THE_GRID]),
        (5, [()]),
    ],
)
def test_water_with_its_analyses_and_messages_in_pieces(water_job, tmp_path, ranks, variants):
    settings = [[*WATER, "parallel.groups=1", *variant] for variant in variants]
    results = run_jobs(water_job, tmp_path, settings, ranks, SMALL_MESSAGES)
    in_products = mpi_tddft.run(water_job, overrides=WATER)
    for variant, result in zip(variants, results, strict=True):
        serial = mpi_tddft.run(water_job, overrides=WATER + variant) if variant == ON_THE_GRID else in_products
        assert apart(result, serial) < SOLVER_TOLERANCE
        assert partials_apart(result, serial) < PARTS_LIMIT
        pairs = [
            (result.maps[0].weight_ij, serial.maps[0].weight_ij),
            (result.fields[0].density_ggg, serial.fields[0].density_ggg),
        ]
        for ours, expected in pairs:
            assert np.abs(ours - expected).max() / np.abs(expected).max() < PARTS_LIMIT


def test_a_siesta_run_is_read_by_several_ranks(tmp_path):
    job, window = write_run(tmp_path / "run", make_run(*SHAPES["C2"])), ["response.stop_eV=20", "response.step_eV=0.2"]
    settings = [[*window, "parallel.groups=1"], [*window, "structure.symmetry=false"]]
    serial = mpi_tddft.run(job, overrides=window)
    for result in run_jobs(job, tmp_path, settings, 3, SMALL_MESSAGES):
        assert apart(result, serial) < SOLVER_TOLERANCE


def test_a_kernel_is_freed_before_the_next_is_built_and_when_the_job_ends(water_job, tmp_path):
    """PETSc keeps a matrix, and the kernel behind it, after Python has dropped it."""
    script = """
import sys, weakref, mpi_tddft
from mpi_tddft.job.watch import Watch
from mpi_tddft.kernel.kernel import Kernel
kernels, make, stage = [], Kernel.__init__, Watch.stage
def watched_make(kernel, *arguments):
    kernels.append(weakref.ref(kernel))
    make(kernel, *arguments)
def watched_stage(watch, name):
    assert name != "hartree_kernel" or not any(kernel() for kernel in kernels[:-1])
    return stage(watch, name)
Kernel.__init__, Watch.stage = watched_make, watched_stage
for solver in ("subspace", "gmres"):
    settings = ["parallel.groups=1", "response.stop_eV=0", f"response.solver={solver}"]
    result = mpi_tddft.run(sys.argv[1], f"{sys.argv[2]}/{solver}", overrides=settings)
    assert "hartree_kernel" in result.summary["seconds"]
    assert len(kernels) > 1 and not any(kernel() for kernel in kernels)
    kernels.clear()
"""
    done = execute([*python_on(2), "-m", "mpi4py", "-c", script, water_job, tmp_path])
    assert done.returncode == 0, done.stderr
