"""Spin-orbit runs, against the complex matrices that their files stand for."""

import logging
import shutil
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import siesta_files as files
from hypothesis import given, settings
from hypothesis import strategies as st
from jobs import execute, python_on
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation
from siesta.spinor_files import SpinorRun, spinor_error, user_spinors
from siesta_files import GHOST, HYDROGEN, OXYGEN, SHAPES, make_run

from mpi_tddft.atom.ion_xml import read_ion_xml
from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.adaptation import with_true_point_group, without_symmetry
from mpi_tddft.ground_state.storage import load_ground_state
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.settings.job import Job
from mpi_tddft.siesta.run import read_siesta
from mpi_tddft.siesta.states import check_orthonormal
from mpi_tddft.symmetry.point_group import find_symmetry
from mpi_tddft.units import HARTREE_EV

TURN_XX = Rotation.from_rotvec([0.3, -0.7, 0.5]).as_matrix()
GROUPS = {
    **SHAPES,
    "D2h": ((OXYGEN,), (0, 0), [[0, 0, 1.2], [0, 0, -1.2]]),
    "Ci": (
        (OXYGEN, HYDROGEN),
        (0, 1, 1) * 2,
        np.kron([[1], [-1]], [[1.4, 0, 0], [1.9, 1.5, 1], [2.0, -1.5, 0.9]]),
    ),
    "no odd block": ((files.Kind("He", 2, ((0, 0.5, -0.45, 2.0), (0, 0.1, -0.1, 0.0))),), (0,), [[0, 0, 0]]),
}
OPERATIONS = {"C1": 1, "C3v": 2, "C2": 2, "Td": 4, "D2h": 8, "Ci": 2, "no odd block": 8}
RUNS = {
    name: SpinorRun(make_run(kinds, kinds_c, np.array(positions_cx) @ TURN_XX))
    for name, (kinds, kinds_c, positions_cx) in GROUPS.items()
}
DIMER = RUNS["D2h"]
SOURCES = [{}, {"hsx": 2}, {"wfsx": False, "hsx": 0}, {"wfsx": False, "hsx": 2}]
LIMIT = 1e-6
"""The files and the stored states hold single precision."""


def error(state, run):
    return spinor_error(state, run.hamiltonian_ab, run.overlap_ab, run.scalar.signs_a)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("name", RUNS)
def test_turned_molecules_keep_their_group(tmp_path, caplog, name, source):
    found = read_siesta(RUNS[name].write(tmp_path, **source))
    check_orthonormal(found)
    state = files.ground_state(found, symmetric=True)
    assert (state.spin_orbit, state.channels, len(state.symmetry.signs_sx)) == (True, 1, OPERATIONS[name])
    assert error(state, RUNS[name]) < LIMIT
    assert np.concatenate(state.occupations_q).sum() == pytest.approx(found.electrons)
    assert not caplog.text


@pytest.mark.parametrize("source", SOURCES)
def test_fourfold_levels_without_symmetry(tmp_path, source):
    assert error(files.ground_state(read_siesta(RUNS["Td"].write(tmp_path, **source))), RUNS["Td"]) < LIMIT


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("eig", [True, False])
def test_unequal_atoms_take_a_subgroup(tmp_path, caplog, source, eig):
    run = SpinorRun(replace(DIMER.scalar, site_energies_c=(0.03, -0.03)))
    caplog.set_level(logging.INFO, "mpi_tddft")
    state = files.ground_state(read_siesta(run.write(tmp_path, eig=eig, **source)), symmetric=True)
    assert len(state.symmetry.signs_sx) == 4
    assert error(state, run) < LIMIT
    assert "less symmetry than the positions" in caplog.text


@pytest.mark.parametrize("name", ["Td", "D2h", "Ci", "C2"])
def test_dropping_the_symmetry_keeps_the_spinors(tmp_path, name):
    state = files.ground_state(read_siesta(RUNS[name].write(tmp_path)), symmetric=True)
    assert with_true_point_group(state, ALONE) is state
    plain = without_symmetry(state, ALONE).pooled(ALONE, tmp_path / "h5")
    assert len(plain.symmetry.signs_sx) == 1
    assert (np.diff(plain.energies_q[0]) >= 0).all()
    assert error(plain, RUNS[name]) < LIMIT


def test_the_point_group_is_cut_to_what_the_spinors_obey(tmp_path):
    found = read_siesta(RUNS["C3v"].write(tmp_path))
    symmetry = find_symmetry(found.structure.positions_cx, found.kinds_c)
    on_the_mirror_c = (symmetry.images_sc[1] == symmetry.images_sc[0]) & (found.kinds_c == 1)
    run = SpinorRun(replace(RUNS["C3v"].scalar, site_energies_c=tuple(0.05 * on_the_mirror_c)))
    state = files.ground_state(read_siesta(run.write(tmp_path)), symmetric=True)
    assert len(state.symmetry.point_group_oxx) == 6
    assert len(with_true_point_group(state, ALONE).symmetry.point_group_oxx) == 2


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("second", [1, -1])
@pytest.mark.parametrize("axis_x", np.eye(3))
def test_a_magnetization_is_refused(tmp_path, caplog, source, second, axis_x):
    """Opposite moments leave the levels in pairs."""
    field_x = 0.05 / HARTREE_EV * axis_x
    with pytest.raises(InputError, match=r"only without a magnetization.* field of 50 meV.*drop the coupling$"):
        read_siesta(replace(DIMER, fields_cx=(field_x, second * field_x)).write(tmp_path, **source))
    assert not caplog.text


