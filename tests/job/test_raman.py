"""Raman and infrared jobs, against whole runs, ASE's vibrations, symmetry, and more ranks. `-s` prints the figures."""

import shutil

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.vibrations import Infrared
from jobs import call, run_jobs

import mpi_tddft
from mpi_tddft import Calculator, ConvergenceError, InputError, RunError
from mpi_tddft.job.series import Series
from mpi_tddft.job.watch import Watch
from mpi_tddft.observables.raman import Raman

QUICK = {"xc": "PZ", "basis": "DZ", "mesh_cutoff_Ry": 60, "energy_shift_meV": 200}
IN_WATER = {"medium": {"epsilon": 1.77}}
TRIANGLE = Atoms("H3", [(0.54 * np.cos(angle), 0.54 * np.sin(angle), 0) for angle in 2 * np.pi / 3 * np.arange(3)])
TRIANGLE_JOB = """
structure = { file = "h3.xyz", charge = 1 }
ground_state = { xc = "PZ", basis = "DZ", mesh_cutoff_Ry = 60, energy_shift_meV = 200 }
response = { stop_eV = 0 }
raman = { laser_eV = [2.33, 0] }
"""


def job_of(folder, atoms, **tables):
    ase.io.write(folder / "atoms.xyz", atoms)
    job = {"structure": {"file": folder / "atoms.xyz"}, "ground_state": QUICK, "response": {"stop_eV": 0}}
    return {name: job.get(name, {}) | tables.get(name, {}) for name in job | tables}


def dimer(element, length_A):
    return Atoms(2 * element, [(0, 0, length_A / 2), (0, 0, -length_A / 2)])


def differ(found, expected):
    """The largest error of each column of `raman.csv` but the depolarizations, over its largest value."""
    names = "wavenumbers_n", "infrared_n", "activities_nw"
    errors = [np.abs(getattr(found, n) - getattr(expected, n)).max() / getattr(expected, n).max() for n in names]
    print("\nwavenumbers, infrared and activities differ by", np.round(errors, 6))
    return max(errors)


@pytest.fixture(scope="session")
def triangle(tmp_path_factory):
    """The job of H3+, with its finished folder beside it."""
    home = tmp_path_factory.mktemp("triangle")
    ase.io.write(home / "h3.xyz", TRIANGLE)
    (home / "job.toml").write_text(TRIANGLE_JOB)
    assert call("run", home / "job.toml", "--output", home / "done") == 0
    return home / "job.toml"


@pytest.mark.slow
@pytest.mark.parametrize(
    "element, length_A, lasers_eV, tables",
    [
        ("Na", 3.0, [2.7, 2.3], {"ground_state": {"mesh_cutoff_Ry": 80}}),
        ("H", 1.1, [3.0], {"structure": {"charge": 1}, "ground_state": {"spin_polarized": True}} | IN_WATER),
        ("N", 1.1, [3.0], {"ground_state": {"hubbard_eV": {"N": 4}, "field_V_A": [0, 0, 0.5], "mesh_cutoff_Ry": 150}}),
        ("I", 2.7, [1.0], {"ground_state": {"spin_orbit": True, "basis": "SZ"}}),
    ],
    ids=["resonance", "spin and medium", "U and a field", "spin-orbit coupling"],
)
def test_a_dimer_has_the_activity_of_its_stretched_bond(tmp_path, element, length_A, lasers_eV, tables):
    found = mpi_tddft.run(job_of(tmp_path, dimer(element, length_A), raman={"laser_eV": lasers_eV}, **tables)).raman
    step = max(lasers_eV) - min(lasers_eV) or 1
    response = {"start_eV": min(lasers_eV), "stop_eV": max(lasers_eV), "step_eV": step, "tolerance": 1e-4}
    short, long = (
        mpi_tddft.run(job_of(tmp_path, dimer(element, length_A + change), response=response, **tables)).spectrum
        for change in (-0.01, 0.01)
    )
    slopes_wx = np.einsum("wxx->wx", long.alpha_wxx - short.alpha_wxx)[::-1] * units.Bohr**3 / 0.02
    expected_w = 45 * abs(slopes_wx.mean(axis=1)) ** 2 + 7 * abs(slopes_wx[:, 2] - slopes_wx[:, 0]) ** 2
    expected_w /= Atoms(element).get_masses()[0] / 2
    print("\nactivities:", found.activities_nw[0], expected_w, "slopes:", slopes_wx[:, 2])
    assert found.activities_nw.shape == (1, len(lasers_eV))
    assert found.activities_nw[0] == pytest.approx(expected_w, rel=0.01)
    assert (found.infrared_n[0] > 1e-6) == ("field_V_A" in tables["ground_state"])
    if element == "Na":  # so the real part alone would not do
        assert abs(slopes_wx[:, 2].imag / slopes_wx[:, 2].real).max() > 1


