"""PSML and UPF: files written from our own pseudopotentials, and public ones."""

import re
from functools import cache

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from atom.levels import table_levels
from atom.writers import psml_text, upf_text
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_tddft import Calculator
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.configuration import rank
from mpi_tddft.atom.file_tables import neutral_shells
from mpi_tddft.atom.files import read_pseudopotential
from mpi_tddft.atom.projectors import separate
from mpi_tddft.atom.pseudopotential import filled_levels
from mpi_tddft.atom.psml import parse_psml
from mpi_tddft.atom.upf import parse_upf
from mpi_tddft.errors import InputError
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import functional

FORMS = {
    "psml": lambda pseudo, separable: psml_text(pseudo, separable),
    "psml lj": lambda pseudo, separable: psml_text(pseudo, separable, spin_orbit=True),
    "psml semilocal": lambda pseudo, _: psml_text(pseudo),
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
