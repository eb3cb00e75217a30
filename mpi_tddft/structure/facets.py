"""The corners, edges and faces of a particle's convex hull, as places to point at or to bind to."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.sites import is_metal
from mpi_tddft.symmetry.operations import triad
from mpi_tddft.symmetry.point_group import find_symmetry

_FLAT = 0.6
"""In bohr. Atoms this near to a plane lie in it. That covers a relaxed facet, and is a tenth of a step."""
_FIXED = 0.02
"""A mirror holds a point, or a unit vector, that it moves by less. Rounded coordinates move them by a tenth of it."""


@dataclass(frozen=True, eq=False)
class Place:
    """A point of a structure with a unit vector there."""

    point_x: Array
    normal_x: Array


def body_of(particle: Structure) -> Array:
    """Its metal atoms, without ligands and ghosts. Where there is no metal, all atoms."""
    metal_c = ~particle.ghost_c & is_metal(particle.numbers_c)
    return metal_c if metal_c.any() else ~particle.ghost_c


def find_place(particle: Structure, site: str, towards_x: Array) -> Place:
    """The corner, or the middle of the edge or face, that looks most nearly along `towards_x`."""
    atoms_cx = particle.positions_cx[body_of(particle)]
    faces = _faces(atoms_cx, site)
    if site == "face":
        spans = list(faces)
    elif site == "edge":
        spans = [shared for one, other in combinations(faces, 2) if len(shared := one & other) > 1]
    else:
        spans = [frozenset([c]) for c in range(len(atoms_cx)) if sum(c in face for face in faces) > 2]
    places = []
    for span in spans:
        normal_x = np.sum([normal_x for face, normal_x in faces.items() if span <= face], axis=0)
        places.append(Place(atoms_cx[sorted(span)].mean(axis=0), normal_x / np.linalg.norm(normal_x)))
    # Among places that look that way equally, x and then y decide, and not the rounding.
    return max(places, key=lambda place: tuple(np.round([place.normal_x @ towards_x, *place.point_x], 5)))


def _faces(atoms_cx: Array, site: str) -> dict[frozenset[int], Array]:
    """The atoms of each face, and its outward normal."""
    faces: dict[frozenset[int], Array] = {}
    try:
        planes = ConvexHull(atoms_cx).equations
    except QhullError:
        planes = np.zeros((0, 4))
    for plane in planes:
        faces[frozenset(np.flatnonzero(atoms_cx @ plane[:3] + plane[3] > -_FLAT).tolist())] = plane[:3]
    faces = {face: normal_x for face, normal_x in faces.items() if not any(face < other for other in faces)}
    if len(faces) < 4:
        raise InputError(f"the particle is flat or a line, so it has no {site} to choose. Give the whole as a file")
    return faces


def frame_at(structure: Structure, place: Place) -> Array:
    """Rows x, y and z of a frame with z along the normal. Where a mirror plane holds that line, it is the plane xz."""
    atoms_cx = structure.positions_cx[~structure.ghost_c]
    symmetry = find_symmetry(atoms_cx, structure.numbers_c[~structure.ghost_c])
    operations_oxx = symmetry.rotation_xx.T @ symmetry.point_group_oxx @ symmetry.rotation_xx
    held_vx = np.array([place.point_x - atoms_cx.mean(axis=0), place.normal_x])
    mirrors = [
        np.linalg.eigh(operation_xx)[1][:, 0]
        for operation_xx in operations_oxx
        if np.linalg.det(operation_xx) < 0
        and np.isclose(np.trace(operation_xx), 1)
        and np.abs(held_vx @ operation_xx - held_vx).max() < _FIXED
    ]
    # The structure is thinnest across the chosen plane. The small part settles ties in favour of y, and then of x.
    spread_xx = np.cov(atoms_cx.T, bias=True) + 1e-6 * np.diag([1, 0, 2])
    across_vx = mirrors or np.eye(3)[np.abs(place.normal_x) < 0.9]
    y_x = min(across_vx, key=lambda across_x: across_x @ spread_xx @ across_x)
    z_x, y_x, _ = triad(place.normal_x, y_x * np.sign(y_x[np.abs(y_x).argmax()]))
    return np.array([np.cross(y_x, z_x), y_x, z_x])


def facing(particle: Structure, site: str) -> Structure:
    """Turned about the origin, so that a corner, an edge or a face looks along +z."""
    frame_xx = frame_at(particle, find_place(particle, site, np.array([0, 0, 1.0])))
    return replace(particle, positions_cx=particle.positions_cx @ frame_xx.T)
