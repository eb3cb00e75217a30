from dataclasses import replace

import numpy as np
import pytest
from ase.data import covalent_radii
from scipy.integrate import quad
from scipy.signal import find_peaks
from scipy.spatial.transform import Rotation
from synthetic import icosahedron, oscillator_result, oscillators

from mpi_tddft.job.closing import closing_summary
from mpi_tddft.observables.peaks import (
    effective_diameter,
    find_peak,
    is_prominent,
    list_peaks,
    peak_summary,
    running_f_sum,
    twofold_extent,
)
from mpi_tddft.observables.spectrum import Spectrum, spectra_figure
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A, HARTREE_EV


@pytest.mark.parametrize("energy", [3.4, 3.413, 3.425])
def test_a_lorentzian_between_the_frequencies(energy):
    peak = find_peak(oscillators([(energy, 2.0)]), (1, 5))
    inside = quad(lambda e: e * (1 / (energy**2 - (e + 0.08j) ** 2)).imag, 1, 5)[0] * 2 / np.pi
    assert peak.energy_eV == pytest.approx(np.hypot(energy, 0.08), abs=0.004)
    assert peak.width_eV == pytest.approx(0.16, abs=0.004)
    assert peak.oscillator_strength == pytest.approx(2.0 * inside, rel=1e-3)


def test_the_f_sum_counts_the_electrons():
    assert running_f_sum(oscillators([(3, 2.0), (8, 5.0)], stop=500))[-1] == pytest.approx(7, rel=1e-3)


def test_a_tail_a_speck_and_too_few_points_are_no_peak():
    assert find_peak(oscillators([(5.2, 1.0)]), (1, 5)) is None
    assert find_peak(oscillators([(2, 1e-4), (9, 1.0)]), (1, 5)) is None
    assert find_peak(oscillators([(3, 1.0)], stop=0), (1, 5)) is None
    assert find_peak(oscillators([(3, 0.0)]), (1, 5)) is None


RIPPLE = [(4.5, 0.45), *[(4.7 + 0.05 * n, 0.4) for n in range(30)]]
"""A line on the flank of a band, as in a thiolate."""


def test_peaks_come_by_prominence_and_not_by_height():
    peaks, fine = list_peaks(oscillators([(2.0, 0.2), *RIPPLE])), oscillators([(2.0, 0.2), *RIPPLE], step=0.0005)
    values_w = fine.cross_section_w / fine.cross_section_w.max()
    indices, found = find_peaks(values_w, prominence=0.005)
    order = np.argsort(-found["prominences"])
    assert [peak.energy_eV for peak in peaks] == pytest.approx(fine.energies_w[indices[order]], abs=0.03)
    assert [peak.prominence for peak in peaks] == pytest.approx(found["prominences"][order], abs=0.003)
    assert peaks[1].height_A2 < peaks[2].height_A2
    assert peaks[1].wavelength_nm * peaks[1].energy_eV == pytest.approx(1239.842, abs=1e-3)


def test_the_ringing_of_a_spline_is_no_peak():
    coarse = oscillators([(3.0, 1.0)])
    coarse = replace(coarse, energies_w=coarse.energies_w[::6], alpha_wxx=coarse.alpha_wxx[::6])
    assert [round(peak.energy_eV, 1) for peak in list_peaks(coarse)] == [3.0]


@pytest.mark.parametrize(("lines", "prominent"), [(RIPPLE, False), ([(3.5, 2.0), *RIPPLE], True)])
def test_only_a_prominent_collective_peak_is_called_a_plasmon(lines, prominent):
    spectrum = oscillators(lines)
    summary = peak_summary(spectrum, icosahedron(2), (1, 4.6), (5, 8))
    assert summary["plasmon_eV"] == pytest.approx(lines[0][0], abs=0.03)
    assert is_prominent(spectrum, summary["plasmon_eV"]) == prominent
    for collective in (False, True):
        result = replace(oscillator_result(), spectrum=spectrum, summary=summary | {"collective": collective})
        assert ("plasmon" in closing_summary(result).lower()) == (prominent and collective)
    assert len(spectra_figure({"a": spectrum}, summary["plasmon_eV"]).axes[0].texts) == prominent


def test_the_interband_maximum_is_that_of_the_band_and_not_of_its_tallest_line():
    spectrum = oscillators([(5.2, 2.0), *[(7 + 0.2 * n, 1.0) for n in range(-2, 3)]])
    summary = peak_summary(spectrum, icosahedron(2), (1, 5), (5, 8))
    assert find_peak(spectrum, (5, 8)).energy_eV == pytest.approx(5.2, abs=0.01)
    assert (summary["plasmon_eV"], summary["interband_eV"]) == (None, pytest.approx(7.0, abs=0.02))


@pytest.mark.parametrize(("label", "published"), [("S2L2", 3.63), ("S3L3", 3.71), ("S4L4", 3.54)])
def test_the_plasmons_of_the_references(reference, label, published):
    table = np.genfromtxt(reference / label / "spectrum.WC.csv", delimiter=",", names=True)
    alpha_wxx = (table["re_xx"] + 1j * table["im_xx"])[:, None, None] * np.eye(3)
    peak = find_peak(Spectrum(table["energy_eV"], alpha_wxx, "xyz", 0.08, True), (1, 5))
    assert peak.energy_eV == pytest.approx(published, abs=0.03)


@pytest.mark.parametrize(("layers", "published"), [(4, 14.76), (5, 19.68)])
def test_d12_is_the_papers_in_any_orientation(layers, published):
    ideal = icosahedron(layers, 1, 4.09)
    turned = replace(ideal, positions_cx=Rotation.from_rotvec([0.3, 0.5, 0.1]).apply(ideal.positions_cx) + 7)
    assert twofold_extent(turned) == pytest.approx(published, abs=0.005)


def test_the_diameter_of_a_rod_is_that_of_its_mean_shadow():
    rod = Structure(np.full(13, 47), np.outer(range(13), [0, 0, 1 / BOHR_A]), np.zeros(13, bool), np.ones(13, int))
    radius = covalent_radii[47]
    assert effective_diameter(rod) == pytest.approx(np.sqrt(4 * radius**2 + 2 * radius * 12), rel=2e-3)
    assert twofold_extent(rod) is None


def test_strengths_are_those_of_alpha_in_any_medium():
    vacuum = oscillators([(3.4, 2.0)])
    medium = replace(vacuum, epsilon=2.25)
    integral = 2 / np.pi * np.trapezoid(vacuum.energies_w * vacuum.mean_alpha_w.imag, vacuum.energies_w) / HARTREE_EV**2
    assert running_f_sum(medium)[-1] == pytest.approx(integral)
    assert find_peak(medium, (1, 5)).oscillator_strength == pytest.approx(find_peak(vacuum, (1, 5)).oscillator_strength)


def test_each_direction_has_its_own_peaks():
    along, across = oscillators([(0.8, 9.0)]), oscillators([(3.4, 2.0)])
    diagonal_wx = np.stack([across.mean_alpha_w, across.mean_alpha_w, along.mean_alpha_w], axis=1)
    wire = replace(along, alpha_wxx=diagonal_wx[:, None] * np.eye(3), directions="xyz")
    found = peak_summary(wire, icosahedron(2, 1), (1, 5), (5, 8))["peaks_by_direction"]
    energies = {direction: [round(peak["energy_eV"], 1) for peak in peaks] for direction, peaks in found.items()}
    assert energies == {"x": [3.4], "y": [3.4], "z": [0.8]}
