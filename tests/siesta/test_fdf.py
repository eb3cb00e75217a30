import numpy as np
import pytest
from ase import Atoms
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_tddft.errors import InputError
from mpi_tddft.siesta.fdf import DEEPEST_INCLUDE, ENERGIES, read_fdf
from mpi_tddft.siesta.geometry import fdf_geometry
from mpi_tddft.siesta.settings import RunSpin, read_spin, refuse_k_points
from mpi_tddft.siesta.xc import functional_name
from mpi_tddft.units import BOHR_A, HARTREE_EV
from mpi_tddft.xc.functionals import functional

CELL = "LatticeConstant 2 Ang\n%block LatticeVectors\n5 0 0\n0 10 0\n0 5 20\n%endblock LatticeVectors\n"


@pytest.fixture(scope="module")
def parse(tmp_path_factory):
    def parse(text, **files):
        folder = tmp_path_factory.mktemp("é fdf")
        for name, content in (files | {"main": text}).items():
            (folder / f"{name}.fdf").write_text(content, encoding="utf-8")
        return read_fdf(folder / "main.fdf")

    return parse


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.booleans(), st.sampled_from(["", ".", "-", "_"])), min_size=9, max_size=9),
    st.sampled_from([" ", "\t", " = ", "=", ":", " : "]),
    st.floats(-1e9, 1e9),
    st.sampled_from(["", " # 2", "! 2", " ; 2", " extra"]),
)
def test_any_spelling_of_a_key(parse, styles, gap, value, tail):
    label = "".join((c.upper() if big else c) + mark for c, (big, mark) in zip("netcharge", styles, strict=True))
    assert parse(f"\n  {label}{gap}{value:.17e}{tail}".replace("e+", "d+")).real("NetCharge", np.nan) == value


def test_truth(parse):
    for word in ("", "T", "true", ".TRUE.", ".t.", "Yes", "y"):
        assert parse(f"Flag {word}").flag("flag")
    for word in ("F", "False", ".false.", ".F.", "no", "N"):
        assert not parse(f"Flag {word}").flag("flag")


def test_the_first_of_a_repeated_key_counts(parse, caplog):
    assert parse("Net.Charge 1\nNETCHARGE 2").real("NetCharge", 0) == 1
    assert "given again" in caplog.text


@pytest.mark.parametrize("text", ["300 K", "25.852 meV", "2.5852d-2 eV", "1.90009 mRy", "9.50043e-4 Hartree"])
def test_units(parse, text):
    assert parse(f"T {text}").quantity("T", ENERGIES, 0) * HARTREE_EV == pytest.approx(0.025852, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("T 300", "line 1: T has no unit"),
        ("T 300 Ang", "unknown unit"),
        ("\nT 0,5 eV", "line 2.*comma"),
        ("T", "too few values"),
        ("%block A\n1 2", "never ends"),
        ("%block A\n%block B\n%endblock B", "never ends"),
        ("%include gone.fdf", "line 1.*does not exist"),
        ("%include main.fdf", "cycle"),
        ("T < main.fdf", "cycle"),
    ],
)
def test_bad_syntax(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text).quantity("T", ENERGIES, 0)


def test_includes_and_redirection(parse):
    text = '%INCLUDE "a b.fdf"\nX Y<values.fdf\n%block Rows < rows.fdf\n%block More\n0\n%include rows.fdf\n%endblock'
    fdf = parse(text, **{"a b": "A 1"}, values="Z 4\nY 3\nX 2", rows="5, 6.5\n\n7")
    assert [fdf.real(label, 0) for label in "AXYZ"] == [1, 2, 3, 0]
    assert [row.words for row in fdf.block("rows")] == [("5", "6.5"), ("7",)]
    assert len(fdf.block("more")) == 3
    assert {path.stem for path in fdf.sources} == {"main", "a b", "values", "rows"}


@pytest.mark.parametrize("content", ["", "\ufeff\r\n"])
def test_an_included_file_may_be_empty_but_the_main_one_not(parse, caplog, content):
    assert parse("%include extra.fdf\nA < extra.fdf\nA 1", extra=content).integer("A", 0) == 1
    assert "extra.fdf is empty" in caplog.text
    with pytest.raises(InputError, match=r"main\.fdf is empty"):
        parse(content)


def test_include_limits(parse):
    def chain(depth, copies):
        files = {f"f{n}": f"%include f{n + 1}.fdf\n" * copies for n in range(1, depth)}
        return parse("%include f1.fdf", **files, **{f"f{depth}": "A 1"})

    assert chain(DEEPEST_INCLUDE, 1).integer("A", 0) == 1
    for depth, copies in ((DEEPEST_INCLUDE + 1, 1), (25, 2)):
        with pytest.raises(InputError, match="Merge"):
            chain(depth, copies)


