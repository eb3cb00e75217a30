"""PSML and UPF: files written from our own pseudopotentials, and public ones."""

import gzip
import re
from functools import cache

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from atom.levels import table_levels
from atom.writers import old_psml_text, psml_text, upf_text
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_tddft import Calculator
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.configuration import LETTERS, Shell, rank
from mpi_tddft.atom.files import read_pseudopotential
from mpi_tddft.atom.projectors import separate
from mpi_tddft.atom.pseudopotential import filled_levels
from mpi_tddft.atom.psml import parse_psml
from mpi_tddft.atom.upf import parse_upf
from mpi_tddft.atom.valence import neutral_shells
from mpi_tddft.errors import InputError
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import functional

FORMS = {
    "psml": lambda pseudo, separable: psml_text(pseudo, separable),
    "psml lj": lambda pseudo, separable: psml_text(pseudo, separable, spin_orbit=True),
    "psml semilocal": lambda pseudo, _: psml_text(pseudo),
    "psml 0.8": lambda pseudo, separable: old_psml_text(pseudo, separable),
    "psml 0.8 lj": lambda pseudo, separable: old_psml_text(pseudo, separable, spin_orbit=True),
    "upf": lambda pseudo, separable: upf_text(pseudo, separable),
    "upf lj": lambda pseudo, separable: upf_text(pseudo, separable, spin_orbit=True),
    "upf 1": lambda pseudo, separable: upf_text(pseudo, separable, version=1),
    "upf 1 lj": lambda pseudo, separable: upf_text(pseudo, separable, version=1, spin_orbit=True),
}


@cache
def text_of(element, form):
    free = FreeAtom(element, "PBE")
    return FORMS[form](free.pseudo, separate(free.pseudo, free.screening_r))


def levels_meV(pseudo):
    levels = filled_levels(pseudo.ionic, pseudo.screening(functional("PBE")), pseudo.shells)
    return [1000 * HARTREE_EV * level.energy for level in levels]


@pytest.mark.parametrize(
    ("element", "form"), [*(("C", form) for form in FORMS), ("Ti", "psml"), ("Ti", "upf"), ("Ti", "upf 1")]
)
def test_round_trip(tmp_path, element, form):
    (tmp_path / "any name").write_text(text_of(element, form))
    read, made = read_pseudopotential(tmp_path / "any name", element), FreeAtom(element, "PBE").pseudo
    assert (read.shells, read.functional) == (made.shells, "PBE")
    assert levels_meV(read) == pytest.approx(levels_meV(made), abs=1.3)
    assert np.allclose(read.core.electrons_r, made.core.electrons_r, atol=1e-6)


@pytest.mark.parametrize(
    ("element", "valence", "names"),
    [
        ("Au", 11, "6s 5d"),
        ("Au", 19, "5s 6s 5p 5d"),
        ("W", 28, "5s 6s 5p 5d 4f"),
        ("Hf", 18, "6s 5d 4f"),
        ("Pd", 18, "4s 5s 4p 4d"),
        ("Ga", 13, "4s 4p 3d"),
        ("Ti", 10, "4s 3p 3d"),
    ],
)
def test_shells_follow_from_the_valence(element, valence, names):
    assert " ".join(shell.name for shell in neutral_shells(element, valence)) == names


def configuration(text):
    return [Shell(int(word[0]), LETTERS.index(word[1]), float(word[2:])) for word in text.split()]


@pytest.mark.parametrize(
    ("element", "valence", "stated", "neutral"),
    [
        ("Sm", 8, "4f6 6s2", "6s2 4f6"),  # By count alone, 5p and 6s.
        ("Pr", 11, "5s2 5p6 5d1 6s2", "5s2 6s2 5p6 5d1"),  # By count alone, 5p, 4f and 6s.
        ("Yb", 11, "5s2 5p6 5d0.5 6s1 4f0", "5s2 6s2 5p6 5d1"),
        ("Pd", 10, "4d10", "5s0 4d10"),
        ("Ni", 18, "3s2 3p6 3d8", "3s2 4s2 3p6 3d8"),
        ("Au", 11, "6s1 5d10 4f0", "6s1 5d10"),
        ("Si", 4, "1s2 2p2", "3s2 3p2"),
    ],
)
def test_shells_follow_from_a_stated_configuration(element, valence, stated, neutral):
    assert list(neutral_shells(element, valence, configuration(stated))) == configuration(neutral)


