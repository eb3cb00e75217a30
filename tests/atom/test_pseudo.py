from dataclasses import replace

import numpy as np
import pytest
from ase.data import chemical_symbols
from atom.levels import level_errors

from mpi_tddft.atom.all_electron import solve_atom
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.channel import Channel
from mpi_tddft.atom.configuration import ground_configuration
from mpi_tddft.atom.files import read_pseudopotential
from mpi_tddft.atom.grid import Density, uniform_grid
from mpi_tddft.atom.projectors import separate
from mpi_tddft.atom.pseudopotential import GRID, Semilocal, solve_pseudo_atom
from mpi_tddft.atom.recipes import RECIPES
from mpi_tddft.errors import InputError
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc import gllb
from mpi_tddft.xc.functionals import functional

MEV = 1e-3 / HARTREE_EV


def test_every_element_to_bismuth_but_the_lanthanides_is_shipped():
    assert list(RECIPES) == chemical_symbols[1:57] + chemical_symbols[72:84]
    heavy = [element for element, recipe in RECIPES.items() if recipe.relativistic]
    assert heavy == [element for element in list(RECIPES)[36:] if element != "Ag"]


@pytest.mark.parametrize(
    "element", [pytest.param(name, marks=() if name in ("O", "Ti", "Ag") else pytest.mark.slow) for name in RECIPES]
)
def test_tables_give_the_levels_of_the_all_electron_atom(element):
    errors = level_errors(element, "PBE")
    assert max(map(abs, errors.values())) < 25


@pytest.mark.parametrize("element", ["Cu", "Ag", "Au", "S"])
def test_gllb_sc_pseudo_atom_has_the_all_electron_levels(element):
    """Both in the frozen screening, from the tables, and self-consistently."""
    assert max(map(abs, level_errors(element, "GLLB-SC").values())) < 10
    pseudo = FreeAtom(element, "GLLB-SC").pseudo
    true = solve_atom(element, "GLLB-SC", pseudo.relativistic).states
    levels = solve_pseudo_atom(pseudo, functional("GLLB-SC"), pseudo.shells)[1]
    assert [level.energy for level in levels] == pytest.approx([true[s].energy for s in pseudo.shells], abs=2 * MEV)


def test_gllb_sc_potential_of_the_uniform_gas_is_the_ldas():
    """The mean of √(ε_F − ε) over the Fermi sphere is 3π k_F / 16√2."""
    density_r = np.full_like(GRID.radii_r, 0.03)
    fermi = (3 * np.pi**2 * density_r) ** (1 / 3)
    model_r = GRID.gllb_potential(Density(density_r, density_r * 3 * np.pi * fermi / (16 * np.sqrt(2))))
    assert model_r[100:] == pytest.approx(GRID.exchange_correlation(functional("PW92"), density_r)[1][100:], rel=1e-5)


def test_only_gllb_sc_has_a_core_response_and_outside_its_radius_it_is_the_true_one():
    assert FreeAtom("S", "PBE").atom(BasisChoice("SZ")).core_response is None
    species, atom = FreeAtom("S", "GLLB-SC").atom(BasisChoice("SZ")), solve_atom("S", "GLLB-SC")
    radii_r, homo = atom.equation.grid.radii_r, max(state.energy for state in atom.states.values())
    core = [(shell.electrons, state) for shell, state in atom.states.items() if shell.n < 3]
    true_r = sum(f * gllb.root(homo - state.energy) * state.wave_r**2 for f, state in core) / (4 * np.pi * radii_r**2)
    outside = (radii_r > 1.55) & (radii_r < 2.0)
    assert species.core_response(radii_r[outside]) == pytest.approx(true_r[outside], rel=1e-5)


