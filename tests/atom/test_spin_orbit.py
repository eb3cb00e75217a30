"""Spin-orbit splittings: Dirac's equation, generated pseudopotentials, files, and what a job makes of them."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from ase import Atoms
from atom.levels import basis_levels, of_j, table_levels
from atom.writers import old_psml_text, psf_text, psml_text, upf_text

from mpi_tddft.atom import dirac
from mpi_tddft.atom.all_electron import solve_atom
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.grid import logarithmic_grid
from mpi_tddft.atom.projectors import separate
from mpi_tddft.atom.pseudopotential import GRID
from mpi_tddft.atom.shooting import RadialEquation
from mpi_tddft.errors import InputError
from mpi_tddft.job.relativity import relativistic_elements
from mpi_tddft.job.species import build_system
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.units import HARTREE_EV, LIGHT_SPEED


def coupled_atom(element, xc="PBE", path=None, basis="SZ"):
    free = FreeAtom(element, xc, path, spin_orbit=True)
    return free, free.atom(BasisChoice(basis))


def split_levels(free, species, l, index=0, solver=table_levels):
    """In eV, for j = l − 1/2 and then l + 1/2."""
    return HARTREE_EV * np.array([solver(free, of_j(species, l, j), l)[index] for j in (l - 0.5, l + 0.5)])


def splitting(*given, **named):
    return np.diff(split_levels(*given, **named))[0]


def built(formula, ghost=None, **keys):
    atoms = Atoms(formula)
    atoms.positions[:, 2] = 2.5 * np.arange(len(atoms))
    atoms.new_array("ghost", atoms.symbols == ghost if ghost else np.zeros(len(atoms), bool))
    return build_system(from_atoms(atoms), GroundStateInput(**{"xc": "PBE", "basis": "SZ"} | keys), False).species


@pytest.mark.parametrize(("n", "l", "j"), [(1, 0, 0.5), (2, 1, 0.5), (2, 1, 1.5), (4, 2, 1.5), (5, 3, 3.5)])
def test_a_bare_gold_nucleus_has_sommerfelds_levels(n, l, j):
    grid = logarithmic_grid(1e-8, 80.0, 0.005)
    state = RadialEquation(grid, -79 / grid.radii_r, True, spin=j - l).bound(n, l)
    strength = 79 / LIGHT_SPEED
    defect = j + 0.5 - np.sqrt((j + 0.5) ** 2 - strength**2)
    assert state.energy == pytest.approx(LIGHT_SPEED**2 * (1 / np.hypot(1, strength / (n - defect)) - 1), rel=1e-9)


@pytest.mark.parametrize(
    ("element", "xc", "n", "l", "index", "limit"),
    [
        ("Au", "GLLB-SC", 5, 2, 0, 0.003),
        ("Au", "GLLB-SC", 6, 1, 0, 0.03),  # empty
        ("S", "PZ", 3, 1, 0, 0.005),
        ("Cs", "PBE", 5, 1, 0, 0.007),  # semicore
        ("Cs", "PBE", 6, 1, 1, 0.007),  # above it
    ],
)
def test_generated_splittings_are_the_all_electron_atoms(element, xc, n, l, index, limit):
    equation = solve_atom(element, xc, True).equation
    lower, upper = (replace(equation, spin=spin).bound(n, l).energy for spin in (-0.5, 0.5))
    assert splitting(*coupled_atom(element, xc), l, index) == pytest.approx((upper - lower) * HARTREE_EV, rel=limit)


@pytest.mark.parametrize(("element", "l", "measured", "limit"), [("Tl", 1, 0.966, 0.1), ("Ag", 2, 0.554, 0.02)])
def test_splittings_are_the_measured_ones(element, l, measured, limit):
    atom = coupled_atom(element, basis="DZP")
    for solver in (table_levels, basis_levels):
        assert splitting(*atom, l, solver=solver) == pytest.approx(measured, rel=limit)


def test_the_scalar_part_is_that_of_a_relativistic_job():
    hydrogen, silver, ghost = built("HAgCu", ghost="Cu", spin_orbit=True)
    _, scalar, scalar_ghost = built("HAgCu", ghost="Cu", relativistic=True)
    count = len(scalar.projectors)
    assert scalar.spin_orbit_energies is None and ghost.spin_orbit_energies is None
    assert hydrogen.spin_orbit_energies == (0.0,) * len(hydrogen.projectors)
    assert len(silver.spin_orbit_energies) == len(silver.projectors) > count
    assert silver.projector_energies[:count] == scalar.projector_energies and not any(silver.projector_energies[count:])
    own = (*silver.orbitals, *silver.projectors[:count], silver.neutral_potential, *ghost.orbitals)
    other = (*scalar.orbitals, *scalar.projectors, scalar.neutral_potential, *scalar_ghost.orbitals)
    assert all(np.array_equal(one.reduced_r, two.reduced_r) for one, two in zip(own, other, strict=True))


def test_the_coupling_is_cached_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("MPI_TDDFT_CACHE", str(tmp_path))
    made = FreeAtom("C", "PZ", spin_orbit=True).pseudo.spin_orbit
    monkeypatch.delattr(dirac, "generate_coupling")
    read = FreeAtom("C", "PZ", spin_orbit=True).pseudo.spin_orbit
    assert len(made.l_R) and all(np.array_equal(value, getattr(read, name)) for name, value in vars(made).items())
    assert FreeAtom("C", "PZ", relativistic=True).pseudo.spin_orbit is None


def test_psml_and_upf_give_the_levels_that_they_state(cases):
    psml, upf = (
        coupled_atom("Au", path=cases / "pseudopotentials/spin_orbit" / name) for name in ("Au.psml", "Au.upf")
    )
    for l, stated in ((1, 2.63931363 - 2.03394366), (2, 0.28800114 - 0.23194150)):
        assert splitting(*psml, l) == pytest.approx(stated * HARTREE_EV, rel=0.003)
        for solver in (table_levels, basis_levels):
            assert split_levels(*psml, l, solver=solver) == pytest.approx(
                split_levels(*upf, l, solver=solver), abs=0.002
            )


@pytest.mark.parametrize(
    ("dropped", "limit"),
    [
        (['<nonlocal-projectors set="lj".*?</nonlocal-projectors>'], 0.001),
        (["<local-potential.*</nonlocal-projectors>"], 0.01),
        (
            ["<local-potential.*</nonlocal-projectors>", '<semilocal-potentials set="lj".*?</semilocal-potentials>'],
            0.01,
        ),
    ],
)
def test_each_set_of_a_psml_file_gives_the_splitting(cases, tmp_path, dropped, limit):
    whole = cases / "pseudopotentials/spin_orbit/I.psml"
    text = whole.read_text()
    for pattern in dropped:
        text, count = re.subn(pattern, "", text, flags=re.DOTALL)
        assert count == 1
    (path := tmp_path / "I.psml").write_text(text)
    expected = splitting(*coupled_atom("I", path=whole), 1)
    assert splitting(*coupled_atom("I", path=path), 1) == pytest.approx(expected, abs=limit)


def test_a_splitting_that_is_not_the_stated_one_is_warned_of(cases, tmp_path, warnings_log):
    whole = cases / "pseudopotentials/spin_orbit/I.psml"
    FreeAtom("I", "PBE", whole, spin_orbit=True)
    assert not warnings_log.text
    (path := tmp_path / "I.psml").write_text(whole.read_text().replace('<proj l="p" j="1.5"', '<proj l="d" j="1.5"'))
    FreeAtom("I", "PBE", path, spin_orbit=True)
    assert "splits the 5p level" in warnings_log.text


@pytest.mark.parametrize(
    "write",
    [
        lambda *given: psml_text(*given, spin_orbit=True),
        lambda *given: old_psml_text(*given, spin_orbit=True),
        lambda *given: upf_text(*given, spin_orbit=True),
        lambda *given: upf_text(*given, version=1, spin_orbit=True),
    ],
)
def test_projectors_of_each_j_come_back(tmp_path, write):
    """The writers multiply each energy by 1 + 0.1 L·S."""
    free = FreeAtom("C", "PBE")
    scalar = free.atom(BasisChoice("SZ"))
    (path := tmp_path / "C").write_text(write(free.pseudo, separate(free.pseudo, free.screening_r)))
    expected = replace(scalar, spin_orbit_energies=tuple(0.1 * energy for energy in scalar.projector_energies))
    assert splitting(*coupled_atom("C", path=path), 1) == pytest.approx(splitting(free, expected, 1), rel=1e-3)


def test_the_up_tables_of_a_psf_are_the_factor_of_l_dot_s(tmp_path):
    """The writer's table is rV in rydberg, with V = exp(−r²). The semilocal channels need no projectors."""
    (path := tmp_path / "C.psf").write_text(psf_text(FreeAtom("C", "PBE").pseudo, ups=1))
    free, species = coupled_atom("C", path=path)
    factor_r = np.exp(-(GRID.radii_r**2)) / 2
    lower, upper = (free.pseudo.ionic.channel(1, free.screening_r + ls * factor_r).level()[0] for ls in (-1, 0.5))
    assert splitting(free, species, 1) == pytest.approx((upper - lower) * HARTREE_EV, rel=0.02)


