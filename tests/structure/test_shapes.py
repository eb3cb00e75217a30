"""Particles from keys, against the known counts, distances and point groups."""

import ase.build
import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

import mpi_tddft
from mpi_tddft import InputError
from mpi_tddft.structure.files import from_atoms
from mpi_tddft.structure.frames import with_ghosts
from mpi_tddft.symmetry.names import schoenflies
from mpi_tddft.symmetry.point_group import find_symmetry
from mpi_tddft.units import BOHR_A

BOND_A = 4.09 / 2**0.5
KNOWN = {
    "icosahedron": ("Ih", 120, (13, 55, 309)),
    "decahedron": ("D5h", 20, (23, 54, 181)),
    "cuboctahedron": ("Oh", 48, (13, 147, 309)),
    "octahedron": ("Oh", 48, (19, 44, 146)),
    "truncated_octahedron": ("Oh", 48, (38, 201, 586)),
    "cube": ("Oh", 48, (14, 63, 172)),
    "tetrahedron": ("Td", 24, (10, 20, 120)),
    "sphere": ("Oh", 48, (43, 79, 135)),
}
AG55 = {"shape": "icosahedron", "diameter_A": 12}
AG20 = {"shape": "tetrahedron", "diameter_A": 9}


def built(**keys):
    return mpi_tddft.build({"structure": keys})


def real(atoms):
    return atoms[~atoms.arrays["ghost"]]


def part(atoms, name):
    return atoms[[name in text.split("+") for text in atoms.arrays["groups"]]]


def symmetry(atoms):
    return find_symmetry(atoms.positions / BOHR_A, atoms.numbers + 1000 * atoms.arrays.get("ghost", 0))


@pytest.fixture
def molecule(tmp_path):
    def write(name, **info):
        atoms = ase.build.molecule(name)
        atoms.rotate(37, (1, 2, 3))
        atoms.info.update(info)
        atoms.write(tmp_path / f"{name}.xyz")
        return str(tmp_path / f"{name}.xyz")

    return write


@pytest.mark.parametrize(("shape", "count"), [(shape, count) for shape in KNOWN for count in KNOWN[shape][2]])
def test_a_shape_has_its_count_its_bond_and_its_point_group(shape, count):
    diameter_A = (6 * count / np.pi * 4.09**3 / 4) ** (1 / 3)
    atoms = built(shape=shape, diameter_A=diameter_A + 0.1)
    assert len(real(atoms)) == count < len(atoms)
    assert pdist(real(atoms).positions).min() == pytest.approx(BOND_A, abs=1e-9)
    found = symmetry(atoms)
    assert (schoenflies(found), len(found.point_group_oxx)) == KNOWN[shape][:2]


@pytest.mark.parametrize(("diameter_A", "bonds", "count"), [(7, 3, 19), (7, 6, 37), (11, 8, 119), (3, 7, 8)])
def test_a_rod_lies_along_z(diameter_A, bonds, count):
    atoms = built(shape="rod", diameter_A=diameter_A, length_A=bonds * BOND_A + 1, ghosts=False)
    assert len(atoms) == count
    assert np.ptp(atoms.positions[:, 2]) == pytest.approx(bonds * BOND_A)
    assert pdist(atoms.positions).min() == pytest.approx(BOND_A)
    assert schoenflies(symmetry(atoms)) == ("D5h" if diameter_A > 3 else "D∞h")


@pytest.mark.parametrize(
    ("name", "group"),
    {
        "H2O": "C2v",
        "NH3": "C3v",
        "C2H6": "D3d",
        "C3H4_D2d": "D2d",
        "butadiene": "C2h",
        "H2O2": "C2",
        "CO": "C∞v",
    }.items(),
)
def test_the_symbols_of_molecules(name, group):
    assert schoenflies(symmetry(ase.build.molecule(name))) == group


def test_a_shape_has_its_elements_lattice_and_warns_of_a_size_in_nm(caplog):
    assert pdist(built(**AG55, element="Cu", ghosts=False).positions).min() == pytest.approx(3.61 / 2**0.5)
    same = built(**AG55, lattice_constant_A=4.0)
    assert KDTree(same.positions).query(mpi_tddft.mackay("S3L3").positions)[0].max() < 1e-9
    assert not caplog.text
    built(shape="cube", diameter_A=2)
    assert "One nm is 10 Å" in caplog.text


@pytest.mark.parametrize(
    ("keys", "core_A", "formula", "group"),
    [
        ({"shape": "icosahedron", "diameter_A": 17}, 8, "Ag134Au13", "Ih"),
        ({"mackay": "S4L4"}, 11, "Ag92Au55", "Ih"),
        ({"shape": "cuboctahedron", "diameter_A": 17}, 12, "Ag92Au55", "Oh"),
        ({"shape": "rod", "diameter_A": 11, "length_A": 23}, 7, "Ag82Au37", "D5h"),
    ],
)
def test_a_core_is_closed_and_buried(keys, core_A, formula, group):
    atoms = built(**keys, core={"element": "Au", "diameter_A": core_A})
    assert (real(atoms).get_chemical_formula(), schoenflies(symmetry(atoms))) == (formula, group)
    core = part(atoms, "core")
    assert set(core.symbols) == {"Au"} and set(part(atoms, "shell").symbols) == {"Ag"}
    assert set(KDTree(real(atoms).positions).query_ball_point(core.positions, 3.3, return_length=True)) == {13}


def test_an_alloy_has_its_shares_and_follows_its_seed():
    def gold(share, seed=1):
        return set(np.flatnonzero(real(built(**AG55, alloy={"Au": share}, seed=seed)).numbers == 79))

    series = [gold(share) for share in (0, 0.1, 0.25, 0.5, 0.99)]
    assert [len(sites) for sites in series] == [0, 6, 14, 28, 54]
    assert series[0] < series[1] < series[2] < series[3] < series[4]
    assert gold(0.25) == series[2] != gold(0.25, seed=2)
    thirds = real(built(**AG55, alloy={"Cu": 1 / 3, "Au": 1 / 3, "Pd": 1 / 3}))
    assert sorted(thirds.symbols.formula.count().values()) == [18, 18, 19]
    assert set(built(**AG55, alloy={"Au": 1}).symbols) == {"Au"}
    coated = built(**AG55, core={"element": "Pt", "diameter_A": 7}, alloy={"Au": 0.5})
    assert real(coated).get_chemical_formula() == "Ag21Au21Pt13"


@pytest.mark.parametrize(
    ("facing", "touching", "group"), [(None, 2, "D2h"), ("corner", 1, "D5h"), ("edge", 2, "D2h"), ("face", 3, "D3h")]
)
def test_a_dimer_has_its_gap_and_its_mirror(facing, touching, group):
    atoms = built(shape="icosahedron", diameter_A=8, dimer_gap_A=4.321, facing=facing)
    lower, upper = part(atoms, "lower"), part(atoms, "upper")
    assert real(upper).positions[:, 2].min() - real(lower).positions[:, 2].max() == pytest.approx(4.321, abs=1e-9)
    np.testing.assert_allclose(upper.positions, lower.positions * [1, 1, -1])
    assert np.isclose(real(upper).positions[:, 2], 4.321 / 2).sum() == touching
    assert schoenflies(symmetry(atoms)) == group


def test_ghosts_move_continuously_as_the_gap_closes():
    keys = {"shape": "icosahedron", "diameter_A": 8, "facing": "corner"}
    gaps_A = np.arange(2.5, 10, 0.5)
    series = [built(**keys, dimer_gap_A=gap_A) for gap_A in gaps_A]
    assert {len(atoms) for atoms in series} == {110}
    assert np.abs(np.diff([atoms.positions for atoms in series], axis=0)).max() < 0.5 / 2 + 1e-9
    for gap_A, atoms in zip(gaps_A, series, strict=True):
        assert pdist(atoms.positions).min() > min(gap_A / 3, BOND_A) - 1e-9
    np.testing.assert_allclose(pdist(part(series[-1], "lower").positions), pdist(built(**keys).positions), atol=1e-9)


@pytest.mark.parametrize(
    ("site", "neighbours", "group"), [("corner", [3], "Cs"), ("edge", [6, 6], "C2v"), ("face", [9], "Cs")]
)
def test_pyridine_stands_on_its_site(site, neighbours, group, molecule):
    atoms = built(**AG20, adsorbate={"file": molecule("C5H5N"), "site": site, "distance_A": 2.4})
    silver_cx, pyridine = real(part(atoms, "particle")).positions, part(atoms, "adsorbate")
    np.testing.assert_allclose(pdist(pyridine.positions), pdist(ase.build.molecule("C5H5N").positions), atol=1e-6)
    distances_c = cdist(pyridine.positions[:1], silver_cx)[0]
    assert distances_c.min() == pytest.approx(2.4)
    assert ((cdist(silver_cx[distances_c < 2.41], silver_cx) < 3).sum(axis=1) - 1).tolist() == neighbours
    assert np.linalg.norm(pyridine.positions, axis=1).argmin() == 0
    assert cdist(pyridine.positions, atoms.positions[atoms.arrays["ghost"]]).min() > 1.85
    assert schoenflies(symmetry(atoms)) == group


def test_a_molecule_comes_down_until_it_touches(molecule):
    keys = {"shape": "cuboctahedron", "diameter_A": 8, "ghosts": False}
    atoms = built(**keys, adsorbate={"file": molecule("C5H5N"), "site": "face"})
    assert cdist(atoms.positions[:13], atoms.positions[atoms.numbers == 1]).min() == pytest.approx(1.45 + 0.31)
    flat = built(**AG20, ghosts=False, adsorbate={"file": molecule("C6H6")})
    np.testing.assert_allclose(flat.positions[20:, 2], flat.positions[:20, 2].max() + 1.45 + 0.76, atol=1e-6)
    triangle = built(**keys, adsorbate={"file": molecule("CO"), "atom": 2, "site": "face", "towards": [1, 1, 1]})
    assert schoenflies(symmetry(triangle)) == "C3v"


