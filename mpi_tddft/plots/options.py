"""What a user may ask of any picture. It is done to the finished figure, so a finding needs no code for it.

A panel's *spectral axis* is the one whose label has a unit of energy, wavelength or wavenumber. Its *curves* are its
lines, each with whatever else has the same colour.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import Axes, Figure, any_letters
from mpi_tddft.plots.room import data_of, make_room
from mpi_tddft.plots.scales import Scales
from mpi_tddft.plots.style import setting

_SPECTRAL = re.compile(r"\((eV|nm|cm⁻¹|cm\$\^\{-1\}\$|1/cm)\)")
_MARGIN = 0.12
"""The share of the curves' height that is left clear above them. A panel that had more keeps up to twice as much."""


@dataclass(frozen=True, eq=False)
class Options:
    labels: tuple[str, ...] = ()
    """A name for each run."""
    offset: float = 0.0
    """How far each curve lies above the one before, over the height of the tallest."""
    size_in: tuple[float, ...] = ()
    """The width, and perhaps the height."""
    style: Mapping[str, Any] = field(default_factory=dict)


AS_DRAWN = Options()


def apply(figure: Figure, scales: Scales, options: Options) -> set[str]:
    """Change the figure, and name those of the range, the offset and the shift that it had a use for."""
    used = {"shift"} if shows_photons(figure, scales) else set()
    if options.size_in:
        width, height = figure.get_size_inches()
        figure.set_size_inches(*(*options.size_in, options.size_in[0] * height / width)[:2])
    if options.style:
        _restyle(figure)
    panels = []
    for axes in figure.axes:
        along_x, along_y = (bool(_SPECTRAL.search(label)) for label in _labels(axes))
        if along_x or along_y:
            used.add("range")
        if scales.range and along_y and not along_x:
            axes.set_ylim(scales.range)
        if along_x and not along_y:  # a map against two energies takes its range from the scales
            panels.append(axes)
            if scales.range:
                _zoom(axes, *scales.range)
    # Every step is set before any curve moves, since panels may share their heights.
    steps = {axes: options.offset * np.abs(_visible(axes)).max(initial=0) for axes in panels}
    for axes, step in steps.items():
        if step and _lift(axes, step):
            used.add("offset")
    if options.size_in or options.style or scales.shift_eV or any(axes.get_legend() for axes in figure.axes):
        with any_letters():
            make_room(figure)
    return used


def shows_photons(figure: Figure, scales: Scales) -> bool:
    """Whether it has the axis that the scales describe."""
    return any(scales.axis_label in _labels(axes) for axes in figure.axes)


def _labels(axes: Axes) -> tuple[str, str]:
    """Of its two axes. Panels that share a horizontal one have a single label."""
    return max(
        (other.get_xlabel() for other in axes.get_shared_x_axes().get_siblings(axes)), key=len
    ), axes.get_ylabel()


def _restyle(figure: Figure) -> None:
    """Titles, legends and remarks follow the style, even where a finding has given them a size."""
    for axes in figure.axes:
        axes.title.set_fontsize(setting("axes.titlesize"))
        legend = axes.get_legend()
        for text in [*axes.texts, *(legend.get_texts() if legend else ())]:
            text.set_fontsize(setting("legend.fontsize"))
    for legend in figure.legends:
        for text in legend.get_texts():
            text.set_fontsize(setting("legend.fontsize"))


def _visible(axes: Axes) -> Array:
    """The finite values between the ends of the horizontal axis, in all panels that share the vertical one."""
    low, high = sorted(axes.get_xlim())
    panels = axes.get_shared_y_axes().get_siblings(axes)
    places_g, values_g = np.vstack([np.zeros((0, 2)), *(points for one in panels for _, points in data_of(one))]).T
    return values_g[(low <= places_g) & (places_g <= high) & np.isfinite(values_g)]


def _zoom(axes: Axes, low: float, high: float) -> None:
    """Show this range, in which the curves then fill the frame."""
    before_g = _visible(axes)
    headroom = (axes.get_ylim()[1] - before_g.max()) / (np.ptp(before_g) or 1.0) if len(before_g) else 0.0
    axes.set_xlim((high, low) if axes.xaxis_inverted() else (low, high))
    for text in axes.texts:
        text.set_clip_on(True)
    values_g = _visible(axes)
    if not values_g.any():
        return
    bottom = axes.get_ylim()[0]
    least, most = values_g.min(), values_g.max()
    if axes.get_yscale() != "linear":
        lowest = max(bottom, least / 2) if axes.get_yscale() == "log" else bottom
        if 2 * most > lowest:
            axes.set_ylim(lowest, 2 * most)
        return
    least = 0.0 if bottom == 0 else min(least, 0.0) if bottom < 0 else least
    height = most - least or 1.0
    axes.set_ylim(least - _MARGIN * height * (bottom != 0), most + np.clip(headroom, _MARGIN, 2 * _MARGIN) * height)


def _colour(artist: Any) -> str:
    from matplotlib.colors import to_hex, to_rgba_array

    fills = to_rgba_array(artist.get_facecolor() if hasattr(artist, "get_facecolor") else "none")
    edges = to_rgba_array(artist.get_edgecolor() if hasattr(artist, "get_edgecolor") else artist.get_color())
    return to_hex([*fills, *edges, "black"][0])


def _lift(axes: Axes, step: float) -> bool:
    """Raise each curve above the one before, and write its name beside it. False where there are not several."""
    drawn = list(data_of(axes))
    colours = list(dict.fromkeys(_colour(artist) for artist, _ in drawn if artist in axes.lines))
    if len(colours) < 2 or axes.get_yscale() != "linear":
        return False
    heights = {colour: number * step for number, colour in enumerate(colours)}
    for artist, points in drawn:
        if artist in axes.lines:
            artist.set_ydata(points[:, 1] + heights[_colour(artist)])
        elif artist in axes.collections:
            points[:, 1] += heights.get(_colour(artist), 0.0)
    for colour, height in heights.items():
        axes.axhline(height, color=colour, linewidth=0.4, alpha=0.5, zorder=0)
    values_g = _visible(axes)
    margin = _MARGIN * np.ptp(values_g) / 2
    axes.set_ylim(min(values_g.min(), 0.0) - margin * (axes.get_ylim()[0] != 0), values_g.max() + margin)
    if (legend := axes.get_legend()) and not axes.child_axes:  # a second scale takes the place beside the frame
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            colour = _colour(handle)
            look: dict[str, Any] = {"color": colour, "size": text.get_fontsize(), "parse_math": text.get_parse_math()}
            place = (1, heights.get(colour, 0.0))
            axes.annotate(
                text.get_text(), place, (4, 0), axes.get_yaxis_transform(), "offset points", va="bottom", **look
            )
        legend.remove()
    return True
