"""The levels of a block of spinors, from the real symmetric matrix of its Hamiltonian.

That matrix has each Kramers pair ψ up to four times, as ψ e_k, and an eigensolver mixes those with the other pairs of a
degenerate level. Sums over whole levels need no more. To store one vector for each pair, fixed vectors are projected
on the level and made orthogonal to all phases of those before them, so the choice is the same on any ranks.
"""

from itertools import pairwise

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.spinors import SpinorBlock
from mpi_tddft.parallel.eigen import Eigensolver
from mpi_tddft.parallel.messages import move_rows
from mpi_tddft.parallel.team import Team, even_bounds

_DEGENERATE = 1e-7
"""In hartree. Double precision mixes levels that lie farther apart by less than single precision shows."""


class KramersSolver:
    """Each rank gives its even share of the rows of S and of H, as `SpinorBlock.rows` makes them."""

    def __init__(self, block: SpinorBlock, overlap_ab: Array, team: Team) -> None:
        self.block = block
        self._team = team
        self._copies = len(block.phases)
        self._solver = Eigensolver(overlap_ab, team)

    def solve(self, hamiltonian_ab: Array, rough: bool = False) -> Array:
        """The energy of each Kramers pair. A `rough` solve may use single precision."""
        self.energies_n = self._solver.solve(hamiltonian_ab, rough).reshape(-1, self._copies).mean(axis=1)
        return self.energies_n

    def weighted(self, weights_n: Array) -> tuple[Array, Array]:
        """This rank's vectors and their weights, whose sum stands for the lowest levels with these weights."""
        count = self._copies * len(weights_n)
        return self._solver.states(count), np.repeat(weights_n / self._copies, self._copies)[self._team.span(count)]

    def all_states(self) -> tuple[Array, range]:
        """This rank's share of the levels of a solve that was not rough, in single precision, and their numbers."""
        team, copies, size = self._team, self._copies, self.block.size
        starts = np.append(np.flatnonzero(np.diff(self.energies_n, prepend=-np.inf) > _DEGENERATE), self.block.levels)
        bounds = starts[np.searchsorted(starts, even_bounds(self.block.levels, team.size))]
        own_na = move_rows(team, self._solver.states(size), even_bounds(size, team.size), copies * bounds)
        first, last = bounds[team.rank : team.rank + 2]
        states_na = np.empty((last - first, size), np.float32)
        fixed_na = np.random.default_rng(0).standard_normal((np.diff(starts).max(initial=0), size))
        for start, stop in pairwise(starts[(starts >= first) & (starts <= last)] - first):
            states_na[start:stop] = self._one_of_each(own_na[copies * start : copies * stop], fixed_na[: stop - start])
        return states_na, range(first, last)

    def _one_of_each(self, level_na: Array, fixed_na: Array) -> Array:
        """The vectors of a level are orthonormal, so Gram and Schmidt work on their coefficients and need no S."""
        dual_an = np.linalg.pinv(level_na)
        taken_nn = np.zeros((0, len(level_na)))
        chosen = []
        for weights_n in fixed_na @ level_na.T:
            weights_n -= (taken_nn @ weights_n) @ taken_nn
            chosen.append(weights_n / np.linalg.norm(weights_n) @ level_na)
            phases_na = np.array([self.block.times_unit(chosen[-1], k) for k in self.block.phases])
            taken_nn = np.vstack([taken_nn, phases_na @ dual_an])
        return np.array(chosen)
