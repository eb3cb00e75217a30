"""Excited states against exact lists, the dense solver, and the spectra that they add up to."""

import csv

import numpy as np
import propellers
import pytest
from jobs import call, run_jobs

import mpi_tddft
from mpi_tddft.units import HARTREE_EV

pytestmark = pytest.mark.slow
ROUGH = {"xc": "PZ", "basis": "DZP", "mesh_cutoff_Ry": 60, "energy_shift_meV": 300}


def states_of(source, *settings):
    result = mpi_tddft.run(source, overrides=["response.enabled=false", *settings])
    assert result.converged
    return result.states


def ground_state(folder, atoms, **keys):
    (folder / "atoms.xyz").write_text(f"{len(atoms)}\n\n" + "\n".join(atoms) + "\n")
    mpi_tddft.compute_ground_state(
        {"structure": {"file": folder / "atoms.xyz"}, "ground_state": ROUGH | keys}, folder / "state"
    )
    return {"ground_state": {"saved": folder / "state"}}


def assert_same(states, expected, energy_eV=1e-4):
    np.testing.assert_allclose(states.energies_n, expected.energies_n, atol=energy_eV)
    assert states.multiplicities_n.tolist() == expected.multiplicities_n.tolist()
    np.testing.assert_allclose(states.strengths_n, expected.strengths_n, atol=1e-3 * expected.strengths_n.max())


@pytest.mark.parametrize(("name", "kernel", "top_eV"), [("water", "PZ", 15), ("Au2_scalar", "PW92", 6)])
def test_singlets_and_triplets_against_exact_lists(cases, reference, name, kernel, top_eV):
    fdf = (reference if name == "water" else cases) / name / f"{name}.fdf"
    states = states_of(fdf, f"response.kernel={kernel}", f"states.below_eV={top_eV}", "states.triplets=true")
    exact = np.loadtxt(cases / name / f"states.{kernel}.csv", delimiter=",", skiprows=1)
    energies_n, strengths_n = exact[exact[:, 0] < top_eV].T
    np.testing.assert_allclose(np.repeat(states.energies_n, states.multiplicities_n), energies_n, atol=0.002)
    found_n = np.repeat(states.strengths_n, states.multiplicities_n)
    np.testing.assert_allclose(found_n, strengths_n, atol=1e-3 * strengths_n.max())


def test_the_table_of_water(water_job, tmp_path, capsys):
    settings = "states.count=6", "states.triplets=true", "analysis.groups.oxygen=[1]", "response.enabled=false"
    assert call("run", water_job, "--output", tmp_path, "--set", *settings) == 0
    assert "Lowest triplet      number 1" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "states.csv").read_text().splitlines()))
    # The molecule lies in the yz plane. Its textbook order is ³B1, ¹B1, ³A1, ³A2, and then ¹A2 and ¹A1.
    assert [row["multiplicity"] + row["irrep"] for row in rows[:4]] == ["3B1", "1B1", "3A1", "3A2"]
    bright = {
        name: text if name in ("irrep", "pair_1", "pair_2", "pair_3") else float(text) for name, text in rows[1].items()
    }
    assert bright["pair_1"] == "HOMO -> LUMO" and bright["weight_1"] > 0.99
    assert bright["wavelength_nm"] * bright["energy_eV"] == pytest.approx(1239.84, abs=0.01)
    strength = 2 / 3 * bright["energy_eV"] / HARTREE_EV * bright["dipole_x"] ** 2
    assert 0.01 < strength == pytest.approx(bright["oscillator_strength"], rel=1e-5)
    assert bright["hole_group_oxygen"] == bright["hole_species_O"] > 0.85 > 0.4 > bright["electron_species_O"]
    assert bright["electron_group_oxygen"] + bright["electron_group_rest"] == pytest.approx(1, abs=1e-3)


