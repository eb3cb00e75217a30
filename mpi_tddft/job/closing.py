"""The lines that end a run."""

from pathlib import Path

from mpi_tddft.job.facts import describe_system
from mpi_tddft.job.results import Result
from mpi_tddft.observables.peaks import is_prominent, list_peaks
from mpi_tddft.printing import listing

_MOST_PEAKS = 4
"""As many as fit on a line."""


def closing_summary(result: Result, folder: str | Path | None = None) -> str:
    """A few lines on what was found, at what cost, and where it is."""
    summary, spectrum = result.summary, result.spectrum
    ghosts = int(result.structure.ghost_c.sum())
    rows = {"System": describe_system(summary)} if "formula" in summary else {}
    rows["Atoms"] = f"{len(result.structure.ghost_c) - ghosts}" + (f", with {ghosts} ghosts" if ghosts else "")
    for title, key in (("Total energy", "total_energy_eV"), ("Fermi level", "fermi_level_eV")):
        if summary.get(key) is not None:
            rows[title] = f"{summary[key]:.4f} eV"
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
    rows["Status"] = "converged" if result.converged else "NOT CONVERGED: do not rely on these numbers"
    if folder is not None:
        rows["Results"] = str(folder)
    remarks = [f"Note: {note}" for note in summary.get("notes", [])]
    remarks += [f"Warning: {warning}" for warning in summary.get("warnings", [])]
    return "\n".join([listing(rows), *remarks])


def _peak_rows(result: Result) -> dict[str, str]:
    """The highest maximum of the window is called a plasmon only if it is prominent."""
    assert result.spectrum
    rows, peaks = {}, list_peaks(result.spectrum)
    low, high = result.job.analysis.plasmon_window_eV
    plasmon = result.summary.get("plasmon_eV")
    if plasmon is not None and is_prominent(result.spectrum, plasmon):
        rows["Plasmon"] = f"{plasmon:.3f} eV"
    else:
        rows["Main peak"] = f"no {'clear' if plasmon is None else 'prominent'} peak from {low:g} to {high:g} eV"
    listed = [f"{peak.energy_eV:.3f} eV ({peak.prominence:.0%})" for peak in peaks if peak.prominence >= 0.01]
    if listed:
        rows["Peaks (prominence)"] = ", ".join(listed[:_MOST_PEAKS])
    return rows
