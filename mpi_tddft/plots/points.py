"""Curves against the energy, one for each of some points in space."""

from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import COLOURS, Axes, Figure, draw_curves
from mpi_tddft.plots.scales import Scales

_WIDE = 30.0
"""Curves whose sizes span more than this factor need a logarithmic scale."""
_ENTRY_INCHES = 1.65
"""The width of a point in a legend."""


def _colour_scale(count: int) -> Any:
    from matplotlib import cm, colors

    return cm.ScalarMappable(colors.Normalize(1, count), "viridis")


def draw_points(axes: Axes, curves: list[tuple[Array, Array]], label: str, scales: Scales, logarithmic: bool) -> None:
    """One panel, which `label_points` explains. It is `logarithmic` only where its values need that."""
    draw_curves(axes, {str(n): curve for n, curve in enumerate(curves)}, scales=scales)
    if legend := axes.get_legend():
        legend.remove()
    if (count := len(curves)) > len(COLOURS):
        for line, colour in zip(axes.lines, _colour_scale(count).to_rgba(np.arange(1, count + 1)), strict=False):
            line.set(color=colour, linewidth=0.8)
    axes.set_ylabel(label)
    values_Pw = np.array([line.get_ydata() for line in axes.lines[:count]])
    sizes_Pw = np.abs(values_Pw)
    largest = sizes_Pw.max()
    if not logarithmic or not largest > _WIDE * sizes_Pw.min():
        return
    if values_Pw.min() > 0:
        axes.set(ylim=(values_Pw.min() / 2, 2 * largest), yscale="log")
    else:
        linear = 10 ** np.floor(np.log10(np.median(sizes_Pw, axis=1).min() or largest))  # the weakest curve shows
        axes.set_yscale("symlog", linthresh=linear)
        axes.set_ylim(min(3 * values_Pw.min(), -linear / 2), max(3 * values_Pw.max(), linear / 2))


def label_points(figure: Figure, points_Px: Array) -> None:
    """A legend of the points in Å. Many get a colour scale of their numbers."""
    if len(points_Px) > len(COLOURS):
        figure.colorbar(_colour_scale(len(points_Px)), ax=figure.axes, label="Point", shrink=0.8)
        return
    names = [f"{n}: ({', '.join(f'{x + 0.0:.4g}' for x in point_x)}) Å" for n, point_x in enumerate(points_Px, 1)]
    lines = figure.axes[0].lines[: len(names)]
    columns = min(len(names), int(figure.get_figwidth() / _ENTRY_INCHES))
    figure.legend(lines, names, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)
