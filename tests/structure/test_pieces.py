"""Separate pieces, cells in the title of an XYZ file, and the size of a Mackay particle."""

import ase.io
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.cluster import Octahedron
from scipy.spatial.distance import pdist

import mpi_tddft
from mpi_tddft.errors import InputError
from mpi_tddft.job.identity import _fingerprint, ground_state_identity
from mpi_tddft.job.source import job_structure
from mpi_tddft.settings.reading import load_job
from mpi_tddft.structure.files import from_atoms, read_structure
from mpi_tddft.structure.pieces import fragments
from mpi_tddft.units import BOHR_A

SILVER = mpi_tddft.mackay("S2L2", ghosts=False)
SKEWED = np.array([[17.0, 0, 0], [3, 18, 0], [1, 2, 19]])


def moved(atoms, shift_x):
    return Atoms(atoms.numbers, atoms.positions + shift_x)


def without_cell(tmp_path, atoms):
    ase.io.write(tmp_path / "a.xyz", atoms, format="xyz")
    return read_structure(tmp_path / "a.xyz")


@pytest.mark.parametrize("element", ["Na", "Cs", "Al", "Cu", "Au", "Pb", "Mg", "Zn"])
def test_a_shell_of_any_metal_is_one_piece(element):
    shell = mpi_tddft.mackay("S3L1", element, lattice_constant_A="auto")
    assert fragments(from_atoms(shell)) == {f"{element}42": 1}


def test_pieces_are_counted_by_formula():
    water = molecule("H2O")
    structure = from_atoms(moved(water, (0, 0, 5.5)) + moved(SILVER, 0) + moved(water, (12, 0, 0)))
    assert list(fragments(structure).items()) == [("Ag13", 1), ("H2O", 2)]
    assert fragments(structure, distant=True) == {"Ag13H2O": 1, "H2O": 1}


@pytest.mark.parametrize("atoms", [SILVER, Octahedron("Au", 4, 1), molecule("C6H6"), molecule("CH3CH2OH")], ids=len)
@pytest.mark.parametrize("centre", [(9, 0.6, 9), (0.3, 0.4, -0.2), (9, -1.2, 0.5)])
def test_a_particle_that_a_box_has_cut(tmp_path, caplog, atoms, centre):
    centred_cx = atoms.positions - atoms.positions.mean(axis=0)
    jitter_cx = np.random.default_rng(1).normal(0, 0.04, centred_cx.shape)
    without_cell(tmp_path, Atoms(atoms.numbers, (centred_cx + jitter_cx + centre) % 18))
    assert "cut by a periodic box" in caplog.text


@pytest.mark.parametrize("atoms", [SILVER, Octahedron("Au", 4, 1), molecule("C6H6"), molecule("H2O")], ids=len)
@pytest.mark.parametrize("axis", range(3))
def test_a_true_dimer_is_not_called_cut(tmp_path, caplog, atoms, axis):
    structure = without_cell(tmp_path, moved(atoms, 0) + moved(atoms, 15 * np.eye(3)[axis]))
    assert list(fragments(structure).values()) == [2] and not caplog.text


def numbers(values):
    return " ".join(f"{value:.8f}" for value in np.ravel(values))


PARAMETERS = Atoms(cell=SKEWED).cell.cellpar()
IN_BOHR = numbers([*PARAMETERS[:3] / BOHR_A, *PARAMETERS[3:]])


@pytest.mark.parametrize(
    ("title", "unit_A"),
    [
        (f'pbc="T T T" lattice="{numbers(SKEWED)}" properties=species:S:1:pos:R:3', 1),
        (f'LATTICE = "{numbers(SKEWED)}" PROPERTIES=SPECIES:s:1:POS:r:3 PBC="true true true"', 1),
        (f"lattice='{numbers(SKEWED)}'", 1),
        (f"Lattice={SKEWED.tolist()} pbc=[T, T, T]", 1),
        (f"# CELL(abcABC): {numbers(PARAMETERS)} Step: 4 Bead: 0 positions{{angstrom}} cell{{angstrom}}", 1),
        (f"# CELL(abcABC): {IN_BOHR} Traj: positions{{angstrom}} Step: 4", 1),
        (f"# CELL{{abcABC}}: {IN_BOHR} x_centroid{{atomic_unit}} cell{{atomic_unit}}", BOHR_A),
        (f"# CELL(H): {numbers(SKEWED.T)}", 1),
        (f"# CELL(GENH): {numbers(SKEWED)} cell{{angstrom}}", 1),
    ],
    ids=range(9),
)
def test_the_cell_in_a_title_joins_the_particle(tmp_path, caplog, title, unit_A):
    wrapped = Atoms(SILVER.numbers, SILVER.positions + 0.4, cell=SKEWED, pbc=True).get_positions(wrap=True)
    path = tmp_path / "a.xyz"
    path.write_text("\n".join(["13", title, *(f"Ag {numbers(place / unit_A)}" for place in wrapped)]))
    assert pdist(read_structure(path).positions_cx) * BOHR_A == pytest.approx(pdist(SILVER.positions), abs=1e-6)
    assert not caplog.text
    # Format 2 computed the pieces, so its results must not pass for the particle's.
    assert ground_state_identity(load_job(path), ()) != _fingerprint({"file": path}, {}, [])


@pytest.mark.parametrize(("element", "bond_A"), [("Na", 3.66), ("Cu", 2.55), ("Au", 2.88), ("Mg", 3.20)])
def test_auto_gives_the_measured_bond_of_the_element(caplog, element, bond_A):
    job = load_job("S2L2", [f"structure.element={element}", "structure.lattice_constant_A=Auto"])
    structure = job_structure(load_job(job.model_dump(mode="json")))
    assert pdist(structure.positions_cx).min() * BOHR_A == pytest.approx(bond_A, abs=0.01)
    assert not caplog.text


def test_silvers_lattice_stays_the_default_and_warns_for_another_metal(caplog):
    for keys in (["structure.element=Au"], ["structure.element=Na", "structure.lattice_constant_A=4.0"], []):
        job_structure(load_job("S2L2", keys))
    assert not caplog.text
    structure = job_structure(load_job("S2L2", ["structure.element=Na"]))
    assert pdist(structure.positions_cx).min() * BOHR_A == pytest.approx(4 / 2**0.5)
    assert 'lattice_constant_A = "auto" for that of Na, 5.18 Å' in caplog.text


@pytest.mark.parametrize(("value", "cause"), [("big", 'or "auto"'), (40, "10"), ("4,1", "comma"), ("auto", "for Ga")])
def test_a_lattice_constant_that_cannot_be_used(value, cause):
    with pytest.raises(InputError, match=cause):
        job_structure(load_job("S2L2", ["structure.element=Ga", f"structure.lattice_constant_A={value}"]))
