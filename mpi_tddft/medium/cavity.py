"""The cavity of a particle in a dielectric: what it does to its densities, and to potentials from outside."""

from functools import cache, cached_property

import numpy as np
from scipy.spatial.distance import cdist

from mpi_tddft.arrays import Array
from mpi_tddft.medium.coupling import GridCoupling, ProductCoupling
from mpi_tddft.medium.modes import Modes, Orbits
from mpi_tddft.medium.surface import Surface
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.terms.extension import Extension, Host


class Cavity(Extension):
    """Its methods are collective, apart from `holds`. They give potentials on the sites, as [vector, site]."""

    def __init__(self, surface: Surface, epsilon: float, host: Host) -> None:
        self.surface, self.epsilon, self._symmetry = surface, epsilon, host.system.symmetry
        self.points_gx = surface.points_gx
        """Where external potentials are asked for, in the symmetry frame."""
        orbits = Orbits(surface, self._symmetry)
        self.modes = cache(lambda irrep: Modes(surface, orbits, irrep, host.team))
        self._coupling = (
            ProductCoupling(host.sites, self.points_gx[orbits.firsts], host.team)
            if isinstance(host.sites, ProductFunctions)
            else GridCoupling(host.sites, self.points_gx, host.team)
        )

    def _answer(self, potentials: Array, modes: Modes, inside: bool) -> Array:
        return self._coupling.on_sites(modes.charges(potentials, self.epsilon, inside), modes)

    def respond(self, density_vm: Array, irrep: int) -> Array:
        """The reaction field of densities, as `Space.unfold` gives them. It is the medium's kernel."""
        modes = self.modes(irrep)
        return self._answer(self._coupling.potentials(density_vm, modes), modes, inside=True)

    def change(self, potentials_fg: Array, irrep: int) -> Array:
        """The irrep's part of what the empty cavity adds to potentials in the bulk medium, from sources outside."""
        modes = self.modes(irrep)
        return self._answer(potentials_fg @ modes.adapted, modes, inside=False)

    def reaction(self, potentials_fg: Array, irrep: int) -> Array:
        """The irrep's part of what the medium adds to potentials in vacuum. In the cavity it holds for any source."""
        modes = self.modes(irrep)
        return self._answer(potentials_fg @ modes.adapted, modes, inside=True)

    @cached_property
    def dipole_changes(self) -> Array:
        """[site, x]: the `change` of the potential of a unit field along x."""
        centred_xg = (self.points_gx - self.points_gx.mean(axis=0)).T  # the cavity leaves a constant as it is
        irreps = axis_irreps(self._symmetry)
        return np.concatenate([self.change(centred_xg[[x]], irreps[x]) for x in range(3)]).T

    def holds(self, points_gx: Array) -> Array:
        """Whether each point lies inside, where the surface fills the whole solid angle."""
        surface = self.surface
        heights = np.sum(surface.points_gx * surface.normals_gx, axis=1) - points_gx @ surface.normals_gx.T
        distances = cdist(points_gx, surface.points_gx).clip(np.sqrt(surface.full_areas_g) / 2)
        return heights / distances**3 @ surface.areas_g > 2 * np.pi
