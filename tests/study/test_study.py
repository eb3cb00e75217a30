import csv
import os
import shutil
import signal

import numpy as np
import pytest
from jobs import launch

from mpi_tddft.errors import InputError
from mpi_tddft.job import pipeline
from mpi_tddft.job.folder import lock
from mpi_tddft.job.results import load
from mpi_tddft.structure.files import read_structure
from mpi_tddft.study.curves import trend_line, trend_points
from mpi_tddft.study.panels import TrendPanel
from mpi_tddft.study.runner import command

BASE = """
[defaults]
structure = { element = "Na", lattice_constant_A = 5.0, ghosts = false, max_force_eV_A = 0.05 }
ground_state = { basis = "SZ", mesh_cutoff_Ry = 20, xc = "PZ", energy_shift_meV = 300 }
response = { enabled = false, stop_eV = 6, step_eV = 0.1, broadening_eV = 0.2 }
[[case]]
structure = { mackay = "S2L2", relax = true }
[[case]]
structure.mackay = "S2L1"
cutout_of = "S2L2"
[[case]]
name = "RPA"
ground_state_of = "S2L2"
response = { enabled = true, kernel = "RPA" }
"""
EXTRA = '[[case]]\nname = "{}"\nstructure.mackay = "S2L1"\nstrain_from = "S2L2"\n'
FAILING = EXTRA.format("bad") + "ground_state.max_iterations = 1\n" + EXTRA.format("good")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.toml").write_text(BASE)
    assert command(folder / "study.toml", folder / "out") == 0
    return folder / "out"


@pytest.fixture
def output(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "out")


def study(text, output, **options):
    (output.parent / "study.toml").write_text(text)
    return command(output.parent / "study.toml", output, **options)


def table(output, column):
    with open(output / "table.csv") as file:
        return [row[column] for row in csv.DictReader(file)]


def test_derived_cases_and_export(finished):
    parent, cutout, rpa = (load(finished / name) for name in ("S2L2", "S2L1_cutout", "RPA"))
    assert np.allclose(cutout.structure.positions_cx, parent.structure.positions_cx[1:], atol=1e-6)
    assert rpa.summary["fermi_level_eV"] == parent.summary["fermi_level_eV"] and "scf_steps" not in rpa.summary
    assert table(finished, "geometry") == ["relaxed", "cutout", "relaxed"]
    assert table(finished, "atoms") == ["13", "12", "13"]
    assert table(finished / "export", "plasmon_eV") == ["", "", f"{rpa.summary['plasmon_eV']:.3f}"]
    exported = np.loadtxt(finished / "export/RPA/spectrum.csv", delimiter=",", skiprows=1)
    assert np.allclose(exported[:, 1], rpa.spectrum.cross_section_w, atol=1e-4 * exported[:, 1].max())
    geometry = read_structure(finished / "export/S2L2/geometry.xyz")
    assert np.allclose(geometry.positions_cx, parent.structure.positions_cx, atol=1e-6)


def test_new_figures_run_nothing_and_are_drawn_once(output, monkeypatch):
    figures = """
        [[case]]
        name = "later"
        ground_state_of = "S2L2"
        [[figure]]
        name = "some"
        panels = [{ kind = "spectra", cases = ["RPA"] }, { kind = "structure", case = "later" }]
        [[figure]]
        name = "none"
        kind = "structure"
        case = "later"
    """
    monkeypatch.setattr(pipeline, "run", None)
    assert study(BASE + figures, output, index=[1, 2, 3]) == 0
    assert [path.name for path in (output / "export/figures").iterdir()] == ["some.png"]
    drawn = (output / "figures/some.png").stat().st_mtime_ns
    assert study(BASE + figures, output, index=[1]) == 0
    assert (output / "figures/some.png").stat().st_mtime_ns == drawn
    assert study(BASE, output) == 0 and not (output / "figures/some.png").exists()


