"""The medium that a job asks for, and its share of the potential in pictures of the near field."""

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.analysis.dipoles import partial_origin
from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.medium.cavity import Cavity
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.medium import MediumInput
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.terms.extension import Host
from mpi_tddft.terms.medium import cavity_radii, cavity_surface
from mpi_tddft.terms.term import Continuum
from mpi_tddft.units import BOHR_A


def dielectric_of(given: MediumInput, system: System) -> Continuum | None:
    """None in vacuum. Raises InputError for keys that do not fit the system."""
    elements = sorted({chemical_symbols[species.number] for species in system.species if not species.ghost})
    if absent := sorted(set(given.radii_A) - set(elements)):
        raise InputError(
            f"medium.radii_A names {absent[0]}, but the structure has only {', '.join(elements)}. Remove or correct it"
        )
    radii_y, sphere = cavity_radii(system, given.radii_A), None
    if given.sphere_radius_A is not None:
        centre_x, atoms_c = partial_origin(system), ~system.structure.ghost_c
        distances_c = np.linalg.norm(system.structure.positions_cx - centre_x, axis=1)
        least_A = (distances_c + np.array(radii_y)[system.kinds_c])[atoms_c].max() * BOHR_A
        if given.sphere_radius_A < least_A:
            raise InputError(
                f"a sphere of medium.sphere_radius_A = {given.sphere_radius_A:g} cuts the particle, whose atoms reach "
                f"{least_A:.2f} Å from its centre. Raise it to {np.ceil(10 * least_A) / 10:g} or more, or remove it "
                "for a cavity that follows the atoms"
            )
        sphere = centre_x, given.sphere_radius_A / BOHR_A
    return Continuum(given.epsilon, radii_y, sphere) if given.epsilon > 1 else None


class MediumPotential:
    """The electrostatic potential of the charges on the cavity's surface, on this rank's slab of a mesh."""

    def __init__(self, system: System, medium: Continuum, mesh: Mesh) -> None:
        self._mesh = mesh
        points_gx = np.stack(np.meshgrid(*mesh.local_axes, indexing="ij"), axis=-1, dtype=np.float32).reshape(-1, 3)
        surface = mesh.team.on_first(lambda: cavity_surface(system, medium))
        self._cavity = Cavity(surface, medium.epsilon, Host(system, 1, mesh.team, np.zeros(0, int), points_gx))

    def __call__(self, charge_zg: Array, axis: int) -> Array:
        """[real and imaginary part, x, y, z], for a unit field along an axis and the charge density that it induces."""
        cavity, irrep = self._cavity, axis_irreps(self._mesh.symmetry)[axis]
        potential_zg = cavity.respond(charge_zg.reshape(2, charge_zg[0].size) * self._mesh.volume, irrep)
        applied_g = cavity.points_gx[:, axis].mean() - cavity.points_gx[:, axis]
        potential_zg[0] += cavity.change(applied_g[None], irrep)[0]
        return potential_zg.reshape(charge_zg.shape).astype(np.float32)
