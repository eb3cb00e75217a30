"""Solving H c = E S c irrep by irrep and channel by channel, and the density matrices of the states."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.filling import Filling
from mpi_tddft.ground_state.state import Rows, add_states
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.eigen import Eigensolver
from mpi_tddft.parallel.team import Team

_NEGLIGIBLE = 10**-10.5
"""States with a smaller occupation are left out of the density. Thousands of them move no energy by 1 µeV."""


class LevelSolver:
    """Ranks share out the blocks, each an irrep of a channel. Where several share one, each holds some of its rows."""

    def __init__(self, system: System, overlap_e: Array, channels: int, team: Team) -> None:
        self._pairs, self._sizes_q, self._team = system.pairs, system.orbitals.sizes_q, team
        self._channels, self._irreps = channels, len(self._sizes_q)
        self._real: type = np.float64
        self._partners = self._blocks_to_solve(system)
        parts = min(team.size, len(self._partners))
        self._sharing = team.split(parts)
        by_cost = sorted(self._partners, key=lambda q: -len(self._partners[q]))
        own = by_cost[team.part(parts) :: parts]
        self._solvers = {q: Eigensolver(self._block(overlap_e, q), self._sharing) for q in own}

    def _blocks_to_solve(self, system: System) -> dict[int, list[tuple[int, csr_array]]]:
        """Irreps that an exchange of axes makes equal are solved once."""
        partners = system.orbitals.partners()
        return {
            first + q: [(first + other, matrix) for other, matrix in others]
            for first in range(0, self._channels * self._irreps, self._irreps)
            for q, others in partners.items()
        }

    def _block(self, operator_e: Array, q: int) -> Array:
        """This rank's rows of an operator among the adapted orbitals."""
        irrep = q % self._irreps
        return self._pairs.fold(operator_e, irrep, irrep, self._sharing.span(int(self._sizes_q[irrep])))

    def solve(self, hamiltonian_ue: Array, rough: bool) -> list[list[Array]]:
        """The levels of each channel and irrep. A `rough` solve may use single precision."""
        self._real = np.float32 if rough else np.float64
        energies_un = np.zeros((self._channels, self._sizes_q.sum()))
        energies_uq = [np.split(energies_n, np.cumsum(self._sizes_q)[:-1]) for energies_n in energies_un]
        for q, solver in self._solvers.items():
            energies_n = solver.solve(self._block(hamiltonian_ue[q // self._irreps], q), rough)
            for block in (q, *(other for other, _ in self._partners[q])) if self._sharing.rank == 0 else ():
                energies_uq[block // self._irreps][block % self._irreps][:] = energies_n
        self._team.sum(energies_un)
        return energies_uq

    def _states(self, q: int, count: int) -> Iterator[tuple[int, Array]]:
        """This rank's share of the lowest states of a block, and of each of its partners."""
        vectors_na: Array = self._solvers[q].states(count).astype(self._real, copy=False)
        yield q, vectors_na
        for other, matrix in self._partners[q]:
            yield other, vectors_na @ matrix.T.astype(self._real)

    def density(self, filling: Filling, factors_q: Sequence[Array] | None = None) -> Array:
        """Σ f × factor |state><state| for each channel, as pair vectors."""
        density_ue: Array = np.zeros((self._channels, self._pairs.size), self._real)
        for q in self._solvers:
            filled_n = filling.occupations_q[q]
            count = int(np.sum(filled_n > _NEGLIGIBLE))
            weights_n = filled_n if factors_q is None else filled_n * factors_q[q]
            for block, vectors_na in self._states(q, count):
                channel, irrep = divmod(block, self._irreps)
                add_states(self._pairs, irrep, vectors_na, weights_n[self._sharing.span(count)], density_ue[channel])
        return self._team.sum(density_ue).astype(float, copy=False)

    def held(self) -> dict[int, tuple[Rows, range]]:
        """This rank's share of all states, with their numbers."""
        held: dict[int, tuple[Rows, range]] = {}
        for q, solver in self._solvers.items():
            numbers = range(solver.size)[self._sharing.span(solver.size)]
            for block, vectors_na in self._states(q, solver.size):
                held[block] = vectors_na.astype(np.float32, order="C"), numbers
        return held
