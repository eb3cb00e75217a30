from types import SimpleNamespace

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, call, run_jobs
from propellers import TILT, WINDOW, off, positions, respond, saved
from scipy.special import k0, k1

import mpi_tddft
from mpi_tddft.drives.line_potential import LineIntegrals
from mpi_tddft.drives.span import wavenumber_nodes
from mpi_tddft.orbitals.basis import Basis, labels
from mpi_tddft.orbitals.harmonics import solid
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

PATHS = {
    "energy_keV": 2,
    "direction": [0, 0, 1],
    "points_A": [[0, 0, 0.12], [0, 0.76, 0], [0, -0.76, 0], [1.5, 0.4, 0]],
}
"""For water: along its axis, through each hydrogen, and past it. Slow electrons make the imaginary part count."""


def far_loss(spectrum, distance_A, speed_over_c):
    """Of a dipole at the origin, for a beam along z that passes at x."""
    omega_w, speed = spectrum.energies_w / HARTREE_EV, speed_over_c * LIGHT_SPEED
    reduced_w, alpha_wxx = omega_w * distance_A / BOHR_A / speed, spectrum.alpha_wxx.imag
    both_w = k1(reduced_w) ** 2 * alpha_wxx[:, 0, 0] + k0(reduced_w) ** 2 * alpha_wxx[:, 2, 2]
    return 4 * omega_w**2 / (np.pi * speed**4) * both_w / HARTREE_EV / spectrum.epsilon**2


@pytest.mark.parametrize("distance", [0.0, 0.7, 5.0])
def test_integrals_against_a_quadrature_about_the_path(distance):
    radii_r, q = np.linspace(0, 3, 400), 0.3
    radials = tuple(Radial(l, 3.0, (1 - radii_r**2 / 9) ** 4 * np.cos(radii_r)) for l in range(4))
    along_x, out_x, centre_x = np.array([2, 1, 2]) / 3, np.array([1, 2, -2]) / 3, np.array([0.3, -0.2, 0.5])
    foot_x = centre_x - (centre_x @ along_x) * along_x + distance * out_x
    paths = SimpleNamespace(direction_x=along_x, feet_Px=foot_x[None])
    (found_m,) = LineIntegrals(paths, Basis((radials,), np.array([0]), centre_x[None]), np.array([q]))(0)

    roots_r = np.sqrt(distance + 3) * (np.arange(120) + 0.5) / 120
    rho, phi, z = np.meshgrid(roots_r**2, np.arange(96) * np.pi / 48, np.arange(-3, 4, 0.2), indexing="ij")
    frame_xx = np.array([out_x, np.cross(along_x, out_x), along_x])
    offsets_gx = (
        np.stack([rho * np.cos(phi), rho * np.sin(phi), z], axis=3).reshape(-1, 3) @ frame_xx + foot_x - centre_x
    )
    weights_g = (2 * rho**1.5 * 2 * roots_r[0] * np.pi / 48 * 0.2 * k0(q * rho) * np.exp(1j * q * z)).ravel()
    inside_g = np.linalg.norm(offsets_gx, axis=1) < 3
    values_g = radials[0].reduced(np.linalg.norm(offsets_gx[inside_g], axis=1)) * weights_g[inside_g]
    assert off(found_m, solid(3, offsets_gx[inside_g])[labels(radials)[1]] @ values_g) < 1e-4


@pytest.mark.parametrize("length", [10.0, 150.0, 3000.0])
def test_few_wavenumbers_give_the_potential_at_all(length):
    q_w = np.arange(1, 201) * 0.05 / HARTREE_EV / 40
    q_k, weights_wk = wavenumber_nodes(q_w, length)
    assert len(q_k) < len(q_w) / 2
    exact_w, at_nodes_k = (q * k1(0.8 * q * length) * np.exp(0.2j * q * length) for q in (q_w, q_k))
    assert off(weights_wk @ at_nodes_k, exact_w) < 3e-5


@pytest.mark.slow
def test_far_from_silver_the_loss_is_that_of_a_dipole(silver_job):
    settings = ["beam.points_A=[60, 0, 0]", "response.start_eV=3", "response.stop_eV=4.5", "analysis.partials=[]"]
    result = mpi_tddft.run(silver_job, overrides=settings)
    assert result.loss.speed_over_c == pytest.approx(0.5482, abs=1e-4)
    assert off(result.loss.loss_Pw[0], far_loss(result.spectrum, 60, 0.54822)) < SOLVER_TOLERANCE


@pytest.mark.slow
def test_paths_through_water_against_casida_without_symmetry(water_job):
    state = water_job.parent / "state"
    found, expected = respond(state, beam=PATHS).loss, respond(state, False, beam=PATHS, solver="casida").loss
    assert off(found.loss_Pw, expected.loss_Pw) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "limit"), [({"solver": "gmres"}, SOLVER_TOLERANCE), ({"representation": "grid"}, 0.003)], ids=str
)
def test_other_routes_against_casida(tmp_path_factory, keys, limit):
    """One path passes through an atom."""
    state = saved(tmp_path_factory.getbasetemp(), "D2")
    beam = {"energy_keV": 2, "points_A": [TILT.apply(positions("D2"))[0].tolist(), [2, 1, 0]]}
    found, expected = (respond(state, beam=beam, step_eV=2.5, **own).loss for own in (keys, {"solver": "casida"}))
    assert off(found.loss_Pw, expected.loss_Pw) < limit


