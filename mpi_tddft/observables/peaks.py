"""The peaks of a spectrum, and the size of the particle to plot them against."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from ase.data import covalent_radii
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import ConvexHull

from mpi_tddft.arrays import Array
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A, HARTREE_EV, HC_EV_NM, LIGHT_SPEED

if TYPE_CHECKING:
    from mpi_tddft.observables.spectrum import Spectrum

INTERBAND_SMOOTHING_EV = 0.3
"""The σ of the Gaussian that merges the fine structure of the interband feature."""
_TAIL = 8.5
"""Beyond this many σ a Gaussian is below the rounding."""
_NOISE = 1e-3
"""A maximum below this share of the largest cross section is within the default tolerance of the solver."""
_CLEAR = 0.02
"""A clear peak stands out from its surroundings by this share of its height."""
_PROMINENT = 0.25
"""A prominent peak stands out by this share of its height. Silver's plasmons have over 0.75, and ripples below 0.1."""
_SIZEABLE = 0.05
"""And by this share of the largest cross section, which a lone weak line does not."""
_STRENGTH = LIGHT_SPEED / (2 * np.pi**2 * BOHR_A**2 * HARTREE_EV)
"""Oscillator strength per Å² eV, in vacuum."""


@dataclass(frozen=True)
class Peak:
    energy_eV: float
    height_A2: float
    width_eV: float | None
    """The full width at half the height, or None where one side does not fall that far."""
    oscillator_strength: float
    """The f-sum between the lowest points of the window on either side."""


@dataclass(frozen=True)
class ListedPeak:
    energy_eV: float
    wavelength_nm: float
    height_A2: float
    prominence: float
    """How far it rises above its surroundings, as a share of the largest cross section."""


class _Outline:
    """A spline through the cross section, with its ends and its turning points."""

    def __init__(self, energies_w: Array, values_w: Array) -> None:
        self.curve = CubicSpline(energies_w, values_w)
        turns = self.curve.derivative().roots(extrapolate=False)
        self.turns = np.unique([energies_w[0], *turns[np.isfinite(turns)], energies_w[-1]])
        self.heights = self.curve(self.turns)
        self.maxima = [n for n in range(1, len(self.turns) - 1) if self.curve(self.turns[n], 2) < 0]
        self.noise = _NOISE * abs(values_w).max()

    def reach(self, top: int) -> tuple[int, int]:
        """The nearest higher turn on either side, or else the end."""
        higher = np.flatnonzero(self.heights > self.heights[top])
        return max(higher[higher < top], default=0), min(higher[higher > top], default=len(self.turns) - 1)

    def rise(self, top: int) -> float:
        """The height above the higher of the two valleys that lead there."""
        first, last = self.reach(top)
        return self.heights[top] - max(self.heights[first:top].min(), self.heights[top + 1 : last + 1].min())

    def is_clear(self, top: int) -> bool:
        return self.heights[top] > self.noise and self.rise(top) >= _CLEAR * self.heights[top]


def _strength(spectrum: "Spectrum") -> float:
    """Strengths are those of α. In a medium the cross section is √ε smaller."""
    return float(_STRENGTH * spectrum.epsilon**0.5)


def _outline(spectrum: "Spectrum", smoothing_eV: float = 0.0) -> _Outline | None:
    energies_w = spectrum.energies_w
    if len(energies_w) < 3 or not np.isfinite(spectrum.cross_section_w).all():
        return None
    return _Outline(energies_w, _smooth(energies_w, spectrum.cross_section_w, smoothing_eV))


def list_peaks(spectrum: "Spectrum") -> list[ListedPeak]:
    """All clear peaks, the most prominent first."""
    outline = _outline(spectrum)
    if outline is None:
        return []
    # Between coarse steps a spline rings. A true peak lies beside a computed point that tops its neighbours.
    energies_w = spectrum.energies_w
    values_w = spectrum.cross_section_w
    padded_w = np.pad(values_w, 1, constant_values=-np.inf)
    summit_w = (values_w >= padded_w[:-2]) & (values_w >= padded_w[2:])
    peaks = []
    for top in filter(outline.is_clear, outline.maxima):
        energy = float(outline.turns[top])
        after = np.searchsorted(energies_w, outline.turns[top])
        if summit_w[after - 1 : after + 1].any():
            prominence = min(float(outline.rise(top) / outline.heights.max()), 1.0)
            peaks.append(ListedPeak(energy, HC_EV_NM / energy, float(outline.heights[top]), prominence))
    return sorted(peaks, key=lambda peak: -peak.prominence)


def is_prominent(spectrum: "Spectrum", energy_eV: float) -> bool:
    """Whether the maximum nearest to this energy deserves a name, such as plasmon."""
    outline = _outline(spectrum)
    if outline is None or not outline.maxima:
        return False
    top = outline.maxima[np.abs(outline.turns[outline.maxima] - energy_eV).argmin()]
    return bool(outline.rise(top) >= max(_PROMINENT * outline.heights[top], _SIZEABLE * outline.heights.max()))


