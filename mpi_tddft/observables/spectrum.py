"""The polarizability tensor in the user's frame, α_ij = -<r_i|χ|r_j>."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import h5py
import numpy as np
from scipy.interpolate import CubicSpline

from mpi_tddft import records
from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.observables.character import Mode, static_notes, static_slope, tallest_modes
from mpi_tddft.observables.dipoles import LightObservable, cross_section
from mpi_tddft.observables.observable import Finding, Reading, View
from mpi_tddft.observables.peaks import find_peak, is_prominent, list_peaks
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure, draw_curves, new_figure, save
from mpi_tddft.plots.scales import MOLAR_PER_A2, PLAIN, Scales
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")

_SHARPEST = 1e-4
"""The least broadening over a line's energy. Water's first line is off by 0.03% there, and by 1.5% at a tenth of it."""
_LONG = 1.4
"""The least ratio of a long particle's two largest widths. Water has 1.2, and two touching spheres 2.4."""
_ATOM_RADIUS_A = 1.5


@dataclass(frozen=True, eq=False)
class Spectrum(Finding):
    """The polarizability tensor against the photon energy."""

    STEMS = "spectrum"
    UNITS: ClassVar[Mapping[str, str]] = {"energies_w": "eV", "alpha_wxx": "bohr^3"}
    PICTURES: ClassVar[Mapping[str, str]] = {"spectrum": "Run it with response.enabled = true"}
    MEASURED = "absorption"
    HAS_MEAN = True

    energies_w: Array
    alpha_wxx: Array
    """Complex. Component ij is given when i or j is a chosen direction, and is NaN otherwise."""
    directions: str
    broadening_eV: float
    converged: bool
    epsilon: float = 1.0
    """Of the medium. α is the answer to a unit field in the medium, far from the particle."""

    @property
    def mean_alpha_w(self) -> Array:
        """The diagonal of α, averaged over the chosen directions."""
        axes = ["xyz".index(direction) for direction in self.directions]
        return self.alpha_wxx[:, axes, axes].mean(axis=1)

    @property
    def cross_section_w(self) -> Array:
        """In Å², averaged over the chosen directions."""
        return self.cross_section_of(self.mean_alpha_w)

    def cross_section_of(self, alpha_w: Array) -> Array:
        """In Å², of a part or a component of α."""
        return cross_section(self.energies_w, alpha_w, self.epsilon)

    def along(self, direction: str) -> "Spectrum":
        """That of a field along one of the chosen directions."""
        return replace(self, directions=direction)

    def components(self) -> dict[str, Array]:
        """The given components, under names such as `xy`."""
        return {
            first + second: self.alpha_wxx[:, i, j]
            for i, first in enumerate("xyz")
            for j, second in enumerate("xyz")
            if first in self.directions or second in self.directions
        }

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {"energy_eV": self.energies_w, "cross_section_A2": self.cross_section_w}
        for name, alpha_w in self.components().items():
            columns |= {f"re_{name}": alpha_w.real, f"im_{name}": alpha_w.imag}
        return {"spectrum": columns}

    def smooth(self, values_w: Array) -> tuple[Array, Array]:
        """The spline in which peaks are sought, where the steps resolve the lines. Elsewhere it would ring."""
        energies_w = self.energies_w
        resolved = 3 < len(energies_w) < 2000 and np.diff(energies_w).max() < 1.01 * self.broadening_eV
        if not resolved or not np.isfinite(values_w).all():
            return energies_w, values_w
        fine_w = np.linspace(energies_w[0], energies_w[-1], 6 * len(energies_w) - 5)
        return fine_w, CubicSpline(energies_w, values_w)(fine_w)

    def draw(self, kind: str, view: View) -> Figure:
        """A solution holds particles in all orientations, so only a long one shows its directions unasked."""
        scales = view.scales
        if scales.directions is None and not scales.measured and is_long(view.structure):
            differ = len(_by_direction(self, self.directions)) > 1
            scales = replace(scales, directions=self.directions if differ else "")
        figure = spectra_figure({view.name: self}, view.summary.get("plasmon_eV"), scales)
        if view.states:
            view.states.draw_under(figure.axes[0], scales)
        return figure

    def write(self, folder: Path, view: View) -> None:
        super().write(folder, view)
        save(self.draw("spectrum", view), folder / "spectrum.png", view.converged)

    def store(self, group: h5py.Group) -> None:
        super().store(group)
        records.put(group, "cross_section_w", self.cross_section_w, "Angstrom^2")


