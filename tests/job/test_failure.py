"""Killed, stopped and refused jobs: one message, no hang, and nothing lost."""

import random
import shutil
import signal
import subprocess
import time

import psutil
import pytest
from jobs import ENVIRONMENT, apart, call, command, fdf_of, launch, run_job, the_message
from siesta_files import make_run, write_run

import mpi_tddft

pytestmark = pytest.mark.slow

EAGER = """
from unittest.mock import patch
patch.multiple("mpi_tddft.job.checkpoints", _INTERVAL_SECONDS=0, _WRITING_SHARE=1e9).start()
"""
"""A checkpoint at every step, so that small jobs are killed inside them too."""
RELAX = "structure.relax=true", "parallel.groups=1"
RESUMED = 0.003
"""A resumed SCF stops elsewhere within its tolerance, which moves the dimer's sharp line by up to 0.11% of its peak."""


@pytest.fixture(scope="module")
def dimer(tmp_path_factory):
    """A job with an SCF, a relaxation and a solve; its result; and its folder."""
    folder = tmp_path_factory.mktemp("dimer")
    (folder / "ag2.xyz").write_text("2\n\nAg 0 0 -1.36\nAg 0 0 1.36\n")
    return folder / "ag2.xyz", run_job(folder / "ag2.xyz", folder / "out", *RELAX), folder / "out"


def started(job, folder, ranks, until):
    """A running job, once `until(line, number)` holds for a line of its output, and its ranks' processes."""
    line = command("run", job, "--verbose", "--output", folder, "--set", *RELAX, ranks=ranks, prelude=EAGER)
    process = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT)
    assert any(until(text, number) for number, text in enumerate(process.stdout)), process.stderr.read()
    return process, psutil.Process(process.pid).children() if ranks > 1 else [psutil.Process(process.pid)]


def freeze(ranks):
    """Stop the processes, and wait for the signal to take effect."""
    for rank in ranks:
        rank.suspend()
    for _ in range(3000):
        if all(rank.status() == psutil.STATUS_STOPPED for rank in ranks):
            return
        time.sleep(0.01)
    pytest.fail("the job ended before it could be frozen")


def ended(process):
    stdout, stderr = process.communicate(timeout=120)
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


@pytest.mark.parametrize(("ranks", "resuming_ranks"), [(1, 2), (2, 3)])
def test_a_killed_job_resumes(dimer, tmp_path, ranks, resuming_ranks):
    """The folder of a frozen job is what a kill at that moment would leave, so one job gives ten such folders."""
    job, expected, folder = dimer
    chance, lines = random.Random(ranks), len((folder / "run.log").read_text().splitlines())
    moments = [int((index + chance.random()) / 10 * 0.85 * lines) + 2 for index in range(10)]
    process, running = started(job, tmp_path / "out", ranks, lambda _, number: number >= 1)
    left = []
    for number, _ in enumerate(process.stdout, 2):
        if number >= moments[len(left)]:
            time.sleep(chance.uniform(0, 0.02))
            freeze(running)
            left.append(shutil.copytree(tmp_path / "out", tmp_path / f"left_{len(left)}"))
            if len(left) == len(moments):
                break
            for rank in running:
                rank.resume()
    for rank in running:
        rank.kill()
    assert ended(process).returncode != 0
    on_ranks = [left.pop(chance.randrange(5)), tmp_path / "out"]
    results = [run_job(job, one, *RELAX, ranks=resuming_ranks) for one in on_ranks]
    results += [mpi_tddft.run(job, one, overrides=RELAX) for one in left[:-1]]
    assert max(apart(result, expected) for result in results) < RESUMED


@pytest.mark.parametrize(
    ("number", "ranks", "stage", "proof"),
    [
        (signal.SIGTERM, 1, "SCF step 3", "checkpoint/scf.h5"),
        (signal.SIGUSR1, 2, "Subspace of 2", "checkpoint/subspace_*"),
    ],
)
def test_a_signal_saves_and_stops(dimer, tmp_path, number, ranks, stage, proof):
    job, expected, _ = dimer
    process, running = started(job, tmp_path, ranks, lambda text, _: text.startswith(stage))
    running[-1].send_signal(number)
    assert f"stopped on {number.name}" in the_message(ended(process), 1)
    assert list(tmp_path.glob(proof))
    resumed = mpi_tddft.run(job, tmp_path, overrides=RELAX)
    assert apart(resumed, expected) < RESUMED
    assert resumed.summary.get("scf_steps", 0) < expected.summary["scf_steps"]


def test_the_time_limit_saves_and_stops(dimer, tmp_path):
    done = launch("run", dimer[0], "--output", tmp_path, "--set", "parallel.wall_time_minutes=0.0001", ranks=2)
    assert "same command to resume" in the_message(done, 1)
    assert (tmp_path / "checkpoint" / "scf.h5").exists()


def test_output_under_a_launcher_is_plain_lines(dimer, tmp_path):
    done = launch("run", dimer[0], "--output", tmp_path, "--set", *RELAX, "response.enabled=false", ranks=2)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("\nGround state: ") == 1
    assert "\x1b" not in done.stdout


def test_a_killed_rank_ends_the_job_with_one_message(dimer, tmp_path):
    process, ranks = started(dimer[0], tmp_path, ranks=2, until=lambda text, _: text.startswith("SCF step 2"))
    ranks[1].kill()
    done = ended(process)
    assert done.returncode != 0
    message = the_message(done, done.returncode)
    assert "was killed" in message and "memory" in message and "resume" in message
    assert not psutil.wait_procs(ranks, 30)[1]


