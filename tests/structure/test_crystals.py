"""Molecules of known shape are put into crystals, and must come out again."""

import ase.io
import gemmi
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.geometry import cellpar_to_cell
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from mpi_tddft.errors import InputError
from mpi_tddft.job.facts import hill_formula
from mpi_tddft.job.identity import _fingerprint, ground_state_identity
from mpi_tddft.job.source import job_structure
from mpi_tddft.settings.reading import load_job
from mpi_tddft.structure.files import read_structure
from mpi_tddft.symmetry.point_group import find_symmetry
from mpi_tddft.units import BOHR_A

MONOCLINIC = [9.3, 12.1, 10.7, 90, 104.2, 90]
TRICLINIC = [12.2, 11.4, 13.1, 83, 101, 96]
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8])
CARBONYL = Atoms("AuBrCO", TURN.apply([(0, 0, 0), (0, 0, -2.38), (0, 0, 1.93), (0, 0, 3.05)]))
CYANIDE = Atoms("AuCNCN", TURN.apply([(0, 0, z) for z in (0, 1.98, 3.13, -1.98, -3.13)]))


def rows(atoms, cell, at=(0, 0, 0), occupancy=1.0, group=".", assembly=".", tag=""):
    fractions = atoms.positions @ np.linalg.inv(cellpar_to_cell(cell)) + at
    return [
        (f"{symbol}{n}{tag}", symbol, *place, occupancy, assembly, group)
        for n, (symbol, place) in enumerate(zip(atoms.symbols, fractions, strict=True), 1)
    ]


def cif(cell, space_group, sites, head="", name="x"):
    tags = [f"length_{x}" for x in "abc"] + [f"angle_{x}" for x in ("alpha", "beta", "gamma")]
    columns = [
        "label",
        "type_symbol",
        *(f"fract_{x}" for x in "xyz"),
        "occupancy",
        "disorder_assembly",
        "disorder_group",
    ]
    lines = [f"data_{name}", head, *(f"_cell_{tag} {value:.3f}(2)" for tag, value in zip(tags, cell, strict=True))]
    lines += ["loop_", "_space_group_symop_operation_xyz"]
    lines += [f"'{one.triplet()}'" for one in gemmi.SpaceGroup(space_group).operations()]
    lines += ["loop_", *(f"_atom_site_{column}" for column in columns)]
    return "\n".join(lines + ["{} {} {:.6f}(3) {:.6f} {:.6f} {} {} {}".format(*site) for site in sites]) + "\n"


def read(tmp_path, text, name="a.cif", **options):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return read_structure(tmp_path / name, **options)


def assert_is(structure, atoms):
    """The same elements at the same distances, to the digits of the file."""
    assert sorted(structure.numbers_c) == sorted(atoms.numbers)
    found = np.sort(pdist(structure.positions_cx * BOHR_A))
    assert found == pytest.approx(np.sort(pdist(atoms.positions)), abs=1e-4)


def methyl(carbon_x, axis_x, twist, ends="H3", bond=1.09):
    """Three atoms on a carbon that point away along the axis."""
    angles = np.radians(twist + np.array([0, 120, 240]))
    local = bond * np.column_stack([0.943 * np.cos(angles), 0.943 * np.sin(angles), np.full(3, 0.333)])
    return Atoms(ends, carbon_x + Rotation.align_vectors([axis_x], [[0, 0, 1]])[0].apply(local))


def thiolate(azimuth, side=1):
    """The CH3 on a sulfur at z = ±2.3."""
    axis_x = np.array([0.97 * np.cos(np.radians(azimuth)), 0.97 * np.sin(np.radians(azimuth)), 0.243 * side])
    carbon_x = np.array([0, 0, 2.3 * side]) + 1.82 * axis_x
    return Atoms("C", [carbon_x]) + methyl(carbon_x, axis_x, 10)


STAPLE = Atoms("AuS2", [(0, 0, 0), (0, 0, 2.3), (0, 0, -2.3)])
SALT = rows(CYANIDE[:3], TRICLINIC) + rows(Atoms("K"), TRICLINIC, (0.5, 0.5, 0.5), tag="k")
SALT += rows(molecule("H2O"), TRICLINIC, (0.5, 0.1, 0.3), tag="w")
PLAIN = cif(MONOCLINIC, "P21/c", rows(CARBONYL, MONOCLINIC, (0.27, 0.98, 0.23)))


