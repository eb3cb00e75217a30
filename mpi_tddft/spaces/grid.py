"""Densities and potentials on a uniform grid: the response with no product basis."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh_functions import MeshOrbitals
from mpi_tddft.orbitals.bessel import transform, wavenumbers
from mpi_tddft.orbitals.system import System
from mpi_tddft.spaces.space import Sites
from mpi_tddft.terms.term import MeshKernel

_UNRESOLVED = 2e-5
"""The share of an orbital's or a core's norm that may lie above the wavenumber that the grid resolves."""
_COARSEST = 0.28
"""In bohr. A coarser grid would not resolve the gradients of the xc kernel, however soft the orbitals."""
_PRODUCT = 1.6
"""A product of two orbitals needs this many times their wavenumber: more than a Gaussian's √2, less than 2."""


def resolving_spacing(system: System) -> float:
    """A spacing that resolves the products of the orbitals and the partial cores, in bohr."""
    highest = np.pi / _COARSEST
    for species in system.species:
        radials = [f for f, filled in zip(species.orbitals, species.populations, strict=True) if filled]
        radials += [species.core] if species.core else []
        if radials:
            k = wavenumbers(40.0, 4 * max(f.cutoff for f in radials))
            tails_Rk = np.cumsum((transform(radials, k) * k)[:, ::-1] ** 2, axis=1)[:, ::-1]
            needed_R = np.sum(tails_Rk > _UNRESOLVED * tails_Rk[:, :1], axis=1)
            highest = max(highest, _PRODUCT * k[needed_R.max() - 1])
    return float(np.pi / highest)


class GridSpace:
    """A `Space` whose vectors hold the slab's points that orbitals reach, for one channel after the other.

    A density is a charge on each point.
    """

    def __init__(self, orbitals: MeshOrbitals, kernels: list[MeshKernel], channels: int, irrep: int) -> None:
        self.mesh, self.interacting = orbitals.mesh, bool(kernels)
        self._orbitals, self._kernels, self._channels, self._irrep = orbitals, kernels, channels, irrep
        self.covered_g = orbitals.covered()
        team, pairs = self.mesh.team, orbitals.pairs
        bounds = np.cumsum([0, *team.collect(int(self.covered_g.sum()))])
        own_g = np.arange(bounds[team.rank], bounds[team.rank + 1])
        self.places_m = np.concatenate([own_g + channel * bounds[-1] for channel in range(channels)])
        own = team.span(len(pairs.first_p))
        self.pairs_p = np.arange(own.start, own.stop)
        self._elements = slice(pairs.start_p[own.start], pairs.start_p[own.stop])

    @cached_property
    def sites(self) -> Sites:
        """A point belongs to the nearest centre."""
        indices = np.nonzero(self.covered_g)
        points_gx = np.stack([axis[index] for axis, index in zip(self.mesh.local_axes, indices, strict=True)], axis=1)
        centre_g = KDTree(self.mesh.symmetry.positions_cx).query(points_gx)[1]
        return Sites(centre_g, np.insert(points_gx, 0, 1.0, axis=1))

    def fold(self, potential_m: Array) -> Array:
        return np.tile(potential_m, self._channels).astype(np.float32)

    def unfold(self, density_m: Array) -> Array:
        return self._by_channel(density_m).sum(axis=0)

    def elements(self, potential_vm: Array) -> Array:
        def own_elements(potential_g: Array) -> Array:
            return self._orbitals.elements(potential_g, self._irrep)[self._elements].astype(np.float32)

        return np.array([[own_elements(field_g) for field_g in self._fields(vector)] for vector in potential_vm])

    def expand(self, density_vue: Array) -> Array:
        def charges(own_e: Array) -> Array:
            density_g = self._orbitals.density(self.mesh.team.join(own_e), self._irrep)
            return density_g[self.covered_g] * self.mesh.volume

        return np.array([np.concatenate([charges(own_e) for own_e in own_ue]) for own_ue in density_vue], np.float32)

    def interact(self, density_vm: Array) -> Array:
        potential_vm = np.zeros_like(density_vm)
        for density_m, potential_m in zip(density_vm, potential_vm, strict=True):
            density_ug = self._fields(density_m / self.mesh.volume)
            potential_ug = np.zeros_like(density_ug)
            for kernel in self._kernels:
                potential_ug += kernel(density_ug, self._irrep)
            potential_m[:] = potential_ug[:, self.covered_g].ravel()
        return potential_vm

    def _by_channel(self, vector_m: Array) -> Array:
        return vector_m.reshape(self._channels, len(vector_m) // self._channels)

    def _fields(self, vector_m: Array) -> Array:
        fields_ug = np.zeros((self._channels, *self.mesh.shape), np.float32)
        fields_ug[:, self.covered_g] = self._by_channel(vector_m)
        return fields_ug
