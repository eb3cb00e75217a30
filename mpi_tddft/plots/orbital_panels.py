"""Orbitals and densities as isosurfaces round a model of balls and sticks, all seen from one side."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import Figure, new_figure
from mpi_tddft.plots.isosurfaces import render
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A

_ENCLOSED = 0.65
"""The share of a field's square that lies within its surfaces."""
_PANEL_INCHES = 2.6
_TILT = Rotation.from_euler("yx", (-14, -32), degrees=True).as_matrix()
"""It shows both lobes of an orbital that is odd in a molecule's plane."""


def enclosing_level(values_ggg: Array) -> float:
    sizes_g = np.abs(values_ggg).ravel()
    sizes_g = np.sort(sizes_g[sizes_g > 1e-3 * sizes_g.max()])[::-1].astype(float)
    shares_g = np.cumsum(sizes_g**2)
    return float(sizes_g[np.searchsorted(shares_g, _ENCLOSED * shares_g[-1])]) if len(sizes_g) else 1.0


def _view(positions_cx: Array) -> Array:
    """The longest axis of the atoms points right, and the shortest nearly at the viewer. Ties go to x, y and z."""
    offsets_cx = positions_cx - positions_cx.mean(axis=0)
    spread_xx = offsets_cx.T @ offsets_cx
    view_xx = np.linalg.eigh(spread_xx + 1e-3 * (1 + spread_xx.trace()) * np.diag([2, 1, 0]))[1].T[::-1]
    view_xx[2] = np.cross(view_xx[0], view_xx[1])
    return _TILT @ view_xx


def panels_figure(
    rows: Sequence[Sequence[tuple[str, Array]]],
    origin_x: Array,
    spacing_A: float,
    structure: Structure,
    title: str = "",
) -> Figure:
    """Rows of titles and fields, on one grid in Å and at one scale. Each panel names its level, in atomic units."""
    positions_cx = structure.positions_cx[~structure.ghost_c] * BOHR_A
    numbers_c = structure.numbers_c[~structure.ghost_c]
    view_xx = _view(positions_cx)
    panels = [(i, j, *panel, enclosing_level(panel[1])) for i, row in enumerate(rows) for j, panel in enumerate(row)]
    inside = [origin_x + spacing_A * np.argwhere(np.abs(values_ggg) >= level) for *_, values_ggg, level in panels]
    seen_gx = np.vstack([*inside, positions_cx]) @ view_xx.T
    width_A, height_A = np.ptp(seen_gx[:, :2], axis=0) + 2
    columns = max(map(len, rows))
    side = _PANEL_INCHES * (1.4 if len(panels) == 1 else 1)
    shown = min(1.0, height_A / width_A)  # the images are square, and their empty bands are cut off
    figure = new_figure(side * columns, (side * shown + 0.45) * len(rows) + 0.3 * bool(title))
    grid = figure.add_gridspec(len(rows), columns)
    for i, j, name, values_ggg, level in panels:
        image = render(values_ggg / level, (origin_x, spacing_A), positions_cx, numbers_c, view_xx, seen_gx, bonds=True)
        band = int(len(image) * (1 - shown) / 2)
        axes = figure.add_subplot(grid[i, j])
        axes.imshow(image[band : len(image) - band], origin="lower")
        axes.set_title(name, fontsize=9)
        axes.text(0.5, 0, f"±{level:.2g}", transform=axes.transAxes, ha="center", va="top", fontsize=7, color="0.4")
        axes.set_axis_off()
    if title:
        figure.suptitle(title, fontsize=10)
    return figure
