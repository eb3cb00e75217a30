"""The slopes from few displacements, against those of a model that is differenced along every coordinate."""

import numpy as np
import pytest
from ase.build import molecule
from ase.cluster import Icosahedron
from scipy.spatial.transform import Rotation

from mpi_tddft.symmetry.displacements import needed_displacements, slopes, turn_forces, turn_tensors, with_flips
from mpi_tddft.symmetry.point_group import find_symmetry

STEP = 1e-4
SHAPES = {
    "benzene": (molecule("C6H6"), 6),
    "methane": (molecule("CH4"), 4),
    "CO2": (molecule("CO2"), 5),
    "icosahedron": (Icosahedron("Ag", 2), 4),
    "ethanol": (molecule("CH3CH2OH"), 37),
}


def forces(positions_cx):
    bonds_ccx = positions_cx[:, None] - positions_cx
    return np.einsum("abx,ab->ax", bonds_ccx, np.exp(-np.linalg.norm(bonds_ccx, axis=2)))


def tensors(positions_cx):
    bonds_ccx = positions_cx[:, None] - positions_cx
    return np.einsum("abx,aby,ab->xy", bonds_ccx, bonds_ccx, np.exp(-(1 + 1j) * np.linalg.norm(bonds_ccx, axis=2)))[
        None
    ]


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("model, turn", [(forces, turn_forces), (tensors, turn_tensors)])
def test_few_displacements_give_every_slope(name, model, turn):
    atoms, most = SHAPES[name]
    rest_cx = Rotation.from_rotvec([0.3, -0.5, 0.9]).apply(atoms.positions) + np.array([1, 2, 3])
    symmetry, centres = find_symmetry(rest_cx, atoms.numbers), np.arange(len(atoms))

    def change(centre, unit_x):
        return (model(rest_cx + STEP * np.outer(centres == centre, unit_x)) - model(rest_cx)) / STEP

    needed = needed_displacements(symmetry, centres)
    found, misfit = slopes(
        symmetry, centres, {d: change(d.centre, d.unit_x @ symmetry.rotation_xx) for d in needed}, turn
    )
    direct = np.array([[(change(c, axis_x) - change(c, -axis_x)) / 2 for axis_x in np.eye(3)] for c in centres])
    assert len(needed) <= most
    assert np.abs(found - direct).max() < 1e-5 * np.abs(direct).max()
    assert 0 < misfit.max() < 10 * STEP * np.abs(direct).max()


def test_a_displaced_structure_has_the_flips_that_are_kept():
    atoms = molecule("C6H6")
    symmetry = find_symmetry(atoms.positions, atoms.numbers)
    needed = needed_displacements(symmetry, np.arange(12))
    for one in needed:
        moved_cx = symmetry.positions_cx + np.outer(np.arange(12) == one.centre, one.unit_x)
        kept = with_flips(symmetry, one.kept_flips(symmetry))
        assert np.allclose(moved_cx[kept.images_sc], moved_cx * kept.signs_sx[:, None])
    assert sorted(len(one.kept_flips(symmetry)) for one in needed) == [1, 1, 2, 2, 2, 2]