@pytest.mark.slow
def test_in_a_medium(tmp_path_factory):
    """From outside a wide sphere, a path sees the dipole. Through it, the medium adds little."""
    state, window = saved(tmp_path_factory.getbasetemp(), "D2"), {"kernel": "RPA", "solver": "casida"}
    beam = {"points_A": [[150, 0, 0], [0.3, 0, 0]]}
    result = respond(state, beam=beam, medium={"epsilon": 2.13, "sphere_radius_A": 40}, **window)
    assert off(result.loss.loss_Pw[0], far_loss(result.spectrum, 150, result.loss.speed_over_c)) < 0.022
    assert off(result.loss.loss_Pw[1], respond(state, beam=beam, **window).loss.loss_Pw[1]) < 0.02


@pytest.mark.parametrize("ranks", [3])
def test_every_instrument_on_several_ranks(tmp_path_factory, tmp_path, ranks):
    state = saved(tmp_path_factory.getbasetemp(), "D3")
    beam = {"energy_keV": 2, "direction": [1, 1, 0], "points_A": [[0, 0, -3], [0, 0, 1]], "scan_paths": 3}
    expected = respond(state, beam=beam, analysis={"hot_carriers_eV": [12.8]}, circular_dichroism=True)
    (tmp_path / "job.toml").write_text(f'ground_state.saved = "{state}"')
    settings = [f"response.{key}={value}" for key, value in WINDOW.items()] + [f"beam.{k}={v}" for k, v in beam.items()]
    settings += ["response.circular_dichroism=true", "analysis.hot_carriers_eV=12.8"]
    for found in run_jobs(
        tmp_path / "job.toml", tmp_path, [[*settings, f"parallel.groups={n}"] for n in (1, 3)], ranks
    ):
        assert off(found.loss.loss_Pw, expected.loss.loss_Pw) < 3 * SOLVER_TOLERANCE
        assert off(found.dichroism.rotatory_w, expected.dichroism.rotatory_w) < 0.005
        assert off(found.hot_carriers[0].holes_by_part["layer_1"], expected.hot_carriers[0].holes_n) < 0.003
        assert off(found.levels.shares["H_p"], expected.levels.shares["H_p"]) < 1e-3


@pytest.mark.slow
def test_plan_resuming_and_analyze(tmp_path_factory, tmp_path):
    state, folder = saved(tmp_path_factory.getbasetemp(), "D2"), tmp_path / "run"
    (job := tmp_path / "job.toml").write_text(
        f'ground_state.saved = "{state}"\nbeam.points_A = [2, 0, 0]\n'
        'response = { kernel = "RPA", start_eV = 10, stop_eV = 15, step_eV = 0.25, broadening_eV = 0.3 }'
    )
    assert call("plan", job) == 0
    first = mpi_tddft.run(job, folder)
    assert call("analyze", folder, "--dichroism", "--hot-carriers", 12) == 0
    added = mpi_tddft.load(folder)
    assert np.array_equal(added.loss.loss_Pw, first.loss.loss_Pw)
    assert call("analyze", folder, "--broadening", 0.4) == 0
    assert "Resuming from" in (folder / "broadening_0.4eV" / "run.log").read_text()
    keys = {"kernel": "RPA", "start_eV": 10, "stop_eV": 15, "solver": "casida"}
    direct = respond(state, beam={"points_A": [2, 0, 0]}, **keys)
    assert off(mpi_tddft.load(folder / "broadening_0.4eV").loss.loss_Pw, direct.loss.loss_Pw) < 3 * SOLVER_TOLERANCE
    direct = respond(state, analysis={"hot_carriers_eV": 12}, circular_dichroism=True, broadening_eV=0.3, **keys)
    assert off(added.dichroism.rotatory_w, direct.dichroism.rotatory_w) < 0.005
    assert added.summary["hot_carriers"][0]["mean_pair_eV"] == pytest.approx(
        direct.summary["hot_carriers"][0]["mean_pair_eV"], abs=0.001
    )
    assert call("run", job, "--output", folder, "--overwrite", "--set", "response.enabled=false") == 0
    assert [path.name for path in folder.glob("*.csv")] == ["levels.csv"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["beam.points_A=[8,0,0]", "beam.direction=[0,0,0]"], "zero vector"),
        (["beam.points_A=[8,0,0]", "beam.energy_keV=0"], "must be positive"),
        (["beam.points_A=[8,0,0]", "beam.energy_keV=0.05"], "straight path"),
        (["beam.energy_keV=100"], "no path"),
        (["beam.points_A=[[8,0]]"], "three components"),
        ([f"beam.points_A={[[n, 0, 0] for n in range(65)]}"], "65 paths"),
        (["beam.points_A=[8,0,0]", "beam.scan_paths=8"], "two ends"),
        (["response.circular_dichroism=true", "response.directions=z"], "all orientations"),
        (["analysis.hot_carriers_eV=11"], "outside the computed range"),
    ],
)
def test_bad_input_gets_one_message(settings, words, tmp_path, capsys):
    assert call("run", "S2L2", "--output", tmp_path / "out", "--set", *settings) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not (tmp_path / "out").exists()
