"""The panels that show a sweep against its key: a trend, a waterfall of spectra, and a map of them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.job.results import Result
from mpi_tddft.plots.figures import distinct_colours, draw_legend, draw_ticks
from mpi_tddft.plots.scales import PLAIN
from mpi_tddft.settings.values import nearest
from mpi_tddft.study.curves import axis_title, cross_section, in_window
from mpi_tddft.study.panels import SweepPanel, TrendPanel
from mpi_tddft.study.sweeps import as_text
from mpi_tddft.study.table import DECIMALS, Row

_RISE = 0.3
"""A curve of a waterfall lies this share of the highest peak above the one before."""
_MAP_COLUMNS = 800


@dataclass(frozen=True)
class Point:
    """A case, at its value of the key."""

    case: str
    key: float | str


def points_of(names: Iterable[str], against: str, rows: Mapping[str, Row]) -> list[Point]:
    """Numbers rise, and texts keep the order of the cases."""
    points = [Point(name, rows[name][against]) for name in names if rows[name][against] is not None]
    return points if _has_texts(points) else sorted(points, key=lambda point: point.key)


def _has_texts(points: Iterable[Point]) -> bool:
    return any(isinstance(point.key, str) for point in points)


def _label(point: Point, against: str) -> str:
    return f"{point.key:.{DECIMALS[against]}f}" if against in DECIMALS else as_text(point.key)


def draw_sweep(axes: Axes, panel: TrendPanel, rows: Mapping[str, Row]) -> None:
    """Lines join the points of a series, where the key is a number. They break at a case without a value."""
    assert panel.against
    points = {series: points_of(names, panel.against, rows) for series, names in panel.series.items()}
    texts = any(map(_has_texts, points.values()))
    lines = {}
    for number, (series, colour) in enumerate(zip(points, distinct_colours(len(points)), strict=False)):
        keys = [_label(point, panel.against) if texts else point.key for point in points[series]]
        style = "osD^v<>P"[number % 8] + "-" * (not texts)
        heights = np.array([rows[point.case][panel.column] for point in points[series]], float)
        (lines[series],) = axes.plot(np.array(keys), heights, style, color=colour, linewidth=1, markersize=5)
    if len(lines) > 1:
        draw_legend(axes, lines)
    axes.set(xlabel=axis_title(panel.against), ylabel=axis_title(panel.column, panel.direction))
    draw_ticks(axes)
    axes.tick_params(axis="x", which="minor", bottom=not texts, top=not texts)


def _column(result: Result, name: str) -> tuple[Array, Array]:
    """The energies and the values of a column of the near field or of the emitter, where it has any."""
    assert result.spectrum
    tables = [table for one in (result.near_field, result.emitter) if one for table in one.tables().values()]
    columns = {key: values_w for table in tables for key, values_w in table.items()}
    if name not in columns:
        hint = f". Did you mean {near}?" if (near := nearest(name, columns)) else ""
        raise InputError(f"column = {name!r} is in neither near_field.csv nor emitter.csv{hint}")
    energies_w, values_w = result.spectrum.smooth(columns[name])
    return energies_w[np.isfinite(values_w)], values_w[np.isfinite(values_w)]


def _spectra(
    panel: SweepPanel, rows: Mapping[str, Row], results: Mapping[str, Result]
) -> dict[Point, tuple[Array, Array]]:
    assert panel.against
    curves = {}
    for point in points_of([name for name in panel.cases if name in results], panel.against, rows):
        result = results[point.case]
        whole = (
            _column(result, panel.column) if panel.column else cross_section(result, panel.direction, panel.per_atom)
        )
        energies_w, values_w = in_window(*whole, panel.range_eV)
        if len(energies_w) > 1:
            curves[point] = energies_w, values_w
    if not curves:
        raise InputError(f"no case has both a value of {panel.against} and a spectrum inside range_eV. Change them")
    return curves


def _floor(curves: Mapping[Point, tuple[Array, Array]]) -> float:
    """Zero, but for a column with both signs."""
    return min(0.0, *(values_w.min() for _, values_w in curves.values()))


def _strength_title(panel: SweepPanel) -> str:
    if panel.column:
        return panel.column
    return f"Cross section{' per atom' * panel.per_atom}{f', {panel.direction}' * bool(panel.direction)} (Å²)"


def draw_waterfall(axes: Axes, panel: SweepPanel, rows: Mapping[str, Row], results: Mapping[str, Result]) -> None:
    """Spectra on one scale, each above the one before, with the values of the key on the right."""
    assert panel.against
    curves = _spectra(panel, rows, results)
    bases = _RISE * max(np.abs(values_w).max() for _, values_w in curves.values()) * np.arange(len(curves))
    colours = colormaps["viridis"](np.linspace(0, 0.8, len(curves)))
    for (energies_w, values_w), base, colour in zip(curves.values(), bases, colours, strict=True):
        axes.fill_between(energies_w, base, base + values_w, color=colour, alpha=0.12, linewidth=0)
        axes.plot(energies_w, base + values_w, color=colour, linewidth=1.1)
    axes.margins(x=0)
    axes.set_ylim(bottom=_floor(curves))
    axes.set(xlabel=PLAIN.axis_label, ylabel=_strength_title(panel) + ", offset")
    draw_ticks(axes)
    axes.tick_params(which="both", right=False)
    right = axes.secondary_yaxis("right")
    right.set_ticks(bases, [_label(point, panel.against) for point in curves], parse_math=False)
    right.set_ylabel(axis_title(panel.against))


def draw_map(axes: Axes, panel: SweepPanel, rows: Mapping[str, Row], results: Mapping[str, Result]) -> None:
    """A band for each value of the key, which reaches halfway to the next. Nothing is interpolated between cases."""
    assert panel.against
    curves = _spectra(panel, rows, results)
    if len({point.key for point in curves}) < len(curves):
        raise InputError(f"two of its cases have the same {panel.against}, and a map has room for one. Narrow `cases`")
    computed_w = np.concatenate([energies_w for energies_w, _ in curves.values()])
    common_w = np.linspace(computed_w.min(), computed_w.max(), _MAP_COLUMNS)
    bands = [np.interp(common_w, *curve, left=np.nan, right=np.nan) for curve in curves.values()]
    evenly = _has_texts(curves) or len(curves) == 1
    places = np.arange(len(curves)) if evenly else np.array([point.key for point in curves], float)
    mesh = axes.pcolormesh(
        common_w, places, bands, shading="nearest", cmap="magma", vmin=_floor(curves), rasterized=True
    )
    if evenly or len(curves) <= 12:
        axes.set_yticks(places, [_label(point, panel.against) for point in curves], parse_math=False)
    axes.figure.colorbar(mesh, ax=axes, label=_strength_title(panel), pad=0.02)
    axes.set(xlabel=PLAIN.axis_label, ylabel=axis_title(panel.against))
