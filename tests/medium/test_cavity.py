"""The cavity alone, against classical electrostatics."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mpi_tddft.medium.modes import Modes, Orbits
from mpi_tddft.medium.surface import Surface, atoms_surface, sphere_surface
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.structure.mackay import mackay
from mpi_tddft.symmetry.point_group import find_symmetry, no_symmetry

RADIUS = 3.9


def surface_of(positions_cx):
    symmetry = find_symmetry(positions_cx, np.zeros(len(positions_cx)))
    return atoms_surface(symmetry, np.full(len(positions_cx), RADIUS)), symmetry


def charges_on(surface, potential_g, epsilon, inside):
    modes = Modes(surface, Orbits(surface, no_symmetry(np.zeros((1, 3)))), 0, ALONE)
    return modes.charges(potential_g[None], epsilon, inside)[0]


def silver(label):
    return mackay(label, "Ag", 7.56, False, 0).positions_cx


@pytest.mark.parametrize("epsilon", [1.77, 80])
def test_a_spheroid_has_the_field_of_its_depolarization_factor(epsilon):
    ball, stretch_x = sphere_surface(np.zeros(3), 1.0), np.array([1, 1, 1.5])
    normals_gx = ball.normals_gx / stretch_x
    lengths_g = np.linalg.norm(normals_gx, axis=1)
    areas_g = 1.5 * lengths_g * ball.full_areas_g
    surface = Surface(ball.points_gx * stretch_x, normals_gx / lengths_g[:, None], areas_g, ball.exposure_g)
    eccentricity = np.sqrt(1 - 1 / 1.5**2)
    factor = (1 / eccentricity**2 - 1) * (np.arctanh(eccentricity) / eccentricity - 1)
    charges_g = charges_on(surface, surface.points_gx[:, 2], epsilon, inside=False)
    added = (1 / cdist([[0, 0, 0.5]], surface.points_gx) @ charges_g)[0] / 0.5
    assert added == pytest.approx(epsilon / (epsilon - factor * (epsilon - 1)) - 1, rel=0.01)


def test_a_charge_among_the_atoms_is_screened_as_gauss_says():
    surface, _ = surface_of(silver("S2L2"))
    potential_g = 1 / np.linalg.norm(surface.points_gx - [1.0, 2.0, 0.5], axis=1)
    assert charges_on(surface, potential_g, 2.13, inside=True).sum() == pytest.approx(1 / 2.13 - 1, rel=0.01)


def test_the_surface_has_the_whole_point_group():
    surface, symmetry = surface_of(silver("S3L3"))
    distances_og, images_og = KDTree(surface.points_gx).query(surface.points_gx @ symmetry.point_group_oxx.mT)
    assert len(distances_og) == 120 and distances_og.max() < 1e-6
    assert np.abs(surface.areas_g[images_og] - surface.areas_g).max() < 1e-6


def test_the_cavity_includes_the_inside_of_a_shell():
    (shell, _), (solid, _) = surface_of(silver("S4L1")), surface_of(silver("S4L4"))
    assert shell.areas_g.sum() == pytest.approx(solid.areas_g.sum(), rel=1e-4)


def test_the_reaction_field_changes_smoothly_as_two_spheres_part():
    distances, energies = np.arange(4.0, 9.0, 0.2), []
    for distance in distances:
        surface, symmetry = surface_of(np.array([[0, 0, distance / 2], [0, 0, -distance / 2]]))
        potential_g = 1 / cdist(surface.points_gx, symmetry.positions_cx) @ [1, -1]
        energies.append(charges_on(surface, potential_g, 2.13, inside=True) @ potential_g)
    assert np.diff(energies).max() < 0
    smooth = np.polyval(np.polyfit(distances, energies, 3), distances)
    assert energies == pytest.approx(smooth, rel=0.015)
