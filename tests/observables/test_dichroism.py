import numpy as np
import propellers
import pytest
from jobs import SOLVER_TOLERANCE, call
from propellers import TILT, WINDOW, off, respond, saved

import mpi_tddft
from mpi_tddft.chi0 import magnetic
from mpi_tddft.ground_state import state as ground_state
from mpi_tddft.observables import dipoles
from mpi_tddft.observables.dichroism import achirality
from mpi_tddft.units import BOHR_A

pytestmark = pytest.mark.slow


@pytest.fixture
def home(tmp_path_factory):
    return tmp_path_factory.getbasetemp()


def rotatory(*arguments, **keys):
    return respond(*arguments, circular_dichroism=True, **keys).dichroism.rotatory_w


def test_methyloxirane_against_its_exact_spectrum(cases):
    folder = cases / "methyloxirane"
    result = mpi_tddft.run(folder / "methyloxirane.fdf", overrides=["response.circular_dichroism=true"])
    exact = np.genfromtxt(folder / "spectrum.PBE.csv", delimiter=",", names=True)
    assert off(result.dichroism.rotatory_w, exact["rotatory_per_eV"]) < 0.016
    assert result.summary["dichroism"]["origin_A"] == result.summary["partials_origin_A"]


@pytest.mark.parametrize(("group", "operations"), [("D2", 4), ("D3", 6), ("T", 12)])
def test_chiral_groups_against_no_symmetry(home, group, operations):
    state = saved(home, group)
    assert len(mpi_tddft.load_ground_state(state).symmetry.point_group_oxx) == operations
    result = respond(state, circular_dichroism=True)
    assert off(result.dichroism.rotatory_w, rotatory(state, symmetry=False, solver="casida")) < 0.005
    assert result.dichroism.origin_shift < 0.005  # no axial vector survives these groups


def test_gmres_and_the_grid_agree(home):
    state, window = saved(home, "D2"), {"start_eV": 11, "stop_eV": 14, "step_eV": 1}
    expected = rotatory(state, solver="casida", **window)
    assert off(rotatory(state, solver="gmres", **window), expected) < SOLVER_TOLERANCE
    assert off(rotatory(state, representation="grid", **window), expected) < 0.002


def test_a_mirror_image_with_two_spin_channels_has_the_opposite_sign(home, tmp_path):
    job = propellers.job(tmp_path, -TILT.apply(propellers.positions("D2")), spin_polarized=True)
    mirrored = mpi_tddft.run(job | {"response": WINDOW | {"circular_dichroism": True}})
    assert off(-mirrored.dichroism.rotatory_w, rotatory(saved(home, "D2"))) < 0.005


def test_the_reported_shift_is_what_moving_the_origin_does(tmp_path, monkeypatch):
    skewed_cx = propellers.positions("D2") + [[0, 0, 0], [0.1, 0, 0], [0, 0.3, 0], [0, 0, 0]]  # noqa: RUF005
    state = mpi_tddft.compute_ground_state(propellers.job(tmp_path, skewed_cx))
    keys = WINDOW | {"circular_dichroism": True, "kernel": "RPA", "solver": "casida"}
    first, changes_xw = mpi_tddft.compute_response(state, **keys).dichroism, []
    for origin_x in first.origin_x + np.eye(3):
        monkeypatch.setattr(dipoles, "partial_origin", lambda _, origin_x=origin_x: origin_x / BOHR_A)
        changes_xw.append(mpi_tddft.compute_response(state, **keys).dichroism.rotatory_w - first.rotatory_w)
    largest = np.linalg.norm(changes_xw, axis=0).max() / np.abs(first.rotatory_w).max()
    assert 0.01 < largest == pytest.approx(first.origin_shift, rel=1e-3)


def test_a_mirror_plane_gives_zero_and_says_so(water_job, tmp_path, capsys):
    settings = "response.circular_dichroism=true", "response.kernel=RPA"
    assert call("run", water_job, "--output", tmp_path, "--set", *settings) == 0
    assert "zero, because the particle has a mirror plane" in capsys.readouterr().out
    assert not np.loadtxt(tmp_path / "dichroism.csv", delimiter=",", skiprows=1)[:, 1:].any()
    quarter_xx = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, -1]])
    assert "improper rotation" in achirality(np.array([np.linalg.matrix_power(quarter_xx, n) for n in range(4)]))


def test_the_invariant_dichroism_ignores_the_origin(tmp_path, monkeypatch):
    skewed_cx = propellers.positions("D2") + [[0, 0, 0], [0.1, 0, 0], [0, 0.3, 0], [0, 0, 0]]  # noqa: RUF005
    state = mpi_tddft.compute_ground_state(propellers.job(tmp_path, skewed_cx))
    keys = WINDOW | {"circular_dichroism": True, "kernel": "RPA"}
    first = mpi_tddft.compute_response(state, **keys).dichroism
    far_x = np.array([12, -15, 8])
    monkeypatch.setattr(dipoles, "partial_origin", lambda _: far_x)
    monkeypatch.setattr(magnetic, "nuclear_centre", lambda _: far_x)
    monkeypatch.setattr(ground_state, "PANEL", 1)  # as in a large particle, the sums take several panels
    moved = mpi_tddft.compute_response(state, **keys).dichroism
    assert off(moved.rotatory_w, first.rotatory_w) > 0.05
    assert off(moved.rotatory_invariant_w, first.rotatory_invariant_w) < SOLVER_TOLERANCE


def test_the_invariant_dichroism_with_symmetry_and_in_a_good_basis(home, tmp_path):
    state = saved(home, "D2")
    found, plain = (respond(state, symmetry, circular_dichroism=True).dichroism for symmetry in (True, False))
    assert off(found.rotatory_invariant_w, plain.rotatory_invariant_w) < 0.005
    # Hydrogen's potential is nearly local, so the two forms meet as the basis grows.
    job = propellers.job(tmp_path, propellers.positions("D2"), basis="TZP", energy_shift_meV=20)
    better = mpi_tddft.run(job | {"response": WINDOW | {"circular_dichroism": True}}).dichroism
    errors = [off(one.rotatory_invariant_w, one.rotatory_w) for one in (found, better)]
    assert errors[1] < 0.05 < errors[0]
