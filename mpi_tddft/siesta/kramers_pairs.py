"""The Kramers pairs of a spin-orbit run in the blocks of one group: sorted from WFSX, or solved from HSX.

The symmetry frame turns the spin with the orbitals. With the quaternion u of its rotation R, H becomes u H ū and ψ
becomes u ψ, which is the same pair as u ψ ū. So in both, the part of e_0 stays, and those of e_1 to e_3 turn by R.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.kramers import KramersSolver
from mpi_tddft.orbitals.spinors import SIGNS, UNITS, SpinorBlock
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.siesta.blocks import (
    Share,
    SortedStates,
    adapted_rows,
    adapting,
    positive_overlap,
    sorted_states,
    together,
)
from mpi_tddft.siesta.hsx import SparseRows
from mpi_tddft.siesta.records import damaged
from mpi_tddft.siesta.run import SiestaRun
from mpi_tddft.siesta.wfsx import Wfsx


def split_into_kramers_pairs(run: SiestaRun, system: System, team: Team) -> SortedStates:
    """Whatever breaks the group, or is odd in time, is dropped."""
    return sorted_states(_share, run, system, team)


class _Frame:
    """What takes SIESTA's orbitals and spin to those of one block."""

    def __init__(self, run: SiestaRun, system: System, block: SpinorBlock) -> None:
        self.block = block
        self.adapting_q = {irrep: adapting(run, system, irrep) for irrep in block.irreps}
        self.turn_kk = block_diag(1.0, system.symmetry.rotation_xx)


def _share(run: SiestaRun, system: System, team: Team) -> Share:
    """Ranks share out the blocks, and those that have one block share out its rows."""
    found, share = run.found, Share()
    parts = min(team.size, len(system.spinor_blocks))
    sharing = team.split(parts)
    for q in range(team.part(parts), len(system.spinor_blocks), parts):
        frame = _Frame(run, system, system.spinor_blocks[q])
        if found.wfsx_u:
            share[q] = _from_wfsx(found.wfsx_u[0], frame, sharing)
        else:
            assert found.hsx
            share[q] = _from_hsx(found.hsx.rows, frame, sharing)
    return share


def _from_hsx(matrices: SparseRows, frame: _Frame, team: Team) -> tuple[Array, Array, range]:
    block, adapting_q = frame.block, frame.adapting_q

    def overlap(k: int, left: int, right: int, rows: slice) -> Array | float:
        return 0.0 if k else adapted_rows(matrices.overlap, adapting_q[left], adapting_q[right], rows)

    def turned(k: int, rows: Array) -> csr_array:
        return sum(weight * matrices.unit(j, rows) for j, weight in enumerate(frame.turn_kk[k]) if weight)

    def hamiltonian(k: int, left: int, right: int, rows: slice) -> Array:
        return adapted_rows(partial(turned, k), adapting_q[left], adapting_q[right], rows)

    own = team.span(block.size)
    with positive_overlap(matrices):
        solver = KramersSolver(block, together(team, partial(block.rows, overlap, own)), team)
    energies_n = solver.solve(together(team, partial(block.rows, hamiltonian, own)))
    return energies_n, *solver.all_states()


def _from_wfsx(wfsx: Wfsx, frame: _Frame, team: Team) -> tuple[Array, Array, range]:
    """With Y the block's part of all states, YᵀY is S⁻¹ and YᵀEY is S⁻¹HS⁻¹. Their eigenvectors are the duals Sψ.

    This is needed without symmetry too, since the file mixes the pairs of a degenerate level.
    """
    own = team.span(frame.block.size)
    inverse_ab, weighted_ab = together(team, partial(_sums, wfsx, frame, own))
    try:
        solver = KramersSolver(frame.block, inverse_ab, team)
    except InputError:
        raise damaged(wfsx.path, "its states are not independent") from None
    energies_n = solver.solve(weighted_ab)
    duals_na, states = solver.all_states()
    del solver, inverse_ab, weighted_ab
    vectors_na = np.zeros(duals_na.shape)
    duals_na = duals_na.astype(float)
    for _, part_na in _parts(wfsx, frame):
        vectors_na += (duals_na @ part_na.T) @ part_na
    return energies_n, vectors_na.astype(np.float32), states


def _sums(wfsx: Wfsx, frame: _Frame, rows: slice) -> Array:
    """Some rows of YᵀY and of YᵀEY."""
    sums = np.zeros((2, rows.stop - rows.start, frame.block.size))
    for energies_n, part_na in _parts(wfsx, frame):
        sums[0] += part_na[:, rows].T @ part_na
        sums[1] += part_na[:, rows].T @ (part_na * energies_n[:, None])
    return sums


def _parts(wfsx: Wfsx, frame: _Frame) -> Iterator[tuple[Array, Array]]:
    """E and Y, some rows at a time.

    The four ψ e_k span a pair. Both of its spinors give them, each with half the weight, so that the sums are even in
    time to the last digit, whatever the rounding in the file.
    """
    for energies_n, units in wfsx.spinors():
        turned_kna = np.tensordot(frame.turn_kk, units, 1) / np.sqrt(2)
        for k in UNITS:
            parts = [SIGNS[j ^ k, k] * turned_kna[j ^ k] @ frame.adapting_q[frame.block.irreps[j]] for j in UNITS]
            yield energies_n, np.hstack(parts)