def test_one_whole_molecule_of_the_four_in_a_cell(tmp_path, caplog):
    assert_is(read(tmp_path, PLAIN), CARBONYL)
    assert "Left out of its cell: 3 CAuBrO" in caplog.text and "counter-ion" not in caplog.text


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.upper(),
        lambda text: text.replace("_cell_", "_cell.").replace("_atom_site_", "_atom_site."),
        lambda text: "Dear colleague, Å\ndata_global\n_publ_author_name 'Müller'\n" + text + "_a\n;\ndata_y\n;\n",
        lambda text: text.replace("data_x", "data_x\n_chemical_name_common gold carbonyl bromide"),
        lambda text: text.replace("1/2", "0.5").replace(" Au ", " Au1+ "),
        lambda text: (
            text.replace("_space_group_symop_operation_xyz", "_other") + "_symmetry_space_group_name_H-M P2(1)/c"
        ),
        lambda text: text.replace("_space_group_symop_operation_xyz", "_other") + "_space_group_name_Hall '-P 2ybc'",
        lambda text: text.replace("_space_group_symop_operation_xyz", "_other") + "_space_group_IT_number 14",
        lambda text: text + "loop_\n_geom_bond_label\n_geom_bond_distance\nAu1\n_note 'an open quote\n",
        lambda text: text + "data_template\nloop_\n_atom_site_label\n_atom_site_fract_x\n? ?\n",
        lambda text: text + "Q1 Q 0.3 0.9 0.25 1 . .\n",
    ],
)
def test_cif_as_programs_and_people_write_it(tmp_path, caplog, change):
    assert_is(read(tmp_path, change(PLAIN)), CARBONYL)
    assert "3 CAuBrO" in caplog.text


def test_a_salt_gives_its_heaviest_ion_or_the_one_that_is_asked_for(tmp_path, caplog):
    text = cif(TRICLINIC, "P-1", SALT)
    assert_is(read(tmp_path, text), CYANIDE)
    assert "K and 2 H2O" in caplog.text and "counter-ions among K and H2O" in caplog.text
    caplog.clear()
    assert read(tmp_path, text, charge=-1).charge == -1
    assert "Left out" in caplog.text and "counter-ion" not in caplog.text

    jobs = [load_job(tmp_path / "a.cif", [f"structure.molecule={name}"]) for name in ("OH2", "Au(CN)2", "C2 Au N2")]
    assert [hill_formula(job_structure(job)) for job in jobs] == ["H2O", "C2AuN2", "C2AuN2"]
    assert len({ground_state_identity(job, ()) for job in jobs}) == 2
    with pytest.raises(InputError, match=r"no molecule Au2\. .* C2AuN2, K and H2O"):
        read(tmp_path, text, molecule="Au2")
    with pytest.raises(InputError, match="give a formula"):
        load_job(tmp_path / "a.cif", ["structure.molecule=the big one"])
    with pytest.raises(InputError, match="no effect"):
        load_job("S2L2", ["structure.molecule=Ag13"])


def test_the_moieties_tell_the_charge_and_what_was_not_located(tmp_path, caplog):
    read(tmp_path, cif(TRICLINIC, "P-1", SALT, "_chemical_formula_moiety 'C2 Au N2 1-, K +, 2(H2 O)'"))
    assert "Set structure.charge = -1" in caplog.text and "not located" not in caplog.text
    read(tmp_path, cif(TRICLINIC, "P-1", SALT, "_chemical_formula_moiety 'C2 H2 Au N2 +, K +'"))
    assert "names C2 H2 Au N2 + and K +, but its sites give C2AuN2" in caplog.text


def test_ions_and_gold_contacts_do_not_make_a_solid(tmp_path):
    chloride = Atoms("AuCl2", [(0, 0, 0), (0, 0, 2.26), (0, 0, -2.26)])
    cell = [3.05, 7, 10.6, 90, 90, 90]  # gold touches gold along a, and potassium joins the ions along c
    sites = rows(chloride[:2], cell) + rows(Atoms("K"), cell, (0, 0, 0.5))
    assert_is(read(tmp_path, cif(cell, "P-1", sites)), chloride)


