"""Excited states as sticks, whose heights are oscillator strengths."""

from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import COLOURS, Axes, draw_legend, draw_ticks
from mpi_tddft.plots.scales import Scales

BRIGHT = 1e-4
"""The least oscillator strength of a state that is called bright."""
_UNDER = 0.4
"""The height of the tallest stick under a spectrum, as a share of the frame's."""
_SAME_EV = 0.002
"""States this near each other share a stick."""
_LOOKS = {"singlets": ("o", "0.4"), "triplets": ("^", COLOURS[3])}
_LABELLED = 0.2
"""A stick of this share of the tallest one gets the numbers of its states, ..."""
_APART = 0.05
"""... unless a taller one has them within this share of the axis."""


@dataclass(frozen=True)
class _Stick:
    place: float
    height: float
    label: str


def _draw(axes: Axes, energies_n: Array, heights_n: Array, triplet_n: Array, scales: Scales) -> list[_Stick]:
    """A stick for each level, and a mark on the axis, which shows the dark ones too."""
    sticks: list[_Stick] = []
    for (name, (marker, colour)), chosen_n in zip(_LOOKS.items(), (~triplet_n, triplet_n), strict=True):
        numbers_n = np.flatnonzero(chosen_n & (energies_n > max(0, -scales.shift_eV)))
        if not len(numbers_n):
            continue
        levels = np.split(numbers_n, 1 + np.flatnonzero(np.diff(energies_n[numbers_n]) > _SAME_EV))
        places = scales.place(np.array([energies_n[level].mean() for level in levels]))
        heights = [heights_n[level].sum() for level in levels]
        axes.vlines(places, 0, heights, color=colour, linewidth=0.9, zorder=1)
        axes.scatter(places, 0 * places, 16, colour, marker=marker, linewidths=0, label=name, zorder=3)
        labels = ["–".join(str(n + 1) for n in sorted({level[0], level[-1]})) for level in levels]
        sticks += map(_Stick, places, heights, labels)
    return sticks


def draw_sticks(axes: Axes, energies_n: Array, strengths_n: Array, triplet_n: Array, scales: Scales) -> None:
    """On axes of their own, with the numbers of the bright states."""
    sticks = sorted(_draw(axes, energies_n, strengths_n, triplet_n, scales), key=lambda stick: -stick.height)
    tallest = max([BRIGHT, *(stick.height for stick in sticks)])
    labelled: list[float] = []
    for stick in (stick for stick in sticks if stick.height > _LABELLED * tallest):
        if all(abs(stick.place - place) > _APART * np.ptp(axes.get_xlim()) for place in labelled):
            top = stick.place, stick.height
            axes.annotate(stick.label, top, (0, 2), textcoords="offset points", ha="center", fontsize="small")
            labelled.append(stick.place)
    if triplet_n.any():
        marks, names = axes.get_legend_handles_labels()
        draw_legend(axes, dict(zip(names, marks, strict=True)))
    top_f = 1.15 * tallest
    axes.set(xlabel=scales.axis_label, ylabel="Oscillator strength", ylim=(-0.04 * top_f, top_f))
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    draw_ticks(axes)


def sticks_under(axes: Axes, energies_n: Array, strengths_n: Array, triplet_n: Array, scales: Scales) -> None:
    """Under the curves of some axes, with their scale on the right."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    places_n = scales.place(energies_n.clip(min=1e-9 - scales.shift_eV))
    shown_n = (min(limits["xlim"]) <= places_n) & (places_n <= max(limits["xlim"]))
    levels_n = np.cumsum(np.diff(energies_n, prepend=-np.inf) > _SAME_EV)
    height = _UNDER * limits["ylim"][1] / np.bincount(levels_n, strengths_n * shown_n).max(initial=BRIGHT)
    if _draw(axes, energies_n[shown_n], height * strengths_n[shown_n], triplet_n[shown_n], scales):
        axes.set(**limits)
        axes.tick_params(which="both", right=False)
        right = axes.secondary_yaxis("right", functions=(lambda y: y / height, lambda f: f * height))
        right.set_ylabel("Oscillator strength")
        right.tick_params(direction="in")
