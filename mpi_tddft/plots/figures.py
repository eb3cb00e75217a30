"""What all pictures share. No display is needed, and pyplot's state is left alone.

Only rank 0 draws, so matplotlib is imported inside the functions that need it.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_tddft.files import atomic
from mpi_tddft.plots.scales import PLAIN, Curves, Scales
from mpi_tddft.plots.style import setting
from mpi_tddft.text import readable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
"""Told apart with any colour vision."""


class Label(str):
    """A name that a user gave for a picture, in which `$...$` is mathematics. Any other name is plain text."""


def new_figure(width: float, height: float) -> Figure:
    from matplotlib import figure

    return figure.Figure(figsize=(width, height), layout="constrained")


def finished(figure: Figure, converged: bool = True) -> Figure:
    """With its text made printable, and marked if its numbers cannot be relied on."""
    from matplotlib.text import Text

    if not converged:
        figure.suptitle("NOT CONVERGED", color="#C00000", fontweight="bold")
    for text in figure.findobj(Text):
        text.set_text(readable(text.get_text()))
    return figure


@contextmanager
def any_letters() -> Iterator[None]:
    """A name may have letters that the font lacks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, path: Path, converged: bool = True) -> None:
    """Write a picture in the format of its suffix."""
    from matplotlib import rc_context

    finished(figure, converged)
    saving: Any = {key: setting(key) for key in ("pdf.fonttype", "svg.fonttype", "savefig.dpi")}
    with atomic(path) as temporary, rc_context(saving), any_letters():
        figure.savefig(temporary)


def distinct_colours(count: int, ours: tuple[str, ...] = COLOURS) -> list[Any]:
    """Those of the style, or ours, as long as there are enough."""
    from matplotlib import colormaps

    cycle = setting("axes.prop_cycle")
    for colours in (cycle.by_key().get("color", ()) if cycle else (), ours):
        if colours and count <= len(colours):
            return list(colours)
    return list(colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def draw_legend(axes: Axes, handles: Mapping[str, Any]) -> None:
    """The names are plain text, but for a `Label`."""
    look = {"frameon": setting("legend.frameon"), "fontsize": setting("legend.fontsize")}
    columns = 1 + len(handles) // 7
    legend = axes.legend(handles.values(), handles, ncols=columns, handlelength=1.4, columnspacing=1.2, **look)
    for text, name in zip(legend.get_texts(), handles, strict=True):
        text.set_parse_math(isinstance(name, Label))


def draw_ticks(axes: Axes) -> None:
    if setting("xtick.minor.visible"):
        axes.minorticks_on()
    for axis, name, opposite in ((axes.xaxis, "xtick", "top"), (axes.yaxis, "ytick", "right")):
        sides = {opposite: setting(f"{name}.{opposite}")}
        axis.set_tick_params(which="both", direction=setting(f"{name}.direction"), **sides)


def draw_curves(axes: Axes, curves: Curves, total: bool = False, scales: Scales = PLAIN) -> None:
    """Values in the unit of the scales, with their names in a legend. With `total`, the first is drawn as the sum."""
    curves = scales.placed(curves)
    colours = [setting("text.color")] * total + distinct_colours(len(curves) - total)
    lines: list[Any] = []
    for (energies_w, values_w), colour in zip(curves.values(), colours, strict=False):
        # The total is wider, so that it shows behind a part that equals it.
        width = setting("lines.linewidth") * (1 if not total else 0.77 if lines else 1.46)
        lines += axes.plot(energies_w, values_w, color=colour, linewidth=width, marker="o" * (len(energies_w) == 1))
    if len(curves) > 1:
        draw_legend(axes, dict(zip(curves, lines, strict=True)))
    axes.margins(x=0, y=0.12)
    if all(values_w.min(initial=0) >= -1e-3 * values_w.max(initial=0) for _, values_w in curves.values()):
        axes.set_ylim(bottom=0)
    else:
        axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set(xlabel=scales.axis_label, ylabel=scales.absorption_label)
    # Only a power of ten needs mathematical text, whose parser takes longer to start than the picture to draw.
    axes.ticklabel_format(axis="y", scilimits=(-5, 4), useMathText=not 1e-4 < max(np.abs(axes.get_ylim())) < 1e4)
    draw_ticks(axes)


def finish_state_axes(axes: Axes, lines: dict[str, Any], ylabel: str) -> None:
    """The legend and the axes of a picture against the energy of a state."""
    axes.axvline(0, color="0.5", linewidth=0.6, linestyle="--", zorder=0)
    draw_legend(axes, lines)
    axes.margins(x=0)
    axes.set(xlabel=r"$E - E_\mathrm{F}$ (eV)", ylabel=ylabel)
    draw_ticks(axes)
