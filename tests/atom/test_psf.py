import re

import numpy as np
import pytest
from atom.levels import table_levels
from atom.writers import CARBON_SHELLS as SHELLS
from atom.writers import psf_text
from hypothesis import given, settings
from hypothesis import strategies as st

from mpi_tddft.atom import troullier_martins
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.configuration import Shell, rank
from mpi_tddft.atom.files import read_pseudopotential
from mpi_tddft.atom.pseudopotential import GRID, solve_pseudo_atom
from mpi_tddft.atom.recipes import RECIPES, Recipe
from mpi_tddft.atom.troullier_martins import generate
from mpi_tddft.errors import InputError
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import functional


@pytest.fixture(scope="module")
def carbon():
    return generate("C", "PBE", RECIPES["C"])


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("psf") / "C.psf"

    def written(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return written


@pytest.mark.parametrize(
    "form",
    [
        lambda pseudo: psf_text(pseudo),
        lambda pseudo: psf_text(pseudo, SHELLS.replace("  r=", "r r="), ups=3),
        lambda pseudo: psf_text(pseudo, shells=""),
        lambda pseudo: psf_text(pseudo).replace("E-", "D-").replace("\n", "\r\n"),
        lambda pseudo: psf_text(pseudo).upper(),
        lambda pseudo: re.sub(r"(?<=E[-+]\d\d) +-", "-", psf_text(pseudo)),
        lambda pseudo: psf_text(pseudo) + " Pseudo-wave-function follows (l, zelect, rc)\n 0 2.0 1.5\n 0.1 0.2\n",
    ],
)
def test_round_trip(carbon, write, form):
    read = read_pseudopotential(write(form(carbon)), "C")
    assert (read.shells, read.functional) == (carbon.shells, "PBE")
    assert np.abs(read.ionic.ionic_lr - carbon.ionic.ionic_lr)[:, 10:].max() < 5e-3
    assert np.allclose(read.core.electrons_r, carbon.core.electrons_r, atol=1e-6)
    assert np.allclose(read.density.electrons_r, carbon.density.electrons_r, atol=1e-5)


def test_ionic_reference_gives_the_neutral_atom(carbon, write):
    levels = solve_pseudo_atom(carbon, functional("PBE"), [Shell(2, 0, 2), Shell(2, 1, 1)])[1]
    ion_r = GRID.density(levels, 0.0).electrons_r
    read = read_pseudopotential(write(psf_text(carbon, SHELLS.replace("2p 2.00", "2p 1.00"), density_r=ion_r)))
    assert np.allclose(read.density.electrons_r, carbon.density.electrons_r, atol=1e-5)


@pytest.mark.parametrize("stray", ["\0" * 9, "\x01\xff\n\x1b\x85\r\xe9\x0c\x7f"])
def test_stray_bytes_in_the_date_are_ignored(carbon, write, stray):
    read = read_pseudopotential(write(psf_text(carbon).replace("01-JAN-20", stray), "latin-1"))
    assert np.array_equal(read.ionic.ionic_lr, read_pseudopotential(write(psf_text(carbon))).ionic.ionic_lr)
    assert read.shells == carbon.shells


@pytest.mark.parametrize("title", ["Core", "Valence"])
def test_noise_at_the_first_point_of_a_density_is_ignored(carbon, write, title):
    head, line, table = psf_text(carbon).partition(f" {title} charge follows\n")
    read = read_pseudopotential(write(head + line + f"{-3e-5:20.11E}" + table[20:]))
    assert np.allclose(read.core.electrons_r, carbon.core.electrons_r, atol=1e-6)
    assert np.allclose(read.density.electrons_r, carbon.density.electrons_r, atol=1e-5)


@pytest.mark.slow
def test_semicore_shells_get_orbitals_and_a_second_projector(write, monkeypatch):
    monkeypatch.setattr(troullier_martins, "separate", lambda pseudo, *_: pseudo.ionic)
    made = generate("K", "PBE", Recipe((1.4, 1.5, 1.6, 1.6), 1.3, "3s 3p"))
    free = FreeAtom("K", "PBE", write(psf_text(made, "3s 2.00  r= 1.40/3p 6.00  r= 1.50/3d 0.00  r= 1.60/")))
    species, shells = free.atom(BasisChoice()), free.pseudo.shells
    assert [shell.name for shell in shells] == ["3s", "4s", "3p"] and species.valence == 9
    for shell in shells:
        level = table_levels(free, species, shell.l)[rank(shell, shells)]
        semilocal = free.pseudo.ionic.channel(shell.l, free.screening_r).level(rank(shell, shells))[0]
        assert level == pytest.approx(semilocal, abs=0.01 / HARTREE_EV)


def replace_line(text, number, line):
    lines = text.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "should have"),
        (lambda text: "8 4 2 4 600 0 pspcod", "not a .psf, PSML or UPF"),
        (lambda text: replace_line(text, 300, ""), "916 values and should have 920"),
        (lambda text: replace_line(text, 300, "1.0 NaN 1.0 1.0"), "line 300 holds 'NaN'"),
        (lambda text: replace_line(text, 400, "1.0 9.0 1.0 1.0"), "s potential jumps at 1.3"),
        (lambda text: replace_line(text, 4, "4 0"), "fourth line"),
        (lambda text: text.replace("4.000000\n", "5.000000\n", 1), "do not tend"),
        (lambda text: text.replace(" C pb", " N pb"), "for N, not for C"),
    ],
)
def test_damage_is_named(carbon, write, damage, cause):
    with pytest.raises(InputError, match=rf"C\.psf: .*{cause}"):
        read_pseudopotential(write(damage(psf_text(carbon))), "C")


@settings(max_examples=40)
@given(
    st.one_of(st.integers(0, 200), st.integers(0, 130_000)), st.integers(0, 30), st.text("019.-+E spd\n/", max_size=4)
)
def test_any_edit_is_read_or_refused(carbon, write, start, length, patch):
    text = psf_text(carbon)
    try:
        read = read_pseudopotential(write(text[:start] + patch + text[start + length :]), "C")
    except InputError:
        return
    assert read.shells == carbon.shells
    assert np.isfinite([*read.ionic.ionic_lr, read.core.electrons_r, read.density.electrons_r]).all()


@pytest.mark.parametrize(
    ("xc", "warned"), [("PBE", False), ("GGA_X_PBE+GGA_C_PBE", False), ("WC", True), ("GLLB-SC", True)]
)
def test_another_functional_is_warned_of(carbon, write, warnings_log, xc, warned):
    FreeAtom("C", xc, write(psf_text(carbon)))
    assert ("was made for PBE" in warnings_log.text) == warned


@pytest.mark.parametrize(
    ("element", "ups", "choice", "warned"),
    [
        ("Au", 0, None, True),
        ("Au", 3, None, False),
        ("Au", 0, False, False),
        ("Ag", 0, None, False),
        ("Ag", 0, True, True),
        ("C", 0, True, False),
    ],
)
def test_a_heavy_element_without_relativity_is_warned_of(write, warnings_log, element, ups, choice, warned):
    pseudo = FreeAtom(element, "PBE", relativistic=bool(ups)).pseudo
    shells = "/".join(f"{shell.name}{shell.electrons:5.2f}" for shell in pseudo.shells)
    FreeAtom(element, "PBE", write(psf_text(pseudo, shells, ups)), choice)
    assert ("is not relativistic" in warnings_log.text) == warned
