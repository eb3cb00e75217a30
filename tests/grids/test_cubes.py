"""The writer of cube files, against Python's own formatting and ASE's reader."""

import numpy as np
import pytest
from ase.io.cube import read_cube
from ase.units import Bohr

from mpi_tddft.grids.cubes import BYTES_PER_POINT, write_cube
from mpi_tddft.structure.model import Structure

POSITIONS = np.array([[0.0, 0.0, 1.0], [0.0, 2.0, -1234.5], [3.0, 0.0, 0.0]])
STRUCTURE = Structure(np.array([8, 1, 1]), POSITIONS, np.array([False, False, True]), np.ones(3, int), 0.0)


def test_numbers_are_those_that_python_would_write(tmp_path):
    generator = np.random.default_rng(0)
    values = (generator.normal(size=(5, 9, 20)) * 10.0 ** generator.integers(-44, 38, (5, 9, 20))).astype(np.float32)
    values[0, 0, :8] = 0, 1, -10, 9.999999, -0.9999996, 1e-45, 3.4e38, 1e5
    write_cube(tmp_path / "a.cube", values, np.zeros(3), 0.5, STRUCTURE, "title")
    lines = (tmp_path / "a.cube").read_text().splitlines()[8:]
    runs = [row[start : start + 6] for row in values.reshape(-1, 20) for start in range(0, 20, 6)]
    assert lines == ["".join(f"{value + 0.0:13.5E}" for value in run) for run in runs]
    assert sum(len(line) + 1 for line in lines) == pytest.approx(BYTES_PER_POINT * values.size, rel=0.01)


def test_ase_reads_the_grid_and_the_atoms_without_ghosts(tmp_path):
    values = np.arange(42.0).reshape(7, 3, 2).T
    values[1, 1, 1] = np.nan
    write_cube(tmp_path / "a.cube", values, np.array([-1.0, 2.0, -2000.0]), 0.25, STRUCTURE, "title", converged=False)
    with open(tmp_path / "a.cube") as file:
        cube = read_cube(file)
    np.testing.assert_array_equal(cube["data"], values)
    assert cube["origin"] / Bohr == pytest.approx([-1, 2, -2000])
    assert cube["spacing"] / Bohr == pytest.approx(0.25 * np.eye(3))
    assert cube["atoms"].positions / Bohr == pytest.approx(POSITIONS[:2])
    assert (tmp_path / "a.cube").read_text().startswith("title. NOT CONVERGED")
