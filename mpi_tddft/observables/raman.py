"""Raman and infrared spectra, from the derivatives of α and of the dipole moment μ along each mass-weighted mode.

With ᾱ' the mean of the complex α' and |γ'|² = (3/2) Σ |α'_ij - ᾱ' δ_ij|² its anisotropy,

    activity S = 45 |ᾱ'|² + 7 |γ'|²          depolarization = 3 |γ'|² / (45 |ᾱ'|² + 4 |γ'|²)          infrared ∝ |μ'|²

and a mode of frequency Ω scatters a laser of frequency ω, at right angles and for all orientations, with

    dσ/dΩ = ((ω - Ω) / c)⁴ S / (90 Ω) / (1 - exp(-Ω / kT)).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.arrays import Array
from mpi_tddft.files import atomic
from mpi_tddft.observables.observable import Finding, OfSeries, View, energy_tag
from mpi_tddft.plots.figures import Figure, distinct_colours, draw_ticks, new_figure, save
from mpi_tddft.plots.style import setting
from mpi_tddft.units import AMU, BOHR_A, HARTREE_CM, HARTREE_EV, KELVIN_HARTREE, LIGHT_SPEED

INFRARED_KM_MOL = 974.88
"""N_A π / (3 c²) for a squared derivative of the dipole of 1 e²/amu."""
_STAND_IN_EV = 2.33
"""A static α scatters nothing, so its spectrum is that of the usual green laser."""
_SILENT = 1e-9
"""A mode with less than this share of the strongest activity holds only rounding, and has no depolarization."""
_TAIL = 10
"""The broadened spectrum ends this many widths above the highest mode, ..."""
_SAMPLES = 10
"""... and has this many points to a width."""


@dataclass(frozen=True, eq=False)
class Raman(Finding):
    """The modes n in ascending order, and the lasers w."""

    STEMS = "raman(_spectrum)?"
    UNITS: ClassVar[Mapping[str, str]] = {
        "wavenumbers_n": "1/cm",
        "modes_ncx": "amu^-1/2",
        "lasers_w": "eV",
        "dipole_slopes_nx": "e amu^-1/2",
        "alpha_slopes_nwxx": "Angstrom^2 amu^-1/2",
    }
    PICTURES: ClassVar[Mapping[str, str]] = {"raman": "Run it with raman.laser_eV set"}

    wavenumbers_n: Array
    """Negative for an imaginary mode."""
    modes_ncx: Array
    """How far each centre moves for a unit of the mass-weighted coordinate."""
    lasers_w: Array
    dipole_slopes_nx: Array
    alpha_slopes_nwxx: Array
    temperature_K: float
    width_cm: float
    displacements: int

    @property
    def infrared_n(self) -> Array:
        """In km/mol."""
        return INFRARED_KM_MOL * np.sum(self.dipole_slopes_nx**2, axis=1)

    def _invariants(self) -> tuple[Array, Array]:
        """|ᾱ'|² and |γ'|²."""
        mean_nw = np.einsum("nwxx->nw", self.alpha_slopes_nwxx) / 3
        traceless_nwxx = self.alpha_slopes_nwxx - mean_nw[:, :, None, None] * np.eye(3)
        return np.abs(mean_nw) ** 2, 1.5 * np.sum(np.abs(traceless_nwxx) ** 2, axis=(2, 3))

    @property
    def activities_nw(self) -> Array:
        """In Å⁴/amu."""
        mean_nw, anisotropy_nw = self._invariants()
        return 45 * mean_nw + 7 * anisotropy_nw

    @property
    def depolarizations_nw(self) -> Array:
        """For a linearly polarized laser. NaN for a mode that does not scatter."""
        mean_nw, anisotropy_nw = self._invariants()
        scatters_nw = self.activities_nw > _SILENT * self.activities_nw.max(axis=0)
        return 3 * anisotropy_nw / np.where(scatters_nw, 45 * mean_nw + 4 * anisotropy_nw, np.nan)

    @property
    def cross_sections_nw(self) -> Array:
        """dσ/dΩ of the Stokes lines, in cm²/sr. Imaginary modes have none."""
        is_real_n = self.wavenumbers_n > 0
        frequencies_n = np.where(is_real_n, self.wavenumbers_n, np.inf)[:, None] / HARTREE_CM
        lasers_w = np.where(self.lasers_w > 0, self.lasers_w, _STAND_IN_EV) / HARTREE_EV
        scattered_nw = np.maximum(lasers_w - frequencies_n, 0) / LIGHT_SPEED
        thermal_n = -1 / np.expm1(-frequencies_n / (max(self.temperature_K, 1e-3) * KELVIN_HARTREE))
        activities_nw = self.activities_nw / BOHR_A**4 / AMU
        return scattered_nw**4 * activities_nw / (90 * frequencies_n) * thermal_n * (1e-8 * BOHR_A) ** 2

    def broadened(self) -> tuple[Array, Array, Array]:
        """Wavenumbers k, and with Lorentzians of unit area the infrared and each laser's cross section per 1/cm."""
        axis_k = np.arange(0, max(self.wavenumbers_n[-1], 0) + _TAIL * self.width_cm, self.width_cm / _SAMPLES)
        half = self.width_cm / 2
        lines_kn = (self.wavenumbers_n > 0) * half / np.pi / ((axis_k[:, None] - self.wavenumbers_n) ** 2 + half**2)
        return axis_k, lines_kn @ self.infrared_n, lines_kn @ self.cross_sections_nw

    def tables(self) -> dict[str, dict[str, Array]]:
        axis_k, infrared_k, stokes_kw = self.broadened()
        modes = {"wavenumber_cm": self.wavenumbers_n, "ir_km_mol": self.infrared_n}
        curves = {"wavenumber_cm": axis_k, "ir_km_mol_per_cm": infrared_k}
        for w, tag in enumerate(map(energy_tag, self.lasers_w)):
            modes[f"activity_{tag}"] = self.activities_nw[:, w]
            modes[f"depolarization_{tag}"] = self.depolarizations_nw[:, w]
            curves[f"stokes_{tag}"] = stokes_kw[:, w]
        return {"raman": modes, "raman_spectrum": curves}

    def summary(self) -> dict[str, Any]:
        return {
            "modes": len(self.wavenumbers_n),
            "imaginary_modes": np.count_nonzero(self.wavenumbers_n < 0),
            "displacements": self.displacements,
            "laser_eV": self.lasers_w,
            "strongest_cm": self.wavenumbers_n[self.activities_nw.argmax(axis=0)],
            "strongest_activity": self.activities_nw.max(axis=0),
        }

    def remarks(self) -> dict[str, str]:
        wavenumbers_n = self.wavenumbers_n
        rows = {"Modes": f"{len(wavenumbers_n)}, from {wavenumbers_n[0]:.0f} to {wavenumbers_n[-1]:.0f} 1/cm"}
        rows["Strongest infrared"] = self._strongest(self.infrared_n, "km/mol")
        for laser, activities_n in zip(self.lasers_w, self.activities_nw.T, strict=True):
            rows[f"Strongest Raman at {laser:g} eV"] = self._strongest(activities_n, "Å⁴/amu")
        return rows

    def _strongest(self, values_n: Array, unit: str) -> str:
        return f"{self.wavenumbers_n[values_n.argmax()]:.0f} 1/cm ({values_n.max():.4g} {unit})"

    def draw(self, kind: str, view: View) -> Figure:
        return _figure(self, view.name)

    def write(self, folder: Path, view: View) -> None:
        super().write(folder, view)
        save(self.draw("raman", view), folder / "raman.png", view.converged)
        with atomic(folder / "modes.xyz") as path:
            path.write_text("".join(self._frame(n, view) for n in range(len(self.wavenumbers_n))), encoding="utf-8")

    def _frame(self, n: int, view: View) -> str:
        """Extended XYZ with a mode's unit vector after the positions, which is where Jmol looks for it."""
        structure = view.structure
        atoms = np.flatnonzero(~structure.ghost_c)
        columns_cx = np.hstack([structure.positions_cx * BOHR_A, self.modes_ncx[n] / np.linalg.norm(self.modes_ncx[n])])
        title = f"Properties=species:S:1:pos:R:3:mode:R:3 wavenumber_cm={self.wavenumbers_n[n]:.2f}"
        rows = [
            f"{chemical_symbols[structure.numbers_c[c]]:2}" + "".join(f" {value:11.6f}" for value in columns_cx[c])
            for c in atoms
        ]
        return "\n".join([str(len(atoms)), title + " converged=F" * (not view.converged), *rows, ""])


