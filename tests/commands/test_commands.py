"""The commands that surround a run: analyze, info and mie."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from jobs import ENVIRONMENT, SOLVER_TOLERANCE, call, command, launch, write_chain_job

from mpi_tddft import load, run
from mpi_tddft.job.results import write_result


@pytest.fixture
def finished(chain_results, tmp_path):
    return shutil.copytree(chain_results, tmp_path / "run")


def test_analyze_adds_to_a_run_and_keeps_the_rest(finished, tmp_path):
    before = load(finished)
    assert call("analyze", finished, "--densities", 2.1) == 0
    assert call("analyze", finished, "--transitions", 1.53) == 0
    after = load(finished)
    assert [one.energy_eV for one in (*after.maps, *after.fields)] == [2.0, 1.53, 2.1]
    assert {key: after.summary[key] for key in before.summary} == before.summary
    assert len(after.summary["analyses"]) == 2
    assert (finished / "run.log").read_text().count("Resuming from") == 2
    direct = run(write_chain_job(tmp_path), overrides=["analysis.transitions_eV=[1.53]"]).maps[0].weight_ij
    np.testing.assert_allclose(after.maps[1].weight_ij, direct, atol=SOLVER_TOLERANCE * abs(direct).max())
    assert call("run", tmp_path / "job.toml", "--output", finished) == 0
    repeated = load(finished)
    assert [one.energy_eV for one in (*repeated.maps, *repeated.fields)] == [2.0, 1.53, 2.1]
    assert np.array_equal(repeated.fields[0].density_ggg, after.fields[0].density_ggg)
    assert repeated.summary["analyses"] == after.summary["analyses"]


@pytest.mark.slow
def test_an_addition_that_did_not_converge_counts_until_it_is_made_again(finished, tmp_path):
    shutil.rmtree(finished / "checkpoint")
    assert call("analyze", finished, "--transitions", 1.53, "--set", "response.max_iterations=1") == 1
    assert call("run", write_chain_job(tmp_path), "--output", finished) == 1
    assert call("analyze", finished, "--transitions", 1.53) == 0


@pytest.mark.slow
def test_no_analysis_makes_up_for_a_run_that_did_not_converge(finished):
    shutil.rmtree(finished / "checkpoint")
    result = load(finished)
    write_result(replace(result, summary=result.summary | {"converged": False}), finished)
    assert call("analyze", finished, "--transitions", 1.53, "--set", "response.max_iterations=1") == 1
    assert call("analyze", finished, "--transitions", 1.53) == 1
    assert load(finished).summary["analyses"][-1]["converged"]


@pytest.mark.slow
def test_analyze_takes_the_remedies_that_it_advises(finished, tmp_path, capsys):
    other = tmp_path / "other"
    assert call("analyze", finished, "--broadening", 0.2, "--output", other) == 0
    assert call("analyze", finished, "--broadening", 0.3, "--output", other) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert call("analyze", finished, "--broadening", 0.3, "--output", other, "--overwrite") == 0
    assert load(other).spectrum.broadening_eV == 0.3
    assert call("analyze", finished, "--transitions", 1, "--set", "parallel.memory_GB=0.01") == 2
    assert "parallel.memory_GB allows 0.01" in capsys.readouterr().err


@pytest.mark.slow
def test_another_broadening_has_its_own_folder(finished, tmp_path):
    kept = (finished / "result.h5").read_bytes()
    assert call("analyze", finished, "--broadening", 0.2) == 0
    assert call("analyze", finished, "--broadening", 0.2, "--transitions", 1.0) == 0
    assert (finished / "result.h5").read_bytes() == kept
    wider = load(finished / "broadening_0.2eV")
    direct = run(write_chain_job(tmp_path), overrides=["response.broadening_eV=0.2"]).spectrum.cross_section_w
    np.testing.assert_allclose(wider.spectrum.cross_section_w, direct, atol=SOLVER_TOLERANCE * direct.max())
    assert [one.energy_eV for one in wider.maps] == [2.0, 1.0]


def test_analyze_finds_a_borrowed_ground_state(finished, tmp_path, capsys):
    job = {"ground_state": {"saved": finished}, "response": {"stop_eV": 3.0, "directions": "z", "solver": "casida"}}
    section = run(job, tmp_path / "second").spectrum.cross_section_w[40]
    moved = finished.rename(tmp_path / "moved")
    assert call("analyze", tmp_path / "second", "--transitions", 2) == 2
    assert "--ground-state" in capsys.readouterr().err
    assert call("analyze", tmp_path / "second", "--transitions", 2, "--ground-state", moved) == 0
    assert load(tmp_path / "second").maps[0].weight_ij.sum() == pytest.approx(section, rel=SOLVER_TOLERANCE)


@pytest.mark.slow
def test_analyze_on_two_ranks(finished, tmp_path):
    done = launch("analyze", finished, "--transitions", 2.2, "--output", tmp_path / "more", ranks=2, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "Resuming from" in done.stdout
    more = load(tmp_path / "more")
    assert more.maps[1].weight_ij.sum() == pytest.approx(more.spectrum.cross_section_w[22], rel=SOLVER_TOLERANCE)
    assert len(load(finished).maps) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--densities", 4.5], "outside the computed range"),
        (["--transitions", "nan"], "transitions_eV"),
        (["--broadening", 0], "broadening_eV"),
        (["--broadening", 0.2, "--output", "."], "would replace the spectrum"),
        ([], "nothing to add"),
        (["--transitions", 1, "--set", "response.kernel=RPA"], "only for the keys of `parallel`"),
        (["--transitions", 1, "--overwrite"], "would remove the run"),
        (["--broadening", 0.2, "--output", "..", "--overwrite"], "would remove the run"),
    ],
)
def test_analyze_refuses(finished, words, cause, capsys, monkeypatch):
    monkeypatch.chdir(finished)
    assert call("analyze", finished, *words) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_info_without_mpi(tmp_path, monkeypatch, capsys):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('no MPI library')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert call("info") == 0
    rows = {line[:20].strip(): line[20:] for line in capsys.readouterr().out.splitlines()}
    assert (rows["MPI"], rows["PETSc"], rows["numpy"]) == ("not available", "not available", np.__version__)


def test_mie_writes_the_silver_plasmon(tmp_path):
    assert call("mie", 30, "--output", tmp_path) == 0
    energies, sections = np.loadtxt(tmp_path / "mie.csv", delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    assert energies[sections.argmax()] == pytest.approx(3.5, abs=0.03)
    assert call("mie", 30, "--inner-diameter", 40, "--output", tmp_path) == 2


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_accents_in_a_path_and_a_terminal_without_them(tmp_path, encoding):
    folder, ascii_only = tmp_path / os.fsdecode("données".encode(encoding)), {"PYTHONIOENCODING": "ascii"}
    folder.mkdir()
    job = write_chain_job(folder)
    for words in (["run", job, "--output", folder], ["plot", folder, "--format", "svg"], ["mie", "-h"]):
        done = launch(*words, environment=ascii_only)
        assert (done.returncode, done.stderr) == (0, "")
    assert ">données<" in (folder / "spectrum.svg").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_job_outlives_the_reader_of_its_output(tmp_path):
    line = command("run", write_chain_job(tmp_path), "--output", tmp_path)
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=ENVIRONMENT) as job:
        job.stdout.close()
        assert (job.stderr.read(), job.wait()) == (b"", 0)
    assert load(tmp_path).converged


def test_help_imports_no_numerics():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "mpi_tddft", "--help"], capture_output=True)
    assert b"analyze" in done.stdout
    assert b"numpy" not in done.stderr


@pytest.mark.slow
def test_a_usage_error_prints_once():
    done = launch("run", "S2L2", "--outptu", ranks=2, timeout=300)
    assert (done.returncode, done.stderr.count("unrecognized arguments")) == (2, 1)


@pytest.mark.slow
def test_a_missing_library_stops_the_job_before_any_work(tmp_path):
    (tmp_path / "slepc4py.py").write_text("raise ImportError('not installed')")
    words = "run", write_chain_job(tmp_path), "--set", "structure.symmetry=false", "--output", tmp_path / "out"
    done = launch(*words, ranks=2, prelude=f"sys.path.insert(0, {str(tmp_path)!r})", timeout=300)
    assert (done.returncode, done.stderr.count("needs slepc4py")) == (2, 1)
    assert not (tmp_path / "out").exists()
