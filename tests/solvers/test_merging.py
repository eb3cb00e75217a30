"""Merged empty states, forced on a particle that is too small for them, against the true states."""

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, apart, partials_apart, run_job

import mpi_tddft
from mpi_tddft.chi0 import merging
from mpi_tddft.chi0.merging import Merging
from mpi_tddft.solvers import greedy, unmerging

pytestmark = pytest.mark.slow
WINDOW = ["response.stop_eV=5", "response.step_eV=0.1", "response.broadening_eV=0.15"]
PLAIN = [*WINDOW, "structure.symmetry=false"]
LOOSE = "response.tolerance=0.03"
FORCE = "from mpi_tddft.chi0 import merging; merging._NOISE = merging._BIAS = 1e-9; merging._PART = 1"
"""Groups are then as large as their width allows, and the true pairs come in several parts."""


@pytest.fixture
def forced(monkeypatch):
    for name, value in (("_NOISE", 1e-9), ("_BIAS", 1e-9), ("_PART", 1)):
        monkeypatch.setattr(merging, name, value)


def with_groups_of(size, monkeypatch):
    monkeypatch.setattr(Merging, "of", lambda highest, *_, **__: Merging(size, highest))
    monkeypatch.setattr(merging, "_PART", 1)


@pytest.fixture(scope="module")
def true(silver_job):
    return mpi_tddft.run(silver_job, overrides=PLAIN)


def test_a_small_particle_is_not_merged_and_a_large_one_is(true):
    assert true.summary["sizes"]["merged_levels"] == 1
    sizes = [Merging.of(0.2, 0.2 * orbitals**2, orbitals, 1e-3, True).size for orbitals in (1200, 2850, 16000)]
    assert sizes[0] == 1 < sizes[1] < sizes[2]
    assert Merging.of(0.2, 0.2 * 2850**2, 2850, 1e-4, True).size == 1


def test_the_true_states_correct_the_spectrum_and_measure_what_is_left(silver_job, true, monkeypatch):
    with_groups_of(12, monkeypatch)
    merged = mpi_tddft.run(silver_job, overrides=[*PLAIN, LOOSE])
    monkeypatch.setattr(unmerging, "_correction", lambda problem, subspace, *_: 0 * subspace.alpha_wdd)
    raw = mpi_tddft.run(silver_job, overrides=[*PLAIN, "response.tolerance=0.2"])
    assert merged.converged and merged.summary["sizes"]["merged_levels"] == 12
    assert merged.summary["sizes"]["electron_hole_pairs"] < 0.5 * true.summary["sizes"]["electron_hole_pairs"]
    assert apart(merged, true) < apart(raw, true) / 3
    for result in (merged, raw):
        assert 1 / 3 < result.summary["accuracy"]["measured_error"] / apart(result, true) < 5
    assert partials_apart(merged, true) < 0.015
    for family in ("layer", "occupied"):
        total_w = sum(alpha_w for name, alpha_w in merged.partials.items() if family in name)
        np.testing.assert_allclose(total_w, merged.spectrum.mean_alpha_w, rtol=2e-4)


def converged_with_groups_of(size, silver_job, monkeypatch):
    """The result at the default tolerance, however much the merging misses it, and that miss."""
    with_groups_of(size, monkeypatch)
    measured = []

    def accepted(*arguments):
        solution, left = unmerging.with_true_states(*arguments)
        measured.append(left)
        return solution, 0.0

    monkeypatch.setattr(greedy, "with_true_states", accepted)
    return mpi_tddft.run(silver_job, overrides=PLAIN), max(measured)


def test_the_second_order_removes_the_shift_that_the_noise_leaves(silver_job, true, monkeypatch):
    """The errors are 0.19% and 0.62% of the peak, and 0.25% is measured."""
    both, measured = converged_with_groups_of(40, silver_job, monkeypatch)
    monkeypatch.setattr(unmerging, "_screened", lambda dyson, density_m: 0 * density_m)
    first, _ = converged_with_groups_of(40, silver_job, monkeypatch)
    assert apart(both, true) < apart(first, true) / 2
    assert 1 / 3 < measured / apart(both, true) < 3


def test_a_miss_merges_less_and_goes_on(silver_job, true, monkeypatch, caplog):
    with_groups_of(40, monkeypatch)
    with caplog.at_level("INFO", "mpi_tddft"):
        result = mpi_tddft.run(silver_job, overrides=PLAIN)
    assert "so fewer are merged" in caplog.text
    assert result.converged and result.summary["sizes"]["merged_levels"] < 40
    assert apart(result, true) < 2 * SOLVER_TOLERANCE


@pytest.mark.parametrize(
    "key", ["response.merge_states=false", "analysis.hot_carriers_eV=[3.5]", "response.circular_dichroism=true"]
)
def test_a_key_an_induced_density_or_dichroism_keeps_the_true_states(silver_job, forced, key):
    result = mpi_tddft.run(silver_job, overrides=[*WINDOW, "response.tolerance=0.1", key])
    assert result.summary["sizes"]["merged_levels"] == 1


@pytest.mark.parametrize("ranks", [3])
def test_the_signs_do_not_depend_on_the_ranks(silver_job, forced, tmp_path, ranks):
    """With symmetry, a medium and a beam. Other signs would move the spectrum by about a percent."""
    keys = [*WINDOW, "response.tolerance=0.2", "medium.epsilon=2", "beam.points_A=[[8,0,0]]", "parallel.groups=1"]
    alone = mpi_tddft.run(silver_job, overrides=keys)
    shared = run_job(silver_job, tmp_path, *keys, ranks=ranks, prelude=FORCE)
    assert shared.summary["sizes"] == alone.summary["sizes"]
    assert shared.summary["sizes"]["merged_levels"] > 1
    assert apart(shared, alone) < SOLVER_TOLERANCE
