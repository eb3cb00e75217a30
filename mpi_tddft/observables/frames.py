"""The absorption of each frame of a trajectory, their mean, and its standard error s / √N."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.observables.observable import Finding, OfSeries, View
from mpi_tddft.plots.figures import Figure, distinct_colours, draw_curves, draw_legend, new_figure, save

_MOST_CURVES = 50
"""Frames that are drawn. More would only blacken the picture."""


@dataclass(frozen=True, eq=False)
class Frames(Finding):
    """The frames F that are in the mean, by their numbers in the file, which count from 0."""

    STEMS = "frames"
    UNITS: ClassVar[Mapping[str, str]] = {"energies_w": "eV", "cross_sections_Fw": "Angstrom^2"}
    PICTURES: ClassVar[Mapping[str, str]] = {"frames": "Run it with structure.frames set"}

    energies_w: Array
    numbers_F: Array
    cross_sections_Fw: Array
    failed: Array
    """The numbers of the frames that were left out."""

    @property
    def mean_w(self) -> Array:
        return self.cross_sections_Fw.mean(axis=0)

    @property
    def standard_error_w(self) -> Array:
        """Of the mean, for independent frames. NaN for a single one."""
        count = len(self.numbers_F)
        if count == 1:
            return np.full(len(self.energies_w), np.nan)
        return self.cross_sections_Fw.std(axis=0, ddof=1) / np.sqrt(count)

    @property
    def correlation(self) -> float:
        """Between the departures from the mean of one frame and the next. Near 0 where they are independent."""
        departures_Fw = self.cross_sections_Fw - self.mean_w
        return float(np.sum(departures_Fw[1:] * departures_Fw[:-1]) / (np.sum(departures_Fw**2) or np.inf))

    def tables(self) -> dict[str, dict[str, Array]]:
        mean = {"cross_section_A2": self.mean_w, "standard_error_A2": self.standard_error_w}
        each = {f"frame_{number}": one_w for number, one_w in zip(self.numbers_F, self.cross_sections_Fw, strict=True)}
        return {"frames": {"energy_eV": self.energies_w} | mean | each}

    def summary(self) -> dict[str, Any]:
        return {
            "averaged": self.numbers_F,
            "failed": self.failed,
            "standard_error": self._error_over_peak(),
            "correlation": self.correlation,
        }

    def _error_over_peak(self) -> float:
        return float(self.standard_error_w.max() / (self.mean_w.max() or np.nan))

    def remarks(self) -> dict[str, str]:
        text = f"the mean of {len(self.numbers_F)}"
        if np.isfinite(error := self._error_over_peak()):
            text += f", with a standard error of up to {error:.1%} of its peak"
        return {"Frames": text + f". {len(self.failed)} FAILED" * bool(len(self.failed))}

    def draw(self, kind: str, view: View) -> Figure:
        assert view.spectrum
        scales, smooth = view.scales, view.spectrum.smooth
        error_w = np.nan_to_num(self.standard_error_w)
        stride = -(-len(self.numbers_F) // _MOST_CURVES)
        rows_Fw = [self.mean_w - error_w, self.mean_w + error_w, *self.cross_sections_Fw[::stride]]
        mean = scales.in_unit({f"mean of {len(self.numbers_F)} frames": smooth(self.mean_w)})
        figure = new_figure(5.6, 3.7)
        axes = figure.subplots()
        draw_curves(axes, mean, total=True, scales=scales)
        axes.lines[0].set_linewidth(0.6 * axes.lines[0].get_linewidth())  # or it would hide its error
        limits = axes.get_xlim()
        low, high, *each = scales.placed(
            scales.in_unit({str(n): smooth(row) for n, row in enumerate(rows_Fw)})
        ).values()
        lines = [axes.plot(*curve, color="0.7", linewidth=0.4, zorder=0.5)[0] for curve in each]
        band = axes.fill_between(*low, high[1], color=distinct_colours(1)[0], alpha=0.6, linewidth=0)
        draw_legend(axes, {next(iter(mean)): axes.lines[0], "its standard error": band, "each frame": lines[0]})
        axes.set(xlim=limits, ylim=(0, 1.08 * max(values_w.max() for _, values_w in each) or None))
        axes.set_title(view.name, parse_math=False, fontsize=10)
        return figure

    def write(self, folder: Path, view: View) -> None:
        super().write(folder, view)
        save(self.draw("frames", view), folder / "frames.png", view.converged)


class FrameSpectra(OfSeries):
    finding = Frames
