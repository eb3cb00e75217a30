"""Densities and potentials on a uniform grid: the response with no product basis."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.mesh_functions import MeshOrbitals
from mpi_tddft.grids.spheres import superpose
from mpi_tddft.kernel.on_mesh import LocalOnMesh, MeshKernel
from mpi_tddft.kernel.products import GroundDensity
from mpi_tddft.orbitals.bessel import transform, wavenumbers
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.spaces.space import Charges, Sites, Space, Stage, T
from mpi_tddft.symmetry.irreps import characters
from mpi_tddft.units import BOHR_A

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


class Grid:
    """The exact check of the product basis. It is set up once, and gives a space for each irrep."""

    def __init__(self, density: GroundDensity, spacing: float | None, team: Team, stage: Stage) -> None:
        self.density = density
        system = density.system
        with stage("grid"):
            mesh = Mesh.covering(system.orbitals.basis, system.symmetry, spacing or resolving_spacing(system), team)
            self.orbitals = MeshOrbitals(system.pairs, mesh)
            density_ug = np.array([self.orbitals.density(density_e, 0) for density_e in density.matrices()], float)
            lost = team.total(density_ug.sum() * mesh.volume) - system.electrons
            density_ug += superpose(mesh, system.cores) / density.channels
        self.local = cache(lambda forms, gradient: LocalOnMesh(mesh, forms, gradient, density_ug))
        self.accuracy = {"grid_spacing_A": mesh.spacing * BOHR_A, "electron_count_error": abs(float(lost))}
        self.sizes = {"grid_points": int(np.prod([len(axis) for axis in mesh.axes]))}

    def space(self, irrep: int) -> Space:
        return GridSpace(self, irrep)


class GridSpace(Space):
    """Its sites are the points of this rank's slab that orbitals reach. A density is a charge on each."""

    kernel: MeshKernel

    def __init__(self, grid: Grid, irrep: int) -> None:
        self._orbitals = grid.orbitals
        self._mesh = mesh = grid.orbitals.mesh
        pairs = grid.orbitals.pairs
        own = mesh.team.span(len(pairs.first_p))
        kernel = MeshKernel(mesh, grid.orbitals.covered(), grid.density.channels, irrep, grid.local)
        super().__init__(grid.density.system, grid.density.channels, irrep, np.arange(own.start, own.stop), kernel)
        self._own_e = slice(pairs.start_p[own.start], pairs.start_p[own.stop])
        self.unit = mesh.volume**0.5  # the squares of the charges add up to volume × ∫ n²

    def _points(self) -> Array:
        indices = np.nonzero(self.kernel.covered_g)
        return np.stack([axis[index] for axis, index in zip(self._mesh.local_axes, indices, strict=True)], axis=1)

    def couple(self, to_functions: Callable[[ProductFunctions], T], to_points: Callable[[Array], T]) -> T:
        return to_points(self._points())

    def _bare_sites(self) -> Sites:
        """A point belongs to the nearest centre."""
        points_gx = self._points()
        centre_g = KDTree(self.system.symmetry.positions_cx).query(points_gx)[1]
        return Sites(centre_g, np.insert(points_gx, 0, 1.0, axis=1))

    def _in_vacuum(self, charges: Charges) -> Array:
        """The mesh lacks the mirror images of its points, so the irrep's part is taken here."""
        signs_sx = self.system.symmetry.signs_sx
        points_gx = self._points()
        images = zip(signs_sx, characters(self.system.symmetry)[self.irrep], strict=True)
        total = sum(sign * charges.at_points(points_gx * signs_x, self._mesh.spacing) for signs_x, sign in images)
        return total / len(signs_sx)

    def _elements(self, potential_vm: Array) -> Array:
        def own_elements(potential_g: Array) -> Array:
            return self._orbitals.elements(potential_g, self.irrep)[self._own_e].astype(np.float32)

        return np.array([list(map(own_elements, self.kernel.fields(potential_m))) for potential_m in potential_vm])

    def _expand(self, density_vue: Array) -> Array:
        def charges(own_e: Array) -> Array:
            density_g = self._orbitals.density(self.team.join(own_e), self.irrep)
            return density_g[self.kernel.covered_g] * self._mesh.volume

        return np.array([np.concatenate([charges(own_e) for own_e in own_ue]) for own_ue in density_vue], np.float32)