class Vibrations(OfSeries):
    finding = Raman


def _figure(raman: Raman, name: str) -> Figure:
    """A panel for each laser, since a resonance changes the scale by orders of magnitude, and one for the infrared."""
    axis_k, infrared_k, stokes_kw = raman.broadened()
    shown = np.unique(np.linspace(0, len(raman.lasers_w) - 1, min(len(raman.lasers_w), 6)).round().astype(int))
    figure = new_figure(5.6, 1.2 + 1.5 * (len(shown) + 1))
    width = 0.77 * setting("lines.linewidth")
    *panels, last = figure.subplots(len(shown) + 1, sharex=True, squeeze=False)[:, 0]
    for axes, w, colour in zip(panels, shown, distinct_colours(len(shown)), strict=False):
        laser = raman.lasers_w[w]
        power = int(np.floor(np.log10(stokes_kw[:, w].max() or 1.0)))
        axes.plot(axis_k, stokes_kw[:, w] / 10.0**power, color=colour, linewidth=width)
        axes.set_ylabel(f"Raman\n($10^{{{power}}}$ cm²/sr per cm⁻¹)", fontsize=8)
        label = f"{laser:g} eV" if laser else f"static α, at {_STAND_IN_EV:g} eV"
        axes.text(0.5, 0.93, f"{label}, {raman.temperature_K:g} K", transform=axes.transAxes, ha="center", va="top")
    last.plot(axis_k, infrared_k, color=setting("text.color"), linewidth=width)
    last.set_ylabel("Infrared\n(km/mol per cm⁻¹)", fontsize=8)
    last.set_xlabel("Wavenumber (cm⁻¹)")
    for axes in (*panels, last):
        axes.margins(x=0, y=0.25)
        axes.set_ylim(bottom=0)
        draw_ticks(axes)
    figure.axes[0].set_title(name, parse_math=False, fontsize=10)
    return figure
