"""The picture of a transition map, with the densities of states along its axes."""

from typing import TYPE_CHECKING

import numpy as np
from ase.data import atomic_numbers

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.observables.observable import View
from mpi_tddft.plots.density_of_states import smeared
from mpi_tddft.plots.figures import Axes, Figure, draw_ticks, new_figure
from mpi_tddft.plots.style import setting

if TYPE_CHECKING:
    from mpi_tddft.observables.transitions import TransitionMap

_VISIBLE = 0.03
"""The share of the largest weight below which a cell does not widen the frame."""
_MARGIN_EV = 0.3
_LINEAR = 0.15
"""Above this share of the largest weight the colours go as its logarithm. The d band has many weak transitions."""
_D_SHELL = 1.0
"""An element has a d band if each atom has more d electrons than this. Polarizing orbitals hold a few tenths."""
_EDGE = 0.15
"""The d band begins where its density of states first reaches this share of its peak."""
_SIGNED = ["#08306B", "#4A90D0", "white", "#E8593F", "#67000D"]
_D_COLOUR, _SP_COLOUR = "#00795A", "#E69F00"
"""Neither is one of the map's."""


def frame(transitions: "TransitionMap", range_eV: tuple[float, float] | None = None) -> tuple[Array, Array]:
    """The ends of the occupied and of the empty axis: round the visible weight. A range gives the two outer ones."""
    size_ij = abs(transitions.weight_ij)
    seen_ij = size_ij >= _VISIBLE * size_ij.max()
    margins = np.array([-_MARGIN_EV, _MARGIN_EV])
    occupied = transitions.occupied_eV_i[seen_ij.any(axis=1)][[0, -1]] + margins
    empty = transitions.empty_eV_j[seen_ij.any(axis=0)][[0, -1]] + margins
    # The line of resonant pairs has to cross the frame, if only at a corner.
    empty[1] = max(empty[1], occupied[0] + transitions.energy_eV + _MARGIN_EV)
    occupied[1] = max(occupied[1], empty[0] - transitions.energy_eV + _MARGIN_EV)
    if range_eV:
        occupied[0], empty[1] = range_eV
        if occupied[0] >= occupied[1] or empty[1] <= empty[0]:
            raise InputError("the --range of a map is its lowest occupied and its highest empty energy, such as -6 4")
    return occupied, empty


def d_fraction(view: View, axis_w: Array, width_eV: float) -> Array:
    """The share of d shells in the states at these heights above the Fermi level."""
    if (levels := view.levels) is None:
        return np.zeros_like(axis_w)
    numbers_c = view.structure.numbers_c[~view.structure.ghost_c]
    d_n = np.zeros_like(levels.energies_n)
    for name, share_n in levels.shares.items():
        element, letter = name.split("_", 1)
        if letter == "d" and share_n @ levels.occupations_n > _D_SHELL * np.sum(numbers_c == atomic_numbers[element]):
            d_n += share_n
    heights_n = levels.energies_n - levels.fermi_level_eV
    d_w, total_w = smeared(axis_w, heights_n, np.array([d_n, np.ones_like(d_n)]), width_eV)
    return (d_w / (total_w + 1e-300)).clip(0, 1)


def _draw_states(axes: Axes, axis_w: Array, total_w: Array, d_w: Array, ends: Array, upright: bool) -> None:
    """The d states, and the others on top of them."""
    fill = axes.fill_between if upright else axes.fill_betweenx
    fill(axis_w, total_w, color=_SP_COLOUR, linewidth=0, label="sp")
    fill(axis_w, d_w, color=_D_COLOUR, linewidth=0, label="d")
    height = 1.05 * total_w[(ends[0] <= axis_w) & (axis_w <= ends[1])].max(initial=0) or 1.0
    along, across = "xy" if upright else "yx"
    axes.set(**{f"{along}lim": ends, f"{across}lim": (0, height), f"{across}label": "DOS", "xticks": [], "yticks": []})
    axes.spines[["top", "right"]].set_visible(False)


def map_figure(transitions: "TransitionMap", view: View) -> Figure:
    """A dashed line marks the pairs that have the photon's energy, and a dotted one the edge of the d band."""
    from matplotlib.colors import AsinhNorm, LinearSegmentedColormap
    from matplotlib.ticker import MaxNLocator

    occupied_i, empty_j = transitions.occupied_eV_i, transitions.empty_eV_j
    occupied, empty = frame(transitions, view.scales.range)
    figure = new_figure(5.6, 4.4)
    panels = figure.subplot_mosaic([["top", "key"], ["map", "side"]], width_ratios=(7, 1), height_ratios=(1, 5))
    axes = panels["map"]

    half = (occupied_i[1] - occupied_i[0]) / 2
    shown_j = empty_j < empty[1] + 1  # basis sets reach far beyond
    weight_ji = transitions.weight_ij[:, shown_j].T / (2 * half) ** 2
    limit = abs(weight_ji).max() or 1.0
    extent = (occupied_i[0] - half, occupied_i[-1] + half, empty_j[0] - half, empty_j[shown_j][-1] + half)
    scale = AsinhNorm(_LINEAR * limit, -limit, limit)
    colours = LinearSegmentedColormap.from_list("signed", _SIGNED, 255)  # an odd count has pure white at zero
    image = axes.imshow(
        weight_ji, colours, scale, origin="lower", extent=extent, aspect="auto", interpolation="spline36"
    )
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10], symmetric=True)
    bar = figure.colorbar(image, ax=panels["side"], fraction=0.4, pad=0.15, aspect=25, ticks=ticks, format="{x:g}")
    bar.set_label("Contribution (Å²/eV²)")
    bar.minorticks_off()
    axes.plot(occupied, occupied + transitions.energy_eV, color="0.2", linewidth=0.8, linestyle="--")
    axes.axvline(0, color="0.5", linewidth=0.5, alpha=0.4)
    axes.axhline(0, color="0.5", linewidth=0.5, alpha=0.4)
    axes.set(xlim=occupied, xlabel=r"Occupied, $E - E_\mathrm{F}$ (eV)", facecolor="white")
    axes.set(ylim=empty, ylabel=r"Empty, $E - E_\mathrm{F}$ (eV)")
    draw_ticks(axes)

    width_eV = max(view.spectrum.broadening_eV if view.spectrum else 0.0, 2 * half)
    d_occupied_i = transitions.dos_occupied_i * d_fraction(view, occupied_i, width_eV)
    d_empty_j = transitions.dos_empty_j * d_fraction(view, empty_j, width_eV)
    _draw_states(panels["top"], occupied_i, transitions.dos_occupied_i, d_occupied_i, occupied, upright=True)
    _draw_states(panels["side"], empty_j, transitions.dos_empty_j, d_empty_j, empty, upright=False)
    panels["top"].set_title(f"Transitions at {transitions.energy_eV:g} eV (dashed)", fontsize=10)
    panels["key"].set_axis_off()
    if d_occupied_i.any():
        look = {"frameon": False, "fontsize": setting("legend.fontsize"), "handlelength": 1, "borderpad": 0}
        key = panels["key"].legend(handles=list(panels["top"].collections), loc="lower left", **look)
        key.set_in_layout(False)
        edge = occupied_i[d_occupied_i > _EDGE * d_occupied_i.max()][-1]
        for panel in (axes, panels["top"]):
            panel.axvline(edge, color=_D_COLOUR, linewidth=0.9, linestyle=":")
    return figure
