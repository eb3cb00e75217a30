"""Fields at points, charges of groups, emitters and C6, each against a route that shares little with it."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, call, run_jobs
from propellers import TILT, WINDOW, job, off, positions, saved
from scipy.ndimage import map_coordinates

import mpi_tddft
from mpi_tddft.drives.point_dipoles import PointDipoles
from mpi_tddft.observables import near_field
from mpi_tddft.observables.dispersion import imaginary_rule
from mpi_tddft.orbitals.basis import Basis, labels
from mpi_tddft.orbitals.bessel import gauss
from mpi_tddft.orbitals.harmonics import solid, sphere_rule
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

SLOW = pytest.mark.slow
DIRECTION = TILT.apply([0, 0, 1.0])
POINTS = TILT.apply([[0, 0, 2.2], [0, 0, -2.2], [2.6, 1.4, 0.9], [0, 0, 0], [300, -200, 100]])
"""Two that a twofold axis exchanges, one off the axes, the centre of a propeller, and a distant one."""
EVERYTHING = {
    "analysis": {"field_points_A": POINTS.tolist(), "groups": {"one": [1], "two": [2, 3]}, "partials": []},
    "emitter": {"points_A": POINTS.tolist(), "direction": (2 * DIRECTION).tolist(), "intrinsic_yield": 0.25},
}


def solve(state, symmetry=True, analysis=None, medium=None, **response):
    tables = EVERYTHING | {"analysis": EVERYTHING["analysis"] | (analysis or {}), "medium": medium or {}}
    tables |= {"ground_state": {"saved": state}, "structure": {"symmetry": symmetry}}
    result = mpi_tddft.run(tables | {"response": WINDOW | {"kernel": "RPA"} | response})
    assert result.converged
    return result


@cache
def exact(state):
    return solve(state, analysis={"c6": True}, solver="casida")


def induced(result):
    """[point, direction × energy × component]."""
    found = result.near_field
    return (found.field_Pdwx - np.eye(3)[:, None]).reshape(len(found.points_Px), -1)


def apart(found, expected):
    """The largest difference of any curve, over its peak."""
    names = ("radiative_Pw", "nonradiative_Pw", "shift_Pw", "quantum_yield_Pw")
    pairs = [(getattr(found.emitter, name), getattr(expected.emitter, name)) for name in names]
    pairs += [
        (found.near_field.charges[name].ravel(), one.ravel()) for name, one in expected.near_field.charges.items()
    ]
    return max(off(*pair) for pair in [*pairs, (induced(found), induced(expected))])


@pytest.fixture
def propeller(tmp_path_factory):
    return saved(tmp_path_factory.getbasetemp(), "D3")


@pytest.mark.parametrize("distance", [0.0, 0.7, 5.0])
def test_integrals_against_a_quadrature_about_the_dipole(distance):
    table_r = np.linspace(0, 3, 400)
    radials = tuple(Radial(l, 3.0, (1 - table_r**2 / 9) ** 4 * np.cos(table_r)) for l in range(4))
    centre_x = np.array([0.3, -0.2, 0.5])
    place_x = centre_x + distance * np.array([1, 2, -2]) / 3
    functions = SimpleNamespace(basis=Basis((radials,), np.array([0]), centre_x[None]))
    dipoles = PointDipoles(place_x, np.eye(3))
    radii_r, weights_r = gauss(80, 0, min(distance, 3) * (distance < 3) + 3)
    units_gx, weights_g = sphere_rule(59)
    points_gx = (place_x if distance < 3 else centre_x) + (radii_r[:, None, None] * units_gx).reshape(-1, 3)
    offsets_gx = points_gx - centre_x
    values_g = (
        radials[0].reduced(np.linalg.norm(offsets_gx, axis=1)) * np.outer(weights_r * radii_r**2, weights_g).ravel()
    )
    expected_xm = dipoles.at_points(points_gx, 1e-6) * values_g @ solid(3, offsets_gx)[labels(radials)[1]].T
    assert off(dipoles.on_functions(functions), expected_xm) < 1e-4


@SLOW
@pytest.mark.parametrize(("group", "limit"), [("D3", 0.025), ("T", 0.015)])
def test_without_symmetry(tmp_path_factory, group, limit):
    """The threefold axis of D3 is none of the mesh, so its states are symmetric only to 0.4% of α.

    In T only the charges differ, since the product basis shares them among centres with less than the whole symmetry.
    """
    state = saved(tmp_path_factory.getbasetemp(), group)
    found = solve(state, False, {"c6": True})
    assert apart(found, exact(state)) < limit
    assert found.summary["c6"] == pytest.approx(exact(state).summary["c6"], rel=SOLVER_TOLERANCE)


@SLOW
@pytest.mark.parametrize("medium", [{}, {"epsilon": 2.13}], ids=str)
def test_the_radiative_rate_is_the_squared_field_and_far_away_both_follow_from_alpha(propeller, medium):
    result = solve(propeller, medium=medium) if medium else exact(propeller)
    rates = result.emitter
    assert off(rates.radiative_Pw, np.sum(np.abs(result.near_field.field_Pdwx @ DIRECTION) ** 2, axis=1)) < 0.003
    assert rates.quantum_yield_Pw == pytest.approx(
        rates.radiative_Pw / (rates.radiative_Pw + rates.nonradiative_Pw + 3)
    )

    epsilon = result.spectrum.epsilon
    far_x = POINTS[-1] / BOHR_A
    coupling_xx = (3 * np.outer(far_x, far_x) / (far_x @ far_x) - np.eye(3)) / np.linalg.norm(far_x) ** 3
    fields_wxx = result.spectrum.alpha_wxx @ coupling_xx / epsilon
    own_w = DIRECTION @ coupling_xx @ fields_wxx @ DIRECTION / epsilon
    wavenumbers_w = rates.energies_w / HARTREE_EV / LIGHT_SPEED
    assert off(rates.nonradiative_Pw[-1], 1.5 * own_w.imag / wavenumbers_w**3 / epsilon**0.5) < 0.003
    if not medium:  # a cavity has a dipole of its own
        assert (
            off(induced(result)[-1], fields_wxx.transpose(1, 0, 2).ravel()) < 0.015
        )  # a chiral particle has a quadrupole
        assert off(rates.shift_Pw[-1], -0.75 * own_w.real / wavenumbers_w**3) < 0.003


@SLOW
def test_an_empty_sphere_in_a_medium_has_the_field_of_electrostatics(propeller):
    """The cavity is so wide that the particle in it adds nothing."""
    epsilon, radius = 2.0, 60.0
    tables = {"ground_state": {"saved": propeller}, "medium": {"epsilon": epsilon, "sphere_radius_A": radius}}
    points = [[30, 0, 0], [0, 0, 2 * radius], [0, 0, 40 * radius]]
    tables |= {"analysis": {"field_points_A": points, "partials": []}, "emitter": {"points_A": points[-1]}}
    result = mpi_tddft.run(tables | {"response": {"kernel": "none", "start_eV": 1, "stop_eV": 1, "directions": "z"}})
    void = (1 - epsilon) / (2 * epsilon + 1)
    inside, outside, _ = result.near_field.field_Pdwx[:, 0, 0, 2].real
    assert inside - 1 == pytest.approx(-void, rel=0.01)
    assert outside - 1 == pytest.approx(2 * void / 8, rel=0.01)
    image = 4 * void / 40**6 / (radius / BOHR_A) ** 3 / epsilon
    shift = -0.75 * image * (HARTREE_EV * LIGHT_SPEED) ** 3 / epsilon**0.5
    assert result.emitter.shift_Pw[0, 0] == pytest.approx(shift, rel=0.01)


@SLOW
def test_the_field_against_the_cubes(propeller):
    result = solve(propeller, analysis={"densities_eV": [13], "cube_spacing_A": 0.1}, solver="casida", directions="y")
    (cube,) = result.fields
    found_P = map_coordinates(cube.enhancement_ggg, ((POINTS[:4] - cube.origin_x) / cube.spacing_A).T)
    assert found_P == pytest.approx(result.near_field.enhancement_Pdw[:4, 0, 20], rel=0.02)


@SLOW
@pytest.mark.parametrize(("keys", "limit"), [({"solver": "gmres"}, 0.001), ({"representation": "grid"}, 0.02)], ids=str)
def test_other_routes_against_casida(tmp_path_factory, keys, limit):
    """A group's charge depends on the representation, so these groups are left out."""
    state = saved(tmp_path_factory.getbasetemp(), "D2")
    found, expected = (
        solve(state, True, {"groups": {}, "c6": True}, step_eV=5, **own) for own in (keys, {"solver": "casida"})
    )
    assert apart(found, expected) < limit
    assert found.summary["c6"] == pytest.approx(expected.summary["c6"], rel=0.003)


