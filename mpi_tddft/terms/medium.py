"""A dielectric round the particle, with one constant ε at all frequencies. It enters the response alone.

The particle sits in an empty cavity. Its induced density polarizes the medium, whose reaction field adds to the kernel,
and it is driven by the field inside the cavity. For a sphere of radius a, with α0 the polarizability in vacuum,

    α = f² α0 / (1 - g α0 / a³)          f = 3ε / (2ε + 1)          g = 2 (ε - 1) / (2ε + 1)

and in any cavity σ = 4π ω Im α / (c √ε). `medium/surface.py` has the shape, and `medium/modes.py` the equations.
"""

from collections.abc import Mapping

import numpy as np
from ase.data import chemical_symbols, covalent_radii, vdw_radii

from mpi_tddft.medium.cavity import Cavity
from mpi_tddft.medium.surface import Surface, atoms_surface, sphere_surface
from mpi_tddft.orbitals.system import System
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.symmetry.point_group import find_symmetry
from mpi_tddft.terms.extension import Extension, Host
from mpi_tddft.terms.term import Continuum, ExtendingTerm, Model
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


def cavity_radii(system: System, chosen_A: Mapping[str, float]) -> tuple[float, ...]:
    """The sphere of each kind of centre, given those that are chosen by element. A ghost has none."""
    return tuple(
        0.0 if one.ghost else chosen_A.get(chemical_symbols[one.number], default_radius_A(one.number)) / BOHR_A
        for one in system.species
    )


def cavity_surface(system: System, medium: Continuum) -> Surface:
    """In the system's frame. It is laid out with all the symmetry of the positions, whether or not the job uses it."""
    own, used = find_symmetry(system.structure.positions_cx, system.kinds_c), system.symmetry
    if medium.sphere:
        centre_x, radius = medium.sphere
        surface = sphere_surface(own.rotation_xx @ (centre_x - own.origin_x), radius)
    else:
        surface = atoms_surface(own, np.array(medium.radii_y)[system.kinds_c])
    return surface.moved(used.rotation_xx @ own.rotation_xx.T, used.rotation_xx @ (own.origin_x - used.origin_x))


class Medium(ExtendingTerm):
    name = "medium"

    @staticmethod
    def applies(model: Model) -> bool:
        return model.medium is not None

    def extension(self, host: Host) -> Extension:
        medium = self.model.medium
        assert medium
        cavity = Cavity(host.team.on_first(lambda: cavity_surface(host.system, medium)), medium.epsilon, host)
        for irrep in axis_irreps(host.system.symmetry):  # light needs them all, and finding them is the set-up's work
            cavity.modes(irrep)
        return cavity
