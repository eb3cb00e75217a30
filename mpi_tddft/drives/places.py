"""Points beside or within a particle, at which a field is observed or an emitter lies."""

from collections.abc import Sequence

import numpy as np
from ase.data import chemical_symbols, covalent_radii
from scipy.spatial.distance import cdist

from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.system import System
from mpi_tddft.units import BOHR_A

_CORE = 0.7
"""An atom's core over its covalent radius: 1.0 Å for Ag and 0.5 Å for C, about where their inner shells end."""
_ATOM_SIZE = 2.0
"""In bohr. An atom feels a nearer dipole as if from this distance."""


class Places:
    """The axis P runs over the points. Raises InputError for one inside an atom's core."""

    def __init__(self, points_A: Sequence[Sequence[float]], system: System, key: str) -> None:
        """`key` is that of the job which gives the points."""
        structure = system.structure
        symmetry = system.symmetry
        self.users_points_Px = np.array(points_A, float)
        """In Å."""
        self.points_Px = (self.users_points_Px / BOHR_A - symmetry.origin_x) @ symmetry.rotation_xx.T
        """In the symmetry frame."""
        atoms = np.flatnonzero(~structure.ghost_c)
        distances_Pc = cdist(self.points_Px, symmetry.positions_cx[atoms])
        cores_A = _CORE * covalent_radii[structure.numbers_c[atoms]]
        for point, c in np.argwhere(distances_Pc * BOHR_A < cores_A):
            place = ", ".join(f"{x:g}" for x in self.users_points_Px[point])
            atom = f"atom {atoms[c] + 1} ({chemical_symbols[structure.numbers_c[atoms[c]]]})"
            raise InputError(
                f"point {point + 1} of {key}, [{place}], lies inside the core of {atom}, where a pseudopotential "
                f"gives no true field. Move it at least {cores_A[c] + 0.005:.2f} Å from that nucleus"
            )
        self.couplings_Pc = np.hypot(distances_Pc, _ATOM_SIZE) ** -3
        """About the field that a unit dipole at each point has on each atom."""