@SLOW
def test_many_points_are_read_from_the_density(propeller, monkeypatch):
    monkeypatch.setattr(near_field, "MOST_OBSERVERS", 8)
    assert apart(solve(propeller), exact(propeller)) < 0.005


@SLOW
def test_spin_changes_nothing_in_a_closed_shell(tmp_path, tmp_path_factory):
    mpi_tddft.compute_ground_state(job(tmp_path, TILT.apply(positions("D2")), spin_polarized=True), tmp_path / "spin")
    found = solve(tmp_path / "spin", analysis={"c6": True})
    expected = exact(saved(tmp_path_factory.getbasetemp(), "D2"))
    assert apart(found, expected) < 0.005
    assert found.summary["c6"] == pytest.approx(expected.summary["c6"], rel=SOLVER_TOLERANCE)


@pytest.mark.parametrize("ranks", [3])
def test_on_several_ranks(propeller, tmp_path, ranks):
    (tmp_path / "job.toml").write_text(f'ground_state.saved = "{propeller}"\nresponse.kernel = "RPA"')
    settings = [f"response.{key}={value}" for key, value in WINDOW.items()]
    settings += [f"emitter.{key}={value}" for key, value in EVERYTHING["emitter"].items()]
    settings += ["analysis.groups.one=[1]", "analysis.groups.two=[2,3]", f"analysis.field_points_A={POINTS.tolist()}"]
    variants = [[*settings, "analysis.c6=true", f"parallel.groups={groups}"] for groups in (1, 3)]
    prelude = "import mpi_tddft.observables.near_field as module; module.MOST_OBSERVERS = 8"
    for found in run_jobs(tmp_path / "job.toml", tmp_path, variants, ranks, prelude):
        assert apart(found, exact(propeller)) < 0.005
        assert found.summary["c6"] == pytest.approx(exact(propeller).summary["c6"], rel=SOLVER_TOLERANCE)


