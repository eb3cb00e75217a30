"""The dipole operator and its parts, for the observables of light.

The mean polarizability is that over the chosen directions, and only some axes are solved. So each solved axis has an
operator of its own, whose response to that axis is its share of the mean.
"""

from functools import cached_property

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import Light
from mpi_tddft.observables.observable import Observable
from mpi_tddft.orbitals.origin import partial_origin
from mpi_tddft.solvers.problem import Sector
from mpi_tddft.symmetry.directions import Directions, plan_directions
from mpi_tddft.symmetry.irreps import characters
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED


def cross_section(energies_w: Array, alpha_w: Array, epsilon: float = 1.0) -> Array:
    """σ = 4πω Im α / (c√ε) in Å², from energies in eV and α in bohr³."""
    factor = 4 * np.pi / (LIGHT_SPEED * epsilon**0.5) * BOHR_A**2 / HARTREE_EV
    return factor * np.asarray(energies_w) * np.imag(alpha_w)


class LightObservable(Observable):
    perturbation = Light

    def cross_section(self, energy_eV: float | Array, alpha: Array) -> Array:
        return cross_section(np.array(energy_eV), alpha, self.job.medium.epsilon)

    @cached_property
    def directions(self) -> Directions:
        return plan_directions(self.state.symmetry, self.job.response.directions)

    @cached_property
    def origin_x(self) -> Array:
        """In the user's frame."""
        return partial_origin(self.state)

    def axes(self, sector: Sector) -> list[int]:
        """The axis of each of the sector's drives."""
        return [self.directions.axes_q[sector.irrep][d] for d in sector.drives]

    def dipoles(self, sector: Sector) -> Array:
        """[site, x]: the dipole of each of the space's sites, about the origin of the partials."""
        symmetry = self.state.symmetry
        moments_mx = sector.space.sites.moments_mx
        origin_x = symmetry.rotation_xx @ (self.origin_x - symmetry.origin_x)
        return moments_mx[:, 1:] - moments_mx[:, :1] * origin_x

    def irrep_part(self, vectors_cx: Array, irrep: int) -> Array:
        """The part of a vector on each centre that can couple to an irrep's densities."""
        symmetry = self.state.symmetry
        signs_sx = symmetry.signs_sx * characters(symmetry)[irrep][:, None]
        return np.mean(vectors_cx[symmetry.images_sc] * signs_sx[:, None], axis=0)

    def dipole_potential(
        self, sector: Sector, axis: int, share_c: Array | float = 1.0, share_m: Array | float = 1.0
    ) -> Array:
        """The potential whose response to an axis is its share of the mean α: of some centres or sites, or of all."""
        share_c = np.broadcast_to(share_c, len(self.state.kinds_c))
        weights_cx = self.irrep_part(self.directions.weights(axis, share_c), sector.irrep)
        weights_mx = weights_cx[sector.space.sites.centre_m]
        return sector.space.fold(np.einsum("mx,mx->m", self.dipoles(sector), weights_mx) * share_m)