def test_goes_past_a_failure_and_resumes_from_the_same_start(output, capsys):
    assert study(BASE + FAILING, output) == 1
    assert table(output, "status")[3:] == ["failed", "done"] and "Case 4, bad: failed: " in capsys.readouterr().out
    shutil.rmtree(output / "S2L2")
    assert study(BASE + EXTRA.format("bad"), output, index=[4]) == 0
    assert table(output, "geometry")[3] == "scaled" and not (output / "export/S2L2").exists()


def test_changed_case_is_kept_until_overwritten(output, capsys):
    changed = BASE.replace('cutout_of = "S2L2"', 'cutout_of = "S2L2"\nground_state.temperature_K = 900')
    assert study(changed, output) == 1 and "--index 2 --overwrite" in capsys.readouterr().out
    assert table(output, "status") == ["done", "changed", "done"]
    assert study(changed, output, index=[2], overwrite=True) == 0
    assert load(output / "S2L1_cutout").job.ground_state.temperature_K == 900


def test_unfinished_parent_busy_case_and_bad_index(tmp_path, capsys):
    output = tmp_path / "out"
    with lock(output / ".locks/S2L2"):
        assert study(BASE, output) == 1
    said = capsys.readouterr().out
    assert "S2L2: running: another process" in said and "RPA: waiting: it starts from S2L2" in said
    with pytest.raises(InputError, match="from 1 to 3"):
        study(BASE, output, index=[0])


def test_a_signal_at_the_very_end_of_a_case_stops_the_study(output, monkeypatch):
    write = pipeline.write_result

    def write_and_signal(*arguments):
        write(*arguments)
        os.kill(os.getpid(), signal.SIGUSR1)

    monkeypatch.setattr(pipeline, "write_result", write_and_signal)
    assert study(BASE + EXTRA.format("a") + EXTRA.format("b"), output) == 1
    assert table(output, "status")[3:] == ["done", "to do"]


def test_line_goes_through_the_largest():
    sizes = {"a": 10, "c": 40, "b": 20}
    rows = {name: {"diameter_A": size, "plasmon_eV": 3 + 8 / size + (name == "a")} for name, size in sizes.items()}
    panel = TrendPanel.model_validate({"series": {"all": ["*"]}}, context={"cases": rows})
    assert trend_line(panel, trend_points(panel, "all", rows)) == pytest.approx((3, 8))


@pytest.mark.slow
def test_two_ranks_go_past_a_failure(output):
    (output.parent / "study.toml").write_text(BASE + FAILING)
    done = launch("study", output.parent / "study.toml", "--output", output, ranks=2, timeout=300)
    assert done.returncode == 1 and done.stdout.count("4 of 5 cases done") == 1
    assert "Warning" not in done.stderr
    assert table(output, "ranks")[3:] == ["", "2"]
    energies = [load(output / name).summary["total_energy_eV"] for name in ("good", "S2L1_cutout")]
    assert energies[0] == pytest.approx(energies[1], abs=1e-3)


def test_plan_estimates_what_is_left_and_writes_nothing(output, capsys):
    assert study(BASE + EXTRA.format("new"), output, plan_only=True) == 0
    said = capsys.readouterr().out
    assert said.count(" done ") == 3 and "Estimate for 1 case(s)" in said and not (output / "new").exists()


def test_a_case_on_request_and_its_children_wait_for_their_index(output, capsys):
    child = '[[case]]\nname = "child"\nground_state_of = "large"\n'
    text = BASE + EXTRA.format("large") + "on_request = true\n" + child
    assert study(text, output) == 0
    assert capsys.readouterr().out.count("on request") == 2
    assert table(output, "status")[3:] == ["on request"] * 2
    assert study(text, output, index=[4]) == 0
    assert study(text, output) == 0
    assert table(output, "status")[3:] == ["done", "on request"]
    with pytest.raises(InputError, match="on_request = 'yes': it must be true or false"):
        study(text.replace("on_request = true", 'on_request = "yes"'), output)
