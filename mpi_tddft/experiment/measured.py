"""A measured spectrum, as a spectrometer or a spreadsheet saves it, and its scale beside a calculation."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.experiment.quantities import TO_EV, TRANSMITTANCE, molar_factor, names_an_axis, power_of_ten
from mpi_tddft.experiment.samples import choose_traces
from mpi_tddft.experiment.traces import Trace, read_traces

log = logging.getLogger("mpi_tddft")

KINDS = ("absorption", "dichroism")
_SHORTEST_NM = 50.0
"""Without a unit, values above this are wavelengths in nm, and values below it energies in eV."""
_DARKEST = 5.0
"""No spectrometer measures an absorbance above this over half of its range."""
_CLEAREST_PERCENT = 120.0
"""A poor baseline lifts a transmittance over 100%, but not this far over half of its range."""
_NOISE_POINTS = 15
"""The noise is a mean over so many neighbours, which leaves it uncertain by about a quarter."""
_QUIET = 0.01
"""Noise below this share of the mean signal is less than any calculation's error, and costs a point no weight."""


@dataclass(frozen=True, eq=False)
class Measured:
    name: str
    energies_w: Array
    """In eV, ascending."""
    values_w: Array
    """An absorbance or ε, or millidegrees or Δε."""
    molar: bool
    """Whether the values are in L/(mol cm). Any others have no scale that a calculation could match."""
    sample: str = ""
    """The file's name for the curve that was taken."""

    def beside(self, energies_w: Array, values_w: Array, per_molar: float) -> dict[str, tuple[Array, Array]]:
        """This measurement, within the range of a calculated curve and in its unit.

        A signal in L/(mol cm) keeps its size. Any other is fitted to the curve, over the range that both cover.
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
        factor = _fitted_factor(common_w, signal_w, np.interp(common_w, energies_w, values_w))
        return {f"{self.name}, measured and scaled": (common_w, factor * signal_w)}


def _fitted_factor(energies_w: Array, measured_w: Array, calculated_w: Array) -> float:
    """The f > 0 that minimizes Σ w (f m − c)²/f, which is f² = Σ w c² / Σ w m², with w = ΔE / (noise² + floor²).

    This fit allows for errors in both curves. Without the 1/f, a measurement would shrink to nothing beside a band
    that is calculated at the wrong energy, and a dichroism could change its sign.
    """
    if not measured_w.any() or np.ptp(energies_w) == 0:
        return 1.0
    size = np.abs(measured_w).mean()
    relative_w = measured_w / size
    # A fourth difference removes a smooth band, and has 1 + 16 + 36 + 16 + 1 = 70 times the variance of the noise.
    fourth_w = np.diff(np.pad(relative_w, 2, mode="reflect", reflect_type="odd"), 4)
    variance_w = uniform_filter1d(fourth_w**2 / 70, _NOISE_POINTS)
    weights_w = np.gradient(energies_w) / (np.abs(variance_w) + _QUIET**2)
    return float(np.sqrt((weights_w @ calculated_w**2) / (weights_w @ relative_w**2)) / size)


def read_measured(path: str | Path, kind: str = "absorption", sample: str | int | None = None) -> Measured:
    """One spectrum of a file: an absorbance or ε, or with `kind="dichroism"` millidegrees or Δε.

    `sample` is a name, or a number from 1. By default the first sample after the baselines is taken, and its repeats
    are averaged.
    """
    path = Path(path)
    if (kind := str(kind).lower()) not in KINDS:
        raise InputError(f"unknown kind of measurement {kind!r}. Use {' or '.join(KINDS)}")
    traces = read_traces(path)
    chosen = choose_traces(traces, kind, sample)
    first = chosen[0]
    curves = [_curve(trace, kind, asked_for=sample is not None) for trace in chosen]
    curves = [curve for curve in curves if curve[1].any()] or curves[:1]  # a repeat that was never run is all zero
    energies_w, values_w = _mean(curves)

    quantity = first.quantity if first.quantity and first.quantity.kind == kind else None
    label = first.label if len(chosen) == 1 else f"the mean of {len(curves)} repeats, from {first.label}"
    read_as = quantity.name if quantity else f"{kind} in no known unit"
    low, high = energies_w[[0, -1]]
    log.info("Measured: %s, read as %s, at %d points from %.4g to %.4g eV", label, read_as, len(values_w), low, high)
    per_residue = re.search(r"residue|mre", first.meaning, re.IGNORECASE)
    molar = bool(quantity and quantity.molar and not per_residue)
    return Measured(path.stem, energies_w, values_w, molar, label)


def _mean(curves: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """At the first curve's energies, of the curves that reach each."""
    (energies_w, first_w), *others = curves
    values_nw = [first_w, *(np.interp(energies_w, *curve, left=np.nan, right=np.nan) for curve in others)]
    return energies_w, np.nanmean(values_nw, axis=0)