def find_peak(spectrum: "Spectrum", window: tuple[float, float], smoothing_eV: float = 0.0) -> Peak | None:
    """The highest maximum in the window of a spline through the cross section, or None if it is no clear peak."""
    outline = _outline(spectrum, smoothing_eV)
    if outline is None:
        return None
    curve = outline.curve
    turns = outline.turns
    heights = outline.heights
    top = max((n for n in outline.maxima if window[0] <= turns[n] <= window[1]), key=lambda n: heights[n], default=None)
    if top is None or not outline.is_clear(top):
        return None
    energy = turns[top]
    height = heights[top]
    first, last = outline.reach(top)

    halves = curve.solve(height / 2, extrapolate=False)
    below = halves[(turns[first] < halves) & (halves < energy)]
    above = halves[(energy < halves) & (halves < turns[last])]
    width = float(above.min() - below.max()) if below.size and above.size else None
    feet = [min(np.clip(side, *window), key=curve) for side in (turns[first:top], turns[top + 1 : last + 1])]
    return Peak(float(energy), float(height), width, float(_strength(spectrum) * curve.integrate(*feet)))


def _smooth(energies_w: Array, values_w: Array, sigma_eV: float) -> Array:
    """A Gaussian average over equally spaced energies, normalised where it reaches past their ends."""
    if not sigma_eV:
        return values_w
    sigma = sigma_eV / abs(energies_w[1] - energies_w[0])
    radius = min(len(energies_w), int(_TAIL * sigma) + 1)
    sums_w, weights_w = gaussian_filter1d([values_w, np.ones_like(values_w)], sigma, mode="constant", radius=radius)
    return sums_w / weights_w


def running_f_sum(spectrum: "Spectrum") -> Array:
    """The number of electrons that absorb between the first energy and each other one: (2/π) ∫ ω Im α dω."""
    return _strength(spectrum) * cumulative_trapezoid(spectrum.cross_section_w, spectrum.energies_w, initial=0)


def _atoms_A(structure: Structure) -> Array:
    positions_cx = structure.positions_cx[~structure.ghost_c] * BOHR_A
    return positions_cx - positions_cx.mean(axis=0)


def effective_diameter(structure: Structure) -> float:
    """In Å: that of the circle with the area of the particle's geometric cross section.

    The outline is the convex hull of the atoms, as spheres of their covalent radii. Averaged over all views, the shadow
    of a convex body is a quarter of its surface (Cauchy).
    """
    positions_cx = _atoms_A(structure)
    radii_c = covalent_radii[structure.numbers_c[~structure.ghost_c]]
    heights = np.linspace(-1, 1, 4000)
    turns = np.pi * (3 - 5**0.5) * np.arange(len(heights))
    rings = np.sqrt(1 - heights**2)
    normals_gx = np.column_stack([rings * np.cos(turns), rings * np.sin(turns), heights])
    outermost_g = np.argmax(normals_gx @ positions_cx.T + radii_c, axis=1)
    surface_gx = positions_cx[outermost_g] + radii_c[outermost_g, None] * normals_gx
    return float(np.sqrt(ConvexHull(surface_gx).area / np.pi))


def twofold_extent(structure: Structure) -> float | None:
    """d12 in Å: the extent of an icosahedron's nuclei along its twofold axes. None for any other shape."""
    positions_cx = _atoms_A(structure)
    radii_c = np.linalg.norm(positions_cx, axis=1)
    corners = np.argsort(radii_c)[-12:]
    if len(corners) < 12 or radii_c[corners].min() < 0.9 * radii_c.max():
        return None
    corners_cx = positions_cx[corners] / radii_c[corners, None]
    first, second = np.nonzero(np.triu(abs(corners_cx @ corners_cx.T - 5**-0.5) < 0.05))
    if len(first) != 30:
        return None
    axes = corners_cx[first] + corners_cx[second]
    return float(np.mean(np.ptp(positions_cx @ axes.T, axis=0) / np.linalg.norm(axes, axis=1)))


def peak_summary(
    spectrum: "Spectrum | None",
    structure: Structure,
    plasmon_window: tuple[float, float],
    interband_window: tuple[float, float],
) -> dict[str, Any]:
    """The entries of `summary.json` on peaks and sizes. Without a spectrum, the sizes alone."""
    summary: dict[str, Any] = {}
    if spectrum is not None:
        plasmon = find_peak(spectrum, plasmon_window)
        interband = find_peak(spectrum, interband_window, INTERBAND_SMOOTHING_EV)
        for name, peak in (("plasmon", plasmon), ("interband", interband)):
            summary[f"{name}_eV"] = peak and peak.energy_eV
            summary[f"{name}_height_A2"] = peak and peak.height_A2
            summary[f"{name}_width_eV"] = peak and peak.width_eV
            summary[f"{name}_oscillator_strength"] = peak and peak.oscillator_strength
        summary["peaks"] = [asdict(peak) for peak in list_peaks(spectrum)]
        along = {direction: list_peaks(spectrum.along(direction)) for direction in spectrum.directions}
        summary["peaks_by_direction"] = {direction: list(map(asdict, peaks)) for direction, peaks in along.items()}
        summary["interband_smoothing_eV"] = INTERBAND_SMOOTHING_EV
        summary["f_sum"] = float(running_f_sum(spectrum)[-1])
    return summary | {
        "effective_diameter_A": effective_diameter(structure),
        "d12_A": twofold_extent(structure),
        "extents_A": np.ptp(_atoms_A(structure), axis=0).tolist(),
    }
