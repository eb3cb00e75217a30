"""The dipole operator and its parts, for the analyses of light.

The mean polarizability is that over the chosen directions, and only some axes are solved. So each solved axis has an
operator of its own, whose response to that axis is its share of the mean.
"""

from functools import cached_property, lru_cache

import numpy as np

from mpi_tddft.analysis.analysis import Analysis
from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.system import System
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.directions import Directions, plan_directions
from mpi_tddft.symmetry.irreps import characters
from mpi_tddft.symmetry.point_group import find_symmetry


def partial_origin(system: System) -> Array:
    """The centre of the atoms' bounding box, moved onto the nearest point that the point group keeps. User's frame."""
    return _origin(system.structure, tuple(system.kinds_c.tolist())).copy()


@lru_cache(maxsize=1)
def _origin(structure: Structure, kinds: tuple[int, ...]) -> Array:
    atoms_cx = structure.positions_cx[~structure.ghost_c]
    symmetry = find_symmetry(structure.positions_cx, np.array(kinds))
    centre_x = symmetry.rotation_xx @ ((atoms_cx.min(axis=0) + atoms_cx.max(axis=0)) / 2 - symmetry.origin_x)
    return symmetry.point_group_oxx.mean(axis=0) @ centre_x @ symmetry.rotation_xx + symmetry.origin_x


class LightAnalysis(Analysis):
    """An analysis of the response to light."""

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
        symmetry, moments_mx = self.state.symmetry, sector.space.sites.moments_mx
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
