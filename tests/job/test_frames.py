"""The mean over a trajectory, against frames run alone, on more ranks, and after a kill. `-s` prints the figures."""

import shutil

import ase.io
import numpy as np
import pytest
from ase import Atoms
from jobs import SOLVER_TOLERANCE, apart, call, distance, launch, partials_apart, run_job

import mpi_tddft
from mpi_tddft import ConvergenceError, InputError
from mpi_tddft.job.geometry import read_centres
from mpi_tddft.observables.frames import Frames
from mpi_tddft.units import BOHR_A

JOB = """
structure = { file = "md.xyz", frames = "::2" }
ground_state = { xc = "PZ", basis = "SZP", mesh_cutoff_Ry = 30 }
response = { stop_eV = 4.0, step_eV = 0.1, circular_dichroism = true }
beam = { points_A = [[5, 0, 0]] }
"""
KILL = """
import os, signal
from mpi_tddft.job.checkpoints import Checkpoints
save = Checkpoints.save_densities
def save_and_die(self, *arguments):
    save(self, *arguments)
    if self._prefix == "frame_4_":
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoints.save_densities = save_and_die
"""


def trajectory():
    """A rhombus of sodium that starts with its whole symmetry, and then loses it."""
    frames = [Atoms("Na4", [(1.5, 0, 0), (-1.5, 0, 0), (0, 3.1, 0), (0, -3.1, 0)]) for _ in range(7)]
    for number, frame in enumerate(frames[1:]):
        frame.rattle(0.15, seed=number)
    return frames


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """With its finished folder beside it."""
    home = tmp_path_factory.mktemp("trajectory")
    ase.io.write(home / "md.xyz", trajectory())
    (home / "job.toml").write_text(JOB)
    assert call("run", home / "job.toml", "--output", home / "done") == 0
    return home / "job.toml"


@pytest.mark.slow
def test_the_mean_is_that_of_the_frames_run_alone(job, tmp_path):
    mean, alone = mpi_tddft.load(job.parent / "done"), []
    (tmp_path / "job.toml").write_text(JOB.replace(', frames = "::2"', ""))
    for frame in trajectory()[::2]:
        ase.io.write(tmp_path / "md.xyz", frame)
        alone.append(mpi_tddft.run(tmp_path / "job.toml"))
    alpha_wxx = np.mean([one.spectrum.alpha_wxx for one in alone], axis=0)
    error = distance(mean.spectrum.energies_w, mean.spectrum.alpha_wxx, alpha_wxx)
    print("\nthe mean differs by", error)
    assert error < SOLVER_TOLERANCE
    sections_Fw = np.array([one.spectrum.cross_section_w for one in alone])
    table = np.genfromtxt(job.parent / "done" / "frames.csv", delimiter=",", names=True)
    for found_w, expected_w in (
        (table["frame_4"], sections_Fw[2]),
        (table["standard_error_A2"], sections_Fw.std(axis=0, ddof=1) / 2),
        (mean.dichroism.rotatory_w, np.mean([one.dichroism.rotatory_w for one in alone], axis=0)),
        (mean.loss.loss_Pw, np.mean([one.loss.loss_Pw for one in alone], axis=0)),
        (sum(part_w for name, part_w in mean.partials.items() if "layer" in name), mean.spectrum.mean_alpha_w),
    ):
        assert np.abs(found_w - expected_w).max() < 0.005 * np.abs(expected_w).max()
    assert alone[0].dichroism.zero_because and not mean.dichroism.zero_because
    assert mean.summary["frames"]["averaged"] == [0, 2, 4, 6]
    assert apart(mpi_tddft.load(job.parent / "done" / "checkpoint" / "frame_6.result.h5"), alone[3]) < SOLVER_TOLERANCE


@pytest.mark.slow
def test_a_frame_starts_from_the_last_whose_ghosts_it_follows(tmp_path):
    """Alone, a particle whose atoms are nudged gets its ghosts in another order."""
    frames = [mpi_tddft.mackay("S2L2", ghosts=False) for _ in range(2)]
    for seed, frame in enumerate(frames):
        frame.rattle(0.01, seed=seed)
    ase.io.write(tmp_path / "ag13.xyz", frames)
    given = mpi_tddft.load_job({"structure": {"file": tmp_path / "ag13.xyz", "frames": ":", "ghosts": True}}).structure
    first, second = read_centres(given).frames.values()
    alone = [mpi_tddft.add_ghosts(frame).positions for frame in frames]
    assert np.abs(first.positions_cx - second.positions_cx).max() * BOHR_A < 0.1 < np.abs(alone[0] - alone[1]).max()

    frames = [trajectory()[1] for _ in range(3)]
    frames[2].rotate(90, "z")
    ase.io.write(tmp_path / "md.xyz", frames)
    (tmp_path / "job.toml").write_text(JOB.partition("response")[0] + "response.stop_eV = 0")
    mpi_tddft.run(tmp_path / "job.toml", tmp_path, overrides=["structure.frames=:"])
    steps = [mpi_tddft.load(tmp_path / f"checkpoint/frame_{n}.result.h5").summary["scf_steps"] for n in range(3)]
    assert steps[1] <= 2 < steps[0] == steps[2]  # a frame that has turned starts afresh