@pytest.mark.parametrize("source", SOURCES)
def test_what_an_scf_leaves_of_a_moment_is_dropped(tmp_path, caplog, source):
    run = replace(DIMER, fields_cx=(np.array([1, 2, 2]) * 1e-3 / HARTREE_EV,) * 2)
    state = files.ground_state(read_siesta(run.write(tmp_path, **source)), symmetric=True)
    assert len(state.symmetry.signs_sx) == 8
    assert error(state, DIMER) < 2e-5
    assert not caplog.text


def test_refusals(tmp_path):
    def refused(cause, fdf):
        with pytest.raises(InputError, match=cause):
            found = read_siesta(fdf)
            check_orthonormal(found)
            files.ground_state(found, symmetric=True)

    hubbard = "%block DFTU.Proj\nO 1\nn=2 1\n4.0 0.0\n0.0 0.0\n%endblock DFTU.Proj"
    refused(r"both spin-orbit coupling and DFT\+U on O", DIMER.write(tmp_path / "U", extra=hubbard))
    refused("holds 15 states.*all 16", DIMER.write(tmp_path / "few", states=15))
    refused("12.00 electrons.*gives 10", DIMER.write(tmp_path / "charge", extra="NetCharge 2"))
    refused("spin-orbit run, and the fdf describes an unpol", DIMER.write(tmp_path / "fdf", extra="Spin none"))
    refused("an unpolarized run.*a spin-orbit one", files.write_run(tmp_path / "so", DIMER.scalar, extra="Spin SO"))
    weaker = replace(DIMER, strength=0.02)
    weaker.write(tmp_path / "early", wfsx=False)
    refused("before the SCF ended", DIMER.write(tmp_path / "early", wfsx=False, hsx=2, eig=False))
    weaker.write(tmp_path / "stale", wfsx=False, hsx=2, eig=False)
    refused("WFSX is from another run than test.HSX", DIMER.write(tmp_path / "stale", eig=False))
    for index, source in enumerate(SOURCES[::3]):
        fdf = RUNS["C2"].write(tmp_path / str(index), **source)
        files.write_ion_xml(fdf.with_name("H.test.ion.xml"), replace(HYDROGEN, shells=((0, 0.4, -0.45, 1.0),)))
        refused("not orthonormal", fdf)


@pytest.mark.filterwarnings("error")
@settings(max_examples=40)
@given(
    st.sampled_from(["test.EIG", "test.HSX", "test.WFSX"]),
    st.integers(0, 8000),
    st.binary(min_size=1, max_size=4) | st.sampled_from([b"9e9", b"\xff\xff\xff\x7f", b"\x7f" * 4]),
)
def test_damage_gives_an_input_error_or_finite_states(tmp_path_factory, name, place, junk):
    fdf = DIMER.write(tmp_path_factory.mktemp("damage"), wfsx=name != "test.HSX", hsx=2 if "HSX" in name else None)
    data = fdf.with_name(name).read_bytes()
    place %= len(data)
    fdf.with_name(name).write_bytes(data[:place] + junk + data[place + len(junk) :])
    with suppress(InputError):
        found = read_siesta(fdf)
        check_orthonormal(found)
        assert np.isfinite(files.ground_state(found).vectors_q[0][0:8]).all()


def test_the_run_decides_on_the_coupling(tmp_path):
    scalar = make_run((OXYGEN, GHOST), (0, 0, 1), files.WATER)
    fdf = SpinorRun(scalar).write(tmp_path / "coupled", extra="Spin.OrbitStrength 0.5")
    assert [species.spin_orbit_energies for species in read_siesta(fdf).species] == [(), None]
    plain = files.write_run(tmp_path / "plain", scalar)
    for path in (fdf.with_name("O.ion.xml"), plain.with_name("O.ion.xml")):
        path.write_text(path.read_text().replace('<projector l="1"', '<projector l="1" j="1.5"'))
    assert read_siesta(fdf).species[0].spin_orbit_energies == (0.5,)
    assert read_siesta(plain).species[0].spin_orbit_energies is None
    with pytest.raises(ValueError, match="spin_orbit has no effect"):
        Job.model_validate({"ground_state": {"siesta": str(fdf), "spin_orbit": True}})


