"""What an analysis gives, in the user's frame and units: eV, Å, and bohr³ for polarizabilities."""

from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

LEADING = np.dtype(
    [
        ("direction", "U3"),
        ("occupied_state", "i8"),
        ("empty_state", "i8"),
        ("occupied_eV", "f8"),
        ("empty_eV", "f8"),
        ("cross_section_A2", "f8"),
        ("fraction", "f8"),
    ]
)
"""A row of `TransitionMap.leading`. States count from 1, and their energies from the Fermi level."""


def cross_section(energies_w: Array, alpha_w: Array) -> Array:
    """σ = (4πω / c) Im α in Å², from energies in eV and α in bohr³."""
    return 4 * np.pi / LIGHT_SPEED * BOHR_A**2 / HARTREE_EV * np.asarray(energies_w) * np.imag(alpha_w)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The polarizability tensor against the photon energy."""

    energies_w: Array
    alpha_wxx: Array
    """Complex. Component ij is given when i or j is a chosen direction, and is NaN otherwise."""
    directions: str
    broadening_eV: float
    converged: bool

    @property
    def mean_alpha_w(self) -> Array:
        """The diagonal of α, averaged over the chosen directions."""
        axes = ["xyz".index(direction) for direction in self.directions]
        return self.alpha_wxx[:, axes, axes].mean(axis=1)

    @property
    def cross_section_w(self) -> Array:
        """In Å², averaged over the chosen directions."""
        return cross_section(self.energies_w, self.mean_alpha_w)

    def components(self) -> dict[str, Array]:
        """The given components, under names such as `xy`."""
        return {
            first + second: self.alpha_wxx[:, i, j]
            for i, first in enumerate("xyz")
            for j, second in enumerate("xyz")
            if first in self.directions or second in self.directions
        }


@dataclass(frozen=True, eq=False)
class TransitionMap:
    """The absorption at one energy, spread over the energies of the occupied and the empty state."""

    energy_eV: float
    occupied_eV_i: Array
    """Both axes count from the Fermi level."""
    empty_eV_j: Array
    weight_ij: Array
    """In Å² per cell. The sum is the cross section."""
    dos_occupied_i: Array
    """In states per eV."""
    dos_empty_j: Array
    leading: Array
    """The largest transitions, as rows of `LEADING`."""


@dataclass(frozen=True, eq=False)
class InducedField:
    """The response to a field along one direction at one energy, on a cubic grid."""

    energy_eV: float
    direction: str
    origin_x: Array
    """The first grid point, in Å."""
    spacing_A: float
    density_ggg: Array
    """The complex induced charge density in e/Å³ per V/Å. Its dipole is α."""
    potential_ggg: Array
    """The complex induced potential in V per V/Å."""
    enhancement_ggg: Array
    """The size of the total field over that of the applied one."""
    radii_r: Array
    """In Å."""
    profile_r: Array
    """The complex radial profile of the density."""
