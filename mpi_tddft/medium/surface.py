"""The surface of a cavity, as Gaussian patches: a union of spheres about the atoms, or one sphere.

A patch fades out as it enters another atom's sphere, so the surface follows the atoms smoothly. That is the idea of the
switching Gaussians in PySCF's `solvent.pcm`. Here a patch keeps the share of its Gaussian that lies outside.

Each sphere's patches lie in rings about the line from the centre of the particle, and the point group carries them to
the other atoms of the orbit. So the surface has the whole group, fivefold axes included.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import distance_transform_edt, label, map_coordinates
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import erfc

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.harmonics import sphere_rule
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.units import BOHR_A

_RINGS = 10
"""The steps from pole to pole of an atom's sphere, which give it about 130 patches."""
_SHARPNESS = 4.9
"""ζ √area, for a patch exp(-ζ²r²). With this, a sphere of such patches has the capacitance of a conducting one."""
_FAINT = 3e-3
"""A patch that has faded below this is dropped."""
_PROBE = 1.0 / BOHR_A
"""The medium reaches where a ball of this radius can roll to from outside, ..."""
_DEPTH = (1.4 / BOHR_A, 1.8 / BOHR_A)
"""... and on into crevices, in which it fades between these depths. A closed hollow, as in a shell, stays empty."""
_VOXEL = 0.4 / BOHR_A
_SPHERE_STEP = 1.5
"""The distance between the patches of a spherical cavity, in bohr, as far as the finest Lebedev rule allows."""
_SAME = 1e-5
"""Places and directions that differ by less are the same."""


@dataclass(frozen=True, eq=False)
class Surface:
    """Its patches, whose normals point into the medium."""

    points_gx: Array
    normals_gx: Array
    full_areas_g: Array
    """Before they fade."""
    exposure_g: Array
    """From 0 to 1."""

    @property
    def areas_g(self) -> Array:
        return self.full_areas_g * self.exposure_g

    @property
    def exponents_g(self) -> Array:
        """ζ."""
        return _SHARPNESS / np.sqrt(self.full_areas_g)

    def moved(self, rotation_xx: Array, shift_x: Array | float = 0.0) -> "Surface":
        return replace(
            self, points_gx=self.points_gx @ rotation_xx.T + shift_x, normals_gx=self.normals_gx @ rotation_xx.T
        )

    def faded(self, factors_g: Array) -> "Surface":
        """Without the patches that this makes faint."""
        exposure_g = self.exposure_g * factors_g
        kept_g = exposure_g > _FAINT
        return Surface(self.points_gx[kept_g], self.normals_gx[kept_g], self.full_areas_g[kept_g], exposure_g[kept_g])


def _ball(centre_x: Array, radius: float, directions_gx: Array, weights_g: Array) -> Surface:
    return Surface(centre_x + radius * directions_gx, directions_gx, radius**2 * weights_g, np.ones(len(weights_g)))


def sphere_surface(centre_x: Array, radius: float) -> Surface:
    """A Lebedev rule of degree L has about L²/3 points."""
    degree = np.sqrt(3 * 4 * np.pi) * radius / _SPHERE_STEP
    return _ball(centre_x, radius, *sphere_rule(int(np.clip(degree, 29, 59))))


