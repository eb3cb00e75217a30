"""The levels near the gap as bars, each coloured by its shares in the shells S, P, D, ... about the centre."""

from collections.abc import Mapping

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.frontier import SPINS, filled_levels
from mpi_tddft.plots.figures import COLOURS, Axes, Figure, draw_ticks, new_figure

_COLOURS = {"S": COLOURS[4], "P": COLOURS[1], "D": COLOURS[0], "F": COLOURS[2]}
_COLOURS |= {"G": "#E3B5CF", "H": "#AAD9F4", "I": "#BCB4D8"}
"""The high shells are pale, since any level of the d band or of the ligands has some of them."""
_REST = "0.88"
_NAMED = 0.15
"""A level gets the letter of its leading shell if that has this share."""
_REACH_EV = 2.0
_FEWEST, _MOST = 4, 16
"""The diagram reaches that far from either side of the gap, within these numbers of levels."""
_THICKNESS = 1 / 55
"""Of a bar, as a share of the diagram's height."""
_LENGTH = 0.8
"""Of a bar, as a share of its place."""


def _shown(energies_n: Array, fermi_level_eV: float) -> Array:
    """The numbers of some ascending levels. The ends do not cut through a degenerate one."""
    gap = np.searchsorted(energies_n, fermi_level_eV)
    ends = []
    for side_n in (energies_n[:gap][::-1], energies_n[gap:]):
        near = np.count_nonzero(np.abs(side_n - side_n[:1].sum()) < _REACH_EV)
        ends += side_n[: np.clip(near, _FEWEST, _MOST)].tolist()
    return np.flatnonzero((energies_n > min(ends) - 0.01) & (energies_n < max(ends) + 0.01))


def _places(energies_n: Array, height_eV: float) -> Array:
    """Levels that would touch stand side by side: each takes the first free place of its row."""
    last_eV: list[float] = []
    places = []
    for energy in energies_n:
        place = next((p for p, last in enumerate(last_eV) if energy - last > height_eV), len(last_eV))
        last_eV[place : place + 1] = [energy]
        places.append(place)
    return np.array(places)


def _draw_channel(axes: Axes, energies_n: Array, steps_n: Array, shells: Mapping[str, Array], height_eV: float) -> None:
    """`steps_n` counts the levels from the HOMO."""
    left_n = _places(energies_n, 1.25 * height_eV).astype(float)
    width = max(3.0, left_n.max() + 1)
    axes.barh(energies_n, _LENGTH, height_eV, left_n, color=_REST, label="higher")
    for n, place in enumerate(zip(left_n - 0.02, energies_n, strict=True)):
        share, letter = max((share_n[n], letter) for letter, share_n in shells.items())
        if share >= _NAMED:
            axes.annotate(letter, place, ha="right", va="center_baseline", fontsize=7)
    for letter, share_n in shells.items():
        axes.barh(energies_n, _LENGTH * share_n, height_eV, left_n, color=_COLOURS[letter], label=letter)
        left_n = left_n + _LENGTH * share_n
    edges = [("HOMO", energies_n[steps_n == 0], "top"), ("LUMO", energies_n[steps_n == 1], "bottom")]
    for name, (energy_eV,), side in (edge for edge in edges if len(edge[1])):
        axes.annotate(name, (width, energy_eV), ha="left", va=side, fontsize=8, color="0.3")
    axes.set(xlim=(-0.3, 1.2 * width), xticks=[])
    draw_ticks(axes)
    axes.tick_params(which="both", bottom=False, top=False)


def level_diagram(
    energies_n: Array,
    occupations_n: Array,
    spin_n: Array,
    fermi_level_eV: float,
    shells: Mapping[str, Array],
    name: str,
) -> Figure:
    """With spin, the two channels stand side by side."""
    channels = int(spin_n.max()) + 1
    by_channel = [np.flatnonzero(spin_n == u) for u in range(channels)]
    homo_u = [own_n[0] + filled_levels(occupations_n[own_n].sum(), channels) - 1 for own_n in by_channel]
    by_channel = [own_n[_shown(energies_n[own_n], fermi_level_eV)] for own_n in by_channel]
    all_n = energies_n[np.concatenate(by_channel)]
    height_eV = _THICKNESS * max(np.ptp(all_n), 1.0)
    figure = new_figure(1.8 + 3.2 * channels, 4.4)
    panels = figure.subplots(1, channels, sharey=True, squeeze=False)[0]
    for axes, own_n, homo, spin in zip(panels, by_channel, homo_u, SPINS, strict=False):
        own = {letter: share_n[own_n] for letter, share_n in shells.items()}
        _draw_channel(axes, energies_n[own_n], own_n - homo, own, height_eV)
        axes.axhline(fermi_level_eV, color="0.5", linewidth=0.6, linestyle="--", zorder=0)
        axes.set_title(name + f", spin {spin}" * (channels > 1), parse_math=False, fontsize=10)
    panels[0].set(ylabel="Energy (eV)", ylim=(all_n.min() - 3 * height_eV, all_n.max() + 3 * height_eV))
    (rest, *bars), (higher, *letters) = panels[0].get_legend_handles_labels()
    style = {"frameon": False, "fontsize": 8, "title_fontsize": 8, "handlelength": 1.2}
    figure.legend([*bars, rest], [*letters, higher], loc="outside right center", title="Shell", **style)
    return figure
