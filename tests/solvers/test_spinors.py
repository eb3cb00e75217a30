"""The response of spinors against exact spectra, scalar runs, complex matrices, and itself by other routes."""

import csv
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, apart, call, distance, launch, partials_apart, read_reference, run_job, run_jobs
from scipy.spatial.transform import Rotation
from spinors import TWISTED, UNITS, complex_spinors, gold, keys, scale_coupling

import mpi_tddft
from mpi_tddft.chi0 import merging
from mpi_tddft.chi0.operators import OrbitalOperators
from mpi_tddft.observables.dichroism import ROTATORY_CGS
from mpi_tddft.orbitals.origin import partial_origin
from mpi_tddft.orbitals.pair_operators import moving_blocks, overlap_blocks, position_blocks
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.symmetry.point_group import no_symmetry
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

pytestmark = pytest.mark.slow
WINDOW = ["response.stop_eV=3", "response.step_eV=0.1", "response.broadening_eV=0.15"]
EVERYTHING = [
    *WINDOW,
    "response.circular_dichroism=true",
    *("states.count=6", "states.pictures=[2]", "analysis.orbitals=['HOMO']", "analysis.cube_spacing_A=0.25"),
    *(f"analysis.{name}_eV=[2.5]" for name in ("transitions", "hot_carriers", "densities")),
    "analysis.partials=['occupied_l']",
]
KILL = """
import os, signal
from mpi_tddft.job.checkpoints import Checkpoints
save = Checkpoints.save_densities
def save_and_die(self, name, sector, densities):
    save(self, name, sector, densities)
    if densities.count > 10:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoints.save_densities = save_and_die
Checkpoints.due = lambda *_: True
"""


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """A job on the saved ground state of a chiral Au4."""
    folder = tmp_path_factory.mktemp("chain")
    mpi_tddft.compute_ground_state(gold(TWISTED), folder / "state", overrides=keys())
    (folder / "job.toml").write_text('ground_state.saved = "state"\n')
    return folder / "job.toml"


@pytest.fixture(scope="module")
def whole(chain):
    result = mpi_tddft.run(chain, overrides=EVERYTHING)
    assert result.converged and result.states.group == "C2"
    return result


def off(values, expected):
    return np.abs(np.asarray(values) - expected).max() / np.abs(expected).max()


def assert_same(result, expected):
    assert result.converged and apart(result, expected) < 2 * SOLVER_TOLERANCE
    assert partials_apart(result, expected) < 0.005
    pairs = [(one.dichroism.rotatory_w, one.dichroism.rotatory_invariant_w) for one in (result, expected)]
    assert off(*pairs) < 0.01
    assert off(result.hot_carriers[0].holes_n, expected.hot_carriers[0].holes_n) < 0.005
    assert off(result.maps[0].weight_ij, expected.maps[0].weight_ij) < 0.005
    np.testing.assert_allclose(result.states.energies_n, expected.states.energies_n, atol=1e-4)
    for name in ("strengths_n", "rotatory_n", "rotatory_invariant_n", "weights_nt"):
        assert off(getattr(result.states, name), getattr(expected.states, name)) < 0.012
    assert off(result.state_pictures[0].weights_n, expected.state_pictures[0].weights_n) < 0.005
    for name in ("hole_1", "electron_1"):
        assert off(result.state_pictures[0].cubes[name], expected.state_pictures[0].cubes[name]) < 0.005


@pytest.mark.parametrize(("name", "count", "c6"), [("Au2", 30, 737.3), ("I2", 19, 940.7)])
def test_against_exact_spectra_and_states(cases, tmp_path, name, count, c6):
    folder = cases / f"{name}_spin_orbit"
    settings = "response.kernel=PW92", "response.stop_eV=8", f"states.count={count}", "analysis.c6=true"
    result = mpi_tddft.run(folder / f"{folder.name}.fdf", tmp_path, overrides=settings)
    table, exact_wxx = read_reference(folder / "spectrum.PW92.csv")
    assert distance(table["energy_eV"], result.spectrum.alpha_wxx, exact_wxx) < 0.003
    assert result.summary["c6"] == pytest.approx(c6, rel=0.002)
    energies_n, strengths_n = np.loadtxt(folder / "states.PW92.csv", delimiter=",", skiprows=1)[:count].T
    np.testing.assert_allclose(result.states.energies_n, energies_n, atol=0.001)
    assert off(result.states.strengths_n, strengths_n) < 0.002
    rows = list(csv.DictReader((tmp_path / "states.csv").read_text().splitlines()))
    assert {row["multiplicity"] for row in rows} == {""} and rows[0]["lifetime_ns"] == ""
    bright = rows[strengths_n.argmax()]
    # Einstein's A is 6.6703e13 f / λ² per second, with λ in nm.
    rate = 6.6703e13 * strengths_n.max() / float(bright["wavelength_nm"]) ** 2
    assert float(bright["lifetime_ns"]) == pytest.approx(1e9 / rate, rel=0.002)