def test_a_core_hole_is_refused_whatever_its_configuration():
    with pytest.raises(InputError, match="whole shells"):
        neutral_shells("C", 5, configuration("2s2 2p3"))


@pytest.mark.parametrize(
    ("form", "before", "statement"),
    [
        (
            "psml",
            "</pseudo-atom-spec>",
            '<valence-configuration><shell n="2" l="s" occupation="2"/><shell n="2" l="p" occupation="1.5"/>'
            "</valence-configuration>",
        ),
        (
            "upf",
            "<PP_RHOATOM>",
            '<PP_CHI.1 label="2S" occupation="2"/><PP_CHI.2 label="2P" occupation="1"/>'
            '<PP_CHI.3 label="2P" occupation="0.5"/>',
        ),
        (
            "upf",
            "</PP_INFO>",
            "# atsym z nc nv iexc\nC 6.00 1 2 4 upf\n#\n# n l f\n1 0 2.0\n2 0 2.0\n2 1 1.5\n# lmax\n1\n",
        ),
        ("upf 1", "</PP_HEADER>", " Wavefunctions nl l occ\n 2S 0 2.00\n 2P 1 1.50\n"),
    ],
)
def test_each_format_states_its_configuration(form, before, statement):
    contents = (parse_psml if form == "psml" else parse_upf)(
        text_of("C", form).replace(before, statement + before), "C"
    )
    assert list(contents.configuration) == configuration("2s2 2p1.5")


def with_commas(text):
    return re.sub(r"(?<=E[-+]\d\d)(?= +[-\d])", ",", text)


@pytest.mark.parametrize(
    ("form", "save"),
    [
        ("upf 1", lambda text: (text + "<PP_GIPAW>\n 1 < 2 & 3\n</PP_PAW>\nby <a@b>\n").encode()),
        ("upf 1", lambda text: text.replace("</PP_INFO>", "").replace("</PP_MESH>", "").encode()),
        ("upf 1", lambda text: text.lower().replace(" ", "\t").encode("utf-16")),
        ("upf", lambda text: text.replace("A & B", "A <a@b>\0\xe9").encode("latin-1")),
        ("upf", lambda text: with_commas(text).lower().replace('"', "'").replace("\n", "\r").encode()),
        ("upf", lambda text: text.replace("<PP_NLCC>", "<!-- <PP_LOCAL> --><PP_NLCC>").encode()),
        ("upf", lambda text: gzip.compress(text.encode())),
        ("psml", lambda text: with_commas(text).upper().replace("XMLNS", "xmlns").encode("utf-8-sig")),
    ],
)
def test_a_file_reads_alike_however_it_is_saved(tmp_path, form, save):
    (tmp_path / "plain").write_text(text_of("C", form))
    (tmp_path / "saved").write_bytes(save(text_of("C", form)))
    plain, saved = (read_pseudopotential(tmp_path / name, "C") for name in ("plain", "saved"))
    assert (saved.functional, saved.relativistic) == (plain.functional, plain.relativistic)
    assert levels_meV(saved) == levels_meV(plain)


def without_a_line(text, after):
    head, tag, rest = text.partition(after)
    return head + tag + re.sub(r"\n.*\n", "\n", rest, count=1)


def with_a_value(text, after, word):
    head, tag, rest = text.partition(after)
    lines = rest.split("\n")
    lines[140] = f"{word:>20}{lines[140][20:]}"
    return head + tag + "\n".join(lines)