@pytest.mark.slow
def test_a_triangle_obeys_its_selection_rules_and_needs_no_symmetry(triangle):
    found = mpi_tddft.load(triangle.parent / "done").raman
    plain = mpi_tddft.run(triangle, overrides=["structure.symmetry=false"]).raman
    assert (found.displacements, plain.displacements) == (3, 18)
    assert differ(found, plain) < 0.01
    assert found.wavenumbers_n[0] == pytest.approx(found.wavenumbers_n[1])
    assert found.depolarizations_nw[:2] == pytest.approx(0.75, abs=1e-6)
    assert found.depolarizations_nw[2].max() < 0.5
    assert found.infrared_n[2] < 1e-6 * found.infrared_n[0]
    assert (found.activities_nw[:, 0] > found.activities_nw[:, 1]).all()  # the lasers keep their order


@pytest.mark.slow
def test_the_infrared_spectrum_of_a_moved_group_is_that_of_ase(tmp_path):
    atoms = Atoms("OH2", [(0, 0, 0.12), (0, 0.79, -0.46), (0, -0.79, -0.46)])
    tables = {"response": {"enabled": False}, "analysis": {"groups": {"one": [3]}}}
    result = mpi_tddft.run(job_of(tmp_path, atoms, raman={"laser_eV": [], "atoms": "one"}, **tables))
    atoms.calc = Calculator(**QUICK, tolerance_eV=1e-4)
    expected = Infrared(atoms, indices=[2], name=str(tmp_path / "ir"))
    expected.run()
    wavenumbers_n = expected.get_frequencies(method="frederiksen").real
    print("\n", result.raman.wavenumbers_n, wavenumbers_n, result.raman.infrared_n, 42.256 * expected.intensities)
    assert result.raman.wavenumbers_n[1:] == pytest.approx(wavenumbers_n[1:], abs=2)
    assert result.raman.infrared_n == pytest.approx(42.256 * expected.intensities, rel=0.01)
    assert not result.raman.modes_ncx[:, :2].any()


@pytest.mark.slow
def test_the_dipole_is_the_slope_of_the_energy_in_a_field():
    atoms = Atoms("OH", [(1.0, 0.5, 0.2), (1.0, 1.1, 0.95)])
    direction_x = np.array([1, 2, -2]) / 3
    atoms.calc = Calculator(**QUICK | {"mesh_cutoff_Ry": 150}, charge=-1)
    dipole, energies = atoms.get_dipole_moment() @ direction_x, []
    for field in (-0.05, 0.05):
        atoms.calc.set(field_V_A=list(field * direction_x))
        energies.append(atoms.get_potential_energy())
    print("\ndipole:", dipole, (energies[0] - energies[1]) / 0.1)
    assert dipole == pytest.approx((energies[0] - energies[1]) / 0.1, abs=0.002)


@pytest.mark.slow
def test_a_straight_water_molecule_is_no_minimum(tmp_path):
    atoms = Atoms("OH2", [(0, 0, 0), (0, 0, 0.9), (0, 0, -0.9)])
    result = mpi_tddft.run(job_of(tmp_path, atoms, response={"enabled": False}, raman={"laser_eV": []}))
    warnings = " ".join(result.summary["warnings"])
    assert list(np.sign(result.raman.wavenumbers_n)) == [-1, -1, 1, 1]
    assert "no minimum: atom 2" in warnings and "2 mode(s) are imaginary" in warnings


@pytest.mark.slow
def test_a_step_across_a_sharp_line_is_warned_of(tmp_path):
    tables = {"ground_state": {"mesh_cutoff_Ry": 30}, "response": {"broadening_eV": 0.03}}
    result = mpi_tddft.run(job_of(tmp_path, dimer("Na", 3.0), raman={"laser_eV": [0.5, 2.7], "step_A": 0.1}, **tables))
    assert [text[:10] for text in result.summary["warnings"] if "straight line" in text] == ["at 2.7 eV,"]


def test_the_cross_section_is_that_of_the_formula_in_si_units():
    slopes_nwxx = np.eye(3, dtype=complex)[None, None] * 0.6
    raman = Raman(np.array([300.0]), np.ones((1, 1, 3)), np.array([2.4]), np.zeros((1, 3)), slopes_nwxx, 300.0, 10.0, 1)
    laser, mode = 2.4 * units._e / (units._hplanck * units._c), 300e2
    bose = 1 / (1 - np.exp(-units._hplanck * units._c * mode / (units._k * 300)))
    activity = 45 * 0.6**2 * 1e-40 / units._amu
    expected_m2 = (2 * np.pi * (laser - mode)) ** 4 * units._hplanck / (8 * np.pi**2 * units._c * mode) * activity / 45
    assert raman.cross_sections_nw[0, 0] / (1e4 * expected_m2 * bose) == pytest.approx(1, rel=1e-5)
    axis_k, _, stokes_kw = raman.broadened()
    assert np.trapezoid(stokes_kw[:, 0], axis_k) / raman.cross_sections_nw[0, 0] == pytest.approx(1, rel=0.03)


