"""The medium that a job asks for, and its share of the potential in pictures of the near field."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from ase.data import chemical_symbols, covalent_radii, vdw_radii

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.medium.cavity import Cavity
from mpi_tddft.medium.surface import Surface, atoms_surface, sphere_surface
from mpi_tddft.orbitals.origin import partial_origin
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.symmetry.point_group import find_symmetry
from mpi_tddft.units import BOHR_A

_SCALE = 1.2
"""On van der Waals radii, as is usual in continuum models."""
_BEYOND_COVALENT_A = 0.6
"""For an element without one. This is how far the spheres of silver and gold reach beyond their covalent radii."""


def default_radius_A(number: int) -> float:
    """The radius of an element's sphere, from ASE's tables."""
    if number < len(vdw_radii) and np.isfinite(vdw_radii[number]):
        return _SCALE * float(vdw_radii[number])
    return float(covalent_radii[number]) + _BEYOND_COVALENT_A


@dataclass(frozen=True, eq=False)
class Continuum:
    """A medium, and the cavity that the particle has in it."""

    epsilon: float
    radii_y: tuple[float, ...]
    """The sphere about each kind of atom. A ghost has none."""
    sphere: tuple[Array, float] | None = None
    """The centre, in the user's frame, and the radius of one sphere that replaces those."""

    def surface(self, system: System) -> Surface:
        """In the system's frame. It has all the symmetry of the positions, whether or not the job uses it."""
        own = find_symmetry(system.structure.positions_cx, system.kinds_c)
        used = system.symmetry
        if self.sphere:
            centre_x, radius = self.sphere
            surface = sphere_surface(own.rotation_xx @ (centre_x - own.origin_x), radius)
        else:
            surface = atoms_surface(own, np.array(self.radii_y)[system.kinds_c])
        return surface.moved(used.rotation_xx @ own.rotation_xx.T, used.rotation_xx @ (own.origin_x - used.origin_x))

    def cavity(self, system: System, team: Team, couple: Callable) -> Cavity:
        return Cavity(team.on_first(lambda: self.surface(system)), self.epsilon, system.symmetry, team, couple)

    def on_mesh(self, system: System, mesh: Mesh) -> Callable[[Array, int], Array]:
        """From a unit field along an axis and the charge that it induces, to the potential of the cavity's surface.

        Both are [real and imaginary part, x, y, z], on this rank's slab.
        """
        points_gx = np.stack(np.meshgrid(*mesh.local_axes, indexing="ij"), axis=-1, dtype=np.float32).reshape(-1, 3)
        cavity = self.cavity(system, mesh.team, lambda _, to_points: to_points(points_gx))

        def potential(charge_zg: Array, axis: int) -> Array:
            irrep = axis_irreps(mesh.symmetry)[axis]
            potential_zg = cavity.respond(charge_zg.reshape(2, charge_zg[0].size) * mesh.volume, irrep)
            applied_g = cavity.points_gx[:, axis].mean() - cavity.points_gx[:, axis]
            potential_zg[0] += cavity.change(applied_g[None], irrep)[0]
            return potential_zg.reshape(charge_zg.shape).astype(np.float32)

        return potential


def continuum_of(
    system: System, epsilon: float, sphere_radius_A: float | None, radii_A: Mapping[str, float]
) -> Continuum | None:
    """From the keys of a job's table `medium`. None in vacuum. Raises InputError where they do not fit the system."""
    elements = sorted({chemical_symbols[species.number] for species in system.species if not species.ghost})
    if absent := sorted(set(radii_A) - set(elements)):
        raise InputError(
            f"medium.radii_A names {absent[0]}, but the structure has only {', '.join(elements)}. Remove or correct it"
        )
    radii_y = tuple(
        0.0 if one.ghost else radii_A.get(chemical_symbols[one.number], default_radius_A(one.number)) / BOHR_A
        for one in system.species
    )
    sphere = None
    if sphere_radius_A is not None:
        centre_x = partial_origin(system)
        atoms_c = ~system.structure.ghost_c
        distances_c = np.linalg.norm(system.structure.positions_cx - centre_x, axis=1)
        least_A = (distances_c + np.array(radii_y)[system.kinds_c])[atoms_c].max() * BOHR_A
        if sphere_radius_A < least_A:
            raise InputError(
                f"a sphere of medium.sphere_radius_A = {sphere_radius_A:g} cuts the particle, whose atoms reach "
                f"{least_A:.2f} Å from its centre. Raise it to {np.ceil(10 * least_A) / 10:g} or more, or remove it "
                "for a cavity that follows the atoms"
            )
        sphere = centre_x, sphere_radius_A / BOHR_A
    return Continuum(epsilon, radii_y, sphere) if epsilon > 1 else None
