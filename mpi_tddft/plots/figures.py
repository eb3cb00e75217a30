"""What all pictures share. No display is needed, and pyplot's state is left alone.

Only rank 0 draws, so matplotlib is imported inside the functions that need it.
"""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpi_tddft.files import atomic
from mpi_tddft.plots.scales import PLAIN, Curves, Scales
from mpi_tddft.text import readable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    Axes = Figure = Any

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
"""Told apart with any colour vision."""


def new_figure(width: float, height: float) -> Figure:
    from matplotlib import figure

    return figure.Figure(figsize=(width, height), layout="constrained")


def save(figure: Figure, path: Path, converged: bool = True) -> None:
    """Write a picture in the format of its suffix. Text stays editable in SVG and PDF."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    if not converged:
        figure.suptitle("NOT CONVERGED", color="#C00000", fontweight="bold")
    for text in figure.findobj(Text):
        text.set_text(readable(text.get_text()))
    with atomic(path) as temporary, rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, dpi=200)


def distinct_colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    return list(COLOURS if count <= len(COLOURS) else colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def draw_curves(axes: Axes, curves: Curves, total: bool = False, scales: Scales = PLAIN) -> None:
    """Values in the unit of the scales, with their names as plain text. With `total`, the first is drawn as the sum."""
    curves, colours = scales.placed(curves), distinct_colours(len(curves) - total)
    lines: list[Any] = []
    for (energies_w, values_w), colour in zip(curves.values(), ["black"] * total + colours, strict=False):
        # The total is wider, so that it shows behind a part that equals it.
        width = 1.3 if not total else 1.0 if lines else 1.9
        lines += axes.plot(energies_w, values_w, color=colour, linewidth=width, marker="o" * (len(energies_w) == 1))
    if len(curves) > 1:
        columns = 1 + len(curves) // 7
        legend = axes.legend(lines, list(curves), frameon=False, fontsize=8, ncols=columns, handlelength=1.4)
        for text in legend.get_texts():
            text.set_parse_math(False)
    axes.margins(x=0, y=0.12)
    if all(values_w.min(initial=0) >= -1e-3 * values_w.max(initial=0) for _, values_w in curves.values()):
        axes.set_ylim(bottom=0)
    else:
        axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    axes.set(xlabel=scales.axis_label, ylabel=scales.absorption_label)
    # Only a power of ten needs mathematical text, whose parser takes longer to start than the picture to draw.
    axes.ticklabel_format(axis="y", scilimits=(-5, 4), useMathText=not 1e-4 < max(np.abs(axes.get_ylim())) < 1e4)
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True)


def finish_state_axes(axes: Axes, lines: dict[str, Any], ylabel: str) -> None:
    """The legend and the axes of a picture against the energy of a state."""
    axes.axvline(0, color="0.5", linewidth=0.6, linestyle="--", zorder=0)
    legend = axes.legend(lines.values(), lines, frameon=False, fontsize=8, ncols=1 + len(lines) // 8, handlelength=1.4)
    for text in legend.get_texts():
        text.set_parse_math(False)
    axes.margins(x=0)
    axes.set(xlabel=r"$E - E_\mathrm{F}$ (eV)", ylabel=ylabel)
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True)