def atoms_surface(symmetry: Symmetry, radii_c: Array) -> Surface:
    """In the symmetry frame. A centre of radius zero, as a ghost has, adds nothing."""
    atoms_cx = symmetry.positions_cx[radii_c > 0]
    atom_radii_c = radii_c[radii_c > 0]
    tree = KDTree(atoms_cx)
    outside = _Outside(atoms_cx, atom_radii_c)
    parts = []
    for atom in np.unique(symmetry.point_images_oc.min(axis=0)[radii_c > 0]):
        centre_x = symmetry.positions_cx[atom]
        images_o = symmetry.point_images_oc[:, atom]
        keeping_oxx = symmetry.point_group_oxx[images_o == atom]
        ball = _ball(centre_x, radii_c[atom], *_directions(centre_x - atoms_cx.mean(axis=0), keeping_oxx))
        near = np.array(tree.query_ball_point(centre_x, radii_c[atom] + 1.5 * radii_c.max()))
        near = near[np.linalg.norm(atoms_cx[near] - centre_x, axis=1) > _SAME]
        beyond_gc = cdist(ball.points_gx, atoms_cx[near]) - atom_radii_c[near]
        ball = ball.faded(np.prod(erfc(-ball.exponents_g[:, None] * beyond_gc) / 2, axis=1))
        # The voxels have less symmetry than the atoms, so the depth is the mean over the group.
        depths_g = outside.depths(ball.points_gx @ symmetry.point_group_oxx.mT).mean(axis=0)
        ball = ball.faded(np.interp(depths_g, _DEPTH, (1.0, 0.0)))
        parts += [ball.moved(symmetry.point_group_oxx[o]) for o in np.unique(images_o, return_index=True)[1]]
    return Surface(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))


def _directions(outwards_x: Array, keeping_oxx: Array) -> tuple[Array, Array]:
    """Unit vectors and their solid angles, as a set that the operations which keep an atom in place keep too."""
    if np.linalg.norm(outwards_x) < _SAME:  # the central atom, which gets the symmetry of a cube
        return sphere_rule(19)
    axis_x = outwards_x / np.linalg.norm(outwards_x)
    proper_o = np.linalg.det(keeping_oxx) > 0
    fold = int(proper_o.sum())
    # Rings start from the plane of a mirror, if there is one. 1 - mirror is 2 n nᵀ, with n its normal.
    candidates_xx = np.eye(3) if proper_o.all() else np.eye(3) - keeping_oxx[~proper_o][0]
    across_xx = np.cross(axis_x, candidates_xx)
    first_x = across_xx[np.linalg.norm(across_xx, axis=1).round(6).argmax()]
    first_x = first_x / np.linalg.norm(first_x)
    frame_xx = np.array([first_x, np.cross(axis_x, first_x), axis_x])
    step = np.pi / _RINGS
    directions = []
    weights = []
    for ring in range(_RINGS + 1):
        polar = ring * step
        count = 1 if ring in (0, _RINGS) else fold * max(round(2 * np.pi * np.sin(polar) / step / fold), 1)
        azimuths = 2 * np.pi * (np.arange(count) + ring % 2 / 2) / count
        circle_gx = np.stack([np.cos(azimuths), np.sin(azimuths), np.zeros(count)], axis=1)
        directions.append(np.sin(polar) * circle_gx + [0, 0, np.cos(polar)])
        band = 2 * np.pi * (np.cos(max(polar - step / 2, 0)) - np.cos(min(polar + step / 2, np.pi)))
        weights.append(np.full(count, band / count))
    return np.concatenate(directions) @ frame_xx, np.concatenate(weights)


class _Outside:
    """Where the probe can get to, found by flooding a grid of voxels from its corner."""

    def __init__(self, atoms_cx: Array, radii_c: Array) -> None:
        margin = radii_c.max() + _PROBE + 2 * _VOXEL
        self._corner_x = atoms_cx.min(axis=0) - margin
        free = np.ones(np.ceil((np.ptp(atoms_cx, axis=0) + 2 * margin) / _VOXEL).astype(int) + 1, bool)
        for place_x, reach in zip((atoms_cx - self._corner_x) / _VOXEL, (radii_c + _PROBE) / _VOXEL, strict=True):
            box = tuple(slice(int(place - reach), int(place + reach) + 2) for place in place_x)
            squares = sum((axis - place) ** 2 for axis, place in zip(np.ogrid[box], place_x, strict=True))
            free[box] &= squares > reach**2
        regions, _ = label(free)
        self._distances = _VOXEL * distance_transform_edt(regions != regions[0, 0, 0])

    def depths(self, points: Array) -> Array:
        """How far some points [..., x] lie beyond the probe's reach."""
        places = np.moveaxis((points - self._corner_x) / _VOXEL, -1, 0)
        return map_coordinates(self._distances, places, order=1, mode="nearest") - _PROBE