def test_a_cage_on_a_threefold_axis_keeps_its_symmetry_and_its_guest(tmp_path, caplog):
    cell = [13, 13, 16, 90, 90, 120]
    upright = Rotation.align_vectors([[0, 0, 1]], [[1, 1, 1]])[0]
    # Silver on the faces of a cube of sulfur, round a chloride that is too far away for a bond.
    part = Atoms("ClAgS2", upright.apply([(0, 0, 0), (3.1, 0, 0), (1.75, 1.75, 1.75), (1.75, 1.75, -1.75)]))
    text = cif(cell, "R-3", rows(part, cell, (2 / 3, 1 / 3, 1 / 3))).replace("0.666667", "0.6667")
    structure = read(tmp_path, text)
    assert hill_formula(structure) == "Ag6ClS8" and "2 Ag6ClS8" in caplog.text
    assert len(find_symmetry(structure.positions_cx, structure.numbers_c).point_group_oxx) == 48


@pytest.mark.parametrize("style", ["assemblies", "one assembly", "groups", "labels"])
@pytest.mark.parametrize("shares", [(0.7, 0.3), (0.5, 0.5), (0.4, 0.35, 0.25)])
def test_each_ligand_takes_its_own_major_group(tmp_path, caplog, style, shares):
    """Above, group 1 is the major one. Below, it is group 2."""
    sites = rows(STAPLE, TRICLINIC, (0.25, 0.2, 0.3))
    for side, assembly, occupancies in ((1, "A", shares), (-1, "B", (0.38, 0.62))):
        for n, occupancy in enumerate(occupancies):
            group = "." if style == "labels" else n + 1
            named = {"assemblies": assembly, "one assembly": "A"}.get(style, ".")
            tag = f"{side + 1}{'ABC'[n]}"
            sites += rows(thiolate(50 * n, side), TRICLINIC, (0.25, 0.2, 0.3), occupancy, group, named, tag)
    assert_is(read(tmp_path, cif(TRICLINIC, "P-1", sites)), STAPLE + thiolate(0) + thiolate(50, -1))
    assert "minor site(s) are left out: " in caplog.text


@pytest.mark.parametrize("group", [-1, 1, "."])
def test_a_ligand_that_is_disordered_about_a_mirror(tmp_path, group):
    cell = [11, 12, 13, 90, 100, 90]
    half = thiolate(40 if group == -1 else 12)
    sites = rows(STAPLE[:2], cell, (0.25, 0, 0.2)) + rows(half, cell, (0.25, 0, 0.2), 0.5, group, tag="x")
    assert_is(read(tmp_path, cif(cell, "P2/m", sites)), STAPLE[:2] + half)


def test_where_a_group_runs_into_its_own_image_the_other_steps_in(tmp_path):
    """Two sulfurs beside a mirror cannot both turn their methyls towards it."""
    cell, at = [11, 14, 13, 90, 100, 90], (0.25, 0, 0.2)
    sulfur_x = np.array([0, 1.7, 1.55])
    carbons = [Atoms("C", [sulfur_x + 1.8 * np.array([x, -np.sqrt(0.64 - x * x), 0.6])]) for x in (0.2, 0.78)]
    core = Atoms("AuS", [(0, 0, 0), sulfur_x])
    sites = rows(core, cell, at) + rows(carbons[0], cell, at, 0.5, 1) + rows(carbons[1], cell, at, 0.5, 2)
    mirrored = Atoms("SC", np.array([sulfur_x, carbons[1].positions[0]]) * [1, -1, 1])
    assert_is(read(tmp_path, cif(cell, "Pm", sites)), core + carbons[0] + mirrored)


def test_hydrogens_that_bump_into_a_neighbour_neither_join_nor_remove_it(tmp_path):
    whole = STAPLE[:2] + thiolate(0)
    hydrogen_x = whole.positions[3:][whole.positions[3:, 0].argmax()]
    at = (np.array([0.45, 0, 0]) + hydrogen_x) @ np.linalg.inv(cellpar_to_cell(TRICLINIC))
    sites = rows(whole[:2], TRICLINIC, -at) + rows(whole[2:], TRICLINIC, -at, 0.7, 1)
    assert_is(read(tmp_path, cif(TRICLINIC, "P-1", sites)), whole)


def test_two_rotamers_about_a_twofold_axis_without_groups(tmp_path):
    cell, at = [11, 12, 13, 90, 100, 90], (0, 0.2, 0)
    stem = Atoms("AuC", [(0, 0, 0), (0, 2.05, 0)])
    methyls = methyl(stem.positions[1], (0, 1, 0), 5, "C3", 1.53)
    assert_is(read(tmp_path, cif(cell, "P2", rows(stem, cell, at) + rows(methyls, cell, at, 0.5))), stem + methyls)


