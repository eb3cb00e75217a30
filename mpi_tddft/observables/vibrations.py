"""Normal modes of some atoms. All other centres stand still, as if they were infinitely heavy."""

import numpy as np
from ase.data import atomic_masses
from scipy.linalg import null_space

from mpi_tddft.arrays import Array
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import AMU, HARTREE_CM

_STRAIGHT = 1e-3
"""A rigid motion that is this much smaller than the others is the turn of a linear molecule about its axis."""


def normal_modes(structure: Structure, moved: Array, force_slopes_cxcx: Array) -> tuple[Array, Array]:
    """Wavenumbers in 1/cm, negative where imaginary, and each mode's displacements [mode, moved atom, x] in amu^-1/2.

    The slopes are those of the forces on all centres by the positions of the `moved` ones. Where all atoms move,
    the translations and rotations are left out.
    """
    hessian_cxcx = -force_slopes_cxcx
    # The forces must add up to zero. What is left is the grid's pull on the moved atom, which this takes out.
    hessian_cxcx[np.arange(len(moved)), :, moved] -= hessian_cxcx.sum(axis=2)
    roots_c = np.sqrt(atomic_masses[structure.numbers_c[moved]])
    roots = np.repeat(roots_c, 3)
    weighted = hessian_cxcx[:, :, moved].reshape(len(roots), -1) / np.outer(roots, roots)
    is_free = len(moved) == np.count_nonzero(~structure.ghost_c)
    basis = _internal_motions(structure.positions_cx[moved], roots_c) if is_free else np.eye(len(roots))
    squares_n, vectors = np.linalg.eigh(basis.T @ (weighted + weighted.T) @ basis / 2)
    wavenumbers_n = np.sign(squares_n) * np.sqrt(np.abs(squares_n) / AMU) * HARTREE_CM
    return wavenumbers_n, ((basis @ vectors).T / roots).reshape(len(squares_n), -1, 3)


def _internal_motions(positions_cx: Array, roots_c: Array) -> Array:
    """An orthonormal basis of the mass-weighted displacements that neither shift nor turn the whole."""
    arms_cx = positions_cx - np.average(positions_cx, axis=0, weights=roots_c**2)
    shifts = [np.outer(roots_c, axis_x).ravel() for axis_x in np.eye(3)]
    turns = [(roots_c[:, None] * np.cross(axis_x, arms_cx)).ravel() for axis_x in np.eye(3)]
    return null_space(np.array(shifts + turns), rcond=_STRAIGHT)
