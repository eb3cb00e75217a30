"""The finished cases of `study.toml` beside their measurements: a table on the screen, and a figure in the folder.

    python cluster_inputs/experiment/compare.py results/experiment

docs/experiment.md names the sources of the measured values.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import find_peaks

import mpi_tddft


def first_band(result):
    """The lowest maximum that has a hundredth of the largest cross section."""
    spectrum = result.spectrum
    peaks, _ = find_peaks(spectrum.cross_section_w, prominence=0.01 * spectrum.cross_section_w.max())
    return spectrum.energies_w[peaks[0]]


def main_peak(result):
    """The most prominent one."""
    return result.summary["peaks"][0]["energy_eV"]


def mean_energy(result):
    return np.average(result.spectrum.energies_w, weights=result.spectrum.cross_section_w)


def splitting(orbital, spinors):
    """Of the lowest shell of such orbitals."""
    return lambda result: np.ptp(result.levels.energies_n[result.levels.shares[orbital] > 0.9][:spinors])


BANDS = [
    ("Benzene", "benzene", main_peak, 6.93),
    ("Water", "water", first_band, 7.45),
    ("I2", "iodine", main_peak, 2.34),
    ("Na19+", "sodium_11", mean_energy, 2.64),
    ("Na43+", "sodium_14", mean_energy, 2.64),
    ("Ag13 in argon", "Ag13", main_peak, 3.45),
    ("Ag87-", "Ag87", main_peak, 3.74),
    ("Ag55", "Ag55", main_peak, 3.51),
    ("Ag309", "Ag309", main_peak, 3.47),
    ("Ag561", "Ag561", main_peak, 3.45),
    ("Au249 in toluene", "Au249", main_peak, 2.43),
    ("Au25 in water", "Au25_spin_orbit", first_band, 1.78),
]
"""A name, its case, how the band is read off, and the measured energy in eV. These make the mean."""
OTHERS = [
    ("Ag55 in argon", "Ag55_argon", main_peak, 3.51),
    ("Ag309 in argon", "Ag309_argon", main_peak, 3.47),
    ("Ag561 in argon", "Ag561_argon", main_peak, 3.45),
    ("Au25 without the coupling", "Au25", first_band, 1.78),
    ("Tl 6p", "thallium", splitting("Tl_p", 6), 0.966),
    ("Ag 4d", "silver", splitting("Ag_d", 10), 0.554),
]


def errors_of(rows, folder):
    errors = []
    for name, case, read, measured in rows:
        result = mpi_tddft.load(folder / case)
        ours = read(result)
        errors.append(ours - measured)
        print(f"{name:28}{measured:9.3f}{ours:9.3f}{errors[-1]:+9.3f}{'' if result.converged else '  NOT CONVERGED'}")
    return np.array(errors)


def draw(errors, folder):
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.barh([row[0] for row in BANDS], errors)
    left.axvline(0, color="0.2", linewidth=0.8)
    left.invert_yaxis()
    left.set_xlabel("Calculated less measured (eV)")
    for case, label, colour in (("Au25", "without the coupling", "C0"), ("Au25_spin_orbit", "with it", "C1")):
        result = mpi_tddft.load(folder / case)
        right.plot(result.spectrum.energies_w, result.spectrum.cross_section_w, colour, label=label)
        right.vlines(result.states.energies_n, 0, 10 * result.states.strengths_n, colour)
    right.axvline(1.78, color="0.2", linestyle="--", linewidth=0.8, label="measured")
    right.set(xlim=(1.2, 2.2), ylim=(0, 0.7), xlabel="Photon energy (eV)", ylabel="Cross section (Å²); sticks: 10 f")
    right.set_title("The first band of Au25(SCH3)18⁻", fontsize=10)
    right.legend(frameon=False)
    figure.savefig(folder / "experiment.png", dpi=130)


if __name__ == "__main__":
    results = Path(sys.argv[1])
    print(f"{'eV':28}{'measured':>9}{'ours':>9}{'error':>9}")
    band_errors = errors_of(BANDS, results)
    sizes = np.abs(band_errors)
    print(f"Mean error {band_errors.mean():+.2f} eV. Mean size {sizes.mean():.2f}, median {np.median(sizes):.2f}\n")
    errors_of(OTHERS, results)
    draw(band_errors, results)
