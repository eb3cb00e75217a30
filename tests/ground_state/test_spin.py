"""Collinear spin in the built-in engine: moments, energies and forces by independent routes."""

import json

import ase.io
import numpy as np
import pytest
from ase import Atoms
from jobs import run_jobs

import mpi_tddft
from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A, HARTREE_EV

SMALL = {"basis": "DZ", "energy_shift_meV": 200, "mesh_cutoff_Ry": 80}
OXYGEN = Atoms("O2", [(0, 0, 0.63), (0, 0, -0.63)])
SILVER = Atoms("Ag3", [(0, 0, 1.1), (0, 1.55, -1.0), (0, -1.55, -1.0)])


@pytest.fixture
def solve(tmp_path):
    def state_of(atoms, symmetry=True, **keys):
        ase.io.write(tmp_path / "atoms.xyz", atoms)
        structure = {"file": tmp_path / "atoms.xyz", "symmetry": symmetry}
        return mpi_tddft.compute_ground_state({"structure": structure, "ground_state": SMALL | keys})

    return state_of


def eV_between(one, two):
    difference = (one.total_energy - two.total_energy) * HARTREE_EV
    print(f"\nenergies differ by {difference:.3g} eV")
    return difference


@pytest.mark.parametrize(
    ("stated", "keys", "expected"),
    [
        ({}, {}, (1, None)),
        ({"unpaired": 0.0}, {}, (1, None)),
        ({"unpaired": 2.0}, {}, (2, 2)),
        ({"unpaired": 2.0}, {"spin_polarized": True}, (2, None)),
        ({"unpaired": 2.0, "moments_c": np.ones(2)}, {"spin_polarized": False}, (1, None)),
        ({"unpaired": 2.0}, {"unpaired_electrons": 0}, (2, 0)),
        ({"moments_c": np.ones(2)}, {}, (2, None)),
        ({"moments_c": np.zeros(2)}, {}, (1, None)),
        ({"unpaired": 0.0, "moments_c": np.array([1.0, -1.0])}, {}, (2, 0)),
    ],
)
def test_the_keys_of_a_job_overrule_its_structure(stated, keys, expected):
    structure = Structure(OXYGEN.numbers, OXYGEN.positions, np.zeros(2, bool), np.ones(2, int), **stated)
    spin = Spin.of(structure, GroundStateInput(**keys))
    assert (spin.channels, spin.unpaired) == expected


def test_only_distinct_moments_tell_atoms_apart():
    spin = Spin(True, moments_c=np.array([1.0, -1.0, 1.002, 1.0]))
    assert spin.kinds(np.array([0, 0, 0, 1])).tolist() == [1, 0, 1, 2]


def test_a_closed_shell_is_the_same_with_spin(solve):
    water = Atoms("OH2", [(0, 0, 0.12), (0, 0.76, -0.47), (0, -0.76, -0.47)])
    plain, polarized = solve(water), solve(water, spin_polarized=True)
    assert polarized.channels == 2 and abs(polarized.filling.unpaired) < 1e-6
    assert abs(eV_between(plain, polarized)) < 1e-4
    assert np.abs(plain.forces_cx - polarized.forces_cx).max() * HARTREE_EV / BOHR_A < 0.003
    levels_un = np.concatenate(polarized.energies_q).reshape(2, -1)
    assert np.abs(levels_un - np.concatenate(plain.energies_q)).max() * HARTREE_EV < 0.003


@pytest.mark.parametrize("xc", ["PZ", "PBE"])
@pytest.mark.parametrize(("atoms", "unpaired"), [(OXYGEN, 2), (SILVER, 1)], ids=["O2", "Ag3"])
def test_forces_are_the_slope_of_the_energy(atoms, unpaired, xc):
    """Over 0.04 Å, since orbitals end in a kink, which makes the force jump a little as points of the mesh cross it."""
    atoms, step, energies, forces = atoms.copy(), 0.01, [], []
    atoms.calc = mpi_tddft.Calculator(basis="DZ", xc=xc, spin_polarized=True, tolerance_eV=1e-4)
    for _ in range(5):
        atoms.positions[0, 2] += step
        energies.append(atoms.get_potential_energy())
        forces.append(atoms.get_forces()[0, 2])
    mean_force, slope = np.dot(forces, [1, 4, 2, 4, 1]) / 12, (energies[-1] - energies[0]) / (4 * step)
    print(f"\nforce {mean_force:.5f} eV/Å, off the slope by {mean_force + slope:.1e}")
    assert atoms.calc.get_ground_state(atoms).filling.unpaired == pytest.approx(unpaired, abs=0.01)
    assert mean_force == pytest.approx(-slope, abs=0.005)


def test_a_fixed_moment_costs_energy_unless_it_is_the_free_one(solve):
    free, triplet, singlet = (
        solve(OXYGEN, **keys)
        for keys in ({"spin_polarized": True}, {"unpaired_electrons": 2}, {"unpaired_electrons": 0})
    )
    assert [state.filling.unpaired for state in (free, triplet, singlet)] == pytest.approx([2, 2, 0], abs=1e-6)
    assert abs(eV_between(free, triplet)) < 1e-4
    assert abs(eV_between(singlet, solve(OXYGEN))) < 1e-4
    assert singlet.total_energy > triplet.total_energy + 0.5 / HARTREE_EV