class Absorption(LightObservable):
    finding = Spectrum

    def _other_axes(self, sector: Sector) -> list[int]:
        """The irrep's axes that are solved elsewhere. Here their dipoles are observers."""
        return [axis for axis in self.directions.axes_q[sector.irrep] if axis not in self.axes(sector)]

    def observers(self, sector: Sector) -> Iterator[Array]:
        if others := self._other_axes(sector):
            dipoles_mx = sector.space.sites.moments_mx[:, 1:]
            yield sector.amplitudes(np.array([sector.space.fold(dipoles_mx[:, axis]) for axis in others]))

    def read(self, sector: Sector, solution: Solution) -> tuple[Array, Array, list[Mode]]:
        """In the symmetry frame, the dipoles [energy, solved axis, component] and their slopes at 0 eV. Then modes."""
        axes = np.array(self.axes(sector))
        solved_wxx = np.zeros((len(sector.energies_w), 3, 3), complex)
        solved_wxx[:, axes[:, None], axes] = solution.alpha_wdd
        solved_wxx[:, axes[:, None], self._other_axes(sector)] = solution.observed_wdP
        slopes_xx = np.zeros((3, 3), complex)
        slopes_xx[axes, axes] = [static_slope(sector, solution, d) for d in range(len(axes))]
        window = self.job.analysis.plasmon_window_eV
        modes = [mode for d in range(len(axes)) for mode in tallest_modes(sector, solution, d, window)]
        return solved_wxx, slopes_xx, modes

    def assemble(self, readings: list[Reading], world: Team) -> Spectrum:
        given = self.job.response
        dipoles, slopes, modes = zip(*(reading.value for reading in readings), strict=True)
        converged = all(reading.converged for reading in readings)
        alpha_wxx = self.directions.tensor(self.on_spectrum(readings, list(dipoles)))
        epsilon = self.job.medium.epsilon
        spectrum = Spectrum(given.energies_eV(), alpha_wxx, given.directions, given.broadening_eV, converged, epsilon)
        slope = replace(spectrum, alpha_wxx=self.directions.tensor(np.sum(slopes, axis=0)[None])).mean_alpha_w[0]
        self.summary["notes"] = static_notes(spectrum.mean_alpha_w[0].real, slope.real, given.broadening_eV)
        self.summary["partials_origin_A"] = self.origin_x * BOHR_A
        self.summary |= self._character(spectrum, [mode for own in modes for mode in own])
        if sharp := [peak for peak in list_peaks(spectrum) if given.broadening_eV < _SHARPEST * peak.energy_eV]:
            log.warning(
                f"the line at {sharp[0].energy_eV:.4f} eV is too sharp for single precision, which may change its "
                f"shape by more than 0.1%. Raise response.broadening_eV above {_SHARPEST * sharp[0].energy_eV:.2g}"
            )
        return spectrum

    def _character(self, spectrum: Spectrum, modes: list[Mode]) -> dict[str, Any]:
        """Of the peak at `plasmon_eV`: it is the tallest mode within its width, or else the nearest."""
        peak = find_peak(spectrum, self.job.analysis.plasmon_window_eV)
        if peak is None or not modes:
            return {"collective": None, "plasmon_interaction_share": None}
        reach = max(spectrum.broadening_eV, self.job.response.step_eV)
        mode = min(modes, key=lambda mode: (max(abs(mode.energy_eV - peak.energy_eV), reach), -mode.height))
        # The peak's strength is a mean. Along the direction that absorbs most, it is as much larger as Im α.
        at = np.abs(spectrum.energies_w - peak.energy_eV).argmin()
        axes = ["xyz".index(direction) for direction in spectrum.directions]
        absorption_xx = spectrum.alpha_wxx[at][np.ix_(axes, axes)].imag
        strength = peak.oscillator_strength * np.linalg.eigvalsh(absorption_xx)[-1] / spectrum.mean_alpha_w[at].imag
        return {"collective": mode.is_collective(strength), "plasmon_interaction_share": mode.interaction_share}