def test_without_symmetry_and_on_the_grid(water_job):
    settings = "states.count=8", "states.triplets=true"
    dense = states_of(water_job, *settings, "response.solver=casida")
    plain = states_of(water_job, *settings, "structure.symmetry=false")
    assert_same(plain, dense)
    assert set(plain.irreps_n) == {"A"} and plain.labels_n["pair_1"].tolist() == dense.labels_n["pair_1"].tolist()
    np.testing.assert_allclose(abs(plain.dipoles_nx), abs(dense.dipoles_nx), atol=1e-3)
    np.testing.assert_allclose(plain.electrons["species_O"], dense.electrons["species_O"], atol=2e-3)
    on_grid = states_of(water_job, "states.count=2", "states.triplets=true", "response.representation=grid")
    np.testing.assert_allclose(on_grid.energies_n, dense.energies_n[:2], atol=0.005)


@pytest.fixture(scope="module")
def oxygen(tmp_path_factory):
    return ground_state(tmp_path_factory.mktemp("oxygen"), ["O 0 0 0.6", "O 0 0 -0.6"], unpaired_electrons=2)


def test_triplet_oxygen_against_the_dense_solver(oxygen):
    dense = states_of(oxygen, "states.count=6", "response.solver=casida")
    plain = states_of(oxygen, "states.count=6", "structure.symmetry=false")
    assert_same(plain, dense)
    assert not dense.multiplicities_n.any() and dense.labels_n["pair_1"][0].endswith("(down)")


@pytest.mark.parametrize("keys", [{"xc": "PBE", "hubbard_eV": {"O": 4}}, {"xc": "GLLB-SC"}], ids=["U", "GLLB"])
def test_two_spin_channels_give_the_singlets_and_triplets_of_a_closed_shell(tmp_path, keys):
    """That kernel couples up and down, and knows nothing of a magnetization."""
    found = []
    for name, spin in (("closed", {}), ("polarized", {"unpaired_electrons": 0, "spin_polarized": True})):
        (folder := tmp_path / name).mkdir()
        job = ground_state(folder, ["O 0 0 0.12", "H 0 0.76 -0.47", "H 0 -0.76 -0.47"], basis="DZ", **keys, **spin)
        found.append(states_of(job, "states.count=8", "medium.epsilon=2", f"states.triplets={str(not spin).lower()}"))
    np.testing.assert_allclose(found[0].energies_n, found[1].energies_n, atol=0.003)
    np.testing.assert_allclose(found[0].strengths_n, found[1].strengths_n, atol=2e-4)


@pytest.mark.parametrize("epsilon", [1, 2])
def test_all_states_add_up_to_the_spectrum_and_the_dichroism(tmp_path_factory, epsilon):
    home = tmp_path_factory.getbasetemp()
    tables = {"ground_state": {"saved": propellers.saved(home, "D2")}, "medium": {"epsilon": epsilon}}
    response = propellers.WINDOW | {"circular_dichroism": True, "tolerance": 1e-4}
    result = mpi_tddft.run(tables | {"response": response, "states": {"below_eV": 1000}})
    states, energies_w = result.states, result.spectrum.energies_w
    assert len(states.energies_n) == 2 * 14
    poles_wn = 1 / (states.energies_n**2 - (energies_w[:, None] + 1j * response["broadening_eV"]) ** 2)
    assert propellers.off(HARTREE_EV**2 * poles_wn @ states.strengths_n, result.spectrum.mean_alpha_w) < 3e-4
    lines_wn = 2 / np.pi * energies_w[:, None] * poles_wn.imag
    assert propellers.off(lines_wn @ states.rotatory_n, result.dichroism.rotatory_w) < 1e-3
    assert propellers.off(lines_wn @ states.rotatory_invariant_n, result.dichroism.rotatory_invariant_w) < 1e-3


def test_charge_transfer_shows_as_a_number(tmp_path):
    """Of the four pairs of LiH and a far H2, two stay on their molecule, and one goes each way."""
    job = ground_state(tmp_path, ["Li 0 0 0", "H 0 0 1.6", "H 9 0 0", "H 9 0 0.75"], basis="SZ")
    states = states_of(job | {"analysis": {"groups": {"far": [3, 4]}}}, "states.count=4")
    moved_n = states.electrons["group_far"] - states.holes["group_far"]
    assert sorted(moved_n.round(3).tolist()) == [-1, 0, 0, 1]