@pytest.mark.parametrize(
    ("form", "change", "message"),
    [
        *((form, lambda text: text[: len(text) // 2], "damaged .* cut short") for form in ("psml", "upf", "upf 1")),
        ("psml", lambda text: without_a_line(text, "<local-potential>"), "916 values and should have 920"),
        ("psml", lambda text: with_a_value(text, "<proj ", "NaN"), "holds 'NaN'"),
        ("psml", lambda text: with_a_value(text, "<local-potential>", "9.0"), "jumps"),
        ("psml", lambda text: re.sub(r'ekb="[^"]*"', "", text), "no ekb"),
        ("psml", lambda text: re.sub(r'ekb="[^"]*"', 'ekb="-30"', text, count=1), "damaged PSML"),
        ("psml", lambda text: re.sub(r"(?s)<nonlocal.*</nonlocal-projectors>", "", text), "damaged PSML"),
        ("psml", lambda text: text.replace('z-pseudo="4"', 'z-pseudo="6"'), "do not tend"),
        ("psml", lambda text: text.replace('number="6"', 'number="7"'), "for N, not for C"),
        ("upf", lambda text: without_a_line(text, "<PP_BETA.2 "), "916 values and should have 920"),
        ("upf", lambda text: without_a_line(text, "<PP_DIJ>"), "<PP_DIJ> has 12 values"),
        ("upf 1", lambda text: text.partition("<PP_RHOATOM>")[0], "cut short"),
        ("psml 0.8", lambda text: re.sub(r"(?s)<projectors.*</projectors>", "", text), "no projectors"),
        ("upf", lambda text: text.replace("PP_NLCC", "PP_OTHER"), "no <PP_NLCC>"),
        ("upf", lambda text: text.replace('is_paw="F"', 'is_paw="T"'), "a PAW data set"),
        ("upf", lambda text: text.replace('"NC"', '"USPP"'), "an ultrasoft"),
        ("upf 1", lambda text: text.replace(" NC Norm", " US Ultra"), "an ultrasoft"),
        ("upf", lambda _: '<?xml version="1.0"?>\n<paw_setup version="0.6"/>', "a PAW data set"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, form, change, message):
    (tmp_path / "C.xml").write_text(change(text_of("C", form)))
    with pytest.raises(InputError, match=rf"C\.xml: .*{message}"):
        read_pseudopotential(tmp_path / "C.xml", "C")


@pytest.mark.parametrize("form", ["psml", "upf"])
def test_no_entity_is_resolved(tmp_path, form):
    (tmp_path / "valence").write_text("4")
    declaration = f'<!DOCTYPE x [<!ENTITY z SYSTEM "{(tmp_path / "valence").as_uri()}">]>\n'
    (tmp_path / "C.xml").write_text(declaration + text_of("C", form).replace("</", "&z;</", 1))
    with pytest.raises(InputError, match="declares a document type"):
        read_pseudopotential(tmp_path / "C.xml")


@pytest.mark.parametrize("form", ["psml", "upf", "upf 1"])
@settings(max_examples=25)
@given(st.integers(0, 700) | st.integers(0, 150_000), st.integers(0, 30), st.text('019.-E <>/"\n', max_size=4))
def test_any_edit_is_read_or_refused(form, start, length, patch):
    text = text_of("C", form)
    try:
        read = (parse_psml if form == "psml" else parse_upf)(text[:start] + patch + text[start + length :], "C")
        read = read.pseudopotential()
    except InputError:
        return
    assert read.valence == 4 and np.isfinite([read.ionic.local_r, *read.ionic.shapes_Rr]).all()


@pytest.mark.parametrize("name", ["Ag.psml", "Ag.upf"])
def test_tables_have_the_levels_that_a_public_file_states(cases, name):
    stated = re.findall(r'pseudo_energy="([^"]*)"\s*label="(\w+)"', (cases / "pseudopotentials/Ag.upf").read_text())
    free = FreeAtom("Ag", "PBE", cases / "pseudopotentials" / name)
    species, shells = free.atom(BasisChoice("SZ")), free.pseudo.shells
    found = {shell.name: table_levels(free, species, shell.l)[rank(shell, shells)] for shell in shells}
    assert found == pytest.approx(
        {label.lower(): float(energy) / 2 for energy, label in stated}, abs=0.012 / HARTREE_EV
    )


def occupied_eV(atoms, folder, ending):
    files = {symbol: folder / f"{symbol}{ending}" for symbol in set(atoms.symbols)}
    state = Calculator(xc="PBE", pseudopotentials=files).get_ground_state(atoms)
    energies_n = np.sort(np.concatenate(state.energies_q))
    return energies_n[energies_n < state.fermi_level] * HARTREE_EV


@pytest.mark.slow
@pytest.mark.parametrize("atoms", [molecule("H2O"), Atoms("Ag2", [(0, 0, -1.28), (0, 0, 1.28)])], ids=["water", "Ag2"])
def test_psml_and_upf_of_one_table_give_the_same_molecule(cases, atoms):
    psml_n, upf_n = (occupied_eV(atoms, cases / "pseudopotentials", ending) for ending in (".psml", ".upf"))
    assert psml_n == pytest.approx(upf_n, abs=4e-4)
    if len(atoms) == 2:  # Another table, whose file has no wavefunctions and ends at 6 bohr.
        other_n = occupied_eV(atoms, cases / "pseudopotentials", "_SG15-1.0.upf")
        assert other_n[-11:] == pytest.approx(upf_n[-11:], abs=0.2)
