"""Room for the labels and the legends of a finished figure, at whatever size and in whatever style."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import Axes, Figure

_SMALLEST = 0.7
"""A label that is too long even in two lines shrinks, down to this share of its size."""
_MOST_RAISED = 2.0
"""Beyond this factor the curves would be too flat, and the legend stays where it hides least."""


def data_of(axes: Axes) -> Iterator[tuple[Any, Array]]:
    """Each line, area and stick that shows data, with its points [point, horizontal or vertical]."""
    for line in axes.lines:
        if line.get_transform() is axes.transData:
            yield line, np.asarray(line.get_xydata())
    for collection in axes.collections:
        if collection.get_transform() is axes.transData and collection.get_array() is None:
            yield from ((collection, np.asarray(path.vertices)) for path in collection.get_paths())
    for bar in axes.patches:
        if bar.get_data_transform() is axes.transData:
            yield bar, bar.get_patch_transform().transform(bar.get_path().vertices)


def make_room(figure: Figure) -> None:
    """Break labels that are longer than their axis, and raise the top of a frame whose legend would hide curves."""
    crowded = [axes for axes in figure.axes if axes.get_legend() and axes.get_yscale() == "linear"]
    for legend in list(figure.legends):
        _narrow_legend(figure, legend)
    figure.draw_without_rendering()
    for side, name in enumerate(("xaxis", "yaxis")):  # a second line below shortens the vertical axis
        labels = {getattr(axes, name).label: axes.bbox.size[side] for axes in figure.axes}
        if name == "xaxis":
            labels |= {axes.title: axes.bbox.width for axes in figure.axes}
        if long := [label for label, length in labels.items() if label.get_window_extent().size[side] > length]:
            for label in long:
                label.set_text(_in_two_lines(label.get_text()))
            figure.draw_without_rendering()
            for label in long:
                excess = label.get_window_extent().size[side] / labels[label]
                label.set_fontsize(label.get_fontproperties().get_size() * np.clip(1 / excess, _SMALLEST, 1))
    for axes in crowded:
        _clear_legend(axes)


def _narrow_legend(figure: Figure, legend: Any) -> None:
    """One below the panels that is wider than the figure gets fewer columns."""
    names = [text.get_text() for text in legend.get_texts()]
    look = {"frameon": legend.get_frame_on(), "fontsize": legend.get_texts()[0].get_fontsize()}
    for columns in range(len(names) - 1, 0, -1):
        if legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()
        legend = figure.legend(legend.legend_handles, names, loc="outside lower center", ncols=columns, **look)


def _in_two_lines(text: str) -> str:
    """Broken at the space nearest to its middle that lies neither in a unit nor in mathematics."""
    whole = re.sub(r"\$.*?\$|\(.*?\)", lambda part: "_" * len(part[0]), text)
    spaces = [place for place, letter in enumerate(whole) if letter == " "]
    if not spaces or "\n" in text:
        return text
    middle = min(spaces, key=lambda place: abs(2 * place - len(text)))
    return f"{text[:middle]}\n{text[middle + 1 :]}"


def _clear_legend(axes: Axes) -> None:
    """It goes into that upper corner in which the curves leave it most room."""
    legend = axes.get_legend()
    assert legend
    to_frame = axes.transAxes.inverted()
    box = legend.get_window_extent().transformed(to_frame)
    points = np.vstack([np.zeros((0, 2)), *(points for _, points in data_of(axes))])
    places_g, heights_g = to_frame.transform(axes.transData.transform(points)).T
    pad = 0.04
    width = box.width + pad
    corners: dict[Any, tuple[float, float]] = {"upper right": (1 - width, 1.0), "upper left": (0.0, width)}
    tallest = {
        corner: np.nanmax(heights_g[(left <= places_g) & (places_g <= right)], initial=0)
        for corner, (left, right) in corners.items()
    }
    corner = min(tallest, key=tallest.__getitem__)
    room = 1 - box.height - 1.5 * pad
    if tallest[corner] <= _MOST_RAISED * room:
        legend.set_loc(corner)
        bottom, top = axes.get_ylim()
        axes.set_ylim(top=bottom + (top - bottom) * max(1, tallest[corner] / room))
