"""Synthetic spin-orbit runs, held as complex matrices [spin and orbital, spin and orbital] with SIESTA's signs."""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import siesta_files as files
from scipy.linalg import eigh
from scipy.spatial.transform import Rotation

from mpi_tddft.units import HARTREE_EV

PAULI_XSS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
UNITS_KSS = np.array([np.eye(2), *(-1j * PAULI_XSS)])


@dataclass(frozen=True, eq=False)
class SpinorRun:
    """A scalar run, with ξ L·S on its p shells and a field B·σ on each centre."""

    scalar: files.Run
    strength: float = 0.03
    fields_cx: tuple = ()

    @cached_property
    def overlap_ab(self):
        return np.kron(np.eye(2), self.scalar.overlap_ab)

    @cached_property
    def hamiltonian_ab(self):
        run, size = self.scalar, len(self.scalar.orbitals)
        vector_xab = np.zeros((3, size, size), complex)
        for a, (_, l, m, *_) in enumerate(run.orbitals):
            if (l, m) == (1, -1):
                xyz = np.array([a + 2, a, a + 1])
                for k in range(3):  # <i|L_k|j> = -i ε_kij
                    i, j = xyz[(k + 1) % 3], xyz[(k + 2) % 3]
                    vector_xab[k, i, j] = -0.5j * self.strength
                    vector_xab[k, j, i] = 0.5j * self.strength
        vector_xab *= np.outer(run.signs_a, run.signs_a)
        if self.fields_cx:
            fields_xa = np.transpose([self.fields_cx[centre] for centre, *_ in run.orbitals])
            vector_xab += run.overlap_ab * (fields_xa[:, :, None] + fields_xa[:, None, :]) / 2
        return np.kron(np.eye(2), run.hamiltonian_ab) + sum(map(np.kron, PAULI_XSS, vector_xab))

    def write(self, folder, wfsx=True, hsx=None, eig=True, extra="", states=None):
        run, size = self.scalar, len(self.scalar.orbitals)
        fdf = files.write_run(folder, run, wfsx=None, eig=False, extra=f"{extra}\nSpin spin-orbit")
        energies_n, states_an = eigh(self.hamiltonian_ab, self.overlap_ab)
        if eig:
            fermi_level = energies_n[int(run.electrons) - 1 :][:2].mean() * HARTREE_EV
            levels = " ".join(map(str, energies_n * HARTREE_EV))
            (folder / "test.EIG").write_text(f"{fermi_level}\n{2 * size} 8 1\n1 {levels}\n")
        if wfsx:
            _write_wfsx(folder / "test.WFSX", run, energies_n[:states], states_an.T.reshape(-1, 2, size))
        if hsx is not None:
            (uu, ud), (du, dd) = self.hamiltonian_ab.reshape(2, size, 2, size).transpose(0, 2, 3, 1)
            matrices = uu.real, dd.real, ud.real, -ud.imag, uu.imag, dd.imag, du.real, du.imag
            names = ["orbitals", "kinds", "kinds_c", "overlap_ab", "electrons", "kelvin", "positions_cx", "cell_xx"]
            eight = SimpleNamespace(
                **{name: getattr(run, name) for name in names},
                channels=[SimpleNamespace(hamiltonian_ab=matrix_ab) for matrix_ab in matrices],
                fermi_level=0.0,
                fermi_levels_u=[0.0] * 8,
            )
            files.write_hsx(folder / "test.HSX", eight, hsx)
        return fdf


def _write_wfsx(path, run, energies_n, states_nsa):
    """The table of orbitals is that of the scalar run's file."""
    files.write_wfsx(path, run, states=0)
    table = np.frombuffer(path.read_bytes(), "u1", 52 * len(run.orbitals), 44)
    records = [[("i4", [1, 1])], [("i4", 8)], [("i4", len(run.orbitals))], [("u1", table)]]
    records += [[("i4", 1), ("f8", [0, 0, 0, 1])], [("i4", 1)], [("i4", len(energies_n))]]
    for n, energy in enumerate(energies_n):
        records += [[("i4", n + 1)], [("f8", energy * HARTREE_EV)], [("c8", states_nsa[n].T)]]
    files._write_records(path, records, "<")


def user_spinors(state, signs_a):
    """All energies, and both spinors of each pair as [spinor, spin and orbital], in the user's frame."""
    *vector_x, scalar = Rotation.from_matrix(state.symmetry.rotation_xx.T).as_quat()
    back_ss = np.tensordot([scalar, *vector_x], UNITS_KSS, 1)
    turn_ab = state.orbitals.basis.rotation(state.symmetry.rotation_xx)
    spinors = []
    for q, energies_n in enumerate(state.energies_q):
        vectors_na = state.vectors_q[q][0 : len(energies_n)]
        matrices_q = state.orbitals.matrices_q
        units_kna = [vectors_na[:, part] @ matrices_q[irrep].T @ turn_ab for irrep, part in state.components(q)]
        pairs = np.einsum("kst,kna->ntsa", back_ss @ UNITS_KSS, np.array(units_kna) * signs_a)
        spinors.append(pairs.reshape(-1, 2 * len(signs_a)))
    return np.repeat(np.concatenate(state.energies_q), 2), np.concatenate(spinors)


def spinor_error(state, hamiltonian_ab, overlap_ab, signs_a):
    """The largest error of S and of H between all spinors."""
    energies_n, spinors_na = user_spinors(state, signs_a)
    assert len(energies_n) == len(overlap_ab)
    overlaps_nn = spinors_na.conj() @ overlap_ab @ spinors_na.T - np.eye(len(energies_n))
    couplings_nn = spinors_na.conj() @ hamiltonian_ab @ spinors_na.T - np.diag(energies_n)
    return max(np.abs(overlaps_nn).max(), np.abs(couplings_nn).max())
