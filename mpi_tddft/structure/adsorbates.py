"""A molecule that stands on a particle, bound by one of its atoms."""

from dataclasses import replace

import numpy as np
from ase.data import chemical_symbols
from scipy.optimize import nnls

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import radii
from mpi_tddft.structure.facets import Place, body_of, frame_at
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.parts import selected

_BONDED = 1.3
"""Atoms within this many times the sum of their covalent radii are bonded."""
_LEVEL = 0.15
"""The sine of the angle within which an atom's bonds count as lying in a plane. Those of ammonia have 0.37."""


def standing_on(particle: Structure, place: Place, molecule: Structure, atom: int, bond: float | None) -> Structure:
    """The molecule, moved so that the free side of `atom` looks at the place from above.

    That atom lies `bond` from the nearest metal atoms, in bohr. Without one, the molecule comes down until any of its
    atoms touches the metal, at the sum of the covalent radii. A mirror plane of it is laid on one of the particle.
    """
    own = Place(molecule.positions_cx[atom], _bonded_side(molecule, atom))
    turned_cx = (molecule.positions_cx - own.point_x) @ frame_at(molecule, own).T @ frame_at(particle, place)

    hosts = selected(particle, body_of(particle))
    if bond is None:
        moving_cx = turned_cx
        contacts_cc = radii(hosts.numbers_c)[:, None] + radii(molecule.numbers_c)
    else:
        moving_cx = turned_cx[[atom]]
        contacts_cc = np.array(bond)
    # Coming down the normal, an atom touches a host that lies h above it and ρ aside at the height h + √(d² − ρ²).
    offsets_ccx = hosts.positions_cx[:, None] - place.point_x - moving_cx
    heights_cc = offsets_ccx @ place.normal_x
    squares_cc = contacts_cc**2 - (offsets_ccx**2).sum(axis=2) + heights_cc**2
    height = np.max(heights_cc[squares_cc > 0] + np.sqrt(squares_cc[squares_cc > 0]), initial=-np.inf)
    if height < 0:
        raise InputError(
            "the adsorbate would sink into the hollow of this site. Raise structure.adsorbate.distance_A, "
            "or choose another site"
        )
    return replace(molecule, positions_cx=turned_cx + place.point_x + height * place.normal_x)


def _bonded_side(molecule: Structure, atom: int) -> Array:
    """The axis of the narrowest cone that holds an atom's bonds. A lone pair points the other way.

    It passes through the point of the convex hull of the bonds' unit vectors that is nearest to the atom.
    """
    offsets_cx = molecule.positions_cx - molecule.positions_cx[atom]
    lengths_c = np.linalg.norm(offsets_cx, axis=1)
    radii_c = radii(molecule.numbers_c)
    bonded_c = (lengths_c > 0) & (lengths_c < _BONDED * (radii_c + radii_c[atom]))
    if not bonded_c.any():
        return np.array([0, 0, 1.0])
    bonds_vx = offsets_cx[bonded_c] / lengths_c[bonded_c, None]
    weights_v = nnls(np.vstack([bonds_vx.T, np.ones(len(bonds_vx))]), np.array([0, 0, 0, 1.0]))[0]
    nearest_x = weights_v @ bonds_vx / weights_v.sum()
    if np.linalg.norm(nearest_x) > _LEVEL:
        return nearest_x / np.linalg.norm(nearest_x)
    normal_x = np.linalg.svd(bonds_vx)[2][2]  # the bonds lie in a plane, as in benzene, which then lies flat
    if np.abs(bonds_vx @ normal_x).max() > 2 * _LEVEL:
        raise InputError(
            f"atom {atom + 1} ({chemical_symbols[molecule.numbers_c[atom]]}) of the adsorbate has neighbours on all "
            "sides, which would overlap with the particle. Choose another structure.adsorbate.atom"
        )
    return normal_x * np.copysign(1, offsets_cx.sum(axis=0) @ normal_x)
