"""A measured spectrum, as a spectrometer or a spreadsheet saves it: what its columns mean."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.experiment.sheet import Sheet, read_sheet
from mpi_tddft.units import HC_EV_NM

log = logging.getLogger("mpi_tddft")

_UNITS = {
    "nm": r"nm|nanomet[er]+s?",
    "meV": r"mev",
    "eV": r"ev",
    "µm": r"[uμ]m|microns?|micromet[er]+s?",
    "Å": r"å|angstroms?",
    "1/cm": r"cm\^?[-−]1|1/cm",
}
_TO_EV = {"nm": (HC_EV_NM, -1), "µm": (HC_EV_NM / 1000, -1), "Å": (HC_EV_NM * 10, -1)}
_TO_EV |= {"eV": (1.0, 1), "meV": (0.001, 1), "1/cm": (HC_EV_NM * 1e-7, 1)}
"""The energy is a factor times a power of the value."""
_AXIS = r"wave ?l|wellenl|longueur|lambda|λ|(?<![a-z])wl(?![a-z])|energ|wave ?n"
_SIGNAL = r"abs|extin[ck]|epsilon|ε|cross|intens|transm|% ?t|mdeg|(?<![a-z])(od|cd|a)(?![a-z])"
_MOLAR = r"mol(?!ec)|(?<![a-z])m\^?[-−]1|1/\(?m[ *·]|delta_epsilon|δε"
_SHORTEST_NM = 50.0
"""Without a unit, values above this are wavelengths in nm, and values below it energies in eV."""


@dataclass(frozen=True, eq=False)
class Measured:
    name: str
    energies_w: Array
    """In eV, ascending."""
    values_w: Array
    molar: bool
    """Whether the values are in L/(mol cm). Any others have no scale that a calculation could match."""

    def beside(self, energies_w: Array, values_w: Array, per_molar: float) -> dict[str, tuple[Array, Array]]:
        """This measurement, within the range of a calculated curve and in its unit.

        A signal in L/(mol cm) keeps its size. Any other is scaled to the same peak, in the range that both cover.
        """
        inside_w = (self.energies_w >= energies_w[0]) & (self.energies_w <= energies_w[-1])
        common_w = self.energies_w[inside_w]
        signal_w = self.values_w[inside_w]
        if len(common_w) < 2:
            low, high = self.energies_w[[0, -1]]
            raise InputError(
                f"the measurement {self.name} covers {low:.4g} to {high:.4g} eV, and the calculation "
                f"{energies_w[0]:g} to {energies_w[-1]:g} eV. Check the unit in its header, or compute that range"
            )
        if self.molar:
            return {f"{self.name}, measured": (common_w, per_molar * signal_w)}
        factor = np.abs(np.interp(common_w, energies_w, values_w)).max() / (np.abs(signal_w).max() or 1.0)
        return {f"{self.name}, measured and scaled": (common_w, factor * signal_w)}


def read_measured(path: str | Path) -> Measured:
    """The first column of wavelengths or energies, and the first of a signal. Transmittance becomes absorbance."""
    path = Path(path)
    sheet = read_sheet(path)
    axis, signal = _columns(sheet)
    axis_w, values_w = sheet.numbers(axis, signal)
    unit = _unit(sheet, axis, axis_w)
    name = sheet.names[signal].casefold()
    factor, power = _TO_EV[unit]
    if axis_w.min() < 0 or (power < 0 and axis_w.min() == 0):
        raise InputError(f"{path} has {axis_w.min():g} {unit} in column {axis + 1}. Give positive values")
    if re.search(r"transm|% ?t|t ?[(\[]?%", name):
        if values_w.min() <= 0:
            raise InputError(f"{path} has a transmittance of {values_w.min():g}. Export the absorbance instead")
        values_w = -np.log10(values_w / (100 if "%" in name or values_w.max() > 2 else 1))
    energies_w = factor * axis_w**power
    order = np.argsort(energies_w, kind="stable")
    label = sheet.names[signal] or f"column {signal + 1}"
    log.info("Measured: %s, at %d points from %g to %g %s", label, len(order), axis_w.min(), axis_w.max(), unit)
    return Measured(path.stem, energies_w[order], values_w[order], bool(re.search(_MOLAR, name)))


def _named_unit(text: str) -> str | None:
    found = (unit for unit, form in _UNITS.items() if re.search(rf"(?<![a-z])({form})(?![a-z])", text.casefold()))
    return next(found, None)


def _is_axis(name: str) -> bool:
    """`Absorbance at 400 nm` and `ε (1/M 1/cm)` name a unit, but are signals."""
    if re.search(_AXIS, name.casefold()):
        return True
    return bool(_named_unit(name)) and not re.search(f"{_SIGNAL}|{_MOLAR}", name.casefold())


def _columns(sheet: Sheet) -> tuple[int, int]:
    axes = [column for column in sheet.filled if _is_axis(sheet.names[column])]
    unnamed = all(sheet.names[column].lower() in ("", "x") for column in sheet.filled[:1])
    if not axes and len(sheet.filled) == 2 and (unnamed or re.search("xunits", sheet.preamble.casefold())):
        axes = sheet.filled[:1]
    others = [column for column in sheet.filled if column not in axes]
    if not axes or not others:
        raise InputError(
            f"{sheet.path} has no usable columns: it needs one of wavelengths or energies, and one of the signal. "
            "Name them in the row above the numbers, as in `wavelength (nm);absorbance` or `energy (eV),absorbance`"
        )
    named = [column for column in others if re.search(f"{_SIGNAL}|{_MOLAR}", sheet.names[column].casefold())]
    return axes[0], (named or [column for column in others if column > axes[0]] or others)[0]


def _unit(sheet: Sheet, axis: int, axis_w: Array) -> str:
    """From the column's name, from a spectrometer's `XUNITS`, or else from the size of the values."""
    name = sheet.names[axis].casefold()
    stated = re.search(r"xunits(.*)", sheet.preamble.casefold())
    if unit := _named_unit(name) or (stated and _named_unit(stated[1])):
        return unit
    if re.search("wave ?n", name):
        return "1/cm"
    wavelength = re.search(_AXIS, name) and "energ" not in name
    if axis_w.min() > _SHORTEST_NM and "energ" not in name:
        return "nm"
    if axis_w.max() < _SHORTEST_NM and not wavelength:
        return "eV"
    raise InputError(
        f"{sheet.path} does not say the unit of column {axis + 1}, which runs from {axis_w.min():g} to "
        f"{axis_w.max():g}. Add (nm) or (eV) to its name"
    )