def is_long(structure: Structure) -> bool:
    """By the principal widths of its atoms, each taken as a ball that weighs as much as its atomic number."""
    atom_c = ~structure.ghost_c
    spread_xx = np.cov(structure.positions_cx[atom_c].T * BOHR_A, aweights=structure.numbers_c[atom_c], bias=True)
    _, middle, longest = np.sqrt(np.linalg.eigvalsh(spread_xx) + _ATOM_RADIUS_A**2 / 5)
    return bool(longest > _LONG * middle)


def _by_direction(spectrum: Spectrum, directions: str) -> dict[str, Array]:
    """The cross sections along these directions. Those that are the same share a curve, such as "x, y"."""
    if missing := sorted(set(directions) - set(spectrum.directions)):
        raise InputError(f"the run has no field along {missing[0]}. Give --directions among {spectrum.directions}")
    sections: dict[str, Array] = {}
    for direction in directions:
        own_w = spectrum.along(direction).cross_section_w
        twin = next((name for name, other_w in sections.items() if _alike(own_w, other_w)), None)
        sections[f"{twin}, {direction}" if twin else direction] = sections.pop(twin) if twin else own_w
    return sections


def _alike(one_w: Array, other_w: Array) -> bool:
    """To the eye."""
    return bool(abs(one_w - other_w).max() <= 0.01 * other_w.max())


def spectra_figure(spectra: Mapping[str, Spectrum], plasmon_eV: float | None = None, scales: Scales = PLAIN) -> Figure:
    """Several cross sections, or one with its plasmon, if prominent, marked. A measurement is scaled to the first.

    The directions of the scales are drawn beside the mean of one spectrum, and in place of the means of several.
    """
    figure = new_figure(5.6, 3.7)
    axes = figure.subplots()
    directions = scales.directions or ""
    name, spectrum = next(iter(spectra.items()))
    if len(spectra) == 1:
        curves = {"calculated" if scales.measured else "average": spectrum.smooth(spectrum.cross_section_w)}
        curves |= {f"along {d}": spectrum.smooth(own_w) for d, own_w in _by_direction(spectrum, directions).items()}
        axes.set_title(name, parse_math=False, fontsize=10)
    elif directions:
        curves = {
            type(run)(f"{run}, along {d}") if len(directions) > 1 else run: one.smooth(own_w)
            for run, one in spectra.items()
            for d, own_w in _by_direction(one, directions).items()
        }
        axes.set_title(f"Field along {directions}" if len(directions) == 1 else "", fontsize=10)
    else:
        curves = {run: one.smooth(one.cross_section_w) for run, one in spectra.items()}
    curves = scales.in_unit(curves)
    first = next(iter(curves.values()))
    curves |= scales.beside(*first, per_molar=scales.per_A2 / MOLAR_PER_A2)
    draw_curves(axes, curves, total=len(spectra) == 1 < len(curves), scales=scales)
    if len(spectra) == 1 and plasmon_eV is not None and is_prominent(spectrum, plasmon_eV):
        top = float(scales.place(np.array(plasmon_eV))), float(np.interp(plasmon_eV, *first))
        arrow = {"arrowstyle": "-", "linewidth": 0.6, "color": "0.5"}
        label = scales.name(plasmon_eV)
        axes.annotate(label, top, (-14, 5), textcoords="offset points", ha="right", fontsize=9, arrowprops=arrow)
    return figure
