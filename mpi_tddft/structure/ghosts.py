"""A layer of ghosts over a structure and inside its cavities, with the structure's point group."""

from itertools import combinations, product

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.structure.checks import check_count, radii
from mpi_tddft.structure.layers import find_layers, tessellate
from mpi_tddft.structure.mackay import fit_mackay, ghost_layers, sites
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.point_group import find_symmetry

LOWEST_HEIGHT = 3.5
"""In bohr. Ghosts nearer than this to light atoms add little but linear dependence."""
_CLEARANCE = 0.85
_SPACING = 0.8
_DIRECTIONS = np.array([np.array(step) / np.linalg.norm(step) for step in product((-1, 0, 1), repeat=3) if any(step)])


def add_ghosts(structure: Structure) -> Structure:
    """The structure with ghosts where a further layer of atoms would lie. One that has ghosts is returned as it is.

    A Mackay particle gets its next layers. Other shapes get ghosts in their deepest hollow sites first, then over
    whatever is left bare. A ghost takes the element and the groups of the nearest atom.
    """
    if structure.ghost_c.any():
        return structure
    numbers_c, atoms_cx = structure.numbers_c, structure.positions_cx
    if fit := fit_mackay(atoms_cx):
        ghosts_cx = fit.centre_x + sites(ghost_layers(fit.layer_c.min(), fit.layer_c.max()))[0] @ fit.axes_xx
    else:
        ghosts_cx = _cover(numbers_c, atoms_cx)
    positions_cx = np.vstack([atoms_cx, ghosts_cx])
    check_count(len(positions_cx), "the structure")
    ghost_c = np.arange(len(positions_cx)) >= len(atoms_cx)
    layer_c = find_layers(positions_cx, ghost_c)
    moments_c = None if structure.moments_c is None else np.append(structure.moments_c, np.zeros(len(ghosts_cx)))
    numbers_c = np.append(numbers_c, ghost_elements(numbers_c, atoms_cx, ghosts_cx))
    groups_c = None if structure.groups_c is None else structure.groups_c[KDTree(atoms_cx).query(positions_cx)[1]]
    return Structure(
        numbers_c, positions_cx, ghost_c, layer_c, structure.charge, structure.unpaired, moments_c, groups_c
    )


def ghost_elements(numbers_c: Array, atoms_cx: Array, ghosts_cx: Array) -> Array:
    """That of the nearest atom. Among several the heaviest decides, so that equivalent ghosts are alike."""
    distances, nearest = _nearest(KDTree(atoms_cx), ghosts_cx)
    return np.where(distances < 1.02 * distances[:, :1], numbers_c[nearest], 0).max(axis=1)


def _nearest(tree: KDTree, points: Array) -> tuple[Array, Array]:
    return tree.query(points, k=list(range(1, min(tree.n, 12) + 1)))


def _cover(numbers_c: Array, positions_cx: Array) -> Array:
    """Whole orbits of sites, taken in order of merit wherever there is still room."""
    symmetry = find_symmetry(positions_cx, numbers_c)
    atoms_cx, group_oxx = symmetry.positions_cx, symmetry.point_group_oxx
    heights_c = np.maximum(2 * radii(numbers_c), LOWEST_HEIGHT)
    atoms = KDTree(atoms_cx)

    hollows = _hollow_sites(atoms_cx, heights_c)
    hollows = hollows[atoms.query(hollows)[0] > _CLEARANCE * heights_c.min()]
    crowds_c = atoms.query_ball_point(atoms_cx, 1.25 * heights_c, return_length=True)
    bare_c = crowds_c <= 12
    on_top = atoms_cx[bare_c, None] + heights_c[bare_c, None, None] * _DIRECTIONS
    candidates = np.vstack([hollows, on_top.reshape(-1, 3)])
    distances, nearest = _nearest(atoms, candidates)
    ratios = distances / heights_c[nearest]
    merits = np.where(ratios.min(axis=1) > 0.95, (ratios < 1.1).sum(axis=1), 0)
    order = np.lexsort((np.round(np.linalg.norm(candidates - atoms_cx.mean(axis=0), axis=1), 3), -merits))

    tree, free = KDTree(candidates), merits > 0
    chosen = np.zeros((0, 3))
    for index in order:
        if not free[index]:
            continue
        spacing = _SPACING * heights_c[nearest[index, 0]]
        site_x, orbit = _orbit(candidates[index], group_oxx, spacing)
        gaps, neighbours = _nearest(atoms, site_x[None])
        crowded = np.count_nonzero(np.linalg.norm(np.vstack([chosen, orbit]) - site_x, axis=1) < spacing) > 1
        if not crowded and (gaps / heights_c[neighbours]).min() > _CLEARANCE:
            chosen = np.vstack([chosen, orbit])
            for covered in tree.query_ball_point(orbit, spacing):
                free[covered] = False
    return chosen @ symmetry.rotation_xx + symmetry.origin_x


def _orbit(site_x: Array, group_oxx: Array, spacing: float) -> tuple[Array, Array]:
    """A site and its distinct images, after merging it with those that lie too close."""
    for _ in range(30):
        images_ox = group_oxx @ site_x
        close_ox = images_ox[np.linalg.norm(images_ox - site_x, axis=1) < spacing]
        if np.abs(close_ox - site_x).max() < 1e-9:
            break
        site_x = close_ox.mean(axis=0)
    repeats = KDTree(images_ox).query_pairs(1e-6, output_type="ndarray")[:, 1]
    return site_x, np.delete(images_ox, repeats, axis=0)


def _hollow_sites(atoms_cx: Array, heights_c: Array) -> Array:
    """The points on either side of each triangle of neighbours that lie at each atom's height from it."""
    faces = np.sort(tessellate(atoms_cx).simplices, axis=1)[:, list(combinations(range(4), 3))].reshape(-1, 3)
    faces = np.unique(faces[faces[:, 2] < len(atoms_cx)], axis=0)
    sides = atoms_cx[faces[:, 1:]] - atoms_cx[faces[:, :1]]
    normals = np.cross(sides[:, 0], sides[:, 1])
    areas = np.linalg.norm(normals, axis=1)
    faces, sides, normals = faces[areas > 0.5], sides[areas > 0.5], normals[areas > 0.5] / areas[areas > 0.5, None]
    squares = heights_c[faces] ** 2
    overlaps = ((sides**2).sum(axis=2) + squares[:, :1] - squares[:, 1:]) / 2
    feet = (np.linalg.solve(sides @ sides.transpose(0, 2, 1), overlaps[..., None]) * sides).sum(axis=1)
    rises = squares[:, 0] - (feet**2).sum(axis=1)
    bases, lifts = (atoms_cx[faces[:, 0]] + feet)[rises > 0], normals[rises > 0] * np.sqrt(rises[rises > 0, None])
    return np.vstack([bases + lifts, bases - lifts])
