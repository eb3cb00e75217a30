"""`analyze --partials` and `--groups`, against a run that asks for the same from the start."""

import shutil

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, call, launch, write_chain_job

from mpi_tddft import load, run


@pytest.fixture
def finished(chain_results, tmp_path):
    return shutil.copytree(chain_results, tmp_path / "run")


def assert_as_if_asked_for(result, tmp_path, *settings):
    families = "analysis.partials=['layer', 'occupied_l', 'product_l', 'orbital_l', 'atom', 'species']"
    direct = run(write_chain_job(tmp_path), overrides=[families, *settings])
    assert sorted(result.partials) == sorted(direct.partials)
    limit = SOLVER_TOLERANCE * abs(direct.spectrum.mean_alpha_w).max()
    for name, alpha_w in direct.partials.items():
        np.testing.assert_allclose(result.partials[name], alpha_w, atol=limit, err_msg=name)


@pytest.mark.slow
def test_they_join_the_run_and_stay_through_all_that_follows(finished, tmp_path):
    before = load(finished)
    assert call("analyze", finished, "--partials", "atom", "Species", "--groups", "end=2") == 0
    assert call("analyze", finished, "--groups", "end=1", "middle=2-3") == 0
    assert call("analyze", finished, "--hot-carriers", 2.0) == 0
    after, groups = load(finished), "analysis.groups={end = [1], middle = [2, 3]}"
    assert_as_if_asked_for(after, tmp_path, groups)
    assert np.array_equal(after.spectrum.alpha_wxx, before.spectrum.alpha_wxx, equal_nan=True)
    assert all(np.array_equal(after.partials[name], alpha_w) for name, alpha_w in before.partials.items())
    assert "group_middle" in after.hot_carriers[0].holes_by_part
    assert "group_middle" in (finished / "partials.csv").read_text()

    assert call("run", tmp_path / "job.toml", "--output", finished) == 0
    assert_as_if_asked_for(load(finished), tmp_path, groups)
    assert call("analyze", finished, "--broadening", 0.2) == 0
    wider = finished / "broadening_0.2eV"
    assert call("analyze", wider, "--groups", "last=4") == 0
    assert call("analyze", finished, "--broadening", 0.2, "--transitions", 1.0) == 0
    whole = "analysis.groups={end = [1], middle = [2, 3], last = [4]}"  # no rest is left
    assert_as_if_asked_for(load(wider), tmp_path, whole, "response.broadening_eV=0.2")


def test_on_two_ranks(finished, tmp_path):
    done = launch("analyze", finished, "--partials", "atom", "species", "--groups", "a=1,3", ranks=2)
    assert done.returncode == 0, done.stderr
    assert_as_if_asked_for(load(finished), tmp_path, "analysis.groups.a=[1, 3]")


@pytest.mark.slow
def test_a_family_that_did_not_converge_counts_until_it_is_made_again(finished):
    shutil.rmtree(finished / "checkpoint")
    assert call("analyze", finished, "--partials", "species", "--set", "response.max_iterations=1") == 1
    assert call("analyze", finished, "--transitions", 1.0) == 1
    assert call("analyze", finished, "--partials", "species") == 0
    result = load(finished)
    np.testing.assert_allclose(result.partials["species_Na"], result.spectrum.mean_alpha_w, rtol=SOLVER_TOLERANCE)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--partials", "layers"], "layer"),
        (["--groups", "1,2"], "such as tip=1,4-6"),
        (["--groups", "a="], "such as tip=1,4-6"),
        (["--groups", "a=3-1"], "such as tip=1,4-6"),
        (["--groups", "a=0,1"], "from 1 to 4"),
        (["--groups", "a=1-999999999"], "from 1 to 4"),
        (["--groups", "a=1", "a=2"], "a group a already"),
        (["--groups", " =1"], "printable"),
    ],
)
def test_refusals_leave_the_run_alone(finished, words, cause, capsys):
    kept = (finished / "result.h5").read_bytes()
    assert call("analyze", finished, *words) == 2
    assert cause in capsys.readouterr().err
    assert (finished / "result.h5").read_bytes() == kept
