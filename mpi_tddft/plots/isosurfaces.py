"""Isosurfaces of a field round some atoms, as an image."""

import numpy as np
from ase.data import covalent_radii
from ase.data.colors import jmol_colors
from scipy.ndimage import map_coordinates, spline_filter

from mpi_tddft.arrays import Array

POSITIVE, NEGATIVE = np.array([[214, 69, 61], [59, 125, 196]]) / 255
_LIGHT_X = np.array([-0.35, 0.45, 0.82])


def shade(colours_g: Array, normals_gx: Array, brightness: float = 1.0) -> Array:
    """The RGB of a glossy surface with these unit normals, lit from the upper left."""
    lit_g = np.maximum(normals_gx @ _LIGHT_X, 0)[:, None]
    return (colours_g * (0.35 + 0.65 * lit_g) * brightness + 0.25 * lit_g**30).clip(0, 1)


def render(
    values_ggg: Array, grid: tuple[Array, float], positions_cx: Array, numbers_c: Array, view_xx: Array, seen_gx: Array
) -> Array:
    """An RGB image of the surfaces at ±1 and of the atoms, by one ray per pixel, so that near things hide far ones.

    The `grid` is the first point and the spacing, in Å. The image holds the points `seen_gx` of the turned frame.
    """
    pixels = 640
    origin_x, spacing = grid
    low_x = seen_gx.min(axis=0) - 0.9 - spacing
    high_x = seen_gx.max(axis=0) + 0.9 + spacing
    across = np.linspace(-0.5, 0.5, pixels) * (high_x - low_x)[:2].max()
    u_g, v_g = (side.ravel() for side in np.meshgrid(*(across + middle for middle in (low_x + high_x)[:2] / 2)))
    spline_ggg = spline_filter(values_ggg, 2)

    def sample(rays: Array, depths: Array, shift_x: Array | float = 0.0, smooth: bool = False) -> Array:
        points_gx = (np.column_stack([u_g[rays], v_g[rays], depths]) + shift_x) @ view_xx
        places_xg = (points_gx - origin_x).T / spacing
        return map_coordinates(spline_ggg if smooth else values_ggg, places_xg, order=1 + smooth, prefilter=False)

    depth_g = np.full(pixels**2, -np.inf)
    value_g = np.zeros(pixels**2)
    rays = np.arange(pixels**2)
    step = max(min(spacing, 0.2), (high_x[2] - low_x[2]) / 200)
    for depth in np.arange(high_x[2], low_x[2], -step):
        before = abs(value_g[rays])
        value_g[rays] = sample(rays, np.full(len(rays), depth))
        now = abs(value_g[rays])
        hit = now >= 1
        depth_g[rays[hit]] = depth + step * (now[hit] - 1) / (now[hit] - before[hit])
        rays = rays[~hit]

    hits = np.flatnonzero(np.isfinite(depth_g))
    normals_gx = np.zeros((pixels**2, 3))
    colours_g = np.zeros((pixels**2, 3))
    for axis, shift_x in enumerate(np.eye(3) * spacing / 2):
        behind, ahead = (sample(hits, depth_g[hits], sign * shift_x, smooth=True) for sign in (-1, 1))
        normals_gx[hits, axis] = (behind - ahead) * np.sign(value_g[hits])
    colours_g[hits] = np.where(value_g[hits, None] > 0, POSITIVE, NEGATIVE)
    for (u, v, depth), number in zip(positions_cx @ view_xx.T, numbers_c, strict=True):
        squares_g = (0.35 * covalent_radii[number] + 0.1) ** 2 - (u_g - u) ** 2 - (v_g - v) ** 2
        disc = np.flatnonzero(squares_g > 0)
        disc = disc[depth + np.sqrt(squares_g[disc]) > depth_g[disc]]
        depth_g[disc] = depth + np.sqrt(squares_g[disc])
        colours_g[disc] = 0.95 * jmol_colors[number]
        normals_gx[disc] = np.column_stack([u_g[disc] - u, v_g[disc] - v, depth_g[disc] - depth])

    normals_gx /= np.linalg.norm(normals_gx, axis=1, keepdims=True) + 1e-30
    return np.where(np.isfinite(depth_g)[:, None], shade(colours_g, normals_gx), 1).reshape(pixels, pixels, 3)
