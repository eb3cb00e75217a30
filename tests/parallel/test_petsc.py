"""Star forests against plain indexing, and PETSC_OPTIONS as its users know it."""

import json

import pytest
from jobs import SOLVER_TOLERANCE, apart, execute, launch, python_on, skip_without_mpi, the_message

import mpi_tddft

pytestmark = pytest.mark.slow

FOREST = """
import numpy as np
from mpi_tddft.parallel.forest import Forest
from mpi_tddft.parallel.launch import world

team = world()
random = np.random.default_rng(0)
bounds = np.array([0, 40]) if team.size == 1 else np.array([0, 25, 25, 40])
wanted = [np.flatnonzero(random.random(40) < share) for share in (0.7, 0.5, 0.0)[: team.size]]
own = slice(*bounds[team.rank : team.rank + 2])
forest = Forest(bounds, wanted[team.rank], team)
wholes = [random.integers(-9, 9, (40, width)).astype(np.float32) for width in (3, 3, 1)]
arrivals = [forest.fetch(whole[own].copy()) for whole in wholes]
fetched = [arrival() for arrival in arrivals]
sums = [forest.add_up(rows) for rows in fetched]
copies = np.bincount(np.concatenate(wanted), minlength=40)
for whole, rows, arrival in zip(wholes, fetched, sums):
    assert np.array_equal(rows, whole[wanted[team.rank]])
    assert np.array_equal(arrival(), (copies[:, None] * whole)[own])
"""
FEW = "response.solver=gmres", "response.start_eV=14", "response.stop_eV=14.5", "response.step_eV=0.5"


@pytest.mark.parametrize("ranks", [1, 3])
def test_several_exchanges_travel_at_once_among_ranks_that_own_or_need_nothing(ranks):
    done = execute([*python_on(ranks), *["-m", "mpi4py"] * (ranks > 1), "-c", FOREST])
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("ranks", "method"), [(1, "bicg"), (2, "bcgs")])
def test_the_options_choose_the_solver_and_show_its_work(water_job, tmp_path, ranks, method):
    """BiCG also needs the transposes."""
    skip_without_mpi()
    options = {"PETSC_OPTIONS": f"-ksp_type {method} -ksp_monitor -ksp_converged_reason -ksp_view -log_view"}
    settings = "--set", *FEW, "parallel.groups=1", "response.directions=z"
    done = launch("run", water_job, "--output", tmp_path, *settings, ranks=ranks, environment=options)
    assert done.returncode == 0, done.stderr
    for expected in (f"type: {method}", "type: composite", "KSP Residual norm", "CONVERGED_RTOL", "Chi0", "Kernel"):
        assert expected in done.stdout
    for stage in ("ground_state", "product_basis", "solve"):
        assert f": {stage}" in done.stdout.partition("Summary of Stages")[2]
    assert ("SFBcastBegin" in done.stdout) == (ranks > 1)
    assert json.loads((tmp_path / "summary.json").read_text())["krylov_solver"] == "PETSc"
    exact = mpi_tddft.run(water_job, overrides=[*FEW[1:], "response.solver=casida", "response.directions=z"])
    assert apart(mpi_tddft.load(tmp_path), exact) < SOLVER_TOLERANCE


@pytest.mark.parametrize(("option", "named"), [("-ksp_type gmress", "gmress"), ("-pc_type ilu", "-pc_type")])
def test_an_option_that_cannot_be_followed_is_refused_before_any_work(water_job, tmp_path, option, named):
    skip_without_mpi()
    done = launch("run", water_job, "--output", tmp_path / "out", environment={"PETSC_OPTIONS": option})
    assert named in the_message(done, 2)
    assert not (tmp_path / "out").exists()