@pytest.mark.slow
def test_the_files_the_plan_and_another_temperature(triangle, tmp_path, capsys, monkeypatch):
    folder = shutil.copytree(triangle.parent / "done", tmp_path / "done")
    before = mpi_tddft.load(folder).raman
    table = np.genfromtxt(folder / "raman.csv", delimiter=",", names=True, deletechars="")
    assert table["activity_2.33eV"] == pytest.approx(before.activities_nw[:, 0])
    breathing = ase.io.read(folder / "modes.xyz", ":")[2]
    assert abs(np.sum(breathing.arrays["mode"] * breathing.positions)) == pytest.approx(0.54 * 3**0.5, rel=1e-4)
    assert call("plot", folder, "--kind", "raman", "--format", "svg") == 0
    assert call("plan", triangle, "--ranks", 2) == 0
    assert "3 displacements for 9 coordinates, over 2 group(s)" in capsys.readouterr().out
    monkeypatch.setattr(Series, "_outcome", None)  # nothing is computed again
    assert mpi_tddft.run(triangle, folder, overrides=["raman.temperature_K=900"]).raman.temperature_K == 900
    assert call("analyze", folder, "--transitions", 0) == 0
    assert differ(mpi_tddft.load(folder).raman, before) == 0
    assert call("analyze", folder, "--broadening", 0.2) == 2


@pytest.mark.slow
def test_a_stopped_job_resumes_and_a_damaged_displacement_is_done_again(triangle, tmp_path, monkeypatch):
    def stop_after_two(watch, team):
        if len(list(tmp_path.glob("checkpoint/atom*.result.h5"))) == 2:
            raise RunError("stopped")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="stopped"):
        patch.setattr(Watch, "stop_if_asked", stop_after_two)
        mpi_tddft.run(triangle, tmp_path)
    damaged, kept = tmp_path.glob("checkpoint/atom*.result.h5")
    damaged.write_bytes(damaged.read_bytes()[:1000])
    written = kept.stat().st_mtime_ns
    result = mpi_tddft.run(triangle, tmp_path)
    assert kept.stat().st_mtime_ns == written
    assert any(damaged.name in warning for warning in result.summary["warnings"])
    assert differ(result.raman, mpi_tddft.load(triangle.parent / "done").raman) < 0.001


@pytest.mark.slow
def test_displacements_that_fail_are_named(triangle, tmp_path):
    folder = shutil.copytree(triangle.parent / "done", tmp_path / "done")
    (folder / "checkpoint" / "atom_2_-x.result.h5").unlink()
    with pytest.raises(ConvergenceError, match=r"lack atom 2 -x.*SCF did not converge"):
        mpi_tddft.run(triangle, folder, overrides=["ground_state.max_iterations=1"])
    assert mpi_tddft.run(triangle, folder).converged


def test_groups_of_ranks_give_the_same_spectrum(triangle, tmp_path):
    for result in run_jobs(triangle, tmp_path, [["parallel.groups=2"], ["parallel.groups=1"]], ranks=2):
        assert differ(result.raman, mpi_tddft.load(triangle.parent / "done").raman) < 0.001


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"raman": {"atoms": [3]}}, "centre 3, which does not exist"),
        ({"raman": {"atoms": [3]}, "structure": {"ghosts": True}}, "centre 3, which is a ghost"),
        ({"raman": {"atoms": "tip"}}, "the group 'tip', which does not exist"),
        ({"raman": {"laser_eV": [-1]}}, "raman.laser_eV"),
        ({"raman": {"laser_eV": None, "atoms": [1]}}, "no effect without laser_eV"),
        ({"response": {"enabled": False}}, "the lasers need the response"),
        ({"ground_state": {"xc": "GLLB-SC"}}, "needs forces, and GLLB-SC has none"),
    ],
)
def test_refusals(tmp_path, tables, words):
    job = job_of(tmp_path, dimer("H", 0.78), **tables | {"raman": {"laser_eV": [2]} | tables.get("raman", {})})
    with pytest.raises(InputError, match=words):
        mpi_tddft.run(job, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("key, words", [("siesta", "a SIESTA run"), ("saved", "a saved ground state")])
def test_a_ground_state_from_elsewhere_is_refused(tmp_path, capsys, key, words):
    (tmp_path / "job.toml").write_text(f'ground_state.{key} = "run.fdf"\nraman.laser_eV = 2.33\n')
    assert call("run", tmp_path / "job.toml", "--output", tmp_path / "out") == 2
    assert f"which {words} cannot give" in capsys.readouterr().err
