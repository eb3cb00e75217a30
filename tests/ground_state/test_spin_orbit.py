"""Ground states of spinors against SIESTA, measured atoms, and the slope of their own energy."""

import numpy as np
import pytest
from ase import Atoms
from ase.io import write
from jobs import call
from spinors import TWISTED, gold, keys

import mpi_tddft
from mpi_tddft.units import BOHR_A, HARTREE_EV

pytestmark = pytest.mark.slow


def filled_eV(state):
    energies_n = np.sort(np.concatenate(state.energies_q)) * HARTREE_EV
    return energies_n[: round(state.electrons / 2)]


def like_siesta(cases, element, *settings):
    """Our engine at the geometry of SIESTA's dimer, and SIESTA's own state."""
    name = f"{element}2_spin_orbit"
    theirs = mpi_tddft.compute_ground_state(cases / name / f"{name}.fdf")
    atoms = Atoms(f"{element}2", theirs.structure.positions_cx * BOHR_A)
    settings = [f"ground_state.{one}" for one in ("xc=PBE", "mesh_cutoff_Ry=300", "spin_orbit=true", *settings)]
    return mpi_tddft.compute_ground_state(atoms, overrides=settings), theirs


def in_siestas_basis(cases, element, *settings):
    path = cases / f"{element}2_spin_orbit" / f"{element}.ion.xml"
    return like_siesta(cases, element, f'ion_files.{element}="{path}"', *settings)


def test_iodine_has_siestas_levels(cases):
    ours, theirs = in_siestas_basis(cases, "I")
    np.testing.assert_allclose(filled_eV(ours), filled_eV(theirs), atol=0.02)


def test_gold_has_siestas_levels_and_lowering(cases):
    ours, theirs = in_siestas_basis(cases, "Au")
    scalar, _ = in_siestas_basis(cases, "Au", "spin_orbit=false")
    np.testing.assert_allclose(filled_eV(ours), filled_eV(theirs), atol=0.02)
    assert (scalar.total_energy - ours.total_energy) * HARTREE_EV == pytest.approx(1.267, rel=0.003)


def test_gold_from_either_file_and_from_our_own_atom(cases):
    """SIESTA 5 confines its orbitals otherwise, which alone moves these levels by up to 0.14 eV."""
    files = [cases / "pseudopotentials" / "spin_orbit" / f"Au.{suffix}" for suffix in ("psml", "upf")]
    (from_psml, theirs), (from_upf, _) = (like_siesta(cases, "Au", f'pseudopotentials.Au="{path}"') for path in files)
    built_in_n = filled_eV(like_siesta(cases, "Au")[0])
    np.testing.assert_allclose(filled_eV(from_psml), filled_eV(theirs), atol=0.12)
    np.testing.assert_allclose(filled_eV(from_upf), filled_eV(from_psml), atol=0.001)
    np.testing.assert_allclose(built_in_n, filled_eV(from_psml)[-len(built_in_n) :], atol=0.25)


@pytest.mark.parametrize(("element", "letter", "measured_eV"), [("Tl", "p", 0.966), ("Ag", "d", 0.554)])
def test_the_splitting_of_an_atom(element, letter, measured_eV):
    spinors = 2 + 4 * "spd".index(letter)
    settings = ["ground_state.spin_orbit=true", "ground_state.xc=PBE", "response.enabled=false"]
    levels = mpi_tddft.run(Atoms(element), overrides=settings).levels
    shell_n = levels.energies_n[levels.shares[f"{element}_{letter}"] > 0.9][:spinors]
    lower = spinors // 2 - 1  # j = l - 1/2
    assert np.ptp(shell_n[:lower]) < 0.005 and np.ptp(shell_n[lower:]) < 0.005
    assert shell_n[-1] - shell_n[0] == pytest.approx(measured_eV, rel=0.03)
    assert levels.occupations_n.max() <= 1 and levels.occupations_n.sum() % 2 == pytest.approx(1)


def test_forces_are_the_slope_of_the_energy():
    """The share of the coupling is compared, so that the mesh's own errors cancel."""
    step_cx = 0.01 * np.array([[1, 0.5, -0.3], [-1, -0.5, -0.3], [0.2, -1, 0.7], [-0.2, 1, 0.7]])

    def slope_and_work(spin_orbit):
        settings = keys(spin_orbit=spin_orbit, tolerance_eV=1e-4)
        ends = [mpi_tddft.compute_ground_state(gold(TWISTED + way * step_cx), overrides=settings) for way in (1, -1)]
        work = np.vdot(ends[0].forces_cx + ends[1].forces_cx, step_cx / BOHR_A)
        return np.array([ends[1].total_energy - ends[0].total_energy, work])

    of_energy, of_forces = slope_and_work(True) - slope_and_work(False)
    assert abs(of_energy) > 1e-5 and of_forces == pytest.approx(of_energy, rel=0.03)


@pytest.mark.parametrize(
    ("setting", "moments_c", "words"),
    [
        ("spin_polarized=true", None, "without magnetization"),
        ("unpaired_electrons=2", None, "without magnetization"),
        ("hubbard_eV.Au=2", None, "hubbard_eV"),
        ("basis=SZ", [1, 1], "without magnetization"),
    ],
)
def test_refusals(tmp_path, capsys, setting, moments_c, words):
    write(tmp_path / "au2.xyz", Atoms("Au2", [[0, 0, 0], [0, 0, 2.5]], magmoms=moments_c))
    settings = "ground_state.spin_orbit=true", f"ground_state.{setting}"
    assert call("run", tmp_path / "au2.xyz", "--output", tmp_path / "out", "--set", *settings) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()