@pytest.mark.parametrize(
    ("form", "row"),
    [
        ("Ang", "1 3 4"),
        ("NotScaledCartesianAng", "1.d0, 3.0, 4.0,"),
        ("bohr", "1.8897261 5.6691784 7.5589045"),
        ("Not_Scaled_Cartesian_Bohr", "1.8897261 5.6691784 7.5589045"),
        ("ScaledCartesian", ".5 1.5 2"),
        ("LatticeConstant", ".5 1.5 2"),
        ("Fractional", ".1 .1 .1"),
        ("ScaledByLatticeVectors", ".1 .1 .1"),
    ],
)
def test_coordinate_formats(parse, form, row):
    fdf = parse(f"{CELL}AtomicCoordinatesFormat {form}\n%block AtomicCoordinatesAndAtomicSpecies\n{row} 2 H\n%endblock")
    geometry = fdf_geometry(fdf)
    assert geometry.positions_cx[0] * BOHR_A == pytest.approx([1, 3, 4])
    assert list(geometry.indices_c) == [2]


def test_lattice_parameters_and_origin(parse):
    text = (
        "LatticeConstant 2 Bohr\nAtomicCoordinatesFormat Fractional\n%block LatticeParameters\n1 1 3 90 90 60\n%end\n"
    )
    text += "%block AtomicCoordinatesOrigin\n0 0 .5\n%end\n%block AtomicCoordinatesAndAtomicSpecies\n0 1 0 1\n%end"
    assert fdf_geometry(parse(text)).positions_cx[0] == pytest.approx([1, 3**0.5, 3])


@pytest.mark.parametrize("origin", ["COP", "com-xz", "MIN-Z"])
def test_an_origin_that_siesta_chooses(parse, origin):
    text = f"%block AtomicCoordinatesOrigin\n{origin}\n%end\n"
    text += "%block AtomicCoordinatesAndAtomicSpecies\n0 1 0 1\n0 3 4 1\n%end"
    assert np.diff(fdf_geometry(parse(text)).positions_cx, axis=0).tolist() == [[0, 2, 4]]


def test_a_supercell_is_not_read_as_one_cell(parse):
    text = (
        CELL + "%block AtomicCoordinatesAndAtomicSpecies\n0 1 0 1\n%end\n%block SuperCell\n{} 0 0\n0 1 0\n0 0 1\n%end"
    )
    assert len(fdf_geometry(parse(text.format(1))).indices_c) == 1
    with pytest.raises(InputError, match="SuperCell"):
        fdf_geometry(parse(text.format(2)))


def test_zmatrix(parse):
    text = f"""{CELL}ZM.UnitsLength Ang
        ZM.UnitsAngle deg
        %block Zmatrix
        molecule fractional
          1 0 0 0 .1 .1 .1 0 0 0
          1 1 0 0 OO 90 90 0 0 0
          2 2 1 0 OH 100 0 0 0 0
          2 1 2 3 OH 95 -twist 0 0 0
        cartesian
          2 7 8 9 0 0 0
        scaled
          2 1 1 1 0 0 0
        constants
          OO 1.5
        variables
          twist 112
        constraints
          OH OO 0.5 0.2
        %endblock Zmatrix"""
    geometry = fdf_geometry(parse(text))
    atoms = Atoms(positions=geometry.positions_cx * BOHR_A)
    assert list(geometry.indices_c) == [1, 1, 2, 2, 2, 2]
    assert atoms.positions[[0, 1, 4, 5]] == pytest.approx(np.array([[1, 3, 4], [1, 4.5, 4], [7, 8, 9], [2, 2, 2]]))
    assert [atoms.get_distance(2, 1), atoms.get_distance(3, 0)] == pytest.approx([0.95, 0.95])
    assert [atoms.get_angle(2, 1, 0), atoms.get_angle(3, 0, 1)] == pytest.approx([100, 95])
    assert atoms.get_dihedral(3, 0, 1, 2) == pytest.approx(360 - 112)


