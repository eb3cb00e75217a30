"""Spectra of real SIESTA runs against their exact ones."""

from functools import cache

import numpy as np
import pytest
from jobs import SOLVER_TOLERANCE, apart, distance, fdf_of, read_reference

import mpi_tddft

PROMISED = 0.01
"""The most that the product basis may be off on any reference."""

# The errors that docs/validation.md gives, as shares of the peak.
PRODUCT_ERRORS = {
    ("ag13_authors", "none"): 0.0001,
    ("ag13_authors", "RPA"): 0.0017,
    ("ag13_authors", "PZ"): 0.0016,
    ("ag13_authors", "WC"): 0.0054,
    ("water", "PZ"): 0.0043,
    ("na20_chain", "PZ"): 0.0056,
    ("ag6_pyridine", "PBE"): 0.0012,
    ("S2L2", "WC"): 0.0020,
    ("S3L3", "WC"): 0.0013,
    ("S4L4", "WC"): 0.0008,
}
GRID_ERRORS = {
    ("ag13_authors", "none"): 0.0001,
    ("ag13_authors", "RPA"): 0.0002,
    ("ag13_authors", "PZ"): 0.0001,
    ("ag13_authors", "WC"): 0.0004,
    ("water", "PZ"): 0.0004,
    ("na20_chain", "PZ"): 0.0003,
    ("S2L2", "WC"): 0.0017,
}
ON_THE_GRID = "response.representation=grid", "analysis.partials=[]"


def limit(measured):
    """Three times a measured error, with room for the solver to stop anywhere within its tolerance."""
    return min(max(3 * measured, measured + SOLVER_TOLERANCE), PROMISED)


@cache
def compare(folder, kernel, *settings, rows=(None,)):
    """Our result, the reference's table, and the distance between the two. `rows` are the arguments of a slice."""
    table, exact = (part[slice(*rows)] for part in read_reference(folder / f"spectrum.{kernel}.csv"))
    energies_w = table["energy_eV"]
    window = [f"response.start_eV={energies_w[0]}", f"response.stop_eV={energies_w[-1]}"]
    window += [f"response.step_eV={step:.6f}" for step in np.diff(energies_w[:2])]
    result = mpi_tddft.run(fdf_of(folder), overrides=[f"response.kernel={kernel}", *window, *settings])
    assert result.converged
    undriven = [axis for axis in range(3) if "xyz"[axis] not in result.job.response.directions]
    exact[:, *np.ix_(undriven, undriven)] = complex(np.nan, np.nan)
    return result, table, distance(energies_w, result.spectrum.alpha_wxx, exact)


@pytest.mark.parametrize(("name", "kernel"), PRODUCT_ERRORS)
def test_product_basis(reference, name, kernel):
    result, table, error = compare(reference / name, kernel)
    assert error < limit(PRODUCT_ERRORS[name, kernel])
    assert result.summary["accuracy"]["overlap_error"] < 1e-4
    assert result.summary["accuracy"]["dipole_error_bohr"] < 5e-4
    if name.startswith("S"):
        assert result.summary["chi0_products"] <= 200
    for letter in "spd" if "im_xx_occ_s" in table.dtype.names else "":
        errors = table["energy_eV"] * (result.partials[f"occupied_{letter}"].imag - table[f"im_xx_occ_{letter}"])
        assert np.abs(errors).max() / (table["energy_eV"] * table["im_xx"]).max() < 0.01


@pytest.mark.parametrize(("name", "kernel"), [("na20_chain", "PZ"), ("ag13_authors", "WC")])
def test_high_accuracy_is_closer(reference, name, kernel):
    normal = compare(reference / name, kernel)[2]
    assert compare(reference / name, kernel, "response.product_accuracy=high")[2] < 0.6 * normal


@pytest.mark.parametrize(("name", "kernel"), GRID_ERRORS)
def test_grid(reference, name, kernel):
    assert compare(reference / name, kernel, *ON_THE_GRID)[2] < limit(GRID_ERRORS[name, kernel])


def test_a_large_grid_at_rest_and_at_the_plasmon(reference):
    assert compare(reference / "S3L3", "WC", *ON_THE_GRID, rows=(0, 76, 75))[2] < limit(0.0008)


def test_grid_without_symmetry_at_the_strongest_line(reference):
    """A field along z drives this line, and induces a dipole along all three axes.

    The default spacing resolves the partial cores, which takes far more points than a line so low needs.
    """
    settings = *ON_THE_GRID, "response.directions=z", "response.grid_spacing_A=0.18"
    assert compare(reference / "ag6_pyridine", "PBE", *settings, rows=(65, 66))[2] < limit(0.0002)


def test_a_run_with_only_a_hamiltonian_has_a_response(reference):
    job, window = fdf_of(reference / "siesta5_h2"), ["response.stop_eV=20"]
    on_grid = mpi_tddft.run(job, overrides=[*window, "response.representation=grid"])
    assert apart(mpi_tddft.run(job, overrides=window), on_grid) < PROMISED
