"""Files with rough tables and a sound atom are read, and files whose atom is wrong are not."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from atom.writers import RADII, analytic_upf_text, hgh_tables, psml_text, upf_text

from mpi_tddft.atom.all_electron import solve_atom
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.files import read_pseudopotential
from mpi_tddft.atom.projectors import separate
from mpi_tddft.atom.pseudopotential import GRID, filled_levels
from mpi_tddft.errors import InputError
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc.functionals import functional

EVEN = np.arange(1, 2001) * 0.01
HYDROGEN_EV = -6.36
"""The 1s level of the spherical, unpolarized atom with PZ."""


def levels_eV(pseudo):
    levels = filled_levels(pseudo.ionic, pseudo.screening(functional(pseudo.functional)), pseudo.shells)
    return [HARTREE_EV * level.energy for level in levels]


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "file").write_text(text)
        return read_pseudopotential(tmp_path / "file")

    return from_text


def hydrogen(change=lambda local_r: local_r, betas=(), strengths=()):
    local_r = hgh_tables("H", radii_r=EVEN)[1]
    return analytic_upf_text("H", 1, change(local_r), betas, np.diag(strengths), EVEN)


@pytest.mark.parametrize(
    "text",
    [
        hydrogen(lambda local_r: local_r + np.r_[4.0, -3.0, 1.0, np.zeros(1997)]),
        hydrogen(lambda local_r: local_r * (EVEN < 10)),
        hydrogen(lambda local_r: local_r * (EVEN < 6)),
        hydrogen(lambda local_r: local_r + 0.01 * np.sin(1e3 * EVEN) * (EVEN > 10)),
        hydrogen(betas=[(1, EVEN * (EVEN < 0.8))], strengths=[-1e-6]),
        hydrogen(betas=[(1, np.sin(1e3 * EVEN) * (EVEN < 0.8))], strengths=[1e-7]),
    ],
    ids=["ringing at the origin", "cut at 10", "padded", "noisy tail", "weak edge", "weak noise"],
)
def test_roughness_that_leaves_the_atom_alone_is_accepted(read, warnings_log, text):
    assert levels_eV(read(text)) == pytest.approx([HYDROGEN_EV], abs=0.005)
    assert not warnings_log.text


@pytest.mark.parametrize("depth", [0.1, 1.0])
def test_a_box_that_a_projector_makes_up_for_is_accepted(read, depth):
    """The operator |δV u⟩⟨δV u| / ⟨u|δV|u⟩ acts on the 1s state u as δV does."""
    pseudo = read(hydrogen())
    wave_r = np.interp(EVEN, GRID.radii_r, pseudo.ionic.channel(0, pseudo.screening(functional("PZ"))).level()[1])
    box_r = depth * (EVEN < 1.005)
    strength = 1 / (0.01 * box_r @ wave_r**2)
    text = hydrogen(lambda local_r: local_r - box_r, [(0, box_r * wave_r / EVEN)], [strength])
    assert levels_eV(read(text)) == pytest.approx([HYDROGEN_EV], abs=0.015)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (hydrogen(lambda local_r: local_r + 3.0 * (np.abs(EVEN - 1.2) < 0.005)), "jumps at 1.2 bohr"),
        (hydrogen(lambda local_r: local_r * (np.abs(EVEN - 0.8) > 0.2)), "jumps"),
        (hydrogen(lambda local_r: local_r - 1.0 * (EVEN < 1.005)), "jumps at 1 bohr"),
        (
            hydrogen(betas=[(2, EVEN**2 * np.exp(-(EVEN**2)) + 9.0 * (np.abs(EVEN - 2) < 0.005))], strengths=[1]),
            "jumps",
        ),
        (hydrogen(betas=[(0, 1.0 * (EVEN < 1.005))], strengths=[1.0]), "drops to zero at 1 bohr, and a level lies"),
        (hydrogen(lambda local_r: local_r / 2), "do not tend .* but to that of 0.5"),
    ],
    ids=["spike", "gap", "box", "spike in an empty channel", "edge", "unit"],
)
def test_roughness_that_changes_the_atom_is_refused(read, text, cause):
    with pytest.raises(InputError, match=f"damaged UPF file: .*{cause}"):
        read(text)


def test_a_kink_on_a_coarse_mesh_is_no_damage(read):
    """ONCVPSP's projectors reach zero on a slope, within a few points. This one moves the level by 0.8 eV."""
    radii_r = RADII[::2]
    valence, local_r, *_ = hgh_tables("H", radii_r=radii_r)
    end = radii_r[np.searchsorted(radii_r, 1.2)]

    def shape(at_r):
        return at_r**9 * np.maximum(end - at_r, 0)

    coarse = analytic_upf_text("H", valence, local_r, [(0, shape(radii_r))], [[20.0]], radii_r)
    assert np.abs(np.diff(shape(radii_r), 2)).max() > 0.2 * shape(radii_r).max()
    fine = hydrogen(betas=[(0, shape(EVEN))], strengths=[20.0])
    assert levels_eV(read(coarse)) == pytest.approx(levels_eV(read(fine)), abs=0.02)


