"""Blocks of Kramers pairs in every subgroup of D2h, against the complex Hamiltonian."""

import numpy as np
import pytest
from scipy.linalg import eigh
from siesta_files import CERIUM, write_ion_xml

from mpi_tddft.atom.ion_xml import read_ion_xml
from mpi_tddft.ground_state.kramers import KramersSolver
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.spinors import spinor_blocks
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.symmetry.point_group import find_symmetry, subgroups

UNITS_KSS = np.array([[[1, 0], [0, 1]], [[0, -1j], [-1j, 0]], [[0, -1], [1, 0]], [[-1j, 0], [0, 1j]]])
"""1 and -iσ."""
GROUPS = subgroups(find_symmetry(np.array([[0, 0, 2.0], [0, 0, -2.0]]), np.zeros(2, int)))[1:]


@pytest.fixture(scope="module")
def radials(tmp_path_factory):
    path = tmp_path_factory.mktemp("ion") / "Ce.ion.xml"
    write_ion_xml(path, CERIUM)
    return read_ion_xml(path).orbitals


def random_matrices(basis, symmetry, degenerate):
    """S and the H_k, averaged over the group. With `degenerate`, many pairs share each level."""
    drawn = np.random.default_rng(1).standard_normal((5, basis.size, basis.size))
    drawn += np.array([1, 1, -1, -1, -1])[:, None, None] * drawn.transpose(0, 2, 1)
    mean = np.zeros_like(drawn)
    for signs_x, images_c in zip(symmetry.signs_sx, symmetry.images_sc, strict=True):
        turn_ab = basis.rotation(np.diag(signs_x).astype(float), images_c).toarray()
        factors = np.array([1, 1, *(signs_x * signs_x.prod())])
        mean += factors[:, None, None] * (turn_ab @ drawn @ turn_ab.T) / len(symmetry.signs_sx)
    overlap_ab = np.eye(basis.size) + 0.04 * mean[0]
    if degenerate:
        values_n, vectors_an = eigh(mean[1], overlap_ab)
        mean[1] = overlap_ab @ (vectors_an * np.round(values_n / 4)) @ vectors_an.T @ overlap_ab
        mean[2:] = 0
    return overlap_ab, mean[1:]


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("symmetry", GROUPS)
def test_the_pairs_are_the_eigenstates_of_the_complex_hamiltonian(radials, symmetry, degenerate):
    orbitals = Adapted(Basis((radials,), np.zeros(2, int), symmetry.positions_cx), symmetry)
    overlap_ab, units_kab = random_matrices(orbitals.basis, symmetry, degenerate)
    matrices_q = [matrix.toarray() for matrix in orbitals.matrices_q]

    def rows(block, parts_kab):
        """In two runs, which cut through a component."""

        def operator(k, left, right, rows):
            return matrices_q[left].T[rows] @ parts_kab[k] @ matrices_q[right]

        return np.vstack([block.rows(operator, slice(0, 5)), block.rows(operator, slice(5, block.size))])

    levels, spinors = [], []
    for block in spinor_blocks(orbitals):
        solver = KramersSolver(block, rows(block, np.multiply.outer([1, 0, 0, 0], overlap_ab)), ALONE)
        levels.append(solver.solve(rows(block, units_kab)))
        vectors_na, states = solver.all_states()
        assert states == range(block.levels)
        units_kna = [vectors_na[:, part] @ matrices_q[irrep].T for irrep, part in block.components]
        spinors.append(np.einsum("kst,kna->ntsa", UNITS_KSS, units_kna).reshape(2 * block.levels, -1))

        weights_n = np.exp(-levels[-1] / 10)
        copies_na, shares_n = solver.weighted(weights_n)
        summed = [copies_na[:, part] @ matrices_q[irrep].T for irrep, part in block.components]
        density_ab = np.einsum("n,kna,knb->ab", weights_n, units_kna, units_kna)
        assert np.einsum("n,kna,knb->ab", shares_n, summed, summed) == pytest.approx(density_ab, abs=2e-6)

    energies_n, spinors_na = np.repeat(np.concatenate(levels), 2), np.concatenate(spinors)
    hamiltonian_ab, overlap_ab = sum(map(np.kron, UNITS_KSS, units_kab)), np.kron(np.eye(2), overlap_ab)
    assert np.sort(energies_n) == pytest.approx(eigh(hamiltonian_ab, overlap_ab)[0], abs=1e-11)
    assert np.abs(spinors_na.conj() @ overlap_ab @ spinors_na.T - np.eye(len(energies_n))).max() < 3e-7
    assert np.abs(spinors_na.conj() @ hamiltonian_ab @ spinors_na.T - np.diag(energies_n)).max() < 1e-5