def test_three_ranks_finish_what_was_killed_on_one(job, tmp_path):
    assert launch("run", job, "--output", tmp_path, prelude=KILL).returncode != 0
    assert len(list(tmp_path.glob("checkpoint/frame_4_*.h5"))) == 2
    written = (tmp_path / "checkpoint" / "frame_2.result.h5").stat().st_mtime_ns
    result, expected = run_job(job, tmp_path, "parallel.groups=3", ranks=3), mpi_tddft.load(job.parent / "done")
    assert (tmp_path / "checkpoint" / "frame_2.result.h5").stat().st_mtime_ns == written
    assert "saved densities" in (tmp_path / "run.log").read_text()
    assert sorted(path.name for path in tmp_path.glob("checkpoint/*")) == [f"frame_{n}.result.h5" for n in (0, 2, 4, 6)]
    print("\nthree ranks differ by", apart(result, expected))
    assert apart(result, expected) < SOLVER_TOLERANCE
    assert partials_apart(result, expected) < 3 * SOLVER_TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("table, words", [("ground_state", "the SCF did not"), ("response", "the response did not")])
def test_a_frame_that_fails_is_named_left_out_and_tried_again(job, tmp_path, table, words):
    folder = shutil.copytree(job.parent / "done", tmp_path / "done")
    whole = mpi_tddft.load(folder)
    (folder / "checkpoint" / "frame_2.result.h5").unlink()
    assert call("run", job, "--output", folder, "--set", f"{table}.max_iterations=1") == 1
    result = mpi_tddft.load(folder)
    assert (list(result.frames.failed), result.converged) == ([2], False)
    assert any(f"frame 2 is left out of the mean: {words}" in text for text in result.summary["warnings"])
    assert result.spectrum.cross_section_w == pytest.approx(whole.frames.cross_sections_Fw[[0, 2, 3]].mean(axis=0))
    assert (folder / "spectrum.csv").read_text().startswith("# NOT CONVERGED")
    assert apart(mpi_tddft.run(job, folder), whole) < SOLVER_TOLERANCE


@pytest.mark.slow
def test_the_other_commands(job, capsys):
    assert call("plot", job.parent / "done", "--axis", "nm", "--format", "svg") == 0
    assert (job.parent / "done" / "frames.svg").exists()
    assert call("plan", job, "--ranks", 4) == 0
    assert "4 frames, over 4 group(s)" in capsys.readouterr().out
    assert call("analyze", job.parent / "done", "--transitions", 2) == 2
    assert "a mean over structure.frames" in capsys.readouterr().err
    with pytest.raises(ConvergenceError, match="every frame failed"):
        mpi_tddft.run(job, overrides=["ground_state.max_iterations=1", "structure.frames=-1"])


@pytest.mark.parametrize("name", ["md.xyz", "md.xyz.gz", "md.traj", "md.pdb", "md.gro", "md.lammpstrj", "XDATCAR"])
@pytest.mark.parametrize("frames, numbers", [("1::2", [1, 3, 5]), ("-2:", [5, 6]), (3, [3]), ("::-3", [0, 3, 6])])
def test_a_slice_of_each_format(tmp_path, name, frames, numbers):
    images, path = trajectory(), tmp_path / name
    for atoms in images:
        atoms.cell, atoms.pbc = [30, 30, 30], True
        atoms.positions += 15
    if name == "md.gro":
        for atoms in images:
            ase.io.write(tmp_path / "one.gro", atoms)
            path.write_text((path.read_text() if path.exists() else "") + (tmp_path / "one.gro").read_text())
    elif name == "md.lammpstrj":
        head = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n4\nITEM: BOX BOUNDS pp pp pp\n" + 3 * "0 30\n"
        rows = [[f"{c + 1} Na {x} {y} {z}\n" for c, (x, y, z) in enumerate(atoms.positions)] for atoms in images]
        path.write_text("".join(head + "ITEM: ATOMS id element x y z\n" + "".join(own) for own in rows))
    else:
        ase.io.write(path, images)
    found = read_centres(mpi_tddft.load_job({"structure": {"file": path, "frames": frames}}).structure).frames
    assert list(found) == numbers
    for number, structure in found.items():
        assert list(structure.numbers_c) == [11] * 4
        assert structure.positions_cx * BOHR_A == pytest.approx(images[number].positions, abs=0.006)


@pytest.mark.parametrize(
    "setting, words",
    [
        ("structure.frames=7:", 'structure.frames = "7:" is empty: '),
        ("structure.frames=3:3", "holds 7 frame(s)"),
        ("structure.frames=1-5", "give a slice"),
        ("structure.frames=::0", "must not be zero"),
        ("structure.relax=true", "does not go with structure.relax"),
        ("raman.laser_eV=2", "does not go with raman.laser_eV"),
        ("analysis.densities_eV=2", "analysis.densities_eV belongs to one geometry"),
    ],
)
def test_refusals(tmp_path, capsys, setting, words):
    ase.io.write(tmp_path / "md.xyz", trajectory())
    (tmp_path / "job.toml").write_text(JOB)
    assert call("run", tmp_path / "job.toml", "--output", tmp_path / "out", "--set", setting) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_bad_frame_is_refused_by_its_number(tmp_path):
    frames = trajectory()
    frames[2].positions[0] = frames[2].positions[1]
    del frames[5][0]
    ase.io.write(tmp_path / "md.xyz", frames)
    for chosen, words in ((":", "frame 2: .*overlap"), ("3:", "frame 5: its atoms or its charge differ")):
        with pytest.raises(InputError, match=words):
            mpi_tddft.run({"structure": {"file": tmp_path / "md.xyz", "frames": chosen}})


def test_a_slow_drift_shows_as_a_correlation():
    noise_Fw = np.random.default_rng(0).normal(size=(40, 30))
    independent, drifting = (
        Frames(np.arange(30), np.arange(40), values_Fw, np.zeros(0))
        for values_Fw in (noise_Fw, noise_Fw.cumsum(axis=0))
    )
    assert abs(independent.correlation) < 0.1 < 0.8 < drifting.correlation
