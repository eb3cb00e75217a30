"""Solving H c = E S c irrep by irrep and channel by channel, and the density matrices of the states."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.filling import Filling
from mpi_tddft.ground_state.irrep_solvers import Diagonalized, DiagonalizedSpinors, Followed, is_followed
from mpi_tddft.ground_state.spin_orbit import Filled, SpinOrbit
from mpi_tddft.ground_state.state import Rows, add_states
from mpi_tddft.ground_state.window import Window
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team

_NEGLIGIBLE = 10**-10.5
"""States with a smaller occupation are left out of the density. Thousands of them move no energy by 1 µeV."""

Fill = Callable[[list[list[Array]]], Filling]
"""From the levels of each channel and irrep to their occupations."""


class LevelSolver:
    """Ranks share out the blocks, each an irrep of a channel. Where several share one, each holds some of its rows.
    With a spin-orbit `coupling`, the blocks are those of spinors.

    `accuracy` is the angle in the states that is too small to matter. The `windows` are those of a nearby geometry.
    """

    def __init__(
        self,
        system: System,
        overlap_e: Array,
        channels: int,
        team: Team,
        accuracy: float,
        windows: dict[int, Window],
        coupling: SpinOrbit | None = None,
    ) -> None:
        self._system, self._pairs, self._team = system, system.pairs, team
        self._sizes_q = np.array([one.levels for one in system.spinor_blocks]) if coupling else system.orbitals.sizes_q
        self._channels, self._irreps = channels, len(self._sizes_q)
        self.is_single = False
        """Whether the last solve's density matrices are made in single precision."""
        self._partners = {q: [] for q in range(self._irreps)} if coupling else self._blocks_to_solve(system)
        parts = min(team.size, len(self._partners))
        self._sharing = team.split(parts)
        by_cost = sorted(self._partners, key=lambda q: -len(self._partners[q]))
        filled_share = system.electrons / 2 / self._sizes_q.sum()
        self._solvers: dict[int, Diagonalized | DiagonalizedSpinors | Followed] = {}
        for q in by_cost[team.part(parts) :: parts]:
            size = int(self._sizes_q[q % self._irreps])
            block = self._pairs, q % self._irreps, overlap_e, self._sharing
            if coupling:
                spinors = system.spinor_blocks[q]
                self._solvers[q] = DiagonalizedSpinors(self._pairs, spinors, overlap_e, coupling, self._sharing)
            elif is_followed(size, filled_share * size):
                self._solvers[q] = Followed(*block, accuracy, windows.pop(q, None))
            else:
                self._solvers[q] = Diagonalized(*block)
        windows.clear()
        self._followed = {q: solver for q, solver in self._solvers.items() if isinstance(solver, Followed)}

    def _blocks_to_solve(self, system: System) -> dict[int, list[tuple[int, csr_array]]]:
        """Irreps that an exchange of axes makes equal are solved once."""
        partners = system.orbitals.partners()
        return {
            first + q: [(first + other, matrix) for other, matrix in others]
            for first in range(0, self._channels * self._irreps, self._irreps)
            for q, others in partners.items()
        }

    def solve(self, hamiltonian_ue: Array, fill: Fill, rough: bool) -> Filling:
        """The filled levels. A `rough` solve may use single precision. Levels without electrons may be estimates."""
        self._fill = fill
        for q, solver in self._solvers.items():
            solver.solve(hamiltonian_ue[q // self._irreps], rough)
        while True:
            filling = self._filling()
            short = [solver for q, solver in self._followed.items() if not solver.reaches(_edge(filling, q))]
            if not self._team.total(len(short)):
                break
            for solver in short:
                solver.diagonalize(rough)
        self.is_single = rough or self._team.total(sum(solver.is_single for solver in self._followed.values())) > 0
        return filling

    def _filling(self) -> Filling:
        energies_un = np.zeros((self._channels, self._sizes_q.sum()))
        energies_uq = [np.split(energies_n, np.cumsum(self._sizes_q)[:-1]) for energies_n in energies_un]
        for q, solver in self._solvers.items():
            for block in (q, *(other for other, _ in self._partners[q])) if self._sharing.rank == 0 else ():
                energies_uq[block // self._irreps][block % self._irreps][:] = solver.energies_n
        self._team.sum(energies_un)
        return self._fill(energies_uq)

    def missed_a_level(self) -> bool:
        """Whether the last solve overlooked a level with electrons. The next one will not."""
        missing = [solver for solver in self._followed.values() if solver.misses_a_level()]
        for solver in missing:
            solver.forget()
        return self._team.total(len(missing)) > 0

    def give_up_windows(self) -> dict[int, Window]:
        """This rank's part of the states that can start another geometry."""
        return {q: window for q, solver in self._followed.items() if (window := solver.give_up_window())}

    def _with_partners(self, q: int, vectors_na: Array) -> Iterator[tuple[int, Array]]:
        """Some states of a block, and the same of each of its partners."""
        yield q, vectors_na
        for other, matrix in self._partners[q]:
            yield other, vectors_na @ matrix.T.astype(vectors_na.dtype)

    def _filled(self, filling: Filling, factors_q: Sequence[Array] | None) -> Iterator[tuple[int, Array, Array]]:
        """This rank's states with electrons, block by block, and their f × factor."""
        for q, solver in self._solvers.items():
            filled_n = filling.occupations_q[q]
            weights_n = filled_n if factors_q is None else filled_n * factors_q[q]
            yield q, *solver.weighted(weights_n[: np.sum(filled_n > _NEGLIGIBLE)])

    def filled_spinors(self, filling: Filling) -> Filled:
        blocks_q = self._system.spinor_blocks
        return ((blocks_q[q], vectors_na, weights_n) for q, vectors_na, weights_n in self._filled(filling, None))

    def density(self, filling: Filling, factors_q: Sequence[Array] | None = None) -> Array:
        """Σ f × factor |state><state| for each channel, as pair vectors."""
        real = np.float32 if self.is_single else np.float64
        density_ue: Array = np.zeros((self._channels, self._pairs.size), real)
        for q, own_na, weights_n in self._filled(filling, factors_q):
            for block, vectors_na in self._with_partners(q, own_na.astype(real, copy=False)):
                channel, number = divmod(block, self._irreps)
                for irrep, part in self._system.components_in(self._system.block_irreps[number]):
                    add_states(self._pairs, irrep, vectors_na[:, part], weights_n, density_ue[channel], self._sharing)
        return self._team.sum(density_ue).astype(float, copy=False)

    def complete(self) -> tuple[Filling, dict[int, tuple[Rows, range]]]:
        """All levels of the last solve, and this rank's share of all states, with their numbers."""
        held: dict[int, tuple[Rows, range]] = {}
        for q, solver in self._solvers.items():
            if isinstance(solver, Followed):
                solver.diagonalize(rough=True)  # the states are stored in single precision
            own_na, numbers = solver.all_states()
            for block, vectors_na in self._with_partners(q, own_na):
                held[block] = np.ascontiguousarray(vectors_na, np.float32), numbers
        return self._filling(), held


def _edge(filling: Filling, q: int) -> float:
    """The energy above which a level of a block has a negligible occupation."""
    fermi_level = filling.energies_q[q][0] - filling.heights_q[q][0]
    return float(fermi_level + filling.temperature * np.log(filling.capacity / _NEGLIGIBLE))
