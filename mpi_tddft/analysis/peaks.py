"""The peaks of a spectrum, and the size of the particle to plot them against."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from ase.data import covalent_radii
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.signal import fftconvolve
from scipy.spatial import ConvexHull

from mpi_tddft.analysis.data import Spectrum
from mpi_tddft.arrays import Array
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

INTERBAND_SMOOTHING_EV = 0.3
"""The σ of the Gaussian that merges the fine structure of the interband feature."""
_NOISE = 1e-3
"""A maximum below this share of the largest cross section is within the default tolerance of the solver."""
_CLEAR = 0.02
"""A clear peak stands out from its surroundings by this share of its height."""
_STRENGTH = LIGHT_SPEED / (2 * np.pi**2 * BOHR_A**2 * HARTREE_EV)
"""Oscillator strength per Å² eV."""


@dataclass(frozen=True)
class Peak:
    energy_eV: float
    height_A2: float
    width_eV: float | None
    """The full width at half the height, or None where one side does not fall that far."""
    oscillator_strength: float
    """The f-sum between the lowest points of the window on either side."""


def find_peak(spectrum: Spectrum, window: tuple[float, float], smoothing_eV: float = 0.0) -> Peak | None:
    """The highest maximum in the window of a spline through the cross section, or None if it is no clear peak."""
    energies_w = spectrum.energies_w
    if len(energies_w) < 3 or not np.isfinite(spectrum.cross_section_w).all():
        return None
    values_w = _smooth(energies_w, spectrum.cross_section_w, smoothing_eV)
    curve = CubicSpline(energies_w, values_w)
    turns = curve.derivative().roots(extrapolate=False)
    turns = np.unique([energies_w[0], *turns[np.isfinite(turns)], energies_w[-1]])
    heights = curve(turns)
    maxima = [n for n in range(1, len(turns) - 1) if window[0] <= turns[n] <= window[1] and curve(turns[n], 2) < 0]
    if not maxima:
        return None
    top = max(maxima, key=lambda n: heights[n])
    energy, height = turns[top], heights[top]

    higher = np.flatnonzero(heights > height)
    first, last = max(higher[higher < top], default=0), min(higher[higher > top], default=len(turns) - 1)
    surroundings = max(heights[first:top].min(), heights[top + 1 : last + 1].min())
    if height <= _NOISE * abs(values_w).max() or height - surroundings < _CLEAR * height:
        return None

    halves = curve.solve(height / 2, extrapolate=False)
    below = halves[(turns[first] < halves) & (halves < energy)]
    above = halves[(energy < halves) & (halves < turns[last])]
    width = float(above.min() - below.max()) if below.size and above.size else None
    feet = [min(np.clip(side, *window), key=curve) for side in (turns[first:top], turns[top + 1 : last + 1])]
    return Peak(float(energy), float(height), width, float(_STRENGTH * curve.integrate(*feet)))


def _smooth(energies_w: Array, values_w: Array, sigma_eV: float) -> Array:
    """A Gaussian average over equally spaced energies, normalised where it reaches past their ends."""
    if not sigma_eV:
        return values_w
    offsets = (energies_w[1] - energies_w[0]) * np.arange(1 - len(energies_w), len(energies_w))
    gaussian = np.exp(-0.5 * (offsets / sigma_eV) ** 2)
    return fftconvolve(values_w, gaussian, "same") / fftconvolve(np.ones_like(values_w), gaussian, "same")


def running_f_sum(spectrum: Spectrum) -> Array:
    """The number of electrons that absorb between the first energy and each other one: (2/π) ∫ ω Im α dω."""
    return _STRENGTH * cumulative_trapezoid(spectrum.cross_section_w, spectrum.energies_w, initial=0)


def _atoms_A(structure: Structure) -> Array:
    positions_cx = structure.positions_cx[~structure.ghost_c] * BOHR_A
    return positions_cx - positions_cx.mean(axis=0)


def effective_diameter(structure: Structure) -> float:
    """In Å: that of the circle with the area of the particle's geometric cross section.

    The outline is the convex hull of the atoms, as spheres of their covalent radii. Averaged over all views, the shadow
    of a convex body is a quarter of its surface (Cauchy).
    """
    positions_cx, radii_c = _atoms_A(structure), covalent_radii[structure.numbers_c[~structure.ghost_c]]
    heights = np.linspace(-1, 1, 4000)
    turns, rings = np.pi * (3 - 5**0.5) * np.arange(len(heights)), np.sqrt(1 - heights**2)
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
    spectrum: Spectrum | None,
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
        summary["interband_smoothing_eV"] = INTERBAND_SMOOTHING_EV
        summary["f_sum"] = float(running_f_sum(spectrum)[-1])
    return summary | {
        "effective_diameter_A": effective_diameter(structure),
        "d12_A": twofold_extent(structure),
        "extents_A": np.ptp(_atoms_A(structure), axis=0).tolist(),
    }
