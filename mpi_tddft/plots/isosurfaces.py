"""Isosurfaces of a field round some atoms, as an image."""

import numpy as np
from ase.data import covalent_radii
from ase.data.colors import jmol_colors
from scipy.ndimage import map_coordinates, maximum_filter, spline_filter
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array

POSITIVE, NEGATIVE = np.array([[214, 69, 61], [59, 125, 196]]) / 255
_LIGHT_X = np.array([-0.35, 0.45, 0.82])
_PIXELS = 720
_BONDED = 1.2
"""Atoms are joined by a stick if they are nearer than so many times the sum of their covalent radii."""
_STICK_A = 0.1


def shade(colours_g: Array, normals_gx: Array, brightness: float = 1.0) -> Array:
    """The RGB of a glossy surface with these unit normals, lit from the upper left."""
    lit_g = np.maximum(normals_gx @ _LIGHT_X, 0)[:, None]
    return (colours_g * (0.35 + 0.65 * lit_g) * brightness + 0.25 * lit_g**30).clip(0, 1)


class _Canvas:
    """For each pixel, the depth, the colour and the normal of the nearest thing so far. Nearer is larger."""

    def __init__(self, seen_gx: Array, margin: float) -> None:
        low_x, high_x = seen_gx.min(axis=0)[:2] - margin, seen_gx.max(axis=0)[:2] + margin
        across = np.linspace(-0.5, 0.5, _PIXELS) * (high_x - low_x).max()
        self._sides = [across + middle for middle in (low_x + high_x) / 2]
        self.places_gx = np.column_stack([side.ravel() for side in np.meshgrid(*self._sides)])
        self._depth_g = np.full(_PIXELS**2, -np.inf)
        self._colours_g = np.zeros((_PIXELS**2, 3))
        self._normals_gx = np.zeros((_PIXELS**2, 3))

    def paint(self, pixels_g: Array, depth_g: Array, colours_g: Array, normals_gx: Array) -> None:
        nearer_g = depth_g > self._depth_g[pixels_g]
        self._depth_g[pixels_g[nearer_g]] = depth_g[nearer_g]
        self._colours_g[pixels_g[nearer_g]] = np.broadcast_to(colours_g, normals_gx.shape)[nearer_g]
        self._normals_gx[pixels_g[nearer_g]] = normals_gx[nearer_g]

    def rod(self, start_x: Array, stop_x: Array, radius: float, colour: Array) -> None:
        """With round ends, so one of no length is a ball. A pixel shows the nearest ball along the axis."""
        ends_xz = np.sort([start_x[:2], stop_x[:2]], axis=0).T + np.array([-radius, radius])
        columns, rows = (
            np.arange(*np.searchsorted(side, ends)) for side, ends in zip(self._sides, ends_xz, strict=True)
        )
        pixels_g = np.add.outer(_PIXELS * rows, columns).ravel()
        along_x = stop_x - start_x
        share_g = (self.places_gx[pixels_g] - start_x[:2]) @ along_x[:2] / (along_x[:2] @ along_x[:2] + 1e-12)
        centres_gx = start_x + share_g.clip(0, 1)[:, None] * along_x
        offsets_gx = self.places_gx[pixels_g] - centres_gx[:, :2]
        squares_g = radius**2 - np.sum(offsets_gx**2, axis=1)
        hit_g = squares_g > 0
        heights_g = np.sqrt(squares_g[hit_g])
        normals_gx = np.column_stack([offsets_gx[hit_g], heights_g])
        self.paint(pixels_g[hit_g], centres_gx[hit_g, 2] + heights_g, colour, normals_gx)

    def image(self) -> Array:
        normals_gx = self._normals_gx / (np.linalg.norm(self._normals_gx, axis=1, keepdims=True) + 1e-30)
        shaded_g = shade(self._colours_g, normals_gx)
        return np.where(np.isfinite(self._depth_g)[:, None], shaded_g, 1).reshape(_PIXELS, _PIXELS, 3)


