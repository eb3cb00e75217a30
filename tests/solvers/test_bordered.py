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


def test_later_rows_in_single_precision_cost_only_its_rounding():
    random = np.random.default_rng(2)
    poles = random.normal(size=(120, 400))
    matrix = (poles / (np.linspace(-1, 1, 400) + 0.1j) @ poles.T)[None]
    right, mix = random.normal(size=(1, 120, 3)) + 0j, np.eye(3)[None]
    systems = BorderedSystems(mix)
    responses = sum(
        systems.append(matrix[:, a : a + 6, : a + 6], right[:, a : a + 6], np.complex128 if a < 30 else np.complex64)
        for a in range(0, 120, 6)
    )
    exact = -np.linalg.solve(matrix, right)
    error = np.linalg.norm(systems.solve(0, 1) - exact[0, :, 1]) / np.linalg.norm(exact[0, :, 1])
    assert 1e-9 < error < 1e-6
    assert np.linalg.norm(responses - exact.mT @ right) < 1e-6 * np.linalg.norm(responses)
