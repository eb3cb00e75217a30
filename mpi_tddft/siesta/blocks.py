"""The states of a SIESTA run in the irreps of one group: sorted from a WFSX file, or solved from an HSX file."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array, diags_array

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.state import Rows
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.eigen import Eigensolver
from mpi_tddft.parallel.team import Team
from mpi_tddft.siesta.hsx import ROWS_AT_A_TIME, SparseRows
from mpi_tddft.siesta.run import SiestaRun
from mpi_tddft.siesta.wfsx import STATES_AT_A_TIME, Wfsx

T = TypeVar("T")
Share = dict[int, tuple[Array, Rows, range]]
"""For some q, all levels, and this rank's states with their numbers."""


@dataclass(frozen=True, eq=False)
class SortedStates:
    """All levels, and this rank's share of the states. q runs over the blocks of up, and then over those of down."""

    system: System
    channels: int
    energies_q: list[Array]
    held: dict[int, tuple[Rows, range]]

    @property
    def by_channel(self) -> list[list[Array]]:
        """`energies_q`, split into channels."""
        blocks = len(self.energies_q) // self.channels
        return [self.energies_q[start : start + blocks] for start in range(0, len(self.energies_q), blocks)]

    @property
    def energies_un(self) -> Array:
        return np.sort([np.concatenate(energies_q) for energies_q in self.by_channel])


def split_into_irreps(run: SiestaRun, system: System, team: Team) -> SortedStates:
    """Whatever couples two irreps is dropped, so the levels are the run's only if it has this symmetry."""
    return sorted_states(_from_wfsx if run.found.wfsx_u else _from_hsx, run, system, team)


def sorted_states(
    solve: Callable[[SiestaRun, System, Team], Share], run: SiestaRun, system: System, team: Team
) -> SortedStates:
    """Each rank solves for its share, and learns all levels."""
    share = together(team, partial(solve, run, system, team))
    collected = team.collect({q: energies_n for q, (energies_n, _, _) in share.items()})
    levels = {q: part[q] for part in collected for q in part}
    held = {q: (vectors_na, states) for q, (_, vectors_na, states) in share.items()}
    return SortedStates(system, run.channels, [levels[q] for q in range(len(levels))], held)


def together(team: Team, action: Callable[[], T]) -> T:
    """Ranks read different parts of a file, so one that finds damage must stop the others too."""
    own_failure = None
    try:
        outcome = action()
    except InputError as error:
        own_failure = error
    for failure in team.collect(own_failure):
        if failure:
            raise failure
    return outcome


def adapting(run: SiestaRun, system: System, irrep: int) -> csr_array:
    """The matrix [SIESTA's orbital, adapted orbital in the symmetry frame]."""
    turn_ab = system.orbitals.basis.rotation(system.symmetry.rotation_xx)
    return csr_array(diags_array(run.signs_a) @ turn_ab.T @ system.orbitals.matrices_q[irrep])


@dataclass(frozen=True, eq=False)
class _Turned:
    """The states of a WFSX file in the symmetry frame, from some state on. They are read when they are asked for."""

    wfsx: Wfsx
    adapting_ab: csr_array
    first: int

    def __getitem__(self, states: slice) -> Array:
        return self.wfsx[self.first + states.start : self.first + states.stop] @ self.adapting_ab


def _from_wfsx(run: SiestaRun, system: System, team: Team) -> Share:
    irreps, share = len(system.symmetry.signs_sx), Share()
    if irreps == 1:
        own = range(len(run.signs_a))[team.span(len(run.signs_a))]
        for channel, wfsx in enumerate(run.found.wfsx_u):
            share[channel] = wfsx.energies_n, _Turned(wfsx, adapting(run, system, 0), own.start), own
        return share
    for q in range(team.rank, run.channels * irreps, team.size):
        channel, irrep = divmod(q, irreps)
        energies_n, vectors_na = _sort(run.found.wfsx_u[channel], adapting(run, system, irrep))
        share[q] = energies_n, vectors_na, range(len(vectors_na))
    return share


def _sort(wfsx: Wfsx, adapting_ab: csr_array) -> tuple[Array, Array]:
    """With Y the irrep's part of all states, YᵀY is S⁻¹ and YᵀEY is S⁻¹HS⁻¹ there. Neither S nor H is needed."""
    size = adapting_ab.shape[1]
    inverse_ab, weighted_ab = np.zeros((size, size)), np.zeros((size, size))
    if size == 0:
        return np.zeros(0), inverse_ab
    for start in range(0, len(wfsx.energies_n), STATES_AT_A_TIME):
        states = slice(start, start + STATES_AT_A_TIME)
        part_na = wfsx[states] @ adapting_ab
        inverse_ab += part_na.T @ part_na
        weighted_ab += part_na.T @ (part_na * wfsx.energies_n[states, None])
    try:
        energies_n, duals_an = eigh(weighted_ab, inverse_ab)
    except np.linalg.LinAlgError:
        return np.full(size, np.inf), inverse_ab
    return energies_n, (duals_an.T @ inverse_ab).astype(np.float32)


def _from_hsx(run: SiestaRun, system: System, team: Team) -> Share:
    """Ranks share out the irreps. Where several share one, each reads only what its rows of the block need."""
    assert run.found.hsx
    matrices, irreps, share = run.found.hsx.rows, len(system.symmetry.signs_sx), Share()
    parts = min(team.size, irreps)
    sharing = team.split(parts)
    for irrep in range(team.part(parts), irreps, parts):
        adapting_ab = adapting(run, system, irrep)
        size = adapting_ab.shape[1]
        own = range(size)[sharing.span(size)]
        with positive_overlap(matrices):
            solver = Eigensolver(_block(matrices.overlap, adapting_ab, sharing), sharing)
        for channel in range(run.channels):
            energies_n = solver.solve(_block(partial(matrices.hamiltonian, channel), adapting_ab, sharing))
            share[channel * irreps + irrep] = energies_n, solver.states(size).astype(np.float32), own
    return share


@contextmanager
def positive_overlap(matrices: SparseRows) -> Iterator[None]:
    """Blame the file where an eigensolver finds the orbitals dependent."""
    try:
        yield
    except InputError as error:
        if "dependent" not in str(error):
            raise
        raise InputError(
            f"the overlap matrix in {matrices.path} is not positive: the file is damaged, or too coarse for this "
            "basis. Rerun SIESTA with `COOP.Write true`, which writes the states themselves"
        ) from None


def _block(read_rows: Callable[[Array], csr_array], adapting_ab: csr_array, team: Team) -> Array:
    """This rank's rows of AᵀMA, for the adapting matrix A and a matrix M of the HSX file."""
    own = team.span(adapting_ab.shape[1])
    return together(team, partial(adapted_rows, read_rows, adapting_ab, adapting_ab, own))


def adapted_rows(read_rows: Callable[[Array], csr_array], left_ab: csr_array, right_ab: csr_array, own: slice) -> Array:
    """Some rows of LᵀMR, for two adapting matrices."""
    own_ba = csr_array(left_ab.T)[own]
    block_ab = np.empty((own_ba.shape[0], right_ab.shape[1]))
    for start in range(0, len(block_ab), ROWS_AT_A_TIME):
        panel_ba = own_ba[start : start + ROWS_AT_A_TIME]
        needed = np.unique(panel_ba.indices).astype(int)
        block_ab[start : start + ROWS_AT_A_TIME] = (panel_ba[:, needed] @ read_rows(needed)).toarray() @ right_ab
    return block_ab