def test_a_molecule_in_a_gap_is_not_copied_and_leaves_the_same_ghosts(molecule):
    adsorbate = {"file": molecule("OH", charge=-1)}
    near, far = (built(**AG20, adsorbate=adsorbate, dimer_gap_A=gap_A) for gap_A in (5, 12))
    assert (real(near).get_chemical_formula(), near.info["charge"], len(near)) == ("HAg40O", -1, len(far))
    assert np.abs(part(near, "adsorbate").positions).max() < 2.5
    assert built(**AG20, adsorbate=adsorbate, charge=0).info["charge"] == 0


def test_atoms_from_a_file_make_a_dimer_with_twice_their_charge(molecule):
    atoms = built(file=molecule("NH3", charge=1), dimer_gap_A=4)
    assert (atoms.get_chemical_formula(), atoms.info["charge"]) == ("H6N2", 2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (AG55 | {"alloy": {"Au": 25}}, "shares add up to 25, which is above 1"),
        (AG55 | {"alloy": {"Au": 0.6, "Cu": 0.5}}, "shares add up to 1.1"),
        (AG55 | {"alloy": {"Au": -0.1}}, "structure.alloy.Au = -0.1"),
        (AG55 | {"core": {"element": "Au", "diameter_A": 13}}, "core of 13 Å does not fit in a particle of 12 Å"),
        ({"mackay": "S3L3", "core": {"element": "Au", "diameter_A": 13}}, "does not fit in a particle of 11.9 Å"),
        ({"mackay": "S3L2", "core": {"element": "Au", "diameter_A": 5}}, "hollow"),
        (AG20 | {"core": {"element": "Au", "diameter_A": 3}}, "has no core"),
        (AG55 | {"core": {"element": "Au"}}, "structure.core.diameter_A is missing"),
        (AG55 | {"core": {"element": "Au", "radius_A": 3}}, "The keys of core are element, diameter_A"),
        (AG55 | {"dimer_gap_A": 1}, "overlap: they are 1.000 Å apart. Raise structure.dimer_gap_A"),
        (AG55 | {"dimer_gap_A": 0}, "greater than 0"),
        (AG55 | {"length_A": 30}, "that of a rod"),
        (AG55 | {"mackay": "S2L2"}, "each give the atoms"),
        ({"shape": "rod", "diameter_A": 10}, "needs a structure.length_A"),
        ({"shape": "cube"}, "Set structure.diameter_A"),
        ({"shape": "dekahedron", "diameter_A": 10}, "Did you mean decahedron"),
        ({"shape": "sphere", "diameter_A": 5000}, "the limit is 100,000"),
        ({"atoms": ase.build.molecule("C6H6"), "facing": "face"}, "flat or a line"),
        ({"atoms": ase.build.molecule("C6H6"), "alloy": {"Au": 0.5}}, "has none"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        built(**keys)


@pytest.mark.parametrize(
    ("name", "adsorbate", "gap_A", "message"),
    [
        ("CO", {"distance_A": 0.5}, None, "with its adsorbate overlap"),
        ("CO", {"distance_A": 1, "site": "edge"}, None, "sink into the hollow"),
        ("C5H5N", {}, 5, "of the dimer overlap"),
        ("CH4", {}, None, "neighbours on all sides"),
        ("CO", {"atom": 3}, None, "has 2 atom"),
        ("CO", {"towards": [0, 0, 0]}, None, "cannot be zero"),
    ],
)
def test_a_molecule_that_does_not_fit_is_refused(name, adsorbate, gap_A, message, molecule):
    with pytest.raises(InputError, match=message):
        built(**AG20, adsorbate={"file": molecule(name)} | adsorbate, dimer_gap_A=gap_A)


def test_ghosts_stay_with_their_particle_along_a_trajectory():
    pair = built(shape="tetrahedron", diameter_A=5, dimer_gap_A=9, ghosts=False)
    turned = pair.copy()
    turned.positions[:, 2] *= -1
    for frame in with_ghosts(map(from_atoms, (pair, turned))):
        upper_c = frame.groups_c == b"upper"
        assert frame.ghost_c.any() and len(set(np.sign(frame.positions_cx[upper_c, 2]))) == 1


def test_the_sites_of_a_warm_particle_are_still_found(molecule):
    warm = mpi_tddft.mackay("S4L4", ghosts=False)
    warm.rattle(0.1, seed=3)
    for site, neighbours in {"corner": 6, "edge": 8, "face": 9}.items():
        atoms = built(atoms=warm, adsorbate={"file": molecule("CO"), "site": site})
        host = cdist(atoms.positions[147:148], warm.positions).argmin()
        assert np.count_nonzero(warm.get_distances(host, range(147)) < 3.5) - 1 == neighbours