@pytest.mark.slow
def test_the_nickel_atom_keeps_its_two_unpaired_electrons(tmp_path):
    """Also self-consistent are 0.95 of them at -4462.823 eV, and two in a nearly round d shell at -4462.970 eV."""
    ase.io.write(tmp_path / "nickel.xyz", Atoms("Ni"))
    state = mpi_tddft.compute_ground_state(tmp_path / "nickel.xyz", overrides=["ground_state.spin_polarized=true"])
    assert state.filling.unpaired == pytest.approx(2, abs=0.01)
    assert state.total_energy * HARTREE_EV == pytest.approx(-4463.119, abs=0.002)


@pytest.mark.slow
def test_a_free_moment_finds_the_lower_of_two_states(solve):
    """The atoms of Pd2 have closed shells. So has one state of the molecule, but the triplet is lower."""
    dimer = Atoms("Pd2", [(0, 0, 1.24), (0, 0, -1.24)])
    keys = {"basis": "DZP", "energy_shift_meV": GroundStateInput().energy_shift_meV, "mesh_cutoff_Ry": 60}
    free = solve(dimer, spin_polarized=True, **keys)
    assert free.filling.unpaired == pytest.approx(2, abs=0.01)
    assert abs(eV_between(free, solve(dimer, unpaired_electrons=2, **keys))) < 1e-3
    assert eV_between(solve(dimer, **keys), free) > 0.15


@pytest.mark.parametrize(("xc", "exact"), [("PW92", -0.4787), ("PBE", -0.5000)])
def test_the_hydrogen_atom_has_one_empty_channel(solve, xc, exact):
    """`exact` is the all-electron energy in a complete basis."""
    state = solve(Atoms("H"), xc=xc, unpaired_electrons=1, basis="TZP", energy_shift_meV=10, mesh_cutoff_Ry=150)
    print(f"\nH with {xc}: {state.total_energy:.4f} hartree")
    assert state.filling.unpaired == pytest.approx(1, abs=1e-6)
    assert state.total_energy == pytest.approx(exact, abs=0.003)


def test_symmetry_changes_nothing(solve):
    symmetric, plain = (solve(SILVER, symmetry, spin_polarized=True) for symmetry in (True, False))
    assert (symmetric.filling.irreps, plain.filling.irreps) == (4, 1)
    assert abs(eV_between(symmetric, plain)) < 1e-4
    assert np.abs(symmetric.forces_cx - plain.forces_cx).max() * HARTREE_EV / BOHR_A < 0.002


def test_opposite_moments_pull_hydrogen_apart_into_two_atoms(solve):
    pair = Atoms("H2", [(0, 0, 2.5), (0, 0, -2.5)], magmoms=[1, -1])
    apart, atom = solve(pair, xc="PZ"), solve(Atoms("H", magmoms=[1]), xc="PZ")
    assert apart.filling.irreps == 4 and abs(apart.filling.unpaired) < 1e-6
    assert apart.total_energy == pytest.approx(2 * atom.total_energy, abs=0.003 / HARTREE_EV)


@pytest.mark.parametrize(("unpaired", "message"), [(1, "would not pair up"), (14, "is the most")])
def test_an_impossible_moment_is_refused(solve, unpaired, message):
    with pytest.raises(mpi_tddft.InputError, match=message):
        solve(OXYGEN, unpaired_electrons=unpaired)


def test_a_stopped_scf_resumes_and_a_relaxation_keeps_the_moment(tmp_path):
    ase.io.write(tmp_path / "oxygen.xyz", OXYGEN)
    tables = {
        "structure": {"file": tmp_path / "oxygen.xyz", "relax": True},
        "ground_state": SMALL | {"unpaired_electrons": 2},
        "response": {"enabled": False},
    }
    with pytest.raises(mpi_tddft.ConvergenceError):
        mpi_tddft.run(tables, tmp_path / "out", overrides=["ground_state.max_iterations=4"])
    resumed, fresh = mpi_tddft.run(tables, tmp_path / "out").summary, mpi_tddft.run(tables).summary
    assert resumed["scf_steps"] < fresh["scf_steps"] and resumed["geometries"] > 1
    assert resumed["total_energy_eV"] == pytest.approx(fresh["total_energy_eV"], abs=1e-3)
    assert np.abs(resumed["forces_eV_A"]).max() < 0.02
    assert mpi_tddft.load_ground_state(tmp_path / "out").filling.unpaired == pytest.approx(2, abs=1e-6)


@pytest.mark.slow
def test_ranks_share_channels_or_split_them(tmp_path):
    ase.io.write(tmp_path / "oxygen.xyz", OXYGEN)
    keys = ["response.enabled=false", "ground_state.spin_polarized=true", "ground_state.tolerance_eV=1e-4"]
    keys += [f"ground_state.{key}={json.dumps(value)}" for key, value in SMALL.items()]
    serial = mpi_tddft.run(tmp_path / "oxygen.xyz", overrides=keys).summary
    for result in run_jobs(tmp_path / "oxygen.xyz", tmp_path, [keys, [*keys, "structure.symmetry=false"]], ranks=3):
        assert result.summary["total_energy_eV"] == pytest.approx(serial["total_energy_eV"], abs=1e-4)
        assert np.allclose(result.summary["forces_eV_A"], serial["forces_eV_A"], atol=0.002)


@pytest.mark.slow
def test_the_icosahedron_of_silver_has_five_unpaired_electrons(silver_job):
    """SIESTA finds it 0.434 eV below the state without spin."""
    plain = mpi_tddft.load_ground_state(silver_job.parent / "state")
    polarized = mpi_tddft.compute_ground_state(
        "S2L2", overrides=["ground_state.spin_polarized=true", "ground_state.tolerance_eV=1e-4"]
    )
    assert polarized.filling.unpaired == pytest.approx(5, abs=0.01)
    assert eV_between(plain, polarized) == pytest.approx(0.434, abs=0.03)
