"""Slices and isosurfaces of an induced density."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.transform import Rotation

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import Figure, new_figure
from mpi_tddft.plots.isosurfaces import NEGATIVE, POSITIVE, render
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A

if TYPE_CHECKING:
    from mpi_tddft.observables.densities import InducedField

_MARGIN_A = 4.5
"""How much of the vacuum round the atoms a slice shows."""


def frame(direction: str, structure: Structure) -> tuple[Array, Array, list[int]]:
    """The atoms in Å, their numbers, and the axes that point right (the field), up (the wider) and at the viewer."""
    positions_cx = structure.positions_cx[~structure.ghost_c] * BOHR_A
    right = "xyz".index(direction)
    others = sorted({0, 1, 2} - {right}, key=lambda axis: -round(np.ptp(positions_cx[:, axis]), 1))
    return positions_cx, structure.numbers_c[~structure.ghost_c], [right, *others]


def _saturation(values_gg: Array) -> float:
    """The end of the colour scale. The few points at the d shells would otherwise hide the charge on the surface."""
    sizes_gg = abs(values_gg)
    return float(np.quantile(sizes_gg[sizes_gg >= 0.01 * sizes_gg.max()], 0.97)) or 1.0


def slice_figure(induced: "InducedField", structure: Structure) -> Figure:
    """The density and the field enhancement in a plane through the centre that holds the applied field."""
    from matplotlib.ticker import MaxNLocator

    positions_cx, _, (right, up, normal) = frame(induced.direction, structure)
    shape = induced.density_ggg.shape
    spacing = induced.spacing_A
    depth = positions_cx[:, normal].mean()
    place = np.clip((depth - induced.origin_x[normal]) / spacing, 0, shape[normal] - 1)
    weights_g = np.maximum(1 - abs(np.arange(shape[normal]) - place), 0)
    density_gg, enhancement_gg = (
        values_ggg.transpose(up, right, normal) @ weights_g
        for values_ggg in (induced.density_ggg, induced.enhancement_ggg)
    )
    left, bottom = induced.origin_x[[right, up]] - spacing / 2
    extent = (left, left + shape[right] * spacing, bottom, bottom + shape[up] * spacing)
    near_cx = positions_cx[abs(positions_cx[:, normal] - depth) < 0.8]
    xlim, ylim = (
        (max(low, positions_cx[:, axis].min() - _MARGIN_A), min(high, positions_cx[:, axis].max() + _MARGIN_A))
        for axis, (low, high) in ((right, extent[:2]), (up, extent[2:]))
    )

    figure = new_figure(10, 1.5 + 2.8 * np.clip(np.ptp(ylim) / np.ptp(xlim), 0.3, 1.6))
    panels = (
        ("Re δρ (e/Å³ per V/Å)", density_gg.real, True),
        ("Im δρ (e/Å³ per V/Å)", density_gg.imag, True),
        ("Field enhancement", enhancement_gg, False),
    )
    for axes, (label, values_gg, signed) in zip(figure.subplots(1, 3), panels, strict=True):
        limit = _saturation(values_gg) if signed else values_gg.max() or 1.0
        scale = {"cmap": "RdBu_r", "vmin": -limit} if signed else {"cmap": "inferno", "vmin": 0}
        image = axes.imshow(values_gg, origin="lower", extent=extent, interpolation="bicubic", vmax=limit, **scale)
        axes.scatter(near_cx[:, right], near_cx[:, up], s=9, color="0.2", edgecolors="white", linewidths=0.4)
        axes.set(xlabel=f"{'xyz'[right]} (Å)", ylabel=f"{'xyz'[up]} (Å)", xlim=xlim, ylim=ylim)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        extend = "both" if signed else "neither"
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10])
        figure.colorbar(image, ax=axes, location="bottom", label=label, shrink=0.85, extend=extend, ticks=ticks)
    figure.axes[1].set_title(f"{induced.energy_eV:g} eV, field along {induced.direction}", fontsize=10)
    return figure


def isosurface_image(induced: "InducedField", structure: Structure, level: float, imaginary: bool) -> Array:
    """The surfaces where one part of the density is ± `level` times its largest value. The field points right."""
    positions_cx, numbers_c, order = frame(induced.direction, structure)
    view_xx = np.eye(3)[order]
    view_xx[2] = np.cross(view_xx[0], view_xx[1])
    view_xx = Rotation.from_euler("yx", (12, 15), degrees=True).as_matrix() @ view_xx
    parts = [part / (level * abs(part).max() or 1.0) for part in (induced.density_ggg.real, induced.density_ggg.imag)]
    # One box holds both parts, so that the particle has the same size in each.
    inside_gx = induced.origin_x + induced.spacing_A * np.argwhere(np.abs(parts).max(axis=0) >= 1)
    seen_gx = np.vstack([inside_gx, positions_cx]) @ view_xx.T
    return render(parts[imaginary], (induced.origin_x, induced.spacing_A), positions_cx, numbers_c, view_xx, seen_gx)


def isosurface_figure(induced: "InducedField", structure: Structure, level: float = 0.1) -> Figure:
    """The isosurfaces of the real and of the imaginary part."""
    from matplotlib.patches import Patch

    figure = new_figure(7.2, 4.4)
    for axes, name in zip(figure.subplots(1, 2), ("Re", "Im"), strict=True):
        axes.imshow(isosurface_image(induced, structure, level, name == "Im"), origin="lower")
        axes.set_title(f"{name} δρ at {induced.energy_eV:g} eV, field along {induced.direction} →", fontsize=10)
        axes.set_axis_off()
    keys = [
        Patch(color=c, label=f"{sign}{level:.0%} of the largest value")
        for sign, c in zip("+−", (POSITIVE, NEGATIVE), strict=True)
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure
