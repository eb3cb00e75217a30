"""Harmonics, integrals and grids against closed forms."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import erf, spherical_jn
from siesta_files import CERIUM, OXYGEN, make_run, write_run

from mpi_tddft.grids.mesh import Mesh
from mpi_tddft.grids.mesh_functions import MeshOrbitals
from mpi_tddft.grids.poisson import coulomb_potential
from mpi_tddft.grids.quadrature import atomic_clouds
from mpi_tddft.grids.sampling import Sampler
from mpi_tddft.grids.spheres import superpose
from mpi_tddft.kernel.on_mesh import LocalOnMesh
from mpi_tddft.orbitals import harmonics
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.bessel import bessel
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.siesta.run import read_siesta
from mpi_tddft.symmetry.point_group import find_symmetry, no_symmetry
from mpi_tddft.xc.derivatives import kernel_forms
from mpi_tddft.xc.functionals import functional
from mpi_tddft.xc.on_mesh import xc_potential


def gaussian(l=0, exponent=1.0, cutoff=5.5):
    """For l = 0, a unit charge."""
    return Radial(l, cutoff, (exponent / np.pi) ** 1.5 * np.exp(-exponent * np.linspace(0, cutoff, 800) ** 2))


def test_bessel_functions_match_scipy():
    x = np.concatenate([[0.0, 1e-6], np.random.default_rng(1).uniform(0, 120, 400)])
    assert bessel(44, x) == pytest.approx(spherical_jn(np.arange(45)[:, None], x), abs=1e-11)


def test_harmonics_are_orthonormal_and_rotate():
    points, weights = harmonics.sphere_rule(16)
    values = harmonics.solid(8, points)
    assert (values * weights) @ values.T == pytest.approx(np.eye(81), abs=1e-12)
    mirror = -Rotation.random(random_state=2).as_matrix()
    others = np.random.default_rng(1).normal(size=(5, 3))
    assert harmonics.rotation(5, mirror) @ harmonics.solid(5, others) == pytest.approx(
        harmonics.solid(5, others @ mirror.T)
    )


@pytest.mark.parametrize("separation", [0.0, 1.3, 4.0, 30.0])
def test_two_centre_integrals_of_gaussians(separation):
    offset = separation * np.array([[0.6, 0.0, 0.8]])
    overlap = (0.5 / np.pi) ** 1.5 * np.exp(-(separation**2) / 2)
    expected = {
        "overlap": overlap,
        "kinetic": overlap * (3 - separation**2) / 2,
        "coulomb": erf(separation / np.sqrt(2)) / separation if separation else np.sqrt(2 / np.pi),
    }
    for operator, value in expected.items():
        assert 4 * np.pi * TwoCentre([gaussian()], [gaussian()], operator)(offset).item() == pytest.approx(
            value, abs=1e-7
        )


def test_multipoles_continue_the_coulomb_table():
    radials = [gaussian(l) for l in range(4)]
    table, direction = TwoCentre(radials, radials, "coulomb"), np.array([[0.36, -0.48, 0.8]])
    assert table((table.reach + 1e-6) * direction) == pytest.approx(table((table.reach - 1e-6) * direction), abs=1e-8)


def test_sampled_gradients_are_the_slopes_of_the_values():
    basis = Basis((tuple(gaussian(l, 0.5) for l in range(5)),), np.zeros(1, int), np.array([[0.1, 0.2, 0.3]]))
    sample, points = Sampler(basis), np.random.default_rng(1).normal(size=(3, 50))
    reaching = sample.reaching(points)
    for x, step in enumerate(0.01 * np.eye(3)[:, :, None]):
        slope = (sample(reaching, points + step)[0] - sample(reaching, points - step)[0]) / 0.02
        assert sample(reaching, points, True)[1 + x] == pytest.approx(slope, abs=5e-5)


@pytest.mark.parametrize("symmetric", [True, False])
def test_folded_overlap_is_the_exact_one_by_tables_and_on_the_grid(tmp_path, symmetric):
    made = make_run((CERIUM, OXYGEN), (0, 1, 1), [[0, 0, 0.3], [2.4, 0, 2.0], [-2.4, 0, 2.0]])
    run = read_siesta(write_run(tmp_path, made))
    positions = run.structure.positions_cx
    system = System(
        run.structure,
        run.species,
        run.kinds_c,
        find_symmetry(positions, run.kinds_c) if symmetric else no_symmetry(positions),
    )
    radials, exact = system.orbitals.basis.radials_y, made.overlap_ab * np.outer(made.signs_a, made.signs_a)
    mesh = Mesh.covering(system.orbitals.basis, system.symmetry, 0.35, ALONE)
    by_tables = system.pairs.tabulate(lambda one, two: TwoCentre(radials[one], radials[two], "overlap"))
    assert len(system.orbitals.sizes_q) == (4 if symmetric else 1)
    for operator in (by_tables, MeshOrbitals(system.pairs, mesh).elements(np.ones(mesh.shape), 0)):
        for q, matrix in enumerate(system.orbitals.matrices_q):
            block = system.pairs.fold(operator, q, q, slice(0, matrix.shape[1]))
            assert block == pytest.approx(matrix.T @ exact @ matrix, abs=2e-5)


@pytest.fixture(params=["mirrors", "none"])
def dimer(request):
    positions = np.array([[1.2, 0, 0], [-1.2, 0, 0]])
    symmetry = find_symmetry(positions, np.zeros(2, int)) if request.param == "mirrors" else no_symmetry(positions)
    basis = Basis(((gaussian(),),), np.zeros(2, int), symmetry.positions_cx)
    return basis, Mesh.covering(basis, symmetry, 0.2, ALONE)


def test_the_potential_of_a_charge_has_no_images(dimer):
    basis, mesh = dimer
    points = np.stack(np.meshgrid(*mesh.axes, indexing="ij"), axis=-1)
    radii = np.linalg.norm(points[..., None, :] - basis.positions_cx, axis=-1)
    assert np.abs(coulomb_potential(mesh, superpose(mesh, basis), 0) - (erf(radii) / radii).sum(axis=-1)).max() < 1e-5


def test_atomic_quadrature_counts_the_charge(dimer):
    basis, mesh = dimer
    sample, clouds = Sampler(basis), atomic_clouds(basis, mesh.symmetry, [0.2], 23)
    charge = sum(sample(sample.reaching(points), points)[0].sum(axis=0) @ weights for points, weights in clouds)
    assert np.sqrt(4 * np.pi) * charge == pytest.approx(2, rel=5e-4)


@pytest.mark.parametrize("name", ["PZ", "WC", "PBE"])
def test_both_kernels_are_the_derivative_of_the_potential(dimer, name):
    basis, mesh = dimer
    xc, density = functional(name), superpose(mesh, basis) * 0.7
    x, y, z = np.ix_(*mesh.axes)
    change = density * np.cos(1.3 * x) * np.cos(0.8 * y) * np.cos(z)
    difference = (
        xc_potential(mesh, xc, (density + 1e-4 * change)[None])[1][0]
        - xc_potential(mesh, xc, (density - 1e-4 * change)[None])[1][0]
    ) / 2e-4
    dense = density > 1e-5
    kernel = LocalOnMesh(mesh, partial(kernel_forms, xc), xc.gradient, density[None])
    assert np.abs(kernel(change[None], 0)[0] - difference)[dense].max() < 1e-4 * np.abs(difference[dense]).max()
    with_slopes = [
        np.array([field, *mesh.gradient(field, 0)])[: 4 if xc.gradient else 1, density > 1e-9]
        for field in (density, change)
    ]
    form = (
        np.einsum("xg,gxy,yg->", with_slopes[1], kernel_forms(xc, with_slopes[0][None])[:, 0, :, 0], with_slopes[1])
        * mesh.volume
    )
    assert form == pytest.approx(mesh.integrate(change, difference), rel=1e-5)
