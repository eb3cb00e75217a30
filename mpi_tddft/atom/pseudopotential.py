"""A norm-conserving pseudopotential, and the free pseudo-atom that it makes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from mpi_tddft.arrays import Array
from mpi_tddft.atom.channel import Channel
from mpi_tddft.atom.configuration import Shell, rank
from mpi_tddft.atom.grid import TABLE_POINTS, Density, Level, highest, self_consistent, uniform_grid
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.xc.functionals import Functional

GRID = uniform_grid(40.0, 10_000)
"""The grid of every pseudopotential. Nothing on it has a cusp, so three-point differences serve."""


@dataclass(frozen=True, eq=False)
class Semilocal:
    """A potential for each angular momentum. Those beyond the last feel the last."""

    ionic_lr: Array

    def channel(self, l: int, screening_r: Array) -> Channel:
        return Channel(GRID, l, self.ionic_lr[min(l, len(self.ionic_lr) - 1)] + screening_r)


@dataclass(frozen=True, eq=False)
class Separable:
    """One local potential, plus Σ |projector⟩ energy ⟨projector|."""

    local_r: Array
    local_radius: float
    """Beyond it the local potential is that of a point charge."""
    l_R: Array
    shapes_Rr: Array
    """r times each projector, normalized."""
    energies_R: Array

    def channel(self, l: int, screening_r: Array) -> Channel:
        own_R = self.l_R == l
        return Channel(GRID, l, self.local_r + screening_r, self.shapes_Rr[own_R], self.energies_R[own_R])


@dataclass(frozen=True, eq=False)
class Coupling:
    """The spin-orbit part of a separable pseudopotential: Σ |projector⟩ energy L·S ⟨projector|."""

    l_R: Array
    shapes_Rr: Array
    """r times each projector, normalized."""
    energies_R: Array


@dataclass(frozen=True, eq=False)
class Pseudopotential:
    element: str
    functional: str | None
    relativistic: bool
    shells: tuple[Shell, ...]
    """The shells of the neutral atom that are not in the core, by l and then by n."""
    ionic: Semilocal | Separable
    """The unscreened potential."""
    core: Density
    """The partial core."""
    density: Density
    """The valence density of the free atom."""
    spin_orbit: Coupling | Semilocal | None = None
    """The factor of L·S, where it was asked for. A semilocal one has a potential for each l of `ionic`."""

    @property
    def valence(self) -> float:
        return sum(shell.electrons for shell in self.shells)

    def screening(self, xc: Functional) -> Array:
        return GRID.mean_field(xc, self.density, self.core)[1]


def filled_levels(ionic: Semilocal | Separable, screening_r: Array, shells: Sequence[Shell]) -> list[Level]:
    """The level of each shell in a given screening."""
    levels = []
    for shell in shells:
        energy, wave_r = ionic.channel(shell.l, screening_r).level(rank(shell, shells))
        levels.append(Level(shell.electrons, energy, wave_r**2))
    return levels


def solve_pseudo_atom(pseudo: Pseudopotential, xc: Functional, shells: Sequence[Shell]) -> tuple[float, list[Level]]:
    """The self-consistent total energy and levels of a configuration."""

    def occupy(screening_r: Array) -> list[Level]:
        return filled_levels(pseudo.ionic, screening_r, shells)

    energy, screening_r = self_consistent(GRID, xc, occupy, pseudo.screening(xc), pseudo.core, tolerance=1e-5)
    return energy, occupy(screening_r)


def relaxed(pseudo: Pseudopotential, xc: Functional) -> Pseudopotential:
    """The same with the density of its self-consistent neutral atom."""
    levels = solve_pseudo_atom(pseudo, xc, pseudo.shells)[1]
    return replace(pseudo, density=GRID.density(levels, highest(levels)))


def tabulate(l: int, cutoff: float, radii_r: Array, values_r: Array) -> Radial:
    """The table of a smooth R(r). Close to the origin, where differences lose r^l, R / r^l is continued in r²."""
    trusted = radii_r > 0.02 * l
    table_r = np.linspace(0, cutoff, TABLE_POINTS)
    radii_r, reduced_r = radii_r[trusted], values_r[trusted] / radii_r[trusted] ** l
    near = radii_r < radii_r[0] + 0.05
    inner_r = np.polynomial.Polynomial.fit(radii_r[near] ** 2, reduced_r[near], 1)(table_r**2)
    return Radial(l, cutoff, np.where(table_r < radii_r[0], inner_r, CubicSpline(radii_r, reduced_r)(table_r)))


def reach(values_r: Array, threshold: float) -> float:
    """The radius beyond which a function on the grid stays below a threshold."""
    return float(GRID.radii_r[np.flatnonzero(np.abs(values_r) >= threshold).max(initial=0)] + GRID.steps_r[0] / 2)


def fade(start: float, stop: float) -> Array:
    """One inside `start` and zero beyond `stop`, with two continuous derivatives."""
    left_r = np.clip((stop - GRID.radii_r) / (stop - start), 0, 1)
    return left_r**3 * (10 - 15 * left_r + 6 * left_r**2)
