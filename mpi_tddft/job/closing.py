"""The lines that end a run."""

from pathlib import Path
from typing import Any

from mpi_tddft.job.facts import describe_system
from mpi_tddft.job.results import Result
from mpi_tddft.job.screen import was_shown
from mpi_tddft.observables.peaks import is_prominent, list_peaks
from mpi_tddft.printing import listing

_MOST_PEAKS = 4
"""As many as fit on a line."""
_VISIBLE = 0.01
"""The least prominence of a peak that is listed."""
_SAME_EV = 0.005
_SAME_HEIGHT = 0.02
"""Peaks of two directions count as the same within these, which are well above the solver's error."""


def closing_summary(result: Result, folder: str | Path | None = None) -> str:
    """A few lines on what was found, at what cost, and where it is."""
    summary, spectrum = result.summary, result.spectrum
    ghosts = int(result.structure.ghost_c.sum())
    rows = {"System": describe_system(summary)} if "formula" in summary else {}
    rows["Atoms"] = f"{len(result.structure.ghost_c) - ghosts}" + (f", with {ghosts} ghosts" if ghosts else "")
    for title, key in (("Total energy", "total_energy_eV"), ("Fermi level", "fermi_level_eV")):
        if summary.get(key) is not None:
            rows[title] = f"{summary[key]:.4f} eV"
    if summary.get("largest_force_eV_A") is not None:
        rows["Largest force"] = f"{summary['largest_force_eV_A']:.3f} eV/Å"
    if spectrum is not None:
        rows |= _peak_rows(result)
        if summary.get("interband_eV") is not None:
            rows["Interband maximum"] = f"{summary['interband_eV']:.2f} eV"
        rows[f"Re alpha({spectrum.energies_w[0]:g} eV)"] = f"{spectrum.mean_alpha_w[0].real:.6g} bohr^3"
    for finding in result.findings():
        rows |= finding.remarks()
    cost = []
    if "total" in summary.get("seconds", {}):
        cost.append(f"{summary['seconds']['total']:.1f} s")
    if summary.get("peak_memory_mb"):
        cost.append(f"{max(summary['peak_memory_mb']):.0f} MB per rank")
    if summary.get("chi0_products"):
        cost.append(f"{summary['chi0_products']:g} chi0 products")
    if cost:
        rows["Cost"] = ", ".join(cost)
    if "writing_seconds" in summary:
        megabytes = sum(field["disk_mb"] for field in summary.get("fields", []))
        rows["Densities"] = f"{megabytes:,.0f} MB on disk, written in {summary['writing_seconds']:.1f} s"
    rows["Status"] = "converged" if result.converged else "NOT CONVERGED: do not rely on these numbers"
    if folder is not None:
        rows["Results"] = str(folder)
    remarks = [line for note in summary.get("notes", []) if not was_shown(line := f"Note: {note}")]
    remarks += [f"Warning: {warning}" for warning in summary.get("warnings", [])]
    return "\n".join([listing(rows), *remarks])


def _peak_rows(result: Result) -> dict[str, str]:
    """The highest maximum of the window is called a plasmon only if it is prominent and collective."""
    assert result.spectrum
    rows, peaks = {}, list_peaks(result.spectrum)
    low, high = result.job.analysis.plasmon_window_eV
    plasmon = result.summary.get("plasmon_eV")
    if plasmon is not None and is_prominent(result.spectrum, plasmon):
        tallest = max(peaks, key=lambda peak: peak.height_A2).energy_eV if peaks else plasmon
        window = f", the highest from {low:g} to {high:g} eV" if tallest < low else ""
        rows["Plasmon" if result.summary.get("collective") else "Main peak"] = f"{plasmon:.3f} eV{window}"
    else:
        rows["Main peak"] = f"no {'clear' if plasmon is None else 'prominent'} peak from {low:g} to {high:g} eV"
    listed = [f"{peak.energy_eV:.3f} eV ({peak.prominence:.0%})" for peak in peaks if peak.prominence >= _VISIBLE]
    if listed:
        rows["Peaks (prominence)"] = ", ".join(listed[:_MOST_PEAKS])
    return _direction_rows(result.summary.get("peaks_by_direction") or {}) | rows


def _direction_rows(by_direction: dict[str, list[dict[str, Any]]]) -> dict[str, str]:
    """A row for each set of directions with the same peaks, if there are several. The tallest come first."""
    sets: dict[str, list[dict[str, Any]]] = {}
    for direction, peaks in by_direction.items():
        peaks = sorted((peak for peak in peaks if peak["prominence"] >= _VISIBLE), key=lambda peak: -peak["height_A2"])
        peaks = peaks[: _MOST_PEAKS - 1]  # the heights take room
        alike = next((names for names, theirs in sets.items() if _same_peaks(peaks, theirs)), None)
        sets[f"{alike}, {direction}" if alike else direction] = sets.pop(alike) if alike else peaks
    if len(sets) < 2:
        return {}
    rows = {}
    for names in sorted(sets, key=lambda names: -sets[names][0]["height_A2"] if sets[names] else 0):
        texts = [f"{peak['energy_eV']:.3f} eV ({peak['height_A2']:.3g} Å²)" for peak in sets[names]]
        rows[f"Peaks along {names}"] = ", ".join(texts) or "none"
    return rows


def _same_peaks(ones: list[dict[str, Any]], others: list[dict[str, Any]]) -> bool:
    return len(ones) == len(others) and all(
        abs(one["energy_eV"] - other["energy_eV"]) < _SAME_EV
        and abs(one["height_A2"] - other["height_A2"]) < _SAME_HEIGHT * one["height_A2"]
        for one, other in zip(ones, others, strict=True)
    )
