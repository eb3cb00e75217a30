"""Radial functions, and what one kind of centre carries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import roots_legendre

from mpi_tddft.arrays import Array


@dataclass(frozen=True, eq=False)
class Radial:
    """R(r), zero beyond the cutoff. An orbital or projector is R(r) Y_lm; a density or potential is R(r) itself."""

    l: int
    cutoff: float
    reduced_r: Array
    """R(r) / r^l at evenly spaced radii from 0 to the cutoff, both included."""

    @cached_property
    def spline(self) -> CubicSpline:
        """R(r) / r^l inside the cutoff."""
        radii_r = np.linspace(0, self.cutoff, len(self.reduced_r))
        return CubicSpline(radii_r, self.reduced_r, bc_type=((1, 0.0), "not-a-knot"))

    def reduced(self, radii: Array) -> Array:
        """R(r) / r^l at any radii."""
        return np.where(radii < self.cutoff, self.spline(np.minimum(radii, self.cutoff)), 0.0)

    def __call__(self, radii: Array) -> Array:
        return self.reduced(radii) * radii**self.l


@dataclass(frozen=True, eq=False)
class HubbardShell:
    """A shell with a Hubbard correction."""

    projector: Radial
    """The function whose occupations are counted."""
    energy: float
    """U - J."""


@dataclass(frozen=True, eq=False)
class Species:
    """Orbitals run over `orbitals` and then over m = -l..l, with p = (y, z, x) and d = (xy, yz, z², xz, x² - y²)."""

    label: str
    number: int
    """The atomic number, positive for a ghost too."""
    ghost: bool
    valence: float
    """The electrons that it brings: none for a ghost."""
    orbitals: tuple[Radial, ...]
    populations: tuple[float, ...]
    """Electrons of the neutral atom in each of `orbitals`. They add up to `valence`."""
    core: Radial | None = None
    """The partial core density, in electrons per bohr³."""
    neutral_potential: Radial | None = None
    """The local pseudopotential plus the Hartree potential of `populations`. None for a ghost."""
    projectors: tuple[Radial, ...] = ()
    projector_energies: tuple[float, ...] = ()
    """The nonlocal pseudopotential is the sum of |projector> energy <projector|."""
    functional: str | None = None
    """The functional that the pseudopotential was made for, where it is known."""
    hubbard: tuple[HubbardShell, ...] = ()
    core_response: Radial | None = None
    """For GLLB-SC, the partial core's share of Σ f √(ε_ref - ε) |ψ|²."""
    spin_orbit_energies: tuple[float, ...] | None = None
    """With spin-orbit coupling, the ξ of each projector, whose energy E then is the operator E + ξ L·S."""

    @cached_property
    def neutral_density(self) -> Radial | None:
        """The valence density of the neutral atom in its own orbitals. None for a ghost."""
        filled = [(f, electrons) for f, electrons in zip(self.orbitals, self.populations, strict=True) if electrons]
        if not filled:
            return None
        cutoff = max(f.cutoff for f, _ in filled)
        radii_r = np.linspace(0, cutoff, 2000)
        density = Radial(0, cutoff, np.sum([electrons * f(radii_r) ** 2 for f, electrons in filled], axis=0))
        # The table itself must hold the valence, or the atom would not be quite neutral.
        nodes_r, weights_r = roots_legendre(400)
        radii_r = cutoff * (nodes_r + 1) / 2
        charge = 2 * np.pi * cutoff * np.sum(weights_r * radii_r**2 * density(radii_r))
        return Radial(0, cutoff, density.reduced_r * self.valence / charge)
