"""The density of states, as a stack of its parts. An element has a hue, which darkens from s to f."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import Figure, distinct_colours, finish_state_axes, new_figure

_WIDTH_EV = 0.1
"""The σ of the Gaussian that stands for a level."""
_BELOW_EV, _ABOVE_EV = 12.0, 5.0
"""How far the picture reaches below the highest filled level, and above the lowest empty one."""
_FAINT = 0.02
"""A part that nowhere reaches this share of the total's peak is left in the rest."""
_MOST_POINTS = 4000
_HUES = ("#0072B2", "#D55E00", "#5FA818", "#A548C0", "#E6C200", "#00B2B2")
"""They stay apart when they are lightened, as the blue and the green of the curves do not."""
_LIGHTNESS = {"s": 0.58, "p": 0.1, "d": -0.42, "f": -0.7}
"""How far a hue is mixed with white, or if negative with black."""


def smeared(axis_w: Array, heights_n: Array, weights_Pn: Array, width_eV: float) -> Array:
    """[part, energy]: the levels as Gaussians, with these areas."""
    near_n = (heights_n > axis_w[0] - 10 * width_eV) & (heights_n < axis_w[-1] + 10 * width_eV)
    gaussians_nw = np.exp(-0.5 * ((axis_w - heights_n[near_n, None]) / width_eV) ** 2)
    return weights_Pn[:, near_n] @ gaussians_nw / (width_eV * np.sqrt(2 * np.pi))


def part_colours(parts: list[str]) -> dict[str, Any]:
    """For names such as `Ag_d`. The parts of a lone element have a hue for each l."""
    from matplotlib.colors import to_rgb

    elements = list(dict.fromkeys(part.split("_")[0] for part in parts))
    if len(elements) == 1:
        return {part: distinct_colours(6)["dpsfgh".index(part[-1])] for part in parts}
    hues = dict(zip(elements, distinct_colours(len(elements), _HUES), strict=False))
    colours = {}
    for part in parts:
        element, letter = part.split("_")
        lightness = _LIGHTNESS.get(letter, -0.85)
        colours[part] = (1 - abs(lightness)) * np.array(to_rgb(hues[element])) + max(lightness, 0)
    return colours


def density_figure(
    heights_n: Array,
    spin_n: Array,
    capacity: float,
    shares: Mapping[str, Array],
    title: str,
    range_eV: tuple[float, float] | None = None,
) -> Figure:
    """Heights count from the Fermi level, and a level has room for `capacity` electrons. Spin down hangs below."""
    highest = max(heights_n[heights_n <= 0], default=0.0)
    lowest = min(heights_n[heights_n > 0], default=0.0)
    low, high = range_eV or (heights_n[heights_n > highest - _BELOW_EV].min() - 1, lowest + _ABOVE_EV)
    axis_w = np.linspace(low, high, min(int(5 * (high - low) / _WIDTH_EV) + 2, _MOST_POINTS))
    channels = int(spin_n.max()) + 1
    shares_Pn = np.array(list(shares.values()))
    parts_uPw = np.array(
        [smeared(axis_w, heights_n, capacity * (spin_n == u) * shares_Pn, _WIDTH_EV) for u in range(channels)]
    )
    total_uw = parts_uPw.sum(axis=1)
    # A Mulliken share can be negative, and a layer of a stack cannot. The others then give up as much.
    parts_uPw = parts_uPw.clip(0)
    parts_uPw *= (total_uw / (parts_uPw.sum(axis=1) + 1e-300))[:, None]
    shown = {
        name: parts_uPw[:, number]
        for number, name in enumerate(shares)
        if "ghost" not in name and parts_uPw[:, number].max() > _FAINT * total_uw.max()
    }
    # The heaviest element lies at the bottom, with its d band on the axis.
    order = sorted(shown, key=lambda name: -list(shares).index(name))
    colours = part_colours(order)

    figure = new_figure(5.6, 3.7)
    axes = figure.subplots()
    areas = {}
    for channel, sign in enumerate((1, -1)[:channels]):
        rest = axes.fill_between(axis_w, sign * total_uw[channel], color="0.8", linewidth=0)
        floor_w = np.zeros_like(axis_w)
        for name in order:
            top_w = floor_w + sign * shown[name][channel]
            areas[name.replace("_", " ")] = axes.fill_between(axis_w, floor_w, top_w, color=colours[name], linewidth=0)
            floor_w = top_w
    if (total_uw - sum(shown.values())).max() > _FAINT * total_uw.max():
        areas["ghosts, rest" if any("ghost" in name for name in shares) else "rest"] = rest
    finish_state_axes(axes, areas, "States per eV" + " (up above, down below)" * (channels > 1))
    if channels == 1:
        axes.set_ylim(bottom=0)
    else:
        axes.axhline(0, color="0.2", linewidth=0.5)
    axes.set_title(title, parse_math=False, fontsize=10)
    return figure