def _curve(trace: Trace, kind: str, asked_for: bool) -> tuple[Array, Array]:
    """Rising energies in eV, and the converted signal."""
    path = trace.sheet.path
    axis_w, values_w = trace.sheet.numbers(trace.axis, trace.signal)
    if axis_w.min() < 0 or np.count_nonzero(axis_w) < 1:
        raise InputError(f"{path} has {axis_w.min():g} in column {trace.axis + 1}. Give positive values")
    unit = trace.unit or _unstated_unit(trace, axis_w[axis_w > 0])
    factor, power = TO_EV[unit]
    if unit == "1/cm":
        factor *= power_of_ten(trace.sheet.names[trace.axis])
    # Unused pixels are written as rows of zeros. A calculated curve may have one true row at 0 eV.
    kept_w = (axis_w > 0) | (power > 0 and np.count_nonzero(axis_w == 0) == 1)

    quantity = trace.quantity
    if quantity is None:
        _doubt_an_unnamed_signal(trace, values_w[kept_w], kind, asked_for)
    elif quantity.kind != kind:
        log.warning("%s: %r is %s, and is taken as it stands", path, trace.label, quantity.name)
    else:
        if quantity is TRANSMITTANCE:
            values_w = _as_fraction(trace, values_w, kept_w)
            kept_w &= values_w > 0
        with np.errstate(all="ignore"):
            values_w = quantity.convert(values_w) * (molar_factor(trace.meaning) if quantity.molar else 1.0)
    if kept_w.sum() < 2 or not np.isfinite(values_w[kept_w]).all():
        raise InputError(f"{path}: the values of {trace.label!r} do not fit that name. Check it, or export them again")
    energies_w = factor * axis_w[kept_w] ** power
    order = np.argsort(energies_w, kind="stable")
    return energies_w[order], values_w[kept_w][order]


def _as_fraction(trace: Trace, values_w: Array, kept_w: Array) -> Array:
    path = trace.sheet.path
    if (median := np.median(values_w[kept_w])) > _CLEAREST_PERCENT:
        raise InputError(
            f"{path}: {trace.label!r} is named as a transmittance, but its values lie round {median:g}. "
            "Export the absorbance, or correct the name"
        )
    if opaque := np.count_nonzero(values_w[kept_w] <= 0):
        log.warning("%s: %d point(s) have no transmittance above zero, and are left out", path, opaque)
    in_percent = re.search("%|percent", trace.meaning, re.IGNORECASE) or values_w.max() > 2
    return values_w / (100 if in_percent else 1)


def _doubt_an_unnamed_signal(trace: Trace, values_w: Array, kind: str, asked_for: bool) -> None:
    """A transmittance that is taken for an absorbance would stand upside down."""
    if kind != "absorption" or asked_for:
        return
    path = trace.sheet.path
    remedy = "Name it `absorbance` or `%T` in a row above the numbers"
    too_dark = np.median(values_w) > _DARKEST
    # Ocean Optics' programs write counts, percentages and absorbances in one form.
    from_ocean_optics = re.search("begin .*spectral data", trace.preamble, re.IGNORECASE)
    hinted = re.search(r"transmi|% ?t\b", trace.preamble, re.IGNORECASE) or re.search(r"(^|[(\[/] ?)%", trace.name)
    if hinted or (too_dark and from_ocean_optics):
        raise InputError(
            f"{path} does not say whether {trace.label!r} is an absorbance, a transmittance or a detector's counts. "
            f"{remedy}, or give it to --sample to take it as it stands"
        )
    if too_dark:
        log.warning("%s: %r is taken as absorption, but is too large for an absorbance. %s", path, trace.label, remedy)


def _unstated_unit(trace: Trace, axis_w: Array) -> str:
    name = trace.sheet.names[trace.axis].casefold()
    if re.search("wave ?n|wellenz", name):
        return "1/cm"
    if axis_w.min() > _SHORTEST_NM and "energ" not in name:
        return "nm"
    if axis_w.max() < _SHORTEST_NM and ("energ" in name or not names_an_axis(name)):
        return "eV"
    raise InputError(
        f"{trace.sheet.path} does not say the unit of column {trace.axis + 1}, which runs from {axis_w.min():g} to "
        f"{axis_w.max():g}. Add (nm) or (eV) to its name"
    )
