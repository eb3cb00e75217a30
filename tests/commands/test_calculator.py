"""The ASE calculators and the public stages, checked by independent routes. `-s` prints the figures."""

import ast
from functools import cache
from pathlib import Path

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.optimize import BFGS
from ase.vibrations.placzek import PlaczekStatic
from ase.vibrations.raman import StaticRamanCalculator
from jobs import execute, python_on

import mpi_tddft
from mpi_tddft import Calculator, InputError, Polarizability

BOHR3 = units.Hartree / units.Bohr**2
"""ASE's unit of polarizability."""
MOLECULES = {
    "water": Atoms("OH2", [(0, 0, 0.12), (0, 0.76, -0.47), (0, -0.76, -0.47)]),
    "Ag2": Atoms("Ag2", [(0, 0, 1.28), (0, 0, -1.28)]),
}
QUICK = {"xc": "PZ", "basis": "DZ", "mesh_cutoff_Ry": 60, "energy_shift_meV": 200}


def hydrogen(**keys):
    return Atoms("H2", [(0, 0, 0.38), (0, 0, -0.38)], calculator=Calculator(**QUICK | keys))


@pytest.mark.slow
def test_forces_are_derivatives_of_the_energy():
    atoms = Atoms("NOH2", [(0.1, 0.7, 0.05), (-0.05, -0.74, 0.1), (0.65, 0.93, 0.9), (0.8, -1.1, -0.25)])
    atoms += Atoms("Cl", [(-1.5, 1.3, 0.4)])
    atoms.calc = Calculator(xc="PBE", tolerance_eV=1e-4)
    start_cx, forces_cx, errors = atoms.positions.copy(), atoms.get_forces(), []
    for atom, direction_x in enumerate(np.random.default_rng(0).normal(size=(len(atoms), 3))):
        direction_x /= np.linalg.norm(direction_x)
        energies = []
        for step in (-0.004, 0.004):
            atoms.positions = start_cx
            atoms.positions[atom] += step * direction_x
            energies.append(atoms.get_potential_energy(force_consistent=True))
        errors.append((energies[0] - energies[1]) / 0.008 - forces_cx[atom] @ direction_x)
    print("\nforce errors, eV/Å:", np.round(errors, 5), "net force:", forces_cx.sum(axis=0).round(4))
    assert np.abs(forces_cx).max() > 0.5
    assert np.abs(errors).max() < 0.0035


@cache
def finite_field(name, xc):
    """The calculator without a field, and α along z in bohr³ from the energy's curvature."""
    # Strong enough to lift the energy's change, about 10 meV, far above its rounding, and still linear.
    field, calculator = {"water": 0.3, "Ag2": 0.1}[name], Calculator(xc=xc, tolerance_eV=1e-5)
    energies = []
    for strength in (field, -field, 0):
        calculator.set(field_V_A=(0, 0, strength))
        energies.append(calculator.get_potential_energy(MOLECULES[name]))
    return calculator, (2 * energies[2] - energies[0] - energies[1]) / field**2 * BOHR3


@pytest.mark.parametrize("representation", ["products", "grid"])
@pytest.mark.parametrize("xc", ["PZ", "PBE"])
@pytest.mark.parametrize("name", [pytest.param("water", marks=pytest.mark.slow), "Ag2"])
def test_static_response_matches_a_finite_field(name, xc, representation):
    calculator, expected = finite_field(name, xc)
    alpha = Polarizability(calculator, representation=representation)(MOLECULES[name])[2, 2] * BOHR3
    print(f"\n{name}, {xc}, {representation}: {alpha:.4f} against {expected:.4f} bohr³, {alpha / expected - 1:+.3%}")
    assert alpha == pytest.approx(expected, rel=0.005)


def test_the_grid_stays_put_when_symmetry_comes_and_goes():
    atoms, plain = hydrogen(), hydrogen(symmetry=False)
    for shift_x, operations in (((0, 0, 0), 8), ((0, 0, 0.0005), 4), ((0.07, 0.03, 0), 1)):
        atoms.positions[0] += shift_x
        assert len(atoms.calc.get_ground_state(atoms).symmetry.signs_sx) == operations
        assert atoms.get_potential_energy() == pytest.approx(plain.calc.get_potential_energy(atoms), abs=1e-5)
        assert atoms.get_forces() == pytest.approx(plain.calc.get_forces(atoms), abs=1.5e-3)


def test_a_near_geometry_starts_from_the_last():
    atoms = MOLECULES["water"].copy()
    atoms.calc = Calculator(**QUICK)
    atoms.get_forces()
    first = atoms.calc.get_number_of_iterations()
    atoms.positions[0, 2] += 0.002
    atoms.get_forces()
    assert 0 < atoms.calc.get_number_of_iterations() < first


def test_ghosts_charge_and_keywords_each_change_the_result():
    atoms = hydrogen()
    molecule = atoms.get_potential_energy()
    atoms.info["charge"] = 1
    assert 14 < atoms.get_potential_energy() - molecule < 19
    atoms.calc.set(charge=0)
    assert atoms.get_potential_energy() == pytest.approx(molecule, abs=1e-4)
    atoms.new_array("ghost", np.array([False, True]))
    with_ghost = atoms.get_potential_energy()
    assert 0 < atoms.calc.get_potential_energy(atoms[:1]) - with_ghost < 0.3


