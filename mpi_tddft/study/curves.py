"""The panels with axes: spectra, partials, Mie spectra and trends with size."""

import re
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from mpi_tddft.arrays import Array
from mpi_tddft.experiment.dielectric import SILVER
from mpi_tddft.experiment.mie import mie_spectrum
from mpi_tddft.job.results import Result
from mpi_tddft.observables.partials import family_curves, partial_families
from mpi_tddft.observables.peaks import find_peak
from mpi_tddft.plots.figures import COLOURS, draw_curves
from mpi_tddft.plots.scales import Curves
from mpi_tddft.study.panels import PEAK_COLUMNS, MiePanel, PartialsPanel, SpectraPanel, TrendPanel
from mpi_tddft.study.table import Row

_TITLES = {
    "plasmon_eV": "Plasmon energy (eV)",
    "interband_eV": "Interband maximum (eV)",
    "plasmon_width_eV": "Plasmon width (eV)",
    "plasmon_height_A2": "Plasmon height (Å²)",
    "atoms": "Atoms",
    "structure.dimer_gap_A": "Gap (Å)",
    "structure.core.diameter_A": "Core diameter (Å)",
    "ground_state.xc": "Functional",
    "medium.epsilon": "Dielectric constant of the medium",
}
_UNITS = {"_eV_A": "eV/Å", "_A": "Å", "_eV": "eV", "_meV": "meV", "_keV": "keV", "_Ry": "Ry", "_K": "K"}
_HEADROOM = 0.07
"""The share of the height that is kept clear for each row of a legend."""


def axis_title(key: str, direction: str | None = None) -> str:
    """Of a column or a job's key: `structure.length_A` is "Length (Å)"."""
    if key.startswith("structure.alloy."):
        return f"Share of {key.rpartition('.')[2]}"
    if key in _TITLES:
        return _TITLES[key].replace(" (", f", {direction} (") if direction else _TITLES[key]
    names = key.split(".")[1:] or [key]
    units = [unit for name in names for ending, unit in _UNITS.items() if name.endswith(ending)]
    words = " ".join(re.sub(f"({'|'.join(_UNITS)})$", "", name) for name in names).replace("_", " ")
    return words[0].upper() + words[1:] + (f" ({units[0]})" if units else "")


def cross_section(result: Result, direction: str | None, per_atom: bool) -> tuple[Array, Array]:
    """The energies and the values of a spline through it."""
    assert result.spectrum
    spectrum = result.spectrum.along(direction) if direction else result.spectrum
    atoms = (~result.structure.ghost_c).sum() if per_atom else 1
    return spectrum.smooth(spectrum.cross_section_w / atoms)


def in_window(energies_w: Array, values_w: Array, window: tuple[float, float] | None) -> tuple[Array, Array]:
    inside_w = (window[0] <= energies_w) & (energies_w <= window[1]) if window else slice(None)
    return energies_w[inside_w], values_w[inside_w]


