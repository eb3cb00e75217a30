"""The cavity of a particle in a dielectric: what it does to its densities, and to potentials from outside."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.spatial.distance import cdist

from mpi_tddft.arrays import Array
from mpi_tddft.footprint import Footprint
from mpi_tddft.medium.coupling import GridCoupling, ProductCoupling
from mpi_tddft.medium.modes import Modes, Orbits
from mpi_tddft.medium.surface import Surface
from mpi_tddft.parallel.team import Team
from mpi_tddft.spaces.space import Ambient, Charges, Sites
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.irreps import axis_irreps

_MULTIPOLES = 25
"""Of a centre's product functions, up to l = 4."""
_NEAR_FUNCTIONS = 2000
"""The product functions that reach a patch on the surface of a metal."""
_MODE_MATRICES = 6
"""Double-precision matrices between patches that are held while their modes are found."""


class Cavity(Ambient):
    """Its methods are collective, apart from `holds`. They give potentials on the sites, as [vector, site]."""

    def __init__(self, surface: Surface, epsilon: float, symmetry: Symmetry, team: Team, couple: Callable) -> None:
        """`couple` is that of the space whose sites are meant."""
        self.surface = surface
        self.epsilon = epsilon
        self._symmetry = symmetry
        self.points_gx = surface.points_gx
        """Where external potentials are asked for, in the symmetry frame."""
        orbits = Orbits(surface, symmetry)
        self.modes = cache(lambda irrep: Modes(surface, orbits, irrep, team))
        self.coupling: ProductCoupling | GridCoupling = couple(
            lambda functions: ProductCoupling(functions, surface.points_gx[orbits.firsts], team),
            lambda sites_gx: GridCoupling(sites_gx, surface.points_gx, team),
        )

    @staticmethod
    def footprint(patches: int, symmetry: Symmetry) -> Footprint:
        """An integral between patches takes 60 ns, the modes 0.24 ns times n³, and a byte 0.14 ns to read. Measured."""
        orbits = patches / len(symmetry.signs_sx)
        irreps = len(set(axis_irreps(symmetry)))
        centres = len(symmetry.positions_cx)
        coupling = orbits * (4 * _MULTIPOLES * centres + 8 * _NEAR_FUNCTIONS)
        modes = 4 * orbits**2
        seconds = 1e-9 * (60 * orbits * (irreps * patches + 10 * centres) + 0.24 * irreps * orbits**3)
        passes = 2 * 0.14e-9 * (coupling + modes)
        return Footprint(coupling + irreps * modes, 2 * _MODE_MATRICES * modes, seconds, interaction_seconds=passes)

    def _answer(self, potentials: Array, modes: Modes, inside: bool) -> Array:
        return self.coupling.on_sites(modes.charges(potentials, self.epsilon, inside), modes)

    def respond(self, density_vm: Array, irrep: int) -> Array:
        """The reaction field of densities, as `Space.unfold` gives them. It is the medium's kernel."""
        modes = self.modes(irrep)
        return self._answer(self.coupling.potentials(density_vm, modes), modes, inside=True)

    def change(self, potentials_fg: Array, irrep: int) -> Array:
        """The irrep's part of what the empty cavity adds to potentials in the bulk medium, from sources outside."""
        modes = self.modes(irrep)
        return self._answer(potentials_fg @ modes.adapted, modes, inside=False)

    @cached_property
    def _spacing(self) -> float:
        return float(np.sqrt(np.median(self.surface.full_areas_g)))

    def _entered_by(self, charges: Charges) -> bool:
        return bool(self.holds(charges.places(self.points_gx, self._spacing)).any())

    def screened(self, potential_fm: Array, charges: Charges, irrep: int) -> Array:
        """Charges that enter the cavity are taken to be in vacuum, and meet the medium's reaction."""
        surface_fg = charges.at_points(self.points_gx, self._spacing)
        if self._entered_by(charges):
            modes = self.modes(irrep)
            return potential_fm + self._answer(surface_fg @ modes.adapted, modes, inside=True)
        return (potential_fm + self.change(surface_fg, irrep)) / self.epsilon

    def to_light(self, charges: Charges, axis: int) -> Array:
        modes = self.modes(axis_irreps(self._symmetry)[axis])
        applied_g = self.points_gx[:, axis] - self.points_gx[:, axis].mean()
        (wall,) = modes.charges(applied_g[None] @ modes.adapted, self.epsilon, inside=False)
        return -charges.at_points(self.points_gx, self._spacing) @ (modes.adapted @ wall)

    def to_itself(self, charges: Charges, irrep: int) -> Array:
        modes = self.modes(irrep)
        potentials = charges.at_points(self.points_gx, self._spacing) @ modes.adapted
        inside = self._entered_by(charges)
        wall = modes.charges(potentials if inside else potentials / self.epsilon, self.epsilon, inside)
        return -np.sum(potentials * wall, axis=1)

    def dressed(self, sites: Sites) -> Sites:
        """The sites with the dipoles of the field inside the empty cavity.

        That field is not quite uniform, so functions of l > 1 feel it too, and partial spectra must count them. They
        count as p functions, and as made of the same orbitals as the first p function of their centre.
        """
        centred_xg = (self.points_gx - self.points_gx.mean(axis=0)).T  # the cavity leaves a constant as it is
        moments_mx = sites.moments_mx.copy()
        for x, irrep in enumerate(axis_irreps(self._symmetry)):
            moments_mx[:, 1 + x] += self.change(centred_xg[[x]], irrep)[0]
        sites = replace(sites, moments_mx=moments_mx)
        if sites.l_m is None or sites.channels_mll is None:
            return sites
        p_functions = np.flatnonzero(sites.l_m == 1)
        first_p_function_m = p_functions[np.searchsorted(sites.centre_m[p_functions], sites.centre_m)]
        counted_m = sites.channels_mll.any(axis=(1, 2), keepdims=True)
        channels_mll = np.where(counted_m, sites.channels_mll, sites.channels_mll[first_p_function_m])
        return replace(sites, l_m=np.minimum(sites.l_m, 1), channels_mll=channels_mll)

    def holds(self, points_gx: Array) -> Array:
        """Whether each point lies inside, where the surface fills the whole solid angle."""
        surface = self.surface
        heights = np.sum(surface.points_gx * surface.normals_gx, axis=1) - points_gx @ surface.normals_gx.T
        distances = cdist(points_gx, surface.points_gx).clip(np.sqrt(surface.full_areas_g) / 2)
        return heights / distances**3 @ surface.areas_g > 2 * np.pi
