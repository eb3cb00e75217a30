"""`mpi-tddft bench`: measured runs, the model, and the fit of one to the other."""

import json
import shutil
from dataclasses import replace

import pytest
from jobs import call, skip_without_mpi, write_chain_job

from mpi_tddft import load
from mpi_tddft.job.results import write_result
from mpi_tddft.plan.rates import VARIABLE, load_rates


def test_a_fit_follows_the_measurement(chain_results, tmp_path, monkeypatch, capsys):
    finished = shutil.copytree(chain_results, tmp_path / "run")
    result, fitted = load(finished), []
    for megabytes in (300, 900):
        memory = dict.fromkeys(result.summary["stage_memory_mb"], megabytes)
        write_result(replace(result, summary=result.summary | {"stage_memory_mb": memory}), finished)
        assert call("bench", "compare", finished, tmp_path, "--fit", tmp_path / "rates.toml") == 0
        with monkeypatch.context() as patch:
            patch.setenv(VARIABLE, str(tmp_path / "rates.toml"))
            fitted.append(load_rates().base_mb)
    assert fitted[1] - fitted[0] == pytest.approx(900 - 300, rel=0.05)
    assert "holds no finished run" in capsys.readouterr().out


@pytest.mark.slow
def test_bench_launches_its_own_ranks(tmp_path, capsys):
    skip_without_mpi()
    assert call("bench", "strong", write_chain_job(tmp_path), "--ranks", 1, 2, "--output", tmp_path) == 0
    rows = json.loads((tmp_path / "strong.json").read_text())["rows"]
    assert [(row["ranks"], row["bytes_sent"]["total"] > 0) for row in rows] == [(1, False), (2, True)]
    assert (tmp_path / "strong.png").exists()
    alone, shared = rows
    assert alone["work_seconds"]["solve"] == pytest.approx([alone["cpu_seconds"]["solve"]], abs=0.02)
    assert len(shared["work_seconds"]["solve"]) == 2
    assert 0 < sum(shared["work_seconds"]["total"]) < shared["cpu_seconds"]["total"]
    assert "work, busiest/mean: solve" in capsys.readouterr().out


def test_a_model_says_that_it_is_one(tmp_path, capsys):
    assert call("bench", "model", "S2L2", "--ranks", 16, 1024, "--output", tmp_path) == 0
    assert "MODEL, not measured" in capsys.readouterr().out
    assert json.loads((tmp_path / "model.json").read_text())["measured"] is False
    assert call("bench", "weak", "S2L2", "--ranks", 1, 2) == 2
    assert call("bench", "strong", "S2L2", "--launcher", tmp_path / "absent") == 2
