"""The solvers' verdicts on themselves, and the leaner ways to the same spectrum."""

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, apart, partials_apart

import mpi_tddft
from mpi_tddft.arithmetic import amplitudes, precision
from mpi_tddft.plan import choice
from mpi_tddft.plan.layout import Layout
from mpi_tddft.solvers import greedy, progress, subspace
from mpi_tddft.spaces.products import ProductSpace

WINDOW = ["response.stop_eV=20", "response.step_eV=0.2", "response.broadening_eV=0.3"]
TIGHT = (1e-9, 2e-5, 5e-5, 1e-4)
PLAIN = [*WINDOW, "structure.symmetry=false"]


@pytest.fixture(scope="module")
def exact(water_job):
    return mpi_tddft.run(water_job, overrides=[*PLAIN, "response.solver=casida"])


def test_gmres_measures_the_error_that_casida_shows(water_job, exact):
    loose = mpi_tddft.run(water_job, overrides=[*PLAIN, "response.tolerance=0.1", "analysis.partials=[]"])
    assert 0.1 < loose.summary["accuracy"]["measured_error"] / apart(loose, exact) < 10


def test_the_iterations_calibrate_probes_that_are_too_weak(water_job, exact, monkeypatch):
    probes = subspace.probes
    monkeypatch.setattr(subspace, "probes", lambda *given: (block / 10 for block in probes(*given)))
    result = mpi_tddft.run(water_job, overrides=[*PLAIN, "analysis.partials=[]"])
    assert result.converged
    assert apart(result, exact) < SOLVER_TOLERANCE


def test_a_failed_check_sends_the_subspace_on(water_job, exact, monkeypatch, caplog):
    """An estimate that is far too low stops the solver early."""
    monkeypatch.setattr(progress, "_REMOVED", 300.0)
    with caplog.at_level("INFO", "mpi_tddft"):
        result = mpi_tddft.run(water_job, overrides=[*PLAIN, "analysis.partials=[]"])
    assert "the subspace goes on" in caplog.text
    assert result.converged
    assert result.summary["accuracy"]["measured_error"] < SOLVER_TOLERANCE
    assert apart(result, exact) < 0.003


def test_a_subspace_that_fails_every_check_is_not_converged(water_job, monkeypatch):
    measure = greedy.measure_error
    monkeypatch.setattr(greedy, "measure_error", lambda *given: (0.01, measure(*given)[1]))
    result = mpi_tddft.run(water_job, overrides=["response.stop_eV=2"])
    assert not result.converged
    assert result.summary["accuracy"]["measured_error"] == 0.01


def test_directions_in_turn_give_the_whole_tensor(water_job, exact, monkeypatch):
    monkeypatch.setattr(choice, "_layouts", lambda *_: [Layout(1, turns=3)])
    result = mpi_tddft.run(water_job, overrides=PLAIN)
    assert result.summary["turns"] == 3
    assert apart(result, exact) < SOLVER_TOLERANCE
    assert partials_apart(result, exact) < 0.002


@pytest.mark.slow
def test_few_bits_keep_the_spectrum(silver_job, monkeypatch):
    """Ag13 has too few pairs for 8 bits to be safe, so the solver may have to fall back on 16."""
    full = mpi_tddft.run(silver_job)
    monkeypatch.setattr(precision, "_MANY_PAIRS", 0)
    packed = mpi_tddft.run(silver_job)
    assert packed.converged
    assert 0 < apart(packed, full) < SOLVER_TOLERANCE
    assert partials_apart(packed, full) < 0.005


@pytest.mark.slow
def test_a_subspace_that_lingers_goes_on_with_more_bits(silver_job, monkeypatch, caplog):
    """Three bits stand in for the eight of the pairs above the spectrum."""
    full = mpi_tddft.run(silver_job)
    monkeypatch.setattr(precision, "_MANY_PAIRS", 0)
    monkeypatch.setitem(amplitudes._LARGEST, np.int8, 3)
    with caplog.at_level("INFO", "mpi_tddft"):
        packed = mpi_tddft.run(silver_job)
    assert "formed again with more bits" in caplog.text
    assert packed.converged
    assert apart(packed, full) < SOLVER_TOLERANCE


def with_kernel_times(factor, monkeypatch):
    interact = ProductSpace.interact
    monkeypatch.setattr(ProductSpace, "interact", lambda space, block: np.float32(factor) * interact(space, block))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("solver", ["subspace", "gmres", "casida"])
def test_a_result_that_is_not_finite_is_not_converged(water_job, monkeypatch, solver):
    with_kernel_times(np.nan, monkeypatch)
    result = mpi_tddft.run(water_job, overrides=["response.stop_eV=0.1", f"response.solver={solver}"])
    assert not result.converged
    assert any("not finite" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("solver", ["subspace", "casida"])
def test_an_unstable_ground_state_is_not_converged(water_job, monkeypatch, solver):
    with_kernel_times(-4, monkeypatch)  # electrons that attract each other
    result = mpi_tddft.run(
        water_job, overrides=["response.stop_eV=1", "response.kernel=RPA", f"response.solver={solver}"]
    )
    assert not result.converged
    assert any("unstable" in warning for warning in result.summary["warnings"])


@pytest.mark.slow
def test_a_tolerance_below_the_rounding_is_raised_to_it_with_a_warning(water_job):
    """Water's sharp lines near 20 eV show their rounding in the check, at 1.6e-4."""
    runs = {t: mpi_tddft.run(water_job, overrides=["response.stop_eV=20", f"response.tolerance={t}"]) for t in TIGHT}
    assert all(result.converged for result in runs.values())
    assert np.array_equal(runs[1e-9].spectrum.alpha_wxx, runs[2e-5].spectrum.alpha_wxx)
    assert "below the rounding of single precision" in runs[1e-9].summary["warnings"][0]
    for tolerance, result in runs.items():
        assert result.summary["accuracy"]["measured_error"] <= tolerance or result.summary["warnings"]


def test_a_line_that_is_too_sharp_for_single_precision_is_named(water_job):
    state = mpi_tddft.load_ground_state(water_job.parent / "state")
    keys = {"solver": "casida", "directions": "x", "start_eV": 6, "stop_eV": 10, "step_eV": 0.002}
    wide, sharp = (mpi_tddft.compute_response(state, broadening_eV=eta, **keys) for eta in (0.002, 0.0005))
    assert wide.summary["warnings"] == []
    assert "too sharp for single precision" in sharp.summary["warnings"][0]
