"""The subspace's growing systems, against LAPACK."""

import numpy as np
import pytest

from mpi_tddft.solvers.bordered import BorderedSystems

RANDOM = np.random.default_rng(1)


def test_bordered_systems_solve_what_lapack_solves():
    matrix = RANDOM.normal(size=(2, 9, 9)) + 1j * RANDOM.normal(size=(2, 9, 9))
    matrix, right, mix = matrix + matrix.mT, RANDOM.normal(size=(2, 9, 4)) + 0j, RANDOM.normal(size=(2, 3, 2))
    systems = BorderedSystems(mix)
    responses = sum(systems.append(matrix[:, a:b, :b], right[:, a:b]) for a, b in ((0, 2), (2, 3), (3, 9)))
    exact = -np.linalg.solve(matrix, right[:, :, :2] @ mix.mT)
    assert systems.solve(1, 2) == pytest.approx(exact[1, :, 2], abs=1e-12)
    assert responses == pytest.approx(exact.mT @ right, abs=1e-12)
