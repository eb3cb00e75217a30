"""Results with known answers, for tests of files, peaks and pictures."""

import numpy as np
from ase.cluster import Icosahedron
from scipy.special import erf

from mpi_tddft.job.results import Result
from mpi_tddft.observables.densities import InducedField
from mpi_tddft.observables.spectrum import Spectrum
from mpi_tddft.observables.transitions import LEADING, TransitionMap
from mpi_tddft.settings.reading import load_job
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A, HARTREE_EV


def oscillators(lines, step=0.05, stop=10.0, broadening=0.08):
    """The spectrum along x of (energy in eV, oscillator strength) pairs."""
    energies_w = np.round(np.arange(0, stop + step / 2, step), 10)
    alpha_wxx = np.zeros((len(energies_w), 3, 3), complex)
    alpha_wxx[:, 1:, 1:] = np.nan
    for energy, strength in lines:
        alpha_wxx[:, 0, 0] += strength * HARTREE_EV**2 / (energy**2 - (energies_w + 1j * broadening) ** 2)
    return Spectrum(energies_w, alpha_wxx, "x", broadening, True)


def icosahedron(layers, ghost_layers=0, lattice_constant=4.0):
    atoms = Icosahedron("Ag", layers + ghost_layers, latticeconstant=lattice_constant)
    positions_cx = (atoms.positions - atoms.positions.mean(axis=0)) / BOHR_A
    return Structure(atoms.numbers, positions_cx, atoms.get_tags() > layers, atoms.get_tags())


def gaussian_dipole(energy, alpha, spacing=0.5, width=1.6):
    """The derivative of a Gaussian charge, with the dipole α."""
    axes = [np.arange(-half, half + 0.01, spacing) + 0.1 for half in (9, 8, 7.5)]
    x, y, z = np.meshgrid(*axes, indexing="ij")
    r = np.sqrt(x * x + y * y + z * z)
    volume, coulomb = alpha * BOHR_A**3, HARTREE_EV * BOHR_A
    density = volume / coulomb * x / width**2 * np.exp(-0.5 * (r / width) ** 2) / (2 * np.pi * width**2) ** 1.5
    potential = -volume * np.gradient(erf(r / width / 2**0.5) / r, spacing, axis=0)
    enhancement = np.linalg.norm(np.gradient(potential - x, spacing), axis=0)
    radii_r = np.linspace(0, 7, 30)
    profile_r = volume * radii_r * np.exp(-0.5 * (radii_r / width) ** 2)
    origin_x = np.array([axis[0] for axis in axes])
    return InducedField(energy, "x", origin_x, spacing, density, potential, enhancement, radii_r, profile_r)


def oscillator_result():
    lines = [(3.4, 2.0), (6.0, 1.0), (6.4, 1.5), (6.8, 1.0)]
    spectrum = oscillators(lines)
    partials = {"layer_2": 1.2 * spectrum.mean_alpha_w, "layer_1": -0.2 * spectrum.mean_alpha_w}
    partials |= {"occupied_s": oscillators(lines[:1]).mean_alpha_w, "occupied_d": oscillators(lines[1:]).mean_alpha_w}
    occupied_i, empty_j = np.linspace(-6, 0.5, 131), np.linspace(-0.5, 5, 111)
    hole_i, deep_i, electron_j = (np.exp(-30 * e**2) for e in (occupied_i + 1, occupied_i + 4, empty_j - 1.2))
    weight_ij = np.outer(hole_i - 0.3 * deep_i, electron_j)
    weight_ij *= spectrum.cross_section_w[68] / weight_ij.sum()
    leading = np.array([("x", 70, 75, -1.0, 1.2, 20.0, 1.43, 0), ("x", 20, 75, -4.0, 1.2, -6.0, -0.43, 0)], LEADING)
    transitions = TransitionMap(3.4, occupied_i, empty_j, weight_ij, hole_i + 5 * deep_i, electron_j, leading)
    summary = {"plasmon_eV": 3.4, "converged": True, "seconds": {"total": 1.5}, "peak_memory_mb": [90, 120]}
    induced = gaussian_dipole(3.4, spectrum.alpha_wxx[68, 0, 0])
    return Result(load_job("S2L2"), icosahedron(2, 1), spectrum, partials, summary, (transitions,), (induced,))