def test_one_rank_that_raises_ends_the_job(water_job, tmp_path):
    prelude = """
from mpi_tddft.job.watch import Watch
from mpi_tddft.parallel.launch import world
stage = Watch.stage
Watch.stage = lambda watch, name: 1 / 0 if (name, world().rank) == ("solve", 1) else stage(watch, name)
"""
    done = launch("run", water_job, "--output", tmp_path, "--set", "parallel.groups=1", ranks=3, prelude=prelude)
    assert "ZeroDivisionError" in the_message(done, 1)


@pytest.mark.parametrize("name", ["ground_state.h5", "checkpoint/subspace_*", "trajectory.xyz"])
def test_a_damaged_checkpoint_is_reported_and_its_work_done_again(dimer, tmp_path, name):
    job, expected, folder = dimer
    shutil.copytree(folder, tmp_path / "out")
    path = next((tmp_path / "out").glob(name))
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 3] + bytes(len(content) // 3) + content[2 * (len(content) // 3) :])
    if name == "trajectory.xyz":
        (tmp_path / "out" / "ground_state.h5").unlink()
    if name == "ground_state.h5":  # this SCF starts from neutral atoms, and so stops elsewhere within its tolerance
        expected = mpi_tddft.run(folder / "relaxed.xyz")
    assert apart(run_job(job, tmp_path / "out", *RELAX, ranks=2), expected) < RESUMED
    assert f"warning: {path.name} cannot be used" in (tmp_path / "out" / "run.log").read_text()


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_leaves_the_earlier_results(dimer, tmp_path, ranks):
    job, expected, folder = dimer
    shutil.copytree(folder, tmp_path / "out")
    prelude = (
        "import resource; from mpi_tddft.parallel.launch import world; world()\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (16000, 16000))"
    )
    done = launch("run", job, "--output", tmp_path / "out", "--set", *RELAX, ranks=ranks, prelude=prelude)
    assert "Free some disk space" in the_message(done, 1)
    assert apart(mpi_tddft.load(tmp_path / "out"), expected) == 0
    assert not list((tmp_path / "out").rglob(".unfinished*"))


def test_two_jobs_cannot_share_a_folder(dimer, tmp_path):
    process, (rank,) = started(dimer[0], tmp_path, 1, lambda text, _: text.startswith("SCF step 1"))
    rank.suspend()
    second = launch("run", dimer[0], "--output", tmp_path, "--set", *RELAX)
    rank.kill()
    ended(process)
    assert "another job is running" in the_message(second, 2)


def test_a_changed_input_is_not_resumed(tmp_path):
    job = write_run(tmp_path / "run", make_run())
    first = mpi_tddft.run(job, tmp_path / "out", overrides=["response.stop_eV=20"])
    write_run(tmp_path / "run", make_run(charge=2.0))
    with pytest.raises(mpi_tddft.InputError, match="another job's results"):
        mpi_tddft.run(job, tmp_path / "out", overrides=["response.stop_eV=20"])
    assert apart(mpi_tddft.run(job, tmp_path / "out", overrides=["response.stop_eV=20"], overwrite=True), first) > 0.1


def test_the_launcher_of_another_mpi_is_refused(tmp_path):
    done = launch("run", "S2L2", "--output", tmp_path / "out", environment={"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert "another MPI" in the_message(done, 2)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("solver", ["subspace", "gmres"])
def test_an_unconverged_solve_says_so_everywhere_and_can_go_on(water_job, tmp_path, capsys, solver):
    window = "response.stop_eV=12", "response.step_eV=1"
    arguments = "run", water_job, "--output", tmp_path, "--set", f"response.solver={solver}", *window
    assert call(*arguments, "response.max_iterations=1") == 1
    assert not mpi_tddft.load(tmp_path).converged
    assert '"converged": false' in (tmp_path / "summary.json").read_text()
    assert "NOT CONVERGED" in capsys.readouterr().out
    for name in ("spectrum.csv", "partials.csv", "run.log"):
        assert "NOT CONVERGED" in (tmp_path / name).read_text()
    assert call(*arguments) == 0


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("response.kernal=PZ", "kernel"), ("response.kernel=PBF", "PBE"), ("parallel.groups=3", "does not divide")],
)
def test_bad_input_gets_one_message_from_two_ranks(water_job, tmp_path, setting, cause):
    done = launch("run", water_job, "--output", tmp_path / "out", "--set", setting, ranks=2)
    assert cause in the_message(done, 2)
    assert not (tmp_path / "out").exists()


def test_an_unsupported_siesta_run_gets_one_message_from_two_ranks(reference, tmp_path):
    done = launch("run", fdf_of(reference / "unsupported/periodic"), "--output", tmp_path / "out", ranks=2)
    assert "periodic" in the_message(done, 2)
    assert not (tmp_path / "out").exists()


def test_states_from_another_geometry_are_refused(tmp_path):
    job = write_run(tmp_path / "one", make_run(), eig=False)
    write_run(tmp_path / "other", make_run(positions_cx=[[0, 0, 0], [2.0, 0.4, 0], [-0.5, 1.6, 0.9]]))
    shutil.copy(tmp_path / "other" / "test.fullBZ.WFSX", tmp_path / "one")
    assert "another run" in the_message(launch("run", job, "--output", tmp_path / "out", ranks=2), 2)
