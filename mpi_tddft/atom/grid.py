"""Radial grids, and the mean field of a spherical density on them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from mpi_tddft.arrays import Array
from mpi_tddft.errors import ConvergenceError
from mpi_tddft.xc import gllb
from mpi_tddft.xc.functionals import Functional, functional

TABLE_POINTS = 500
_THIN = 1e-10
"""The xc potential fades out below this density, where a GGA's would be noise."""


@dataclass(frozen=True, eq=False)
class Density:
    """A spherical density, with the sum that GLLB-SC needs beside it."""

    electrons_r: Array
    response_r: Array
    """Σ f √(ε_ref − ε) |ψ|² over the same states."""

    def __add__(self, other: "Density") -> "Density":
        return Density(self.electrons_r + other.electrons_r, self.response_r + other.response_r)


@dataclass(frozen=True, eq=False)
class Level:
    """A filled shell of an atom."""

    electrons: float
    energy: float
    probability_r: Array
    """Its radial probability, whose integral over r is one."""


@dataclass(frozen=True, eq=False)
class RadialGrid:
    """Radii that are a smooth function of their index, without the origin."""

    radii_r: Array
    steps_r: Array
    """The derivative of the radius by the index."""

    def integral(self, values_r: Array) -> float:
        """∫ f dr, for an f that vanishes at both ends."""
        return float(values_r @ self.steps_r)

    def volume_integral(self, values_r: Array) -> float:
        return self.integral(4 * np.pi * self.radii_r**2 * values_r)

    def running_integral(self, values_r: Array) -> Array:
        """∫ f dr from the first radius to each one."""
        index_r = np.arange(len(values_r))
        return CubicSpline(index_r, values_r * self.steps_r).antiderivative()(index_r)

    def derivative(self, values_r: Array) -> Array:
        index_r = np.arange(len(values_r))
        return CubicSpline(index_r, values_r)(index_r, 1) / self.steps_r

    def density(self, levels: Iterable[Level], reference: float) -> Density:
        """Of some of an atom's levels. ε_ref is the `reference`, the atom's highest filled level."""
        electrons_r, response_r = np.zeros_like(self.radii_r), np.zeros_like(self.radii_r)
        for level in levels:
            share_r = level.electrons * level.probability_r / (4 * np.pi * self.radii_r**2)
            electrons_r += share_r
            response_r += share_r * gllb.root(np.array(reference - level.energy))
        return Density(electrons_r, response_r)

    def hartree(self, density_r: Array) -> Array:
        radii_r = self.radii_r
        shell_r = 4 * np.pi * radii_r**2 * density_r
        enclosed_r = self.running_integral(shell_r) + shell_r[0] * radii_r[0] / 3
        outer_r = self.running_integral(shell_r / radii_r)
        return enclosed_r / radii_r + outer_r[-1] - outer_r

    def exchange_correlation(self, xc: Functional, density_r: Array) -> tuple[float, Array]:
        """The energy, and the potential ∂e/∂n − ∇·(2 ∂e/∂σ ∇n)."""
        slope_r = self.derivative(density_r)
        energy_r, potential_r, by_sigma_r = xc.first(density_r, slope_r**2)
        if xc.gradient:
            flux_r = 2 * by_sigma_r * slope_r
            potential_r = potential_r - self.derivative(flux_r) - 2 * flux_r / self.radii_r
        return self.volume_integral(energy_r), potential_r * density_r**2 / (density_r**2 + _THIN**2)

    def gllb_potential(self, density: Density) -> Array:
        """2 ε_x + K Σ f √(ε_ref − ε) |ψ|² / n + v_c."""
        density_r = density.electrons_r
        exchange_r = functional(gllb.EXCHANGE).first(density_r, self.derivative(density_r) ** 2)[0]
        correlation_r = self.exchange_correlation(functional(gllb.CORRELATION), density_r)[1]
        return (2 * exchange_r + gllb.K * density.response_r) * density_r / (density_r**2 + _THIN**2) + correlation_r

    def mean_field(self, xc: Functional, valence: Density, core: Density | None = None) -> tuple[float, Array]:
        """The Hartree and xc energy and potential. The partial core enters only xc. GLLB-SC's energy is PBEsol's."""
        hartree_r = self.hartree(valence.electrons_r)
        whole = valence + core if core else valence
        energy, potential_r = self.exchange_correlation(xc, whole.electrons_r)
        if xc.uses_levels:
            potential_r = self.gllb_potential(whole)
        return energy + self.volume_integral(hartree_r * valence.electrons_r) / 2, potential_r + hartree_r


def logarithmic_grid(first: float, last: float, step: float) -> RadialGrid:
    radii_r = np.exp(np.arange(np.log(first), np.log(last), step))
    return RadialGrid(radii_r, step * radii_r)


def uniform_grid(wall: float, intervals: int) -> RadialGrid:
    """The points strictly between the origin and a wall."""
    return RadialGrid(np.arange(1, intervals) * wall / intervals, np.full(intervals - 1, wall / intervals))


def highest(levels: Iterable[Level]) -> float:
    """The energy of the highest level that holds electrons."""
    return max(level.energy for level in levels if level.electrons)


def self_consistent(
    grid: RadialGrid,
    xc: Functional,
    occupy: Callable[[Array], list[Level]],
    screening_r: Array,
    core: Density | None = None,
    tolerance: float = 1e-8,
) -> tuple[float, Array]:
    """The total energy and the screening potential, by Pulay's mixing.

    `occupy` takes a screening potential to the filled levels.
    """
    inputs: list[Array] = []
    residuals: list[Array] = []
    for _ in range(200):
        levels = occupy(screening_r)
        density = grid.density(levels, highest(levels))
        density_r = density.electrons_r
        field_energy, output_r = grid.mean_field(xc, density, core)
        weights_r = grid.radii_r * np.sqrt(4 * np.pi * density_r * grid.steps_r)
        residual_r = output_r - screening_r
        error = np.linalg.norm(weights_r * residual_r)
        if error < tolerance:
            band_energy = sum(level.electrons * level.energy for level in levels)
            return band_energy - grid.volume_integral(density_r * screening_r) + field_energy, screening_r
        inputs, residuals = [*inputs[-5:], screening_r], [*residuals[-5:], residual_r]
        screening_r = screening_r + 0.4 * residual_r
        if error < 0.3 and len(inputs) > 1:
            input_steps, residual_steps = np.diff(inputs, axis=0), np.diff(residuals, axis=0)
            shares = np.linalg.lstsq((residual_steps * weights_r).T, residual_r * weights_r, rcond=1e-10)[0]
            screening_r = screening_r - shares @ (input_steps + 0.4 * residual_steps)
    raise ConvergenceError(f"the free atom did not converge with {xc.name}. Try another functional, or supply a file")