def test_an_optimizer_writes_a_trajectory(tmp_path):
    atoms = hydrogen(field_V_A=(0, 0, 0.01))
    with BFGS(atoms, logfile=None, trajectory=tmp_path / "h2.traj") as optimizer:
        assert optimizer.run(0.02, 20)
    assert ase.io.read(tmp_path / "h2.traj").get_potential_energy() == atoms.get_potential_energy()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Calculator(mesh_cutof_Ry=200), "Did you mean ground_state.mesh_cutoff_Ry"),
        (lambda: Calculator(label="water"), "unknown key"),
        (lambda: Calculator().set(basis="QZ"), "basis"),
        (lambda: Calculator(charge="one"), "charge"),
        (lambda: Calculator(saved="results"), "takes no `saved`"),
        (lambda: Polarizability(kernal="RPA"), "Did you mean response.kernel"),
        (lambda: Polarizability(directions="x"), "takes no `directions`"),
        (lambda: Polarizability()(Atoms("H")), "needs an mpi_tddft.Calculator"),
        (lambda: Calculator().get_forces(Atoms("H2")), "overlap"),
        (lambda: mpi_tddft.compute_response("S2L2"), "needs a ground state"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.slow
def test_raman_activity_of_hydrogen_follows_from_its_stretched_bond(tmp_path):
    atoms = hydrogen()
    StaticRamanCalculator(atoms, Polarizability, name=str(tmp_path), indices=[0]).run()
    activity = PlaczekStatic(atoms, name=str(tmp_path), indices=[0]).get_absolute_intensities()[-1]
    alphas = []
    for length in (0.75, 0.77):
        atoms.set_distance(0, 1, length)
        state = atoms.calc.get_ground_state(atoms)
        alphas.append(mpi_tddft.compute_response(state, stop_eV=0).spectrum.alpha_wxx[0].real.diagonal())
    across, _, along = (alphas[1] - alphas[0]) * units.Bohr**3 / 0.02
    expected = (5 * (along + 2 * across) ** 2 + 7 * (along - across) ** 2) / atoms.get_masses()[0]
    assert activity == pytest.approx(expected, rel=0.002)


@pytest.mark.slow
def test_the_stages_give_what_a_whole_job_does(tmp_path):
    ase.io.write(tmp_path / "h2.xyz", mpi_tddft.add_ghosts(hydrogen()))
    job = {"structure": {"file": tmp_path / "h2.xyz"}, "ground_state": QUICK, "response": {"stop_eV": 2.0}}
    whole = mpi_tddft.run(job)
    assert whole.structure.ghost_c.any()
    mpi_tddft.compute_ground_state(job, tmp_path / "out")
    for state in (mpi_tddft.compute_ground_state(job), mpi_tddft.load_ground_state(tmp_path / "out")):
        staged = mpi_tddft.compute_response(state, stop_eV=2.0)
        assert staged.spectrum.mean_alpha_w == pytest.approx(whole.spectrum.mean_alpha_w, rel=1e-4)


def test_mackay_takes_angstrom():
    atoms = mpi_tddft.mackay("S2L2", "Au", lattice_constant_A=4.1)
    assert atoms[~atoms.arrays["ghost"]].get_chemical_formula() == "Au13"
    assert atoms.get_distance(0, 1) == pytest.approx(4.1 / 2**0.5)


def test_dir_and_type_checkers_see_every_public_name():
    tree = ast.parse(Path(mpi_tddft.__file__).read_text())
    typed = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert typed == set(mpi_tddft.__all__) == {name for name in dir(mpi_tddft) if not name.startswith("_")}
    assert all(getattr(mpi_tddft, name).__name__ == name for name in mpi_tddft.__all__)


@pytest.mark.slow
def test_calculators_on_two_ranks(tmp_path):
    script = (
        "import ase.build, mpi_tddft\n"
        "atoms = ase.build.molecule('H2O')\n"
        "atoms.calc = mpi_tddft.Calculator(xc='PZ', basis='DZ', mesh_cutoff_Ry=60, energy_shift_meV=200)\n"
        "figures = [atoms.get_potential_energy(), *mpi_tddft.Polarizability()(atoms).diagonal()]\n"
    )
    serial = {}
    exec(script, serial)
    done = execute([*python_on(2), "-c", script + "ase.parallel.parprint(*figures)"], cwd=tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
    assert np.array(done.stdout.split(), float) == pytest.approx(serial["figures"], abs=1e-4)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_polarizability_on_a_resonance_warns_of_what_it_drops(caplog):
    atoms = hydrogen()
    state = atoms.calc.get_ground_state(atoms)
    line_eV = mpi_tddft.compute_response(state, start_eV=8, stop_eV=20, directions="z").summary["peaks"][0]["energy_eV"]
    Polarizability(energy_eV=2.0, broadening_eV=0.1)(atoms)
    assert "resonance" not in caplog.text
    Polarizability(energy_eV=line_eV, broadening_eV=0.1)(atoms)
    assert "lies on a resonance" in caplog.text
