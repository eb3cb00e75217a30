"""What a spectrum is drawn against, in which unit, and beside which measurement."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.units import HC_EV_NM

Curves = dict[str, tuple[Array, Array]]
"""Energies and values, by name."""
_Members = TypeVar("_Members")

AXES = ("eV", "nm")
UNITS = ("A2", "molar")
MOLAR_PER_A2 = 1e-16 * 6.02214076e23 / (1000 * np.log(10))
"""The decadic molar absorptivity in L/(mol cm) is σ N_A / (1000 ln 10), with σ in cm²."""
_SHOWN_NM = (800.0, 2500.0)
"""A spectrum from 0 eV has no longest wavelength. The picture ends in this range, ..."""
_VISIBLE, _BEYOND = 0.05, 1.3
"""... so many times beyond the last wavelength at which a curve has this share of the peak."""


class Overlay(Protocol):
    def beside(self, energies_w: Array, values_w: Array, per_molar: float) -> Curves: ...


@dataclass(frozen=True, eq=False)
class Scales:
    axis: str = "eV"
    unit: str = "A2"
    measured: Overlay | None = None
    shift_eV: float = 0.0
    """Added to every calculated photon energy. The label of the axis says so."""
    range: tuple[float, float] | None = None
    """The ends of the axis, in its unit."""
    directions: str | None = None
    """Those of the field whose spectra are drawn. None leaves the choice to the particle's shape."""
    family: str = ""
    """The one family of parts to draw, if not all."""

    @property
    def axis_label(self) -> str:
        label = "Wavelength (nm)" if self.axis == "nm" else "Photon energy (eV)"
        if not self.shift_eV:
            return label
        return f"{label}, {'calculation ' if self.measured else ''}shifted by {self.shift_eV:+g} eV".replace("-", "−")

    @property
    def absorption_label(self) -> str:
        return "Molar absorptivity (L mol⁻¹ cm⁻¹)" if self.unit == "molar" else "Absorption cross section (Å²)"

    @property
    def per_A2(self) -> float:
        return MOLAR_PER_A2 if self.unit == "molar" else 1.0

    def in_unit(self, curves: Curves) -> Curves:
        """From cross sections in Å²."""
        return {name: (energies_w, self.per_A2 * values_w) for name, (energies_w, values_w) in curves.items()}

    def place(self, energies_w: Array) -> Array:
        """On the horizontal axis."""
        return HC_EV_NM / (energies_w + self.shift_eV) if self.axis == "nm" else energies_w + self.shift_eV

    def name(self, energy_eV: float) -> str:
        place = float(self.place(np.array(energy_eV)))
        return f"{place:.0f} nm" if self.axis == "nm" else f"{place:.2f} eV"

    def placed(self, curves: Curves) -> Curves:
        """The curves against the chosen axis. Their values stay as they are: none is a density in wavelength."""
        if self.shift_eV:
            curves = {name: (e_w + self.shift_eV, v_w) for name, (e_w, v_w) in curves.items()}
            curves = {name: (e_w[e_w >= 0], v_w[e_w >= 0]) for name, (e_w, v_w) in curves.items()}
            if not all(len(energies_w) for energies_w, _ in curves.values()):
                raise InputError(f"a shift of {self.shift_eV:g} eV moves a whole curve below 0 eV. Change --shift")
        if self.axis == "eV":
            return curves
        peak = max(np.abs(values_w).max() for _, values_w in curves.values())
        seen = [e_w[(e_w > 0) & (np.abs(v_w) > _VISIBLE * peak)].min(initial=np.inf) for e_w, v_w in curves.values()]
        lowest = HC_EV_NM / np.clip(_BEYOND * HC_EV_NM / min(seen), *_SHOWN_NM)
        highest = max(energies_w.max() for energies_w, _ in curves.values())
        if highest == 0:
            raise InputError("a result at 0 eV alone has no wavelength. Remove --axis nm")
        lowest = min(lowest, highest / 4)  # a spectrum in the infrared
        if self.range:
            lowest = min(lowest, HC_EV_NM / self.range[1] / _BEYOND)
        return {name: (HC_EV_NM / e_w[e_w >= lowest], v_w[e_w >= lowest]) for name, (e_w, v_w) in curves.items()}

    def chosen(self, families: dict[str, _Members]) -> dict[str, _Members]:
        if self.family and self.family not in families:
            raise InputError(f"the run has no family {self.family} to draw. Give --family one of {', '.join(families)}")
        return {name: members for name, members in families.items() if self.family in ("", name)}

    def beside(self, energies_w: Array, values_w: Array, per_molar: float) -> Curves:
        """The measurement, if there is one, within the range of a calculated curve and in its unit.

        It is fitted to the shifted curve. It gets the opposite shift here, so that `placed` leaves it where it was.
        """
        curves = self.measured.beside(energies_w + self.shift_eV, values_w, per_molar) if self.measured else {}
        return {name: (e_w - self.shift_eV, v_w) for name, (e_w, v_w) in curves.items()}


PLAIN = Scales()