def _draw(axes: Axes, curves: Curves, window: tuple[float, float] | None, total: bool = False) -> None:
    """The curves inside the window, under a legend."""
    cut = {name: in_window(*curve, window) for name, curve in curves.items()}
    shown = {name: curve for name, curve in cut.items() if len(curve[0])}
    draw_curves(axes, shown, total)
    if window:
        axes.set_xlim(window)
    if shown:
        lines = -(-len(shown) // max(1, 56 // (6 + max(map(len, shown)))))
        names = [name.replace("$", r"\$") for name in shown]
        axes.legend(
            axes.lines[: len(shown)], names, loc="upper left", ncols=-(-len(shown) // lines), frameon=False, fontsize=8,
            handlelength=1.4, columnspacing=1.2,
        )  # fmt: skip
        bottom, top = axes.get_ylim()[0], max(values_w.max() for _, values_w in shown.values())
        share = min(0.5, 0.05 + _HEADROOM * lines)
        if top > bottom:
            axes.set_ylim(bottom, bottom + (top - bottom) / (1 - share))


def draw_spectra(axes: Axes, panel: SpectraPanel, results: Mapping[str, Result]) -> None:
    curves: Curves = {}
    for name, label in zip(panel.cases, panel.labels or panel.cases, strict=True):
        if name in results:
            curves[label] = cross_section(results[name], panel.direction, panel.per_atom)
    _draw(axes, curves, panel.range_eV)
    if panel.per_atom:
        axes.set_ylabel("Cross section per atom (Å²)")


def draw_partials(axes: Axes, panel: PartialsPanel, result: Result) -> None:
    assert result.spectrum
    family = panel.family.removesuffix("_l")
    members = partial_families(result.spectrum, result.partials).get(family, {})
    if family in ("layer", "atom"):
        members = {re.sub(r"\d+", rf"{family} \g<0>", name): part_w for name, part_w in members.items()}
    _draw(axes, family_curves(result.spectrum, members), panel.range_eV, total=True)


def draw_mie(axes: Axes, panel: MiePanel) -> None:
    curves: Curves = {}
    for source in panel.data:
        spectrum = mie_spectrum(
            panel.diameter_A, inner_diameter_A=panel.inner_diameter_A, medium=panel.medium, dielectric=source
        )
        label = source.title().replace("-", " and ") if source in SILVER else Path(source).stem
        curves[source if label in curves else label] = spectrum.energies_w, spectrum.cross_section_w
    _draw(axes, curves, panel.range_eV)


def trend_value(panel: TrendPanel, row: Row, result: Result) -> float | None:
    """The table's entry or, for a panel with a direction or a window, that of the highest peak there."""
    if not panel.finds_peaks:
        return row[panel.column]
    assert result.spectrum
    spectrum = result.spectrum.along(panel.direction) if panel.direction else result.spectrum
    peak = find_peak(spectrum, panel.window_eV or result.job.analysis.plasmon_window_eV)
    return getattr(peak, PEAK_COLUMNS[panel.column], None)


def with_own_peaks(panel: TrendPanel, rows: Mapping[str, Row], results: Mapping[str, Result]) -> dict[str, Row]:
    """The rows, with the values that this panel draws in its column."""
    values = {name: trend_value(panel, rows[name], results[name]) for name in panel.needs() if name in results}
    return {name: rows[name] | {panel.column: values.get(name)} for name in panel.needs()}


def trend_points(panel: TrendPanel, series: str, rows: Mapping[str, Row]) -> list[Row]:
    """The rows of a series that have a value, from the largest particle down."""
    known = [rows[name] for name in panel.series[series] if rows[name]["diameter_A"]]
    return sorted((row for row in known if row[panel.column] is not None), key=lambda row: -row["diameter_A"])


def trend_line(panel: TrendPanel, points: list[Row]) -> tuple[float, float] | None:
    """The a and b of a + b / diameter through the largest particles, with b in the column's unit times Å."""
    inverse_p = np.array([1 / row["diameter_A"] for row in points[: panel.fit]])
    if len(inverse_p) < 2 or np.ptp(inverse_p) < 1e-3 * inverse_p[0]:
        return None
    slope, limit = np.polyfit(inverse_p, [row[panel.column] for row in points[: panel.fit]], 1)
    return float(limit), float(slope)


def sphere_peak_eV(source: str, medium: float) -> float:
    """Where a sphere much smaller than the wavelength absorbs most. That does not depend on its size."""
    spectrum = mie_spectrum(1.0, medium=medium, dielectric=source)
    return float(spectrum.energies_w[spectrum.cross_section_w.argmax()])


def draw_trend(axes: Axes, panel: TrendPanel, rows: Mapping[str, Row]) -> None:
    """Open symbols mark scaled geometries."""
    unit, scaled = " eV" if panel.column.endswith("_eV") else "", False
    for number, series in enumerate(panel.series):
        if not (points := trend_points(panel, series, rows)):
            continue
        colour, marker = COLOURS[number % len(COLOURS)], "osD^v<>P"[number % 8]
        inverse_p = np.array([10 / row["diameter_A"] for row in points])
        faces = ["white" if row["geometry"] == "scaled" else colour for row in points]
        scaled |= "white" in faces
        axes.scatter(inverse_p, [row[panel.column] for row in points], 26, faces, marker=marker, edgecolors=colour)
        label = series.replace("$", r"\$")
        if line := trend_line(panel, points):
            ends = np.array([0, inverse_p.max()])
            axes.plot(ends, line[0] + line[1] * ends / 10, color=colour, linewidth=0.9, linestyle="--", zorder=0)
            label += f" → {line[0]:.3g}{unit}"
        axes.plot([], [], marker, color=colour, markersize=5, label=label)
    for medium, face in zip(panel.sphere_in, cycle(("black", "0.6", "white"))):
        peak = sphere_peak_eV(panel.sphere_data, medium)
        label = "classical sphere" + (f" in ε = {medium:g}" if medium > 1 else "") + f": {peak:.3g} eV"
        axes.plot(0, peak, "*", color="black", markerfacecolor=face, markersize=10, clip_on=False, label=label)
    if scaled:
        axes.plot([], [], "o", color="0.4", markerfacecolor="white", markersize=5, label="scaled geometry")
    if axes.lines:
        axes.legend(frameon=False, fontsize=8, handletextpad=0.2)
    axes.set_xlim(left=0)
    axes.set(xlabel="Inverse diameter (1/nm)", ylabel=axis_title(panel.column, panel.direction))
    axes.minorticks_on()
    axes.tick_params(which="both", direction="in", top=True, right=True)