def _depth_ranges(inside_gx: Array, places_gx: Array, spacing: float) -> tuple[Array, Array]:
    """For each pixel, the depths between which a surface can lie: within two cells of a point that is inside it."""
    corner_x = np.minimum(places_gx.min(axis=0), inside_gx[:, :2].min(axis=0))
    of_pixels, of_points = (((one[:, :2] - corner_x) / spacing).astype(int) for one in (places_gx, inside_gx))
    limits = []
    for sign in (1, -1):
        depths_gg = np.full(np.maximum(of_pixels.max(axis=0), of_points.max(axis=0)) + 1, -np.inf)
        np.maximum.at(depths_gg, tuple(of_points.T), sign * inside_gx[:, 2])
        limits.append(sign * (maximum_filter(depths_gg, 5)[tuple(of_pixels.T)] + 2 * spacing))
    return limits[0], limits[1]


def _paint_surfaces(canvas: _Canvas, values_ggg: Array, origin_x: Array, spacing: float, view_xx: Array) -> None:
    """One ray for each pixel steps away from the viewer, until the field's size reaches one."""
    inside_gx = (origin_x + spacing * np.argwhere(np.abs(values_ggg) >= 1)) @ view_xx.T
    if not len(inside_gx):
        return
    spline_ggg = spline_filter(values_ggg, 2, np.float32)

    def sample(rays: Array, shift_x: Array | float = 0.0) -> Array:
        points_gx = (np.column_stack([canvas.places_gx[rays], depth_g[rays]]) + shift_x) @ view_xx
        return map_coordinates(spline_ggg, (points_gx - origin_x).T / spacing, order=2, prefilter=False)

    depth_g, back_g = _depth_ranges(inside_gx, canvas.places_gx, spacing)
    value_g = np.zeros(len(depth_g))
    rays = np.flatnonzero(np.isfinite(depth_g))
    step = min(spacing, np.ptp(canvas.places_gx[:, 0]) / 100)
    while len(rays):
        before = abs(value_g[rays])
        depth_g[rays] -= step
        value_g[rays] = sample(rays)
        now = abs(value_g[rays])
        hit = now >= 1
        depth_g[rays[hit]] += step * (now[hit] - 1) / (now[hit] - before[hit])
        rays = rays[~hit & (depth_g[rays] > back_g[rays])]
    hits = np.flatnonzero(abs(value_g) >= 1)
    slopes_gx = np.column_stack([sample(hits, -shift_x) - sample(hits, shift_x) for shift_x in np.eye(3) * spacing / 2])
    signs_g = np.sign(value_g[hits, None])
    canvas.paint(hits, depth_g[hits], np.where(signs_g > 0, POSITIVE, NEGATIVE), signs_g * slopes_gx)


def render(
    values_ggg: Array,
    grid: tuple[Array, float],
    positions_cx: Array,
    numbers_c: Array,
    view_xx: Array,
    seen_gx: Array,
    bonds: bool = False,
) -> Array:
    """An RGB image of the surfaces at ±1 and of the atoms, in which near things hide far ones.

    The `grid` is the first point and the spacing, in Å. The image holds the points `seen_gx` of the turned frame.
    """
    canvas = _Canvas(seen_gx, 0.9 + grid[1])
    _paint_surfaces(canvas, values_ggg, *grid, view_xx)
    turned_cx = positions_cx @ view_xx.T
    radii_c = covalent_radii[numbers_c]
    colours_c = 0.95 * jmol_colors[numbers_c]
    for place_x, radius, colour in zip(turned_cx, radii_c, colours_c, strict=True):
        canvas.rod(place_x, place_x, (0.22 if bonds else 0.35) * radius + 0.1, colour)
    for one, two in KDTree(turned_cx).query_pairs(2 * _BONDED * radii_c.max()) if bonds else ():
        if np.linalg.norm(turned_cx[one] - turned_cx[two]) < _BONDED * (radii_c[one] + radii_c[two]):
            for end in (one, two):
                canvas.rod(turned_cx[end], (turned_cx[one] + turned_cx[two]) / 2, _STICK_A, colours_c[end])
    return canvas.image()
