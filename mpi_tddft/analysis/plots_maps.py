"""The picture of a transition contribution map."""

from matplotlib.figure import Figure

from mpi_tddft.analysis.data import TransitionMap
from mpi_tddft.analysis.plots import COLOURS, new_figure


def map_figure(transitions: TransitionMap) -> Figure:
    """The map, with the densities of states along its axes and a line where a transition has the photon's energy."""
    occupied_i, empty_j, energy = transitions.occupied_eV_i, transitions.empty_eV_j, transitions.energy_eV
    figure = new_figure(5.8, 4.8)
    panels = figure.subplot_mosaic([["top", "."], ["map", "side"]], width_ratios=(5, 1), height_ratios=(1, 5))
    axes, top, side = panels["map"], panels["top"], panels["side"]

    weight_ji = transitions.weight_ij.T / ((occupied_i[1] - occupied_i[0]) * (empty_j[1] - empty_j[0]))
    limit = abs(weight_ji).max() or 1.0
    mesh = axes.pcolormesh(occupied_i, empty_j, weight_ji, cmap="seismic", vmin=-limit, vmax=limit, rasterized=True)
    figure.colorbar(mesh, ax=side, fraction=0.3, aspect=25, label="Contribution to the cross section (Å²/eV²)")
    axes.plot(occupied_i, occupied_i + energy, color="0.2", linewidth=0.8, linestyle="--")
    axes.axvline(0, color="0.7", linewidth=0.6)
    axes.axhline(0, color="0.7", linewidth=0.6)
    axes.set(xlim=occupied_i[[0, -1]], xlabel=r"Occupied state, $E - E_\mathrm{F}$ (eV)")
    axes.set(ylim=empty_j[[0, -1]], ylabel=r"Empty state, $E - E_\mathrm{F}$ (eV)")

    top.fill_between(occupied_i, transitions.dos_occupied_i, color=COLOURS[0], alpha=0.7, linewidth=0)
    top.set(xlim=axes.get_xlim(), ylim=(0, None), yticks=[], ylabel="DOS", xticklabels=[])
    top.set_title(f"Transitions at {energy:g} eV (dashed)", fontsize=10)
    top.spines[["top", "right"]].set_visible(False)
    side.fill_betweenx(empty_j, transitions.dos_empty_j, color=COLOURS[1], alpha=0.7, linewidth=0)
    side.set(ylim=axes.get_ylim(), xlim=(0, None), xticks=[], xlabel="DOS", yticklabels=[])
    side.spines[["top", "right"]].set_visible(False)
    return figure
