"""GLLB-SC on the mesh: against libxc, the radial atom, and GPAW."""

import numpy as np
import pytest
from ase import Atoms

import mpi_tddft
from mpi_tddft.terms.gllb import exchange_potential, reference_level
from mpi_tddft.units import HARTREE_EV
from mpi_tddft.xc import gllb
from mpi_tddft.xc.functionals import functional


def test_the_exchange_part_is_twice_pbesols_energy_per_electron():
    density_g = np.geomspace(1e-6, 10, 50)
    squares_g = (np.random.default_rng(0).uniform(0, 4, 50) * density_g) ** 2
    expected_g = 2 * functional(gllb.EXCHANGE).first(density_g, squares_g)[0] / density_g
    fields = np.array([density_g, squares_g, 0 * density_g], np.float32)
    assert exchange_potential(*fields) == pytest.approx(expected_g, rel=1e-6)


def test_the_reference_is_the_fermi_level_of_a_metal_and_the_highest_filled_level_of_a_molecule():
    def reference(*heights_eV):
        return reference_level(np.array(heights_eV), 1 / (1 + np.exp(np.array(heights_eV) / 0.026)))

    assert reference(-3, -0.5, 0.5) == pytest.approx(-0.5)
    for open_level in (-0.03, -1e-9, 1e-9, 0.03):
        assert reference(-3, -0.5, open_level, open_level, 0.5) == pytest.approx(0, abs=1e-6)


def gap_and_mean(energies_n, filled_n):
    """The gap, and the mean filled level from the highest."""
    highest = energies_n[filled_n > 0.2].max()
    return np.array([energies_n[filled_n <= 0.2].min() - highest, np.average(energies_n, weights=filled_n) - highest])


@pytest.mark.parametrize("name", ["Ag2", "Ag8", "Ag55"])
def test_levels_change_from_pbe_as_in_gpaw(cases, name):
    folder, ours, theirs = cases / "gpaw" / name, [], []
    for xc in ("PBE", "GLLBSC"):
        job = {"structure": {"file": folder / "geometry.xyz"}, "ground_state": {"xc": xc, "relativistic": True}}
        state = mpi_tddft.compute_ground_state(job)
        ours.append(gap_and_mean(np.concatenate(state.energies_q) * HARTREE_EV, np.concatenate(state.occupations_q)))
        theirs.append(gap_and_mean(*np.loadtxt(folder / f"levels.{xc}.csv", delimiter=",", skiprows=1).T))
    assert ours[1] - ours[0] == pytest.approx(theirs[1] - theirs[0], abs=0.12)


@pytest.mark.slow
def test_two_equal_spin_channels_give_the_levels_of_one(tmp_path):
    Atoms("Ag2", [(0, 0, 1.28), (0, 0, -1.28)]).write(tmp_path / "ag2.xyz")
    job = {"structure": {"file": tmp_path / "ag2.xyz"}, "ground_state": {"xc": "GLLB-SC", "tolerance_eV": 1e-4}}
    plain = mpi_tddft.compute_ground_state(job)
    paired = mpi_tddft.compute_ground_state(job, overrides=["ground_state.unpaired_electrons=0"])
    filled_n = np.tile(np.concatenate(plain.occupations_q), 2) > 1
    errors_n = np.concatenate(paired.energies_q) - np.tile(np.concatenate(plain.energies_q), 2)
    assert np.abs(errors_n[filled_n]).max() * HARTREE_EV < 0.0003
    for kernel in (None, "GLLB-SC"):
        assert mpi_tddft.compute_response(plain, kernel=kernel, stop_eV=0, directions="z").summary["kernel"] == "PW92"


def test_the_main_peak_of_ag8_rises_from_pbe_as_in_gpaw(cases):
    peaks_eV = []
    for xc in ("PBE", "GLLB-SC"):
        job = {
            "structure": {"file": cases / "gpaw/Ag8/geometry.xyz"},
            "ground_state": {"xc": xc, "relativistic": True, "diffuse": True},
            "response": {"kernel": "PW92", "stop_eV": 5},
        }
        peaks_eV.append(mpi_tddft.run(job).summary["plasmon_eV"])
    assert peaks_eV[1] - peaks_eV[0] == pytest.approx(0.42, abs=0.04)