def hydrogen(folder, heights_A, groups, ghosts=False, analysis=None, **response):
    tables = job(folder, [[0, 0, z] for z in heights_A])
    tables["structure"]["ghosts"] = ghosts
    tables["response"] = {"kernel": "RPA", "stop_eV": 2, "step_eV": 2, "directions": "z"} | response
    return mpi_tddft.run(tables | {"analysis": {"field_points_A": [0, 3, 0], "groups": groups} | (analysis or {})})


@SLOW
def test_the_atoms_charges_give_their_part_of_the_dipole(tmp_path):
    result = hydrogen(tmp_path, [-0.4, 0.4], {"upper": [2]})
    (charge_w,) = result.near_field.charges["upper"]
    assert 0.8 * charge_w * 14.39965 == pytest.approx(result.partials["product_s"] * BOHR_A**3, rel=1e-4)
    assert result.near_field.currents["upper"][0] == pytest.approx(
        [0, abs(charge_w[1]) * 1.602177e-13 * 2 * 1.519267e15]
    )


@SLOW
def test_on_the_grid_a_charge_is_that_of_half_the_cube(tmp_path):
    cubes = {"densities_eV": [2], "cube_spacing_A": 0.1}
    result = hydrogen(tmp_path, [-0.4, 0.4], {"upper": [2]}, analysis=cubes, representation="grid")
    (cube,) = result.fields
    heights_g = cube.origin_x[2] + cube.spacing_A * np.arange(cube.density_ggg.shape[2])
    half = np.sum(cube.density_ggg @ np.sign(heights_g.round(6))) / 2 * cube.spacing_A**3
    assert result.near_field.charges["upper"][0, 1] == pytest.approx(half, rel=0.02)


@SLOW
def test_no_charge_crosses_a_wide_gap_since_ghosts_go_with_their_atoms(tmp_path):
    groups = {"upper": [3, 4], "tip": [4]}
    charges = hydrogen(tmp_path, [-4.4, -3.6, 3.6, 4.4], groups, ghosts=True).near_field.charges
    assert abs(charges["upper"]).max() < 0.003 * abs(charges["tip"]).max()


@pytest.mark.parametrize("line_eV", [0.5, 3.0, 60.0])
def test_the_rule_gives_londons_formula(line_eV):
    energies_w, weights_w = imaginary_rule()
    assert 3 / np.pi * weights_w @ (1 + (energies_w / line_eV) ** 2) ** -2 == pytest.approx(0.75 * line_eV, rel=1e-4)


def test_c6_against_exact_states(reference, cases):
    settings = ["analysis.c6=true", "response.stop_eV=0", "response.directions=z", "analysis.partials=[]"]
    water = mpi_tddft.run(reference / "water" / "water.fdf", overrides=settings)
    gold = mpi_tddft.run(cases / "Au2_scalar" / "Au2_scalar.fdf", overrides=[*settings, "response.kernel=PW92"])
    assert (water.summary["c6"], gold.c6.coefficient) == pytest.approx((30.68, 739.9), rel=0.0015)


