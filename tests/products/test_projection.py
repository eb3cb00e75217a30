"""The pieces of a pair's expansion, each against an independent integral."""

import numpy as np
import pytest
from ase import Atoms
from scipy.integrate import cumulative_simpson

from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.job.species import build_system
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.harmonics import solid
from mpi_tddft.products.bilocal import BilocalTable
from mpi_tddft.products.cholesky import solve
from mpi_tddft.products.expansion import Bond, Meridian
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.metric import angular_terms, coulomb_matrix
from mpi_tddft.products.settings import Accuracy
from mpi_tddft.products.three_centre import Nearby, coulomb_integrals, couplings, radial_spectra, trim
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.structure.files import from_atoms


@pytest.fixture(scope="module")
def system():
    return build_system(from_atoms(Atoms("SH", [[0, 0, 0], [0, 0, 1.4]]), charge=-1), GroundStateInput(), False)


@pytest.fixture(scope="module")
def functions(system):
    return ProductFunctions(system, Accuracy())


def table(system, functions, distances):
    bond = Bond(*(Meridian(species.orbitals) for species in system.species))
    return BilocalTable(bond, np.array(distances), functions.k, functions.accuracy)


def coulomb_among_products(products, k):
    """(ab|cd), which does not depend on how the dominant products are mixed."""
    spectra_Dk = products.spectra_Dlk[np.cumsum(products.order_D >= 0) - 1].reshape(len(products.order_D), -1)
    metric_DD = 8 * np.pi * k[0] * spectra_Dk @ spectra_Dk.T * (products.order_D[:, None] == products.order_D)
    return products.vertex_eD @ metric_DD @ products.vertex_eD.T


@pytest.mark.parametrize("start", [2.2, 4.5, 8.0])
def test_interpolation_in_the_distance_gives_the_products_at_that_distance(system, functions, start):
    distance = np.array([start + 0.37])
    (interpolated,) = table(system, functions, np.linspace(start, start + 1, 20))(distance)
    (direct,) = table(system, functions, distance)(distance)
    integrals = [coulomb_among_products(products, functions.k) for products in (interpolated, direct)]
    moments = [products.vertex_eD @ products.moments_Dx for products in (interpolated, direct)]
    assert np.abs(integrals[1]).max() > 1e-4
    assert np.abs(integrals[0] - integrals[1]).max() < 1.2e-5
    assert np.abs(moments[0] - moments[1]).max() < 3e-4


def potentials(radials, points_gx):
    """Of each function at some points, from the radial Poisson equation."""
    radii_r, radii_g = np.linspace(1e-6, 20, 4001), np.linalg.norm(points_gx, axis=1)
    harmonics_hg, rows = solid(max(f.l for f in radials), points_gx / radii_g[:, None]), []
    for f in radials:
        inner_r = cumulative_simpson(f(radii_r) * radii_r ** (f.l + 2), x=radii_r, initial=0) / radii_r ** (f.l + 1)
        outer_r = cumulative_simpson((f(radii_r) * radii_r ** (1 - f.l))[::-1], x=-radii_r[::-1], initial=0)[::-1]
        potential_r = 4 * np.pi / (2 * f.l + 1) * (inner_r + outer_r * radii_r**f.l)
        rows.append(np.interp(radii_g, radii_r, potential_r) * harmonics_hg[f.l**2 : (f.l + 1) ** 2])
    return np.concatenate(rows)


@pytest.mark.parametrize("offset_x", [[0, 0, -1.1], [1.9, -2.3, 0.8]], ids=["on the axis", "beside it"])
def test_three_centre_integrals_are_those_of_a_plain_grid(system, functions, offset_x):
    distance = np.array([3.0])
    (products,) = table(system, functions, distance)(distance)
    centres = Nearby(np.array([0]), np.array([len(functions.local_y[0].moments_mx)]), np.array([offset_x], float))
    trimmed = (products.order_D, *trim(products.spectra_Dlk, 1e-9))
    coupling = couplings(2 * system.orbitals.basis.lmax, functions.basis.lmax)
    found_em = products.vertex_eD @ coulomb_integrals(trimmed, centres, radial_spectra(functions), coupling)

    axis = np.arange(-5.49, 5.5, 0.22)
    points_gx = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    ends_cx = np.array([[0, 0, -products.point], [0, 0, 3.0 - products.point]])
    sampler = Sampler(Basis(system.orbitals.basis.radials_y, np.arange(2), ends_cx))
    first_ag, second_ag = np.split(sampler(sampler.reaching(points_gx.T), points_gx.T)[0], sampler.basis.start_c[1:2])
    products_eg = (first_ag[:, None] * second_ag).reshape(-1, len(points_gx))
    exact_em = products_eg @ potentials(functions.local_y[0].radials, points_gx - offset_x).T * 0.22**3
    assert np.abs(exact_em).max() > 0.2
    assert np.abs(found_em - exact_em).max() < 6e-4


def test_the_metric_is_that_of_the_two_centre_tables(functions):
    kinds_c, offsets_cx = np.array([1, 0, 1]), np.array([[0, 0, -1], [0, 0, 2.0], [3.1, -2.2, 7.5]])
    counts_c = np.array([len(functions.local_y[1].moments_mx), *(functions.local_y[y].long_count for y in (0, 1))])
    centres, start_c = Nearby(kinds_c, counts_c, offsets_cx), np.cumsum([0, *counts_c])
    terms, on_site_ymm = angular_terms(functions.basis.lmax), np.zeros((2, 400, 400))
    matrix_mm = coulomb_matrix(centres, radial_spectra(functions), terms, on_site_ymm)
    for one, two in ((0, 1), (0, 2), (1, 2)):
        (exact_ab,) = functions.coulomb(kinds_c[one], kinds_c[two])(offsets_cx[[two]] - offsets_cx[one])
        found_ab = matrix_mm[start_c[one] : start_c[one + 1], start_c[two] : start_c[two + 1]]
        assert np.abs(found_ab - exact_ab[: counts_c[one], : counts_c[two]]).max() < 1e-8


def test_a_pivot_that_is_lost_in_rounding_is_noticed():
    matrix_mm, sides_Dm = np.ones((2, 2)) + 1e-9 * np.eye(2), np.array([[1.0, -1.0]])
    assert solve(matrix_mm.astype(np.float32), sides_Dm, 5e-10) is None
    assert solve(matrix_mm, sides_Dm, 5e-10) == pytest.approx(1e9 * sides_Dm, rel=1e-6)
