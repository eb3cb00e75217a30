"""Following the occupied states changes the cost of an SCF, and not its result."""

import json
import tracemalloc

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.cluster import Icosahedron
from jobs import run_jobs
from scipy.linalg import eigh

import mpi_tddft
from mpi_tddft.ground_state import irrep_solvers, state, tiles
from mpi_tddft.ground_state.bare import BareHamiltonian, BareTables
from mpi_tddft.ground_state.filling import Filling
from mpi_tddft.ground_state.level_costs import block_cost
from mpi_tddft.ground_state.levels import LevelSolver
from mpi_tddft.ground_state.window import Window
from mpi_tddft.job.species import build_system
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.units import FORCE_EV_A, HARTREE_EV

KEYS = {"mesh_cutoff_Ry": 40, "tolerance_eV": 1e-4}
SILVER = Atoms("Ag5", [(0, 0, 0.1), (2.7, 0.2, 0), (1.3, 2.4, 0.2), (4.1, 2.5, -0.3), (5.5, 0.1, 0.4)])
COMPACT = Atoms("Ag5", [(0, 0, 0), (2.7, 0, 0), (1.3, 2.4, 0), (1.4, 0.8, 2.2), (1.3, 0.9, -2.3)])
"""All its orbitals overlap, so a pair vector can hold any matrix."""
FORCED = [(irrep_solvers, "LARGE", 20), (tiles, "TILE", 16), (state, "PANEL", 12)]
"""Small blocks are followed, in several tiles and panels."""


@pytest.fixture
def follow(monkeypatch):
    """Switches following on, and gives the list of the sizes of the full diagonalizations from then on."""

    def switch():
        sizes, diagonalize = [], irrep_solvers.diagonalize

        def counted(*arguments):
            energies_n, states_na = diagonalize(*arguments)
            sizes.append(len(energies_n))
            return energies_n, states_na

        for setting in [*FORCED, (irrep_solvers, "diagonalize", counted)]:
            monkeypatch.setattr(*setting)
        return sizes

    return switch


def icosahedron():
    atoms = Icosahedron("Ag", 2)
    return Atoms(atoms.numbers, atoms.positions - atoms.positions.mean(axis=0))


def projector(found, q):
    vectors_na = found.vectors_q[q][:]
    return vectors_na.T * found.occupations_q[q] @ vectors_na


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atoms", "keys"),
    [
        (SILVER, {"spin_polarized": True, "hubbard_eV": {"Ag": 3.0}}),
        (SILVER, {"xc": "GLLB-SC"}),
        (icosahedron(), {"charge": 5}),
    ],
    ids=["spin and U", "GLLB-SC", "symmetry"],
)
def test_the_result_is_that_of_full_diagonalizations(follow, atoms, keys):
    expected = mpi_tddft.Calculator(**KEYS, **keys).get_ground_state(atoms)
    sizes = follow()
    calculator = mpi_tddft.Calculator(**KEYS, **keys)
    found = calculator.get_ground_state(atoms)
    levels = np.abs(np.concatenate(found.energies_q) - np.concatenate(expected.energies_q)).max() * HARTREE_EV
    density = max(np.abs(projector(found, q) - projector(expected, q)).max() for q in range(len(found.energies_q)))
    print(f"\n{sizes} in {calculator.get_number_of_iterations()} steps: levels {levels:.1e} eV, density {density:.1e}")
    assert 0 < len(sizes) <= 3 * len(found.energies_q)
    assert levels < 3e-3 and density < 3e-4
    if expected.total_energy is not None:
        energy = abs(found.total_energy - expected.total_energy) * HARTREE_EV / len(atoms)
        force = np.abs(found.forces_cx - expected.forces_cx).max() * FORCE_EV_A
        print(f"energy {energy:.1e} eV an atom, force {force:.1e} eV/Å")
        assert energy < 2e-5 and force < 3e-4


@pytest.mark.slow
def test_a_new_geometry_starts_from_the_last_states(follow):
    moved = SILVER.copy()
    moved.rattle(0.01, seed=1)
    expected_cx = mpi_tddft.Calculator(**KEYS).get_forces(moved)
    sizes, calculator = follow(), mpi_tddft.Calculator(**KEYS)
    calculator.get_ground_state(SILVER)
    sizes.clear()
    assert np.abs(calculator.get_forces(moved) - expected_cx).max() < 3e-4
    assert sizes == []