def test_a_stretched_bond_is_named_unstable(tmp_path, capsys):
    job = ground_state(tmp_path, ["H 0 0 0", "H 0 0 2.6"], basis="DZ", energy_shift_meV=50)
    result = mpi_tddft.run(job | {"response": {"enabled": False}, "states": {"count": 2, "triplets": True}})
    assert not result.converged and result.summary["states"]["unstable"]
    assert result.states.energies_n[0] < 0 and result.states.multiplicities_n[0] == 3
    assert any("unstable with this kernel: it has a triplet at" in text for text in result.summary["warnings"])


def test_thermal_pairs_are_left_out_and_a_cut_level_is_noted(tmp_path):
    job = ground_state(tmp_path, ["Na 0 0 0", "Na 0 0 3"], basis="SZP", temperature_K=1200)
    result = mpi_tddft.run(job | {"response": {"enabled": False}, "states": {"count": 2}})
    assert 1e-4 < result.levels.occupations_n[1] < 0.01
    assert all(name.startswith("HOMO ->") for name in result.states.labels_n["pair_1"])
    assert any("degenerate level" in note for note in result.summary["notes"])


def test_three_ranks_in_one_group_and_in_three(water_job, tmp_path):
    common = ["states.count=5", "states.triplets=true", "states.pictures=[2]", "analysis.orbitals=LUMO"]
    common += ["response.stop_eV=0", "analysis.cube_spacing_A=0.3"]
    variants = [["structure.symmetry=false", "parallel.groups=1"], ["parallel.groups=3"]]
    variants.append([*variants[0], "response.solver=casida"])
    expected = mpi_tddft.run(water_job, overrides=common)
    for result in run_jobs(water_job, tmp_path, [common + variant for variant in variants], ranks=3):
        assert_same(result.states, expected.states)
        np.testing.assert_allclose(result.states.holes["species_O"], expected.states.holes["species_O"], atol=2e-3)
        np.testing.assert_allclose(result.levels.shells["P"], expected.levels.shells["P"], atol=1e-4)
        np.testing.assert_allclose(abs(result.orbitals[0].values_ggg), abs(expected.orbitals[0].values_ggg), atol=1e-4)
        for name, values_ggg in expected.state_pictures[0].cubes.items():
            np.testing.assert_allclose(abs(result.state_pictures[0].cubes[name]), abs(values_ggg), atol=2e-3)
    # Their checkpoints serve one rank.
    resumed = mpi_tddft.run(water_job, tmp_path / "variant_0", overrides=[*common, "structure.symmetry=false"])
    assert_same(resumed.states, expected.states)
    assert resumed.summary["states"]["count"] == 5 and "Resuming" in (tmp_path / "variant_0" / "run.log").read_text()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["states.count=77"], "the system has 76 electron-hole pairs"),
        (["states.count=153", "states.triplets=true"], "at most 152"),
        (["analysis.orbitals=HOMO-4"], "run from HOMO-3 to LUMO+18"),
        (["analysis.orbitals=lumo+19"], "LUMO+19, which does not exist"),
        (["analysis.orbitals=SOMO"], "as in HOMO-1"),
        (["states.triplets=true"], "no states are chosen"),
        (["states.count=2", "states.below_eV=9"], "Keep one"),
        (["states.count=2", "states.pictures=[3]"], "count is 2"),
    ],
)
def test_refusals(water_job, tmp_path, capsys, settings, words):
    assert call("run", water_job, "--output", tmp_path / "out", "--set", *settings) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()
    assert call("plan", water_job, "--set", *settings) == 2


def test_triplets_of_an_open_shell_are_refused(oxygen, tmp_path):
    with pytest.raises(mpi_tddft.InputError, match="closed shell, but the run is spin-polarized"):
        states_of(oxygen, "states.count=2", "states.triplets=true")
    (tmp_path / "o2.xyz").write_text("2\n\nO 0 0 0.6\nO 0 0 -0.6\n")
    job = {"structure": {"file": tmp_path / "o2.xyz"}, "ground_state": ROUGH | {"basis": "SZ"}}
    with pytest.raises(mpi_tddft.InputError, match=r"closed shell, but 2 level\(s\) are partly filled"):
        states_of(job, "states.count=2", "states.triplets=true")
