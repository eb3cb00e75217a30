"""The points from which a particle's dipoles and angular momenta are counted."""

from functools import lru_cache

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.system import System
from mpi_tddft.structure.model import Structure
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


def nuclear_centre(system: System) -> Array:
    """The centre of the nuclear charge, in the symmetry frame. It lies in a cluster's metal, whatever its ligands."""
    charges_c = system.structure.numbers_c * ~system.structure.ghost_c
    return charges_c @ system.symmetry.positions_cx / charges_c.sum()