@pytest.mark.parametrize("xc", ["PBE", "GLLB-SC"])
def test_a_coupling_of_zero_gives_the_scalar_singlets_and_triplets(monkeypatch, xc):
    atoms = gold([[0, 0, 0], [0, 0, 2.5]])
    settings = [*WINDOW, "response.tolerance=2e-4", "states.below_eV=3.2", "states.triplets=true"]
    scalar = mpi_tddft.run(atoms, overrides=[*keys(xc=xc, spin_orbit=False), *settings])
    scale_coupling(monkeypatch, 0.0)
    result = mpi_tddft.run(atoms, overrides=[*keys(xc=xc), *settings])
    assert result.summary["spin_orbit"] and apart(result, scalar) < 0.001
    np.testing.assert_allclose(result.levels.energies_n[::2], scalar.levels.energies_n, atol=1e-3)
    states = scalar.states
    assert {1, 3} == set(states.multiplicities_n)
    assert off(result.states.energies_n, np.repeat(states.energies_n, states.multiplicities_n)) < 2e-4
    assert off(result.states.strengths_n, np.repeat(states.strengths_n, states.multiplicities_n)) < 0.001


def test_independent_spinors_against_complex_matrices(chain):
    """The strengths of plain transitions, with the magnetic dipole -(L + σ) / 2c."""
    settings = ["response.kernel=none", "response.enabled=false", "states.count=4"]
    states = mpi_tddft.run(chain, overrides=settings).states
    state = mpi_tddft.load_ground_state(chain.parent / "state")
    energies_n, occupations_n, spinors_nsa = complex_spinors(state)
    species = tuple(replace(one, spin_orbit_energies=None) for one in state.species)
    plain = System(state.structure, species, state.kinds_c, no_symmetry(state.symmetry.positions_cx))
    origin_x = state.symmetry.rotation_xx @ (partial_origin(state) - state.symmetry.origin_x)

    def dense(blocks, count, sign=1):
        operators = OrbitalOperators(plain, blocks, count, ALONE, sign)
        return np.array([operators.apply(x, np.eye(spinors_nsa.shape[2]), 0, 0) for x in range(count)])

    filled_n = occupations_n > 0.5
    holes = spinors_nsa[np.abs(energies_n - energies_n[filled_n].max()) < 1e-9].conj()
    electrons = spinors_nsa[np.abs(energies_n - energies_n[~filled_n].min()) < 1e-9]
    dipoles = np.einsum("isa,xab,jsb->xij", holes, dense(partial(position_blocks, origin_x), 3), electrons)
    moments = -1j * np.einsum("isa,xab,jsb->xij", holes, dense(partial(moving_blocks, origin_x), 6, -1)[:3], electrons)
    spins = np.einsum("isa,xst,jta->xij", holes, 1j * UNITS[1:], electrons @ dense(overlap_blocks, 1)[0])
    unit = ROTATORY_CGS / (2 * LIGHT_SPEED)
    of_orbit, of_spin = (unit * np.sum(dipoles * one.conj()).imag for one in (moments, spins))
    gap = states.energies_n[0] / HARTREE_EV
    assert states.strengths_n.sum() == pytest.approx(2 / 3 * gap * np.sum(np.abs(dipoles) ** 2), rel=0.002)
    assert states.rotatory_n.sum() - of_orbit == pytest.approx(of_spin, rel=0.002)


@pytest.mark.parametrize("change", ["response.solver=casida", "structure.symmetry=false"])
def test_every_observable_by_another_route(chain, whole, change):
    assert_same(mpi_tddft.run(chain, overrides=[*EVERYTHING, change]), whole)


def test_the_pictures_hold_whole_spinors_and_the_maps_the_whole_absorption(whole):
    volume = (0.25 / BOHR_A) ** 3
    for values_ggg in (whole.orbitals[0].values_ggg, whole.state_pictures[0].cubes["hole_1"]):
        assert values_ggg.min() >= 0 and np.sum(values_ggg**2) * volume == pytest.approx(1, abs=0.01)
    assert whole.maps[0].weight_ij.sum() == pytest.approx(whole.spectrum.cross_section_w[25], rel=0.003)
    assert off(sum(whole.partials.values()), whole.spectrum.mean_alpha_w) < 0.001
    largest = whole.maps[0].leading[0]
    heights_n = whole.levels.energies_n - whole.levels.fermi_level_eV
    assert heights_n[largest["empty_state"] - 1] == pytest.approx(largest["empty_eV"])


