"""`mpi-tddft mie`: the classical spectrum as a table and a picture."""

from pathlib import Path

from mpi_tddft.experiment.dielectric import read_dielectric
from mpi_tddft.experiment.mie import mie_spectrum, mie_title
from mpi_tddft.export import write_csv
from mpi_tddft.observables.spectrum import spectra_figure
from mpi_tddft.plots.figures import save
from mpi_tddft.printing import listing


def write_mie(
    folder: Path, source: str | Path, diameter_A: float, inner_diameter_A: float, medium: float, core: float | None
) -> str:
    """Write `mie.csv` and `mie.png`, and return a few lines on them."""
    credit = read_dielectric(source).credit
    spectrum = mie_spectrum(diameter_A, inner_diameter_A=inner_diameter_A, medium=medium, core=core, dielectric=source)
    energies_w, section_w, alpha_w = spectrum.energies_w, spectrum.cross_section_w, spectrum.mean_alpha_w
    title, highest = mie_title(diameter_A, inner_diameter_A, medium), int(section_w.argmax())
    peak = float(energies_w[highest]) if 0 < highest < len(energies_w) - 1 else None
    columns = {"energy_eV": energies_w, "cross_section_A2": section_w}
    write_csv(folder / "mie.csv", columns | {"re_alpha": alpha_w.real, "im_alpha": alpha_w.imag})
    save(spectra_figure({f"{title}\nData: {credit}": spectrum}, peak), folder / "mie.png")
    rows = {
        "Data": credit,
        "Maximum": "at the edge of the data" if peak is None else f"{peak:.3f} eV",
        "Results": f"{folder / 'mie.csv'}, {folder / 'mie.png'}",
    }
    return listing(rows)