@pytest.mark.parametrize(("j", "expected"), [(1.5, [1.5, 0]), (0.5, [0, 1.5]), (2.5, None)])
def test_a_projector_acts_on_its_own_j_alone(tmp_path, j, expected):
    path = tmp_path / "O.ion.xml"
    files.write_ion_xml(path, OXYGEN)
    path.write_text(path.read_text().replace('<projector l="1"', f'<projector l="1" j="{j}"'))
    if expected is None:
        with pytest.raises(InputError, match=r"l = 1 and j = 2\.5"):
            read_ion_xml(path)
        return
    species = read_ion_xml(path)
    l_dot_s = np.array([0.5, -1])
    assert species.projector_energies[0] + species.spin_orbit_energies[0] * l_dot_s == pytest.approx(expected)


PROGRAM = """
import sys
from pathlib import Path
from mpi4py import MPI
from mpi_tddft.ground_state.adaptation import with_true_point_group, without_symmetry
from mpi_tddft.parallel.team import Team
from mpi_tddft.siesta.run import read_siesta
from mpi_tddft.siesta.states import check_orthonormal, from_siesta
from mpi_tddft.symmetry.point_group import find_symmetry
team = Team(MPI.COMM_WORLD)
for fdf in map(Path, sys.argv[1:]):
    run = read_siesta(fdf)
    check_orthonormal(run, team)
    symmetry = find_symmetry(run.structure.positions_cx, run.kinds_c)
    state = from_siesta(run, symmetry, team).pooled(team, fdf.with_name("h5"))
    assert with_true_point_group(state, team) is state
    without_symmetry(state, team).pooled(team, fdf.with_name("plain"))
"""


@pytest.mark.slow
def test_three_ranks(tmp_path):
    inputs = {
        run.write(tmp_path / f"{name}{index}", **source): run
        for name, run in RUNS.items()
        for index, source in enumerate(SOURCES[::3])
    }
    done = execute([*python_on(3), "-c", PROGRAM, *map(str, inputs)], timeout=120)
    assert done.returncode == 0, done.stderr
    for fdf, run in inputs.items():
        assert error(load_ground_state(fdf.with_name("h5")), run) < LIMIT
        assert error(load_ground_state(fdf.with_name("plain")), run) < LIMIT


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("ignored", ["*.HSX", "*.WFSX", "*.csv"])
@pytest.mark.parametrize("name", ["Au2_spin_orbit", "I2_spin_orbit"])
def test_real_runs(cases, tmp_path, caplog, name, ignored, symmetric):
    """Either file gives the levels of the EIG file, and the density matrix of the complex Hamiltonian."""
    shutil.copytree(cases / name, tmp_path / "run", ignore=shutil.ignore_patterns(ignored))
    found = read_siesta(tmp_path / "run" / f"{name}.fdf")
    check_orthonormal(found)
    state = files.ground_state(found, symmetric)
    assert len(state.symmetry.signs_sx) == (8 if symmetric else 1)
    energies_n, spinors_na = user_spinors(state, found.signs_a)
    listed_n = np.array((cases / name / f"{name}.EIG").read_text().split()[5:], float)
    level_error = np.abs(np.sort(energies_n) * HARTREE_EV - listed_n).max()

    matrices, rows = read_siesta(cases / name / f"{name}.fdf").found.hsx.rows, np.arange(len(found.signs_a))
    m = [matrices.hamiltonian(index, rows).toarray().T for index in range(8)]
    hamiltonian_ab = np.block([[m[0] + 1j * m[4], m[2] - 1j * m[3]], [m[6] + 1j * m[7], m[1] + 1j * m[5]]])
    direct_an = eigh(hamiltonian_ab, np.kron(np.eye(2), matrices.overlap(rows).toarray()))[1][:, : int(found.electrons)]
    filled_na = spinors_na[energies_n < state.fermi_level]
    density_error = np.abs(filled_na.T @ filled_na.conj() - direct_an @ direct_an.conj().T).max()
    assert level_error < 3e-6
    assert density_error < (3e-4 if symmetric else 6e-6)  # SIESTA's grid lacks the symmetry
    assert not caplog.text


@pytest.mark.parametrize(("name", "l"), [("Au2_spin_orbit", 1), ("Au2_spin_orbit", 2), ("I2_spin_orbit", 1)])
def test_the_projectors_give_the_coupling_in_the_hamiltonian(cases, name, l):
    """On one shell, ξ L_z S_z is -iσ_z H_3 with H_3 = -l ξ / 2 between m = -l and m = l, and ξ = Σ ξ_p <p|shell>²."""
    found = read_siesta(cases / name / f"{name}.fdf")
    (species,) = found.species
    shell = next(orbital for orbital in species.orbitals if orbital.l == l)
    radii_r = np.linspace(0, shell.cutoff, 4000)
    coupling = sum(
        energy * np.trapezoid(radii_r**2 * shell(radii_r) * projector(radii_r), radii_r) ** 2
        for projector, energy in zip(species.projectors, species.spin_orbit_energies, strict=True)
        if projector.l == l
    )
    first = np.flatnonzero(found.found.basis.l_a == l)[:1]
    element = found.found.hsx.rows.unit(3, first).toarray()[0, first[0] + 2 * l]
    assert element == pytest.approx(-l * coupling / 2, rel=1e-3)