def test_a_solvent_on_an_inversion_centre_comes_out_once(tmp_path):
    solvent = molecule("CH3CN")
    sites = rows(CYANIDE[:3], TRICLINIC) + rows(solvent, TRICLINIC, (0.51, 0.52, 0.5), 0.5, -1, tag="s")
    assert_is(read(tmp_path, cif(TRICLINIC, "P-1", sites), molecule="C2H3N"), solvent)


def test_shared_sites_a_rare_adatom_and_a_methyl_of_six_half_hydrogens(tmp_path):
    at, core = (0.25, 0.2, 0.3), STAPLE[:2] + thiolate(0)[:1]
    carbon_x = core.positions[2]
    ends = [methyl(carbon_x, carbon_x - core.positions[1], twist) for twist in (0, 60)]
    sites = rows(Atoms("Ag"), TRICLINIC, at, 0.2) + rows(core[:1], TRICLINIC, at, 0.8) + rows(core[1:], TRICLINIC, at)
    sites += rows(ends[0] + ends[1], TRICLINIC, at, 0.5) + rows(Atoms("Cu", [(0, 0, -2.6)]), TRICLINIC, at, 0.1)
    assert_is(read(tmp_path, cif(TRICLINIC, "P-1", sites)), core + ends[0])


def shelx(fvar=0.35, latt=7):
    """Au(SCH3)2 on an inversion centre of C2/c, with its methyl in two places."""
    cell = [17, 12, 14, 90, 105, 90]

    def atoms(part, code, tail="0.03"):
        return [
            f"{label} {['C', 'H', 'S', 'Au'].index(symbol) + 1} {x:.6f} {y + 10:.6f} {z:.6f} {code} {tail}"
            for label, symbol, x, y, z, *_ in rows(part, cell)
        ]

    lines = ["TITL thiolate in C2/c", "    made by a program", "CELL 0.71073 " + " ".join(map(str, cell))]
    lines += ["ZERR 4 0.1 0.1 0.1 0 0.1 0", f"LATT {latt}", "SYMM -X, Y, 0.5-Z", "SFAC C H S", "SFAC AU 16.9 0.46 ="]
    lines += ["   18.6 8.6 25.6 1.5", "UNIT 8 24 8 4", "REM a = b =", "L.S. 10", "SADI_CC 0.02 S2 C1", "FVAR 0.2"]
    lines += [f"FVAR {fvar}", "FRAG 17 1 1 1 90 90 90", "C1 1 0.1 0.2 0.3", "FEND", "RESI 1 AU"]
    lines += atoms(STAPLE[:1], 10.5, "0.02 0.02 =\n   0.02 0.0 0.0 0.0") + atoms(STAPLE[1:2], 11, "0.02 ! sulfur")
    lines += ["PART 1", *atoms(thiolate(0)[:1], 21), "AFIX 137", *atoms(thiolate(0)[1:], 21, "-1.5"), "AFIX 0"]
    lines += [
        "PART 2 -21",
        *atoms(thiolate(60), 11),
        "PART 0",
        "HKLF 4",
        "END",
        "WGHT 0.1",
        "Q1 1 0.1 0.1 0.1 11 0.05 1.2",
    ]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(("fvar", "azimuth"), [(0.35, 60), (0.8, 0)])
@pytest.mark.parametrize(("name", "case"), [("a.res", str), ("a.INS", str.lower), ("a.txt", str)])
def test_shelx(tmp_path, caplog, fvar, azimuth, name, case):
    half = thiolate(azimuth)
    structure = read(tmp_path, case(shelx(fvar)), name)
    assert_is(structure, STAPLE + half + Atoms(half.numbers, -half.positions))
    offsets_cx = (structure.positions_cx[structure.numbers_c == 6] - structure.positions_cx[0]) * BOHR_A
    assert abs(offsets_cx[0]) == pytest.approx(abs(half.positions[0]), abs=1e-4)
    assert "3 C2H6AuS2" in caplog.text and "4 site(s) with a partial occupancy" in caplog.text


def test_the_plain_shelx_that_ase_writes(tmp_path):
    ase.io.write(tmp_path / "a.res", Atoms(CARBONYL, cell=[15, 15, 15], pbc=True), format="res")
    assert_is(read_structure(tmp_path / "a.res"), CARBONYL)


def test_the_formula_finds_its_block(tmp_path, caplog):
    text = PLAIN + cif(TRICLINIC, "P-1", SALT, name="salt")
    assert_is(read(tmp_path, text), CYANIDE)
    assert_is(read(tmp_path, text, molecule="CAuBrO"), CARBONYL)
    assert "(x and salt), and the last is used" in caplog.text and "and x is used" in caplog.text