def test_gmres_and_the_grid(chain, whole):
    line = [*WINDOW, "response.start_eV=2.5", "response.stop_eV=2.5", "response.directions=z"]
    for changes in (["response.solver=gmres"], ["response.representation=grid", "response.grid_spacing_A=0.2"]):
        alpha = mpi_tddft.run(chain, overrides=line + changes).spectrum.alpha_wxx[0, 2, 2]
        assert alpha == pytest.approx(whole.spectrum.alpha_wxx[25, 2, 2], rel=0.002)


def test_a_turned_copy():
    """The mesh does not turn with it, so it must be the usual fine one."""
    turn_xx = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()
    copies = gold(TWISTED), gold(TWISTED @ turn_xx.T + 0.3)
    plain, turned = (mpi_tddft.run(one, overrides=[*keys(mesh_cutoff_Ry=150), *WINDOW]).spectrum for one in copies)
    error = distance(plain.energies_w, turn_xx.T @ turned.alpha_wxx @ turn_xx, plain.alpha_wxx)
    assert error < 0.002


def test_three_ranks_from_the_atoms_on(chain, whole, tmp_path):
    gold(TWISTED).write(tmp_path / "chain.xyz")
    settings = [*keys(), *EVERYTHING, "parallel.groups=1"]
    dense = [*keys(), *WINDOW, "parallel.groups=1", "structure.symmetry=false"]
    shared = "from mpi_tddft.parallel import block_cyclic as b; b.SMALLEST_SHARE = b.BLOCK + 1"  # ScaLAPACK's path
    result, plain = run_jobs(tmp_path / "chain.xyz", tmp_path, [settings, dense], ranks=3, prelude=shared)
    assert_same(result, whole)
    assert apart(plain, whole) < 0.01  # its mesh lies otherwise


def test_killed_on_one_rank_and_resumed_on_two(chain, whole, tmp_path):
    assert launch("run", chain, "--output", tmp_path, "--set", *WINDOW, prelude=KILL).returncode != 0
    result = run_job(chain, tmp_path, *WINDOW, "parallel.groups=1", ranks=2)
    assert "Resuming from" in (tmp_path / "run.log").read_text() and apart(result, whole) < 2 * SOLVER_TOLERANCE


def test_merged_spinors(chain, whole, monkeypatch):
    monkeypatch.setattr(merging.Merging, "of", lambda highest, *_, **__: merging.Merging(12, highest))
    merged = mpi_tddft.run(chain, overrides=[*WINDOW, "response.tolerance=0.1"])
    assert merged.summary["sizes"]["electron_hole_pairs"] < 0.8 * whole.summary["sizes"]["electron_hole_pairs"]
    assert apart(merged, whole) < 3 * merged.summary["accuracy"]["measured_error"] < 0.3


def test_a_ground_state_that_would_magnetize_is_not_called_converged(tmp_path, capsys):
    gold([[0, 0, 0], [0, 0, 5.0]]).write(tmp_path / "far.xyz")
    settings = *keys(), "response.enabled=false", "states.count=4"
    assert call("run", tmp_path / "far.xyz", "--output", tmp_path / "out", "--set", *settings) == 1
    shown = "".join(capsys.readouterr())
    assert "a magnetization would lower its energy" in shown and "max_iterations" not in shown


def test_a_coupling_of_zero_in_a_medium_with_a_beam_and_an_emitter(monkeypatch):
    settings = [*WINDOW, "medium.epsilon=1.77", "beam.points_A=[[6,0,0]]", "emitter.points_A=[[0,0,9]]"]
    settings += ["analysis.field_points_A=[[0,0,9]]", "ground_state.field_V_A=[0,0,0.1]"]
    scalar = mpi_tddft.run(gold(TWISTED), overrides=[*keys(spin_orbit=False), *settings])
    scale_coupling(monkeypatch, 0.0)
    result = mpi_tddft.run(gold(TWISTED), overrides=[*keys(), *settings])
    assert apart(result, scalar) < 2 * SOLVER_TOLERANCE
    for name in ("loss", "emitter", "near_field"):
        ours, expected = (getattr(one, name).tables()[name] for one in (result, scalar))
        assert max(off(ours[column], values) for column, values in expected.items()) < 0.005


def test_plan_analyze_and_plot(chain, whole, tmp_path, capsys):
    assert call("plan", chain) == 0 and "with spin-orbit coupling" in capsys.readouterr().out
    assert call("run", chain, "--output", tmp_path, "--set", *WINDOW) == 0
    assert call("analyze", tmp_path, "--states", "6", "pictures=[2]", "--orbitals", "LUMO") == 0
    np.testing.assert_allclose(mpi_tddft.load(tmp_path).states.energies_n, whole.states.energies_n, atol=1e-4)
    assert call("plot", tmp_path) == 0
    assert {"levels.png", "shells.png", "states.png", "state_2.png", "orbital_LUMO.png"} <= set(os.listdir(tmp_path))