@cache
def carbon():
    free = FreeAtom("C", "PBE")
    return free.pseudo, separate(free.pseudo, free.screening_r)


def stating_carbon(form, scale=1.0, unit=1.0):
    """A file that states the true configuration, density and levels, with its projectors' energies scaled."""
    pseudo, separable = carbon()
    separable = replace(separable, energies_R=scale * separable.energies_R)
    energies = [unit * energy / HARTREE_EV for energy in levels_eV(pseudo)]
    if form == "psml":
        shells = "".join(f'<shell n="2" l="{letter}" occupation="2"/>' for letter in "sp")
        stated = "".join(f'<slps n="2" l="{l}" eref="{energy}"/>' for l, energy in zip("sp", energies, strict=True))
        text = psml_text(pseudo, separable)
        text = text.replace("</pseudo-atom", f"<valence-configuration>{shells}</valence-configuration></pseudo-atom")
        return text.replace(
            "</psml>", f'<semilocal-potentials set="non_relativistic">{stated}</semilocal-potentials></psml>'
        )
    waves = "".join(
        f'<PP_CHI.{n} label="2{letter}" occupation="2" pseudo_energy="{2 * energies[n - 1]}"/>'
        for n, letter in enumerate("SP", 1)
    )
    return upf_text(pseudo, separable).replace("<PP_RHOATOM>", waves + "<PP_RHOATOM>")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["psml", "upf"])
def test_a_file_is_held_to_what_it_states(read, warnings_log, form):
    read(stating_carbon(form))
    assert not warnings_log.text
    with pytest.raises(InputError, match=r"not give its own density, and its 2s level .* states -13\.7"):
        read(stating_carbon(form, scale=0.8))
    assert levels_eV(read(stating_carbon(form, unit=2.0))) == pytest.approx(levels_eV(carbon()[0]), abs=0.002)
    assert "where it states -27." in warnings_log.text


def test_the_all_electron_atom_stands_in_for_levels_that_are_not_stated(read, warnings_log):
    read(stating_carbon("upf", unit=0.0))
    assert not warnings_log.text
    read(stating_carbon("upf", scale=0.8, unit=0.0))
    assert "eV from the all-electron atom's" in warnings_log.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("author", "warning"), [("Goedecker/Hartwigsen/Hutter/Teter", "^$"), ("", "has the levels of the relativistic Au")]
)
def test_hgh_gold_is_relativistic_whatever_its_header_says(tmp_path, warnings_log, author, warning):
    header = f'functional="SLA-PZ-NOGX-NOGC" author="{author}"'
    (tmp_path / "Au.upf").write_text(analytic_upf_text("Au", *hgh_tables("Au", "gth-pade-q11"), header))
    free = FreeAtom("Au", "PZ", tmp_path / "Au.upf")
    assert free.pseudo.relativistic and re.search(warning, warnings_log.text)
    true = solve_atom("Au", "PZ", True).equation
    true_eV = [HARTREE_EV * true.bound(shell.n, shell.l).energy for shell in free.pseudo.shells]
    assert levels_eV(free.pseudo) == pytest.approx(true_eV, abs=0.05)


def test_public_files_with_rough_tables(cases, warnings_log):
    folder = cases / "faults/pseudopotentials"
    for name in ("H_box.upf", "H_weak_projector.psml"):
        assert levels_eV(read_pseudopotential(folder / name)) == pytest.approx([HYDROGEN_EV], abs=0.005)
    stated = re.findall(r'<proj l="(?:s" seq="\d|[pd]" seq="1)".* eref="([^"]*)"', (folder / "Fe.psml").read_text())
    stated_eV = [HARTREE_EV * float(energy) for energy in stated]
    assert levels_eV(read_pseudopotential(folder / "Fe.psml")) == pytest.approx(stated_eV, abs=0.003)
    assert FreeAtom("Si", "PBE", folder / "Si_ONCV_PBE-1.0.upf").atom(BasisChoice("SZ")).valence == 4
    old, new = (
        read_pseudopotential(path) for path in (folder / "Ag_version_0.8.psml", cases / "pseudopotentials/Ag.psml")
    )
    assert levels_eV(old) == levels_eV(new)
    assert not warnings_log.text
