"""A particle joined with its mirror image, with a molecule, or with both.

Each particle of a dimer keeps its own ghosts at every gap. Those in the gap are pressed towards their particle as it
closes, so the basis has one size along a series of gaps, and moves continuously.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.structure.ghosts import LOWEST_HEIGHT
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.parts import in_group, joined, selected

_REACH = 1 / 3
"""The share of the gap that a particle's ghosts may fill. Atom, ghost, ghost and atom are then evenly spaced."""


def with_adsorbate(particle: Structure, molecule: Structure) -> Structure:
    """The molecule is in its place already."""
    particle = in_group(particle, "particle") if particle.groups_c is None else particle
    cleared = _without_ghosts(particle, _near(particle.positions_cx, molecule.positions_cx))
    return joined(cleared, _as_adsorbate(molecule, particle))


def dimer(particle: Structure, gap: float, molecule: Structure | None = None) -> Structure:
    """The groups `lower` and `upper`, mirrored in z = 0, with their nearest nuclei at z = ∓`gap` / 2, in bohr.

    A molecule that stands on the particle stays on the lower one, and is not copied.
    """
    top = particle.positions_cx[~particle.ghost_c, 2].max()
    heights_c = particle.positions_cx[:, 2] - top
    in_gap_c = heights_c > 0
    heights_c[in_gap_c] *= _REACH * gap / max(heights_c.max(), _REACH * gap)
    lower_cx = np.column_stack([particle.positions_cx[:, :2], heights_c - gap / 2])
    lower = in_group(replace(particle, positions_cx=lower_cx), "lower")
    upper = in_group(replace(particle, positions_cx=lower_cx * [1, 1, -1]), "upper")
    if molecule is None:
        return joined(lower, upper)
    # Which ghosts give way must not depend on the gap. Of the upper ones, it is all that could meet the molecule.
    lower = _without_ghosts(lower, _near(particle.positions_cx, molecule.positions_cx))
    upper = _without_ghosts(upper, in_gap_c & _near(lower_cx[:, :2], molecule.positions_cx[:, :2]))
    molecule = replace(molecule, positions_cx=molecule.positions_cx - [0, 0, top + gap / 2])
    return joined(lower, upper, _as_adsorbate(molecule, particle))


def _as_adsorbate(molecule: Structure, particle: Structure) -> Structure:
    """A layer and a group of its own."""
    layer_c = np.full(len(molecule.numbers_c), particle.layer_c.max() + 1)
    return in_group(replace(molecule, layer_c=layer_c, groups_c=None), "adsorbate")


def _near(points_cx: Array, others_cx: Array) -> Array:
    return KDTree(others_cx).query(points_cx)[0] < LOWEST_HEIGHT


def _without_ghosts(particle: Structure, chosen_c: Array) -> Structure:
    return selected(particle, ~(particle.ghost_c & chosen_c))