@pytest.mark.parametrize(
    "solid",
    [
        bulk("Au", cubic=True),
        bulk("Pb"),
        bulk("Na", cubic=True),
        bulk("NaCl", "rocksalt", 5.64),
        bulk("Si"),
        bulk("Ar", cubic=True),
        Atoms("NaOH", [(0, 0, 0), (1.7, 1.7, 0), (1.7, 1.7, 0.96)], cell=[3.4, 3.4, 5], pbc=True),
        Atoms("AuCN", [(0, 0, 0), (0, 0, 1.97), (0, 0, 3.12)], cell=[9, 9, 5.09], pbc=True),
    ],
    ids=lambda solid: str(solid.symbols),
)
def test_an_extended_solid_is_refused(tmp_path, solid):
    ase.io.write(tmp_path / "a.cif", solid)
    with pytest.raises(InputError, match="is periodic"):
        read_structure(tmp_path / "a.cif")


def test_close_contacts_between_molecules_do_not_make_a_solid(tmp_path):
    cell, iodine = [6.2, 6, 7, 90, 90, 90], Atoms("I2", [(1.35, 0, 0), (-1.35, 0, 0)])
    assert_is(read(tmp_path, cif(cell, "P-1", rows(iodine[:1], cell))), iodine)


def test_a_model_in_a_box_keeps_its_pieces_and_its_fingerprint(tmp_path, caplog):
    path = tmp_path / "a.cif"
    pair = Atoms("Ag2OH2", [(0, 0, 0), (0, 0, 2.6), *(molecule("H2O").positions + 3)], cell=[20, 20, 20], pbc=True)
    ase.io.write(path, pair)
    assert_is(read_structure(path), pair)
    assert not caplog.text
    assert ground_state_identity(load_job(path), ()) == _fingerprint({"file": path}, {}, [])
    assert_is(read_structure(path, molecule="Ag2"), pair[:2])

    path.write_text(PLAIN)  # format 2 took the whole cell, so its results must not pass for the molecule's
    assert ground_state_identity(load_job(path), ()) != _fingerprint({"file": path}, {}, [])


@pytest.mark.parametrize(("name", "periodic"), [("POSCAR", True), ("a.xyz", False)])
def test_a_molecule_from_any_other_format(tmp_path, name, periodic):
    atoms = CARBONYL + Atoms("Ar", [TURN.apply((3.3, 0, 0))])
    atoms.cell, atoms.pbc = [6.5, 6.5, 7], periodic
    atoms.wrap()
    ase.io.write(tmp_path / name, atoms)
    assert_is(read_structure(tmp_path / name, molecule="CAuBrO"), CARBONYL)


def test_hydrogens_that_are_missing_or_too_near(tmp_path, caplog):
    carbon_x = thiolate(0).positions[0]
    skeleton = STAPLE[:2] + thiolate(0)[:1]
    read(tmp_path, cif(TRICLINIC, "P-1", rows(skeleton, TRICLINIC, (0.25, 0.2, 0.3))))
    assert "lack hydrogens" in caplog.text and "X-rays" not in caplog.text
    riding = skeleton + methyl(carbon_x, carbon_x - STAPLE.positions[1], 0, bond=0.96)
    read(tmp_path, cif(TRICLINIC, "P-1", rows(riding, TRICLINIC, (0.25, 0.2, 0.3))))
    assert "0.96 Å long, as X-rays" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.cif", PLAIN[:-9], "each row of a loop"),
        ("a.cif", PLAIN.replace("_cell_length_b", "_other"), "cell of .* is incomplete"),
        ("a.cif", PLAIN.replace("'-x,-y,-z'", "'-x,-y'"), "no symmetry operation"),
        ("a.cif", PLAIN.replace("0.270000", "0,27"), "site 1 .*comma"),
        ("a.cif", PLAIN.replace("_space_group_symop_operation_xyz", "_a") + "_space_group_name_H-M_alt Q7", "unknown"),
        ("a.res", shelx().replace("FVAR 0.35", ""), "free variable 2"),
        ("a.res", shelx().replace("SFAC C H S", ""), "SFAC lists 1"),
        ("a.res", shelx(latt=9), "no lattice"),
        ("a.ins", shelx().partition("FVAR")[0], "no atoms"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_bad_crystal_names_its_fault(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, name)
