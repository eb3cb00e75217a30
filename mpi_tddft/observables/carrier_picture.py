"""The picture of hot carriers: the whole distribution, each of the user's groups, and each family of parts."""

from typing import TYPE_CHECKING

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import Axes, Figure, distinct_colours, finish_state_axes, new_figure
from mpi_tddft.plots.scales import Scales
from mpi_tddft.plots.style import setting

if TYPE_CHECKING:
    from mpi_tddft.observables.hot_carriers import HotCarriers

_MOST_GROUPS = 3
"""So many get a panel each. More share one."""
_WEAK = 0.1
"""A curve below this share of its panel's tallest is magnified, by a round factor, to at most half of that."""
_NOISE = 1e-4
"""A curve below this share of the tallest is not magnified. It is less than the solver's error."""
_SHOWN = 1e-3
"""The axis ends a little beyond the last carriers that reach this share of the peak."""


def magnification(peak: float, tallest: float) -> int:
    if not _NOISE * tallest < peak < _WEAK * tallest:
        return 1
    return max(
        factor for power in range(4) for digit in (1, 2, 5) if (factor := digit * 10**power) * peak <= tallest / 2
    )


def _draw_both(axes: Axes, energies_n: Array, sides: dict[str, Array], title: str) -> None:
    """Holes and electrons, as areas."""
    areas = {
        label: axes.fill_between(energies_n, values_n, color=colour, alpha=0.75, linewidth=0)
        for (label, values_n), colour in zip(sides.items(), distinct_colours(2), strict=False)
    }
    finish_state_axes(axes, areas, "Per eV and pair")
    axes.set_title(title, parse_math=False, fontsize=10)


def _draw_family(axes: Axes, carriers: "HotCarriers", family: str, parts: list[str]) -> None:
    """A site is drawn for each of its atoms, since there are few corners and many atoms in the core."""
    curves = {
        part: (carriers.holes_by_part[part] + carriers.electrons_by_part[part])
        / (carriers.atoms_by_part[part] if family == "site" else 1)
        for part in parts
    }
    tallest = max(abs(both_n).max() for both_n in curves.values())
    lines = {}
    for (part, both_n), colour in zip(curves.items(), distinct_colours(len(parts)), strict=False):
        factor = magnification(abs(both_n).max(), tallest)
        label = part.replace(f"{family}_", "", 1).replace("ghost_", "ghost ").replace("_ghost", " ghost")
        width = 0.77 * setting("lines.linewidth")
        (line,) = axes.plot(carriers.energies_n, factor * both_n, color=colour, linewidth=width)
        lines[label + f" (×{factor})" * (factor > 1)] = line
    finish_state_axes(axes, lines, "Per eV, pair and atom" if family == "site" else "Per eV and pair")
    axes.set_title(f"By {family}", fontsize=10)


def carriers_figure(carriers: "HotCarriers", scales: Scales) -> Figure:
    """A group has a scale of its own, however few of the carriers it holds."""
    energies_n = carriers.energies_n
    families: dict[str, list[str]] = {}
    for part in carriers.holes_by_part:
        families.setdefault(part.removeprefix("ghost_").split("_")[0], []).append(part)
    families = scales.chosen(families)
    groups = [part for part in families.get("group", []) if part.rstrip("_") != "group_rest"]
    if len(groups) <= _MOST_GROUPS:
        families.pop("group", None)
    else:
        groups = []
    families = {key: parts for key, parts in families.items() if sum(carriers.atoms_by_part[p] > 0 for p in parts) > 1}
    count = 1 + len(groups) + len(families)
    figure = new_figure(5.6, 1.2 + 1.7 * count)
    panels = iter(figure.subplots(count, squeeze=False, sharex=True)[:, 0])

    whole = {f"holes, {carriers.d_band_share:.0%} in the d band": carriers.holes_n, "electrons": carriers.electrons_n}
    _draw_both(next(panels), energies_n, whole, f"Hot carriers from light of {carriers.energy_eV:g} eV")
    for part in groups:
        sides = {"holes": carriers.holes_by_part[part], "electrons": carriers.electrons_by_part[part]}
        sides = {f"{100 * own_n.sum() * carriers.step_eV:.3g}% of the {side}": own_n for side, own_n in sides.items()}
        _draw_both(next(panels), energies_n, sides, f"On the group {part.removeprefix('group_')}")
    for family, parts in families.items():
        _draw_family(next(panels), carriers, family, parts)

    both_n = carriers.holes_n + carriers.electrons_n
    reach = np.abs(energies_n[both_n >= _SHOWN * both_n.max()]).max() + 0.2
    for axes in figure.axes:
        least, most = axes.dataLim.intervaly
        axes.set_xlim(-reach, reach)
        axes.set_ylim(bottom=0 if least > -0.02 * most else None)  # a small part's Mulliken share can be negative
        axes.label_outer()
    figure.align_ylabels()
    return figure
