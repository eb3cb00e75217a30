"""Corner, edge, face and core atoms of a metal particle, told apart by the directions in which each looks out.

An atom looks out in a direction if no neighbour lies ahead of it. Those directions are a single one on a facet, an arc
on an edge, and a patch at a corner. Unlike a count of neighbours, this holds for every kind of facet.
"""

import numpy as np
from ase.data import atomic_numbers
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.structure.model import Structure

SITES = ("corner", "edge", "face", "core", "ligand")
_NONMETALS = [atomic_numbers[symbol] for symbol in "H He B C N O F Ne Si P S Cl Ar As Se Br Kr Te I Xe".split()]  # noqa: SIM905
_BOND = 1.25
"""Neighbours lie within this many typical bonds. The second ones of a close-packed metal lie at 1.41."""
_AHEAD = 0.15
"""The cosine from which a neighbour is ahead. It leaves room for the displacements of a warm particle."""
_EXTENDED = 0.6
"""In radians. The margin above widens a single direction to 0.35, and the arc of an icosahedron's edge to 1.0."""
_BURIED = 0.6
"""A core atom has a neighbour within this cosine of every direction. Close packing gives 0.71."""
_DIRECTIONS = 4000
"""They lie 0.06 radians apart."""


def is_metal(numbers_c: Array) -> Array:
    return ~np.isin(numbers_c, _NONMETALS)


def _even_directions() -> Array:
    """A spiral that turns by the golden angle."""
    steps_g = np.arange(_DIRECTIONS) + 0.5
    height_g, angle_g = 1 - 2 * steps_g / _DIRECTIONS, np.pi * (3 - 5**0.5) * steps_g
    radius_g = np.sqrt(1 - height_g**2)
    return np.stack([radius_g * np.cos(angle_g), radius_g * np.sin(angle_g), height_g], axis=1)


def _site(bonds_cx: Array, directions_gx: Array) -> str:
    cosines_g = np.max(directions_gx @ bonds_cx.T / np.linalg.norm(bonds_cx, axis=1), axis=1, initial=-1)
    free_gx = directions_gx[cosines_g < _AHEAD]
    if len(free_gx) < 3:
        return "core" if cosines_g.min() > _BURIED else "face"  # the latter lies in a hollow
    axes_xx = np.linalg.eigh(np.cov(free_gx.T))[1]
    extended = np.sum(np.ptp(free_gx @ axes_xx, axis=0) > _EXTENDED)
    return ("face", "edge", "corner", "corner")[extended]


def site_shares(structure: Structure) -> dict[str, Array]:
    """Each centre's share in each kind of site that occurs. A ghost is shared evenly by its nearest atoms.

    Beside a metal, all other atoms are ligands, and hide nothing.
    """
    positions_cx, atoms = structure.positions_cx, np.flatnonzero(~structure.ghost_c)
    metals = atoms[is_metal(structure.numbers_c[atoms])]
    metals = metals if len(metals) else atoms
    tree, directions_gx = KDTree(positions_cx[metals]), _even_directions()
    reach = _BOND * np.median(tree.query(positions_cx[metals], k=2)[0][:, 1])
    shares_cP = np.zeros((len(positions_cx), len(SITES)))
    shares_cP[np.setdiff1d(atoms, metals), SITES.index("ligand")] = 1
    for centre in metals:
        near = np.setdiff1d(metals[tree.query_ball_point(positions_cx[centre], reach)], centre)
        shares_cP[centre, SITES.index(_site(positions_cx[near] - positions_cx[centre], directions_gx))] = 1
    shares_cP = with_ghosts(structure, shares_cP)
    return {name: share_c for name, share_c in zip(SITES, shares_cP.T, strict=True) if share_c.any()}


def with_ghosts(structure: Structure, shares_cP: Array) -> Array:
    """The atoms' shares in some parts, and for each ghost the mean of those of its nearest atoms."""
    positions_cx, atoms = structure.positions_cx, np.flatnonzero(~structure.ghost_c)
    shares_cP = shares_cP.copy()
    for ghost in np.flatnonzero(structure.ghost_c):
        distances = np.linalg.norm(positions_cx[atoms] - positions_cx[ghost], axis=1)
        shares_cP[ghost] = shares_cP[atoms[distances < _BOND * distances.min()]].mean(axis=0)
    return shares_cP
