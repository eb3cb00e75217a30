"""GLLB-SC, U and a medium in one job, with and without symmetry, on several ranks, and killed and resumed."""

import subprocess

import pytest
from jobs import ENVIRONMENT, apart, command, partials_apart, run_job

import mpi_tddft

pytestmark = pytest.mark.slow

JOB = """
structure.file = "trimer.xyz"
structure.charge = 1
ground_state = { xc = "GLLB-SC", hubbard_eV = { Ag = 4.0 }, basis = "SZP", mesh_cutoff_Ry = 100, tolerance_eV = 1e-4 }
medium.epsilon = 2.13
response = { start_eV = 2.0, stop_eV = 6.0, step_eV = 0.1, broadening_eV = 0.15 }
"""


@pytest.fixture(scope="module")
def trimer(tmp_path_factory):
    """The job and its result. The threefold axis relates x and y, so the cavity must keep it."""
    folder = tmp_path_factory.mktemp("trimer")
    (folder / "trimer.xyz").write_text("3\n\nAg 0 1.558846 0\nAg 1.35 -0.779423 0\nAg -1.35 -0.779423 0\n")
    (folder / "job.toml").write_text(JOB)
    return folder / "job.toml", mpi_tddft.run(folder / "job.toml")


def test_symmetry_changes_nothing(trimer):
    job, expected = trimer
    result = mpi_tddft.run(job, overrides=["structure.symmetry=false"])
    print(f"\nwithout symmetry: {apart(result, expected):.3%}, partials {partials_apart(result, expected):.3%}")
    assert apart(result, expected) < 0.003


def test_a_killed_job_resumes_on_three_ranks(trimer, tmp_path):
    """It is killed in the solve, after a checkpoint at every step."""
    job, expected = trimer
    eager = "from mpi_tddft.job.checkpoints import Checkpoints; Checkpoints.due = lambda *_: True"
    line = command("run", job, "--verbose", "--output", tmp_path, prelude=eager)
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT) as process:
        steps = (text for text in process.stdout if text.startswith("Subspace of"))
        assert [next(steps) for _ in range(4)]
        process.kill()
    result = run_job(job, tmp_path, "parallel.groups=1", ranks=3)
    print(f"\nresumed: {apart(result, expected):.3%}")
    assert "Resuming from" in (tmp_path / "run.log").read_text()
    assert apart(result, expected) < 0.003


def test_three_ranks_give_what_one_gives(trimer, tmp_path):
    job, expected = trimer
    result = run_job(job, tmp_path, "parallel.groups=1", ranks=3)
    print(f"\nthree ranks: {apart(result, expected):.3%}, partials {partials_apart(result, expected):.3%}")
    assert apart(result, expected) < 0.003