@pytest.mark.slow
def test_ranks_share_a_window(tmp_path):
    """With spin, one channel has two of the three ranks and the other has one."""
    ase.io.write(tmp_path / "silver.xyz", SILVER)
    keys = ["response.enabled=false", *(f"ground_state.{key}={json.dumps(value)}" for key, value in KEYS.items())]
    variants = [keys, [*keys, "ground_state.spin_polarized=true"]]
    prelude = [f"import {module.__name__} as module; module.{name} = {value}" for module, name, value in FORCED]
    prelude.append("import mpi_tddft.parallel.block_cyclic as module; module.BLOCK = 8; module.SMALLEST_SHARE = 9")
    results = run_jobs(tmp_path / "silver.xyz", tmp_path, variants, ranks=3, prelude="\n".join(reversed(prelude)))
    for index, (variant, result) in enumerate(zip(variants, results, strict=True)):
        expected = mpi_tddft.compute_ground_state(tmp_path / "silver.xyz", overrides=variant)
        found = mpi_tddft.load_ground_state(tmp_path / f"variant_{index}")
        assert result.summary["total_energy_eV"] == pytest.approx(expected.total_energy * HARTREE_EV, abs=1e-4)
        assert np.abs(found.forces_cx - expected.forces_cx).max() * FORCE_EV_A < 3e-4
        assert np.abs(projector(found, 0) - projector(expected, 0)).max() < 1e-3


class Bare:
    """The levels of atoms without their electrons' potential."""

    def __init__(self, accuracy, atoms=COMPACT):
        self.system = build_system(from_atoms(atoms, None), GroundStateInput(), False)
        bare = BareHamiltonian(self.system, BareTables(self.system.species), ALONE)
        self.hamiltonian_e, self.overlap_e = bare.hamiltonian_e, bare.overlap_e
        self.levels = LevelSolver(self.system, self.overlap_e, 1, ALONE, accuracy, {})

    def dense(self, operator_e):
        return self.system.pairs.fold(operator_e, 0, 0, slice(0, self.system.orbitals.basis.size))

    def sparse(self, matrix_ab):
        pairs, operator_e = self.system.pairs, np.zeros(self.system.pairs.size)
        pairs.unfold(matrix_ab, 0, 0, slice(0, len(matrix_ab)), operator_e)
        operator_e /= np.repeat(pairs.copies_p, np.diff(pairs.start_p))
        assert np.allclose(self.dense(operator_e), matrix_ab)
        return operator_e

    def exact(self, hamiltonian_e):
        return eigh(self.dense(hamiltonian_e), self.dense(self.overlap_e))

    def solve(self, hamiltonian_e, electrons=40):
        return self.levels.solve(hamiltonian_e[None], lambda levels: Filling.of(levels, electrons, 1e-3), False)


@pytest.mark.slow
def test_a_level_that_nothing_couples_to_is_noticed_when_it_drops(follow):
    follow()
    bare = Bare(accuracy=1e-5)
    energies_n, states_an = bare.exact(bare.hamiltonian_e)
    for _ in range(2):
        bare.solve(bare.hamiltonian_e)
    assert not bare.levels.missed_a_level()
    dual_a = bare.dense(bare.overlap_e) @ states_an[:, 60]
    dropped_e = bare.hamiltonian_e + bare.sparse((energies_n[15] - energies_n[60]) * np.outer(dual_a, dual_a))
    expected_n = bare.exact(dropped_e)[0][:20]
    assert np.abs(bare.solve(dropped_e).energies_q[0][:20] - expected_n).max() > 1e-3
    assert bare.levels.missed_a_level()
    assert bare.solve(dropped_e).energies_q[0][:20] == pytest.approx(expected_n, abs=1e-5)  # in single precision


@pytest.mark.slow
def test_a_window_grows_with_the_electrons_and_turns_to_double_precision(follow):
    sizes, bare = follow(), Bare(accuracy=1e-9)
    expected_n = bare.exact(bare.hamiltonian_e)[0]
    bare.solve(bare.hamiltonian_e)
    assert bare.solve(bare.hamiltonian_e).energies_q[0][:20] == pytest.approx(expected_n[:20], abs=1e-10)
    assert len(sizes) == 1
    assert bare.solve(bare.hamiltonian_e, 100).energies_q[0] == pytest.approx(expected_n, abs=1e-10)
    assert len(sizes) == 2


@pytest.mark.slow
def test_an_scf_goes_on_after_a_missed_level(follow, monkeypatch):
    expected = mpi_tddft.Calculator(**KEYS).get_potential_energy(SILVER)
    sizes, answers = follow(), [True]
    monkeypatch.setattr(Window, "misses_a_level", lambda *_: answers.pop())
    assert mpi_tddft.Calculator(**KEYS).get_potential_energy(SILVER) == pytest.approx(expected, abs=1e-4)
    assert not answers and len(sizes) >= 2


@pytest.mark.slow
def test_the_stated_memory_is_the_measured_one():
    bare = Bare(accuracy=1e-3, atoms=Atoms("Ag55", Icosahedron("Ag", 3).positions))
    orbitals, electrons = bare.system.orbitals.basis.size, bare.system.electrons
    cost = block_cost(orbitals, electrons / 2, 1, 2 * bare.system.pairs.size / orbitals)
    bare.dense(bare.overlap_e)  # so that numba has started
    tracemalloc.start()
    for _ in range(2):
        bare.solve(bare.hamiltonian_e, electrons)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    shares = kept / cost.kept_bytes, peak / (cost.kept_bytes + cost.solve_bytes)
    print(f"\nmeasured over stated: {shares}")
    assert shares == pytest.approx((1, 1), abs=0.2)