@SLOW
def test_plan_files_resuming_analyze_and_plot(propeller, tmp_path):
    folder = tmp_path / "run"
    (path := tmp_path / "job.toml").write_text(
        f'ground_state.saved = "{propeller}"\n'
        'response = { kernel = "RPA", start_eV = 8, stop_eV = 18, step_eV = 0.25, broadening_eV = 0.3 }\n'
        f"analysis = {{ field_points_A = {POINTS.tolist()}, groups = {{ one = [1], two = [2, 3] }} }}\n"
        f"emitter = {{ points_A = {POINTS.tolist()}, direction = {DIRECTION.tolist()}, intrinsic_yield = 0.25 }}"
    )
    assert call("plan", path, "--set", "analysis.c6=true") == 0
    first = mpi_tddft.run(path, folder)
    table = np.genfromtxt(folder / "near_field.csv", delimiter=",", names=True)
    assert table["enhancement_3_y"] == pytest.approx(first.near_field.enhancement_Pdw[2, 1])
    assert table["re_charge_two_z"] + 1j * table["im_charge_two_z"] == pytest.approx(first.near_field.charges["two"][2])
    assert call("analyze", folder, "--c6") == 0
    added = mpi_tddft.load(folder)
    assert apart(added, first) == 0
    assert added.summary["c6"] == pytest.approx(exact(propeller).summary["c6"], rel=SOLVER_TOLERANCE)
    assert call("analyze", folder, "--broadening", 0.4) == 0
    assert apart(mpi_tddft.load(folder / "broadening_0.4eV"), exact(propeller)) < 0.005
    assert mpi_tddft.run(path, folder).summary["chi0_products"] < 0.9 * first.summary["chi0_products"]
    assert call("run", path, "--output", folder, "--set", "emitter.direction=[1,0,0]") == 2
    assert call("plot", folder, "--kind", "emitter", "--axis", "nm") == 0
    assert call("analyze", folder, "--field-points", 0, 0, 9) == 2


@SLOW
def test_analyze_adds_points_and_an_emitter_which_stay(propeller, tmp_path):
    tables = {"ground_state": {"saved": propeller}, "response": WINDOW | {"kernel": "RPA"}}
    tables["analysis"] = {"groups": EVERYTHING["analysis"]["groups"]}
    mpi_tddft.run(tables, tmp_path)
    numbers = [f"{number:.8f}" for number in POINTS.ravel()]
    assert call("analyze", tmp_path, "--field-points", *numbers[:4]) == 2
    assert call("analyze", tmp_path, "--field-points", *numbers, "--set", "emitter.intrinsic_yield=0.5") == 2
    dipole = f"emitter.direction={DIRECTION.tolist()}", "emitter.intrinsic_yield=0.25"
    assert call("analyze", tmp_path, "--field-points", *numbers, "--emitter", *numbers, "--set", *dipole) == 0
    assert call("analyze", tmp_path, "--densities", 13, "--set", "analysis.slice_only=true") == 0
    again = mpi_tddft.run(tables, tmp_path)
    assert apart(again, exact(propeller)) < 0.005
    assert [field.is_slice for field in again.fields] == [True] * 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["emitter.points_A=[0,0,8]", "emitter.direction=[0,0,0]"], "zero vector"),
        (["emitter.direction=[0,0,1]"], "no place"),
        (["emitter.points_A=[[0,0,8],[0,0,0.3]]"], "point 2 of emitter.points_A, [0, 0, 0.3], lies inside the core"),
        (["analysis.field_points_A=[0,0.7,-0.5]"], "inside the core of atom 2 (H)"),
        ([f"emitter.points_A={[[n, 0, 9] for n in range(65)]}"], "65 places"),
        ([f"analysis.field_points_A={[[n, 0, 9] for n in range(257)]}"], "257 points"),
        (["analysis.field_points_A=[[0,0,nan]]"], "finite"),
        (["analysis.field_points_A=[0,0,8]", "response.enabled=false"], "needs the response"),
        (["analysis.c6=true", "medium.epsilon=2"], "analysis.c6 does not work in a medium"),
        (["analysis.cubes=densities"], "Did you mean density"),
    ],
)
def test_bad_input_gets_one_message(water_job, settings, words, tmp_path, capsys):
    assert call("run", water_job, "--output", tmp_path / "out", "--set", *settings) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and not (tmp_path / "out").exists()