@pytest.mark.parametrize("name", ["Ag.psml", "Zn.upf"])
def test_a_heavy_elements_file_needs_the_coupling(cases, name):
    with pytest.raises(InputError, match=rf"{name} has no spin-orbit part.*fully relativistic file"):
        built(name[:2], spin_orbit=True, pseudopotentials={name[:2]: cases / "pseudopotentials" / name})


def test_a_light_elements_file_does_not(cases):
    (oxygen,) = built("O", spin_orbit=True, pseudopotentials={"O": cases / "pseudopotentials/O.psml"})
    assert oxygen.spin_orbit_energies == (0.0,) * len(oxygen.projectors)


def test_a_scalar_ion_file_of_a_heavy_element_is_refused(cases):
    with pytest.raises(InputError, match=r"Au\.ion\.xml has no spin-orbit part"):
        built("Au", spin_orbit=True, ion_files={"Au": cases / "Au2_scalar/Au.ion.xml"})


def test_the_coupling_needs_relativity():
    with pytest.raises(InputError, match=r"spin_orbit = true.*relativistic is false"):
        built("H", spin_orbit=True, relativistic=False)


@pytest.mark.parametrize(("spin_orbit", "expected"), [(False, []), (True, ["Ag", "H"])])
def test_the_coupling_makes_every_generated_element_relativistic(spin_orbit, expected):
    job = SimpleNamespace(ground_state=GroundStateInput(xc="PBE", spin_orbit=spin_orbit))
    assert relativistic_elements(job, from_atoms(Atoms("AgH", [(0, 0, 0), (0, 0, 1.6)]))) == expected