def mix(*rows, name="XC.Mix"):
    return "\n".join([f"%block {name}", str(len(rows)), *rows, "%endblock"])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("XC.functional LDA", "PZ"),
        ("xc.authors CA", "PZ"),
        ("XC.functional GGA\nXC.authors pbesol", "PBEsol"),
        ("XC.Functional: GGA\nXC.Authors: BLYP", "BLYP"),
        *((f"XC.authors {name}", name) for name in ("PBEJsJrLO", "PBEJsJrHEG", "PBEGcGxLO", "PBEGcGxHEG")),
        ("XC.functional VDW\nXC.authors DRSLL", "revPBE"),
        ("XC.functional GGA\nXC.authors LIBXC-164", "GGA_XC_HCTH_407"),
        *((mix("GGA BLYP 1.0 1.0", name=name), "BLYP") for name in ("XC.Mix", "XC.Cocktail", "xc.hybrid")),
        ("XC.authors PBE\n" + mix("GGA WC"), "WC"),
        (mix("GGA LIBXC-118-GGA_X_WC 1 0", "GGA LIBXC-00-GGA_C_PBE 0 1"), "WC"),
        (mix("GGA LIBXC-101 1.0 0.0", "GGA LIBXC-130 0.0 1.0"), "PBE"),
        (mix("GGA LIBXC-101 1.0 0.0", "GGA LIBXC-130 0.0 0.0"), "GGA_X_PBE"),
        (mix("GGA LIBXC-101 1.0 0.0", "GGA LIBXC-130 1.0 0.0"), "GGA_X_PBE"),
        (mix("GGA revPBE 1.0 0.0", "LDA PW92 0.0 1.0"), "GGA_X_PBE_R+LDA_C_PW"),
        (mix("LDA CA 0.0", "GGA PBE 1.0"), "PBE"),
        (mix("LDA CA 0.5 0.0", "LDA PW92 0.5 1.0"), "PW92"),
        (mix("GGA PBEGcGxHEG 1.0"), "PBEGcGxHEG"),
        (mix("VDW DRSLL 1.0 1.0"), "revPBE"),
    ],
)
def test_functionals(parse, caplog, text, name):
    assert functional(functional_name(parse(text))).name == name
    assert ("van der Waals" in caplog.text) == ("VDW" in text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("XC.authors HSE06", "'HSE06'.*not supported"),
        (mix("LDA CA .5 .5", "GGA PBE .5 .5"), "weighted mixture"),
        (mix("GGA PBE 0.0 0.0"), "weighted mixture"),
        (mix("GGA PBE", "GGA PBE"), "weighted mixture"),
        (mix("GGA LIBXC-164 1.0 0.0"), "cannot be split"),
        (mix("GGA LIBXC-160 1.0 0.0"), "GGA_X_LB has no energy"),
        ("%block XC.Mix\n2\nGGA PBE\n%endblock", "1 of its 2"),
    ],
)
def test_unsupported_functionals(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        functional_name(parse(text))


@pytest.mark.parametrize(
    ("text", "spin"),
    [
        *((text, RunSpin()) for text in ("A 1", "Spin non-polarized", "Spin none\nSpinPolarized", "SpinPolarized F")),
        *((text, RunSpin(2)) for text in ("Spin polarized", "Spin: colinear", "SpinPolarized\nTotalSpin 2")),
        *((text, RunSpin(spin_orbit=True)) for text in ("Spin spin-orbit", "Spin SO+onsite", "Spin SOC", "SpinOrbit")),
        ("Spin polarized\nSpin.Fix", RunSpin(2, 0.0)),
        ("SpinPolarized T\nFixSpin T\nTotalSpin -2.0", RunSpin(2, -2.0)),
    ],
)
def test_spin(parse, text, spin):
    assert read_spin(parse(text)) == spin


@pytest.mark.parametrize("text", ["Spin non-colinear", "SpinPolarized\nNonCollinearSpin"])
def test_spin_that_is_not_collinear(parse, text):
    with pytest.raises(InputError, match="non-collinear"):
        read_spin(parse(text))


def test_k_points(parse):
    full = "%block kgrid_Monkhorst_Pack\n{} 0 0 {}\n0 1 0 0\n0 0 1 0\n%endblock".format
    short = "%block kgrid.MonkhorstPack\n1\n1 0.0\n{}\n%endblock".format
    for text in (full(1, 0), full(1, ""), short("1"), short("1 0."), "kgridCutoff 5 Bohr"):
        refuse_k_points(parse(text), 20 * np.eye(3))
    lines = "kgrid.MonkhorstPack [1 1 4]", "kgrid_cutoff 15 Ang", "kgrid.File points.KP"
    for text in (full(2, 0), full(1, 0.5), short("2"), short("1 0.5"), *lines):
        with pytest.raises(InputError, match="k-points"):
            refuse_k_points(parse(text), 20 * np.eye(3))