@pytest.mark.parametrize("element", ["H", "C", "O", "Na", "Al", "S", "K", "Fe", "Cu", "Br", "Ag", "Pt", "Au"])
def test_half_an_ionization_costs_what_it_does_in_the_all_electron_atom(element):
    pseudo, xc = FreeAtom(element, "PBE").pseudo, functional("PBE")
    outer = max(pseudo.shells)

    def ionized(shells):
        return [shell._replace(electrons=shell.electrons - 0.5 * (shell == outer)) for shell in shells]

    true_ion, true = (
        solve_atom(element, "PBE", pseudo.relativistic, shells).total_energy
        for shells in (ionized(ground_configuration(element)), None)
    )
    ion, neutral = (solve_pseudo_atom(pseudo, xc, shells)[0] for shells in (ionized(pseudo.shells), pseudo.shells))
    assert ion - neutral == pytest.approx(true_ion - true, abs=8 * MEV)


def test_default_silver_is_the_papers(reference):
    ours, theirs = FreeAtom("Ag", "WC").pseudo, read_pseudopotential(reference / "S2L2" / "Ag.psf")
    assert ours.shells == theirs.shells
    for mine, other, limit in (
        (ours.core.electrons_r, theirs.core.electrons_r, 1e-3),
        (ours.ionic.ionic_lr, theirs.ionic.ionic_lr, 3e-4),
    ):
        assert np.abs(mine - other).max() < limit * np.abs(other).max()


def test_gold_is_relativistic_unless_told_otherwise():
    default, plain = (FreeAtom("Au", "PBE", relativistic=choice).ghost(BasisChoice()) for choice in (None, False))
    assert default.orbitals[0].cutoff < 0.92 * plain.orbitals[0].cutoff


@pytest.mark.parametrize("strength", [-60.0, -5.0, 5.0, 200.0])
def test_a_channel_with_a_projector_agrees_with_a_dense_solver(strength):
    grid = uniform_grid(10.0, 250)
    radii_r, step = grid.radii_r, grid.steps_r[0]
    shape_r = radii_r * np.exp(-(radii_r**2))
    channel = Channel(grid, 0, -3 / np.hypot(radii_r, 0.5), shape_r[None], np.array([strength]))
    diagonal_r, off_r = channel.bands
    dense = np.diag(diagonal_r) + np.diag(off_r, -1) + np.diag(off_r, 1) + strength * step * np.outer(shape_r, shape_r)
    levels_n, waves_rn = np.linalg.eigh(dense)
    for energy in (-5.0, -2.2, -1.5, -0.5):
        assert channel.count_below(energy) == np.sum(levels_n < energy)
    for index in (0, 1):
        energy, wave_r = channel.level(index)
        assert energy == pytest.approx(levels_n[index], abs=1e-9)
        assert abs(wave_r @ waves_rn[:, index]) * np.sqrt(step) == pytest.approx(1, abs=1e-9)
    assert (dense + np.eye(len(dense))) @ channel.resolvent(-1.0, radii_r) == pytest.approx(radii_r, abs=1e-8)


def test_a_ghost_state_is_avoided_by_another_local_potential():
    """A well in the screening that the channels cancel leaves the smooth local potential with levels far too deep."""
    silver = FreeAtom("Ag", "PBE")
    well_r = 12 * np.exp(-((GRID.radii_r / 1.6) ** 8))
    haunted = replace(silver.pseudo, ionic=Semilocal(silver.pseudo.ionic.ionic_lr + well_r))
    screening_r = silver.screening_r - well_r
    separable = separate(haunted, screening_r)
    assert set(separable.l_R) < {0, 1, 2, 3}, "one channel's potential is the local one"
    for l in range(3):
        true = haunted.ionic.channel(l, screening_r).level()[0]
        assert separable.channel(l, screening_r).level()[0] == pytest.approx(true, abs=0.1 * MEV)


def test_a_ghost_state_that_no_local_potential_avoids_is_refused():
    with pytest.MonkeyPatch.context() as patch, pytest.raises(InputError, match="ghost state in its f channel"):
        patch.setitem(RECIPES, "Hf", replace(RECIPES["Hf"], radii=(1.4, 1.5, 1.8, 1.8), core_radius=1.3))
        FreeAtom("Hf", "PBE")
