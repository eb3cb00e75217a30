"""`build`, and built particles and ASE's Atoms in whole jobs."""

import ase.build
import ase.io
import numpy as np
import pytest
from PIL import Image

import mpi_tddft
from mpi_tddft import cli
from mpi_tddft.launcher.main import COMMANDS

CHEAP = ["ground_state.xc=PZ", "ground_state.basis=SZ", "ground_state.mesh_cutoff_Ry=30", "response.directions=z"]
CHEAP += ["response.stop_eV=3", "response.step_eV=0.5", "response.broadening_eV=0.5"]
JOB = """[structure]
shape = "tetrahedron"
element = "Na"
diameter_A = 6
dimer_gap_A = 8
adsorbate = { file = "co.xyz", atom = 2 }
"""


def test_build_writes_what_a_job_can_read_again(tmp_path, capsys, monkeypatch):
    ase.build.molecule("CO").write(tmp_path / "co.xyz")
    (tmp_path / "job.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    assert cli.main(["build", "job.toml"]) == 0
    said = capsys.readouterr().out
    assert "point group C3v" in said and "lower (Na4), upper (Na4), adsorbate (CO)" in said
    expected, again = mpi_tddft.build("job.toml"), mpi_tddft.build("results/job.xyz")
    np.testing.assert_allclose(again.positions, expected.positions, atol=1e-7)
    for name in ("numbers", "ghost", "layer", "groups"):
        assert again.arrays[name].tolist() == expected.arrays[name].tolist()
    red, green, _ = np.moveaxis(np.array(Image.open("results/job.png").convert("RGB"), int), 2, 0)
    assert np.count_nonzero(red - green > 150) > 300  # the oxygen

    for wrong in (["--output", "co.xyz"], ["--output", "job.png"], ["--set", "structure.dimer_gap_A=3"]):
        assert cli.main(["build", "job.toml", *wrong]) == 2
        assert capsys.readouterr().err.count("\n") == 1
    assert len(ase.io.read("co.xyz")) == 2


def test_an_adsorbate_after_set_starts_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs" / "job.toml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    for change in ("structure.adsorbate.file=no.xyz", 'structure.adsorbate={file="no.xyz"}'):
        assert mpi_tddft.load_job("jobs/job.toml", [change]).structure.adsorbate.file == tmp_path / "no.xyz"


def test_atoms_give_what_their_file_gives_and_resume(tmp_path):
    atoms = ase.Atoms("Na3", [(0, 0, 0), (0, 0, 3.1), (0, 0, 6.2)], info={"charge": 1})
    atoms.write(tmp_path / "na3.xyz")
    result = mpi_tddft.run(atoms, tmp_path / "out", overrides=CHEAP)
    state = mpi_tddft.compute_ground_state(tmp_path / "na3.xyz", overrides=CHEAP)
    assert (result.summary["electrons"], result.summary["charge_source"]) == (2, "structure.atoms")
    assert mpi_tddft.compute_ground_state(atoms, overrides=CHEAP).total_energy == pytest.approx(state.total_energy)

    mpi_tddft.run(mpi_tddft.load(tmp_path / "out").job, tmp_path / "out")
    assert "Using the saved ground state" in (tmp_path / "out" / "run.log").read_text()
    atoms.positions[0, 2] -= 0.01
    with pytest.raises(mpi_tddft.InputError, match="another job's results"):
        mpi_tddft.run(atoms, tmp_path / "out", overrides=CHEAP)


def test_the_halves_of_a_dimer_share_its_spectrum_and_stay_with_the_ground_state(tmp_path):
    job = {"structure": {"atoms": ase.build.molecule("Na2"), "dimer_gap_A": 4}}
    result = mpi_tddft.run(job, tmp_path, overrides=CHEAP)
    for name in ("group_lower", "group_upper"):
        np.testing.assert_allclose(result.partials[name], result.spectrum.mean_alpha_w / 2, rtol=3e-3)
    assert mpi_tddft.load(tmp_path).structure.groups_c.tolist() == [b"lower", b"lower", b"upper", b"upper"]
    later = mpi_tddft.compute_response(mpi_tddft.load_ground_state(tmp_path), directions="z", stop_eV=0)
    assert later.job.analysis.groups == {"lower": (1, 2), "upper": (3, 4)}
    assert len(mpi_tddft.build({"ground_state": {"saved": tmp_path}})) == 4


def test_the_launcher_passes_on_every_command():
    (commands,) = (action.choices for action in cli._parser()._actions if action.choices)
    assert set(commands) <= set(COMMANDS)
