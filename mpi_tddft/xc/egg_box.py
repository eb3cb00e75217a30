"""The ripple of a free atom's xc energy as it moves across the mesh, which is taken off the energy and the forces.

The ripple has the mesh's period h and its cubic symmetry, so it is a series in
cos(2π i x/h) cos(2π j y/h) cos(2π k z/h).
"""

from itertools import combinations_with_replacement, permutations

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.spheres import superpose
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.parallel.team import ALONE, Team
from mpi_tddft.symmetry.point_group import no_symmetry
from mpi_tddft.xc.functionals import Functional
from mpi_tddft.xc.on_mesh import xc_potential

_ORDERS = 3
"""Terms of the series along each axis. As many positions, from a cell's corner to its middle, fix them."""
_DENSE_RADIUS = 4.5
"""In bohr. Only the dense part of an atom ripples, so its tail is faded out between half of this and all of it."""


class EggBox:
    """The series of each species, for one functional and one spacing."""

    def __init__(self, species: tuple[Species, ...], functional: Functional, spacing: float, team: Team) -> None:
        """Collective: the ranks share the atom's positions."""
        self._team = team
        self._functional = functional
        self._spacing = spacing
        self._series = np.array([self._fit(one) for one in species])

    def __call__(self, kinds_c: Array, positions_cx: Array) -> tuple[float, Array]:
        """The ripple of all atoms, and its forces."""
        wavenumbers_k = 2 * np.pi * np.arange(_ORDERS) / self._spacing
        phases_xck = positions_cx.T[:, :, None] * wavenumbers_k
        waves_xck = np.cos(phases_xck)
        slopes_xck = -np.sin(phases_xck) * wavenumbers_k

        def summed(factors_xck: Array) -> Array:
            return np.einsum("cijk,ci,cj,ck->c", self._series[kinds_c], *factors_xck)

        forces_cx = np.empty(positions_cx.shape)
        for x in range(3):
            factors_xck = waves_xck.copy()
            factors_xck[x] = slopes_xck[x]
            forces_cx[:, x] = -summed(factors_xck)
        return float(summed(waves_xck).sum()), forces_cx

    def _fit(self, species: Species) -> Array:
        energies = np.zeros((_ORDERS,) * 3)
        if not species.neutral_density:
            return energies
        atom = _dense_part([species.neutral_density, *filter(None, [species.core])])
        shifts = np.linspace(0, self._spacing / 2, _ORDERS)
        corners = list(combinations_with_replacement(range(_ORDERS), 3))
        for corner in corners[self._team.rank :: self._team.size]:
            energy = self._energy_at(atom, shifts[list(corner)])
            for image in permutations(corner):
                energies[image] = energy
        self._team.sum(energies)
        inverse = np.linalg.inv(np.cos(2 * np.pi * np.outer(shifts / self._spacing, np.arange(_ORDERS))))
        series = np.einsum("ix,jy,kz,xyz->ijk", inverse, inverse, inverse, energies)
        series[0, 0, 0] = 0.0  # the mean is the atom's true energy
        return series

    def _energy_at(self, density: Radial, position_x: Array) -> float:
        atom = Basis(((density,),), np.zeros(1, int), position_x[None])
        mesh = Mesh.covering(atom, no_symmetry(atom.positions_cx), self._spacing, ALONE)
        return xc_potential(mesh, self._functional, superpose(mesh, atom, dtype=np.float32)[None])[0]


def _dense_part(densities: list[Radial]) -> Radial:
    cutoff = min(max(density.cutoff for density in densities), _DENSE_RADIUS)
    radii_r = np.linspace(0, cutoff, 2000)
    fade_r = np.cos(np.pi / 2 * np.clip(2 * radii_r / cutoff - 1, 0, 1)) ** 4
    return Radial(0, cutoff, sum(density(radii_r) for density in densities) * fade_r)
