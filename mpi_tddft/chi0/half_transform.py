"""The inner sum of `state_block.py`, in which a sparse V meets some states: half_bi = Σ_b' C_ib' V_b'b.

Each rank takes the orbitals b of one region, and so needs little of V. The ranks then trade `half`, so that each has
all orbitals of the states of its row in their grid.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mpi_tddft.arithmetic.matrix_product import Factor, Multiply
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList
from mpi_tddft.chi0.panels import PairVectors, Panel, PanelledMatrix
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.parallel.threads import thread_map


class HalfTransform:
    """From one irrep of the orbitals to another, for some `parts` of the blocks' inner vectors that lie in the first.

    `half` is [orbital, vector, state], with this rank's states part by part, and within each block by block.
    """

    def __init__(
        self, blocks: Sequence[PairBlock], parts: Sequence[slice], irreps: tuple[int, int], sharing: Team, vectors: int
    ) -> None:
        pairs = blocks[0].inner.state.pairs
        self._row, self._column = row, column = sharing.grid()
        region = row.rank * column.size + column.rank  # those of a column lie side by side
        self.matrix = PanelledMatrix(pairs, *irreps, region, sharing.size, vectors)
        self._regions = np.reshape(self.matrix.counts, (row.size, column.size))
        """The number of orbitals b of each rank, as [column, row]."""
        self._reached_a = np.unique(np.concatenate([np.zeros(0, int), *(one.rows_a for one in self.matrix.panels)]))
        self._orbital_a = pairs.orbitals.first_functions(irreps[0])[self._reached_a]

        # The inner states of all lists are sorted by the row of the grid that takes them.
        lists = [(block, part) for part in parts for block in blocks]
        counts = np.array([np.diff(even_bounds(len(block.inner), column.size)) for block, _ in lists])
        order_n = np.argsort(np.repeat(np.indices(counts.shape)[1].ravel(), counts.ravel()), kind="stable")
        self._inner_bounds = np.append(0, np.cumsum(counts.sum(axis=0)))
        self.own_inner = int(counts[:, column.rank].sum())
        self._flipped_n = np.repeat([block.flipped for block, _ in lists], counts.sum(axis=1))[order_n]
        inner_na = np.concatenate([_on_orbitals(block.inner, part, self._reached_a, sharing) for block, part in lists])
        self._inner_an = inner_na[order_n].T.copy()
        entries = sum(len(panel.rows_a) * (panel.columns.stop - panel.columns.start) for panel in self.matrix.panels)
        self.flops = 2.0 * len(order_n) * entries

    def _own(self, panel: Panel) -> slice:
        return slice(panel.columns.start - self.matrix.first, panel.columns.stop - self.matrix.first)

    def _on_rows(self, inner_an: Array, panel: Panel) -> Factor:
        return Factor(inner_an, np.searchsorted(self._reached_a, panel.rows_a))

    def apply(self, operators: PairVectors, source_filter_a: Array | None, multiply: Multiply) -> Array:
        """`half` of some operators. A filter keeps some orbitals of those inner states that are sources."""
        vectors = len(operators.values_vue)
        inner_an = self._inner_an
        if source_filter_a is not None:
            inner_an = inner_an * (source_filter_a[self._orbital_a, None] | self._flipped_n)
        inner = inner_an.shape[1]
        half_bvn = np.empty((self._regions[self._row.rank, self._column.rank], vectors, inner), np.float32)

        def transform(panel: Panel) -> None:
            own = self._own(panel)
            dense_abv = np.zeros((len(panel.rows_a), own.stop - own.start, vectors), np.float32)
            self.matrix.transfer(panel, dense_abv, operators, fold=True)
            width = dense_abv.shape[1] * vectors
            dense = Factor.whole(dense_abv.reshape(len(dense_abv), width))
            multiply(dense.T, self._on_rows(inner_an, panel), half_bvn[own].reshape(width, inner))

        for _ in thread_map(transform, self.matrix.panels):
            pass
        return self._row.join(self._to_own_states(half_bvn), self._regions.sum(axis=1))

    def add_adjoint(self, half_bvn: Array, densities: PairVectors, multiply: Multiply) -> None:
        """From this rank's term of `half` to the densities."""
        vectors = half_bvn.shape[1]
        half_bvn = self._to_own_orbitals(self._row.sum_and_share_out(half_bvn, self._regions.sum(axis=1)))

        def transform(panel: Panel) -> Array:
            own_bvn = half_bvn[self._own(panel)]
            half = Factor.whole(own_bvn.reshape(len(own_bvn) * vectors, own_bvn.shape[2]))
            dense = np.empty((len(panel.rows_a), len(own_bvn) * vectors), np.float32)
            multiply(self._on_rows(self._inner_an, panel), half.T, dense)
            return dense.reshape(len(dense), len(own_bvn), vectors)

        for panel, dense_abv in zip(self.matrix.panels, thread_map(transform, self.matrix.panels), strict=True):
            self.matrix.transfer(panel, dense_abv, densities, fold=False)

    def _traded(self, vectors: int) -> tuple[Array, Array]:
        """With each rank of the column: the size of `half` on our orbitals and its states, and the other way round."""
        orbitals = self._regions[self._row.rank]
        states = np.diff(self._inner_bounds)
        rank = self._column.rank
        return vectors * orbitals[rank] * states, vectors * orbitals * states[rank]

    def _to_own_states(self, half_bvn: Array) -> Array:
        """From this rank's orbitals and all inner states, to the column's orbitals and its own states."""
        if not self._column.comm:
            return half_bvn
        outgoing = np.empty(half_bvn.size, np.float32)
        vectors = half_bvn.shape[1]
        for whole_bvn, part_bvn in self._by_row(half_bvn, outgoing):
            part_bvn[:] = whole_bvn
        arrived = self._column.all_to_all(outgoing, *self._traded(vectors))
        return arrived.reshape(self._regions[self._row.rank].sum(), vectors, self.own_inner)

    def _to_own_orbitals(self, half_bvn: Array) -> Array:
        """The way back."""
        if not self._column.comm:
            return half_bvn
        vectors = half_bvn.shape[1]
        orbitals = self._regions[self._row.rank, self._column.rank]
        received, sent = self._traded(vectors)
        arrived = self._column.all_to_all(half_bvn.ravel(), sent, received)
        own_bvn = np.empty((orbitals, vectors, self._inner_bounds[-1]), np.float32)
        for whole_bvn, part_bvn in self._by_row(own_bvn, arrived):
            whole_bvn[:] = part_bvn
        return own_bvn

    def _by_row(self, half_bvn: Array, flat: Array) -> list[tuple[Array, Array]]:
        """For the states of each row of the grid, their part of `half`, and its place in a message to all rows."""
        orbitals, vectors, _ = half_bvn.shape
        parts = np.split(flat, orbitals * vectors * self._inner_bounds[1:-1])
        return [
            (half_bvn[:, :, start:stop], part.reshape(orbitals, vectors, stop - start))
            for part, (start, stop) in zip(parts, pairwise(self._inner_bounds), strict=True)
        ]


def _on_orbitals(states: StateList, part: slice, reached_a: Array, team: Team) -> Array:
    """A component of all states of a list, on some orbitals. The ranks share the reading of them."""
    read_na = states.vectors(team.span(len(states)))[:, part]
    reached_by_rank = team.collect(reached_a.astype(np.int32))
    outgoing = np.concatenate([read_na[:, theirs_a] for theirs_a in reached_by_rank], axis=None)
    sent = [len(read_na) * len(theirs_a) for theirs_a in reached_by_rank]
    arrived = team.all_to_all(outgoing, sent, np.diff(even_bounds(len(states), team.size)) * len(reached_a))
    return arrived.reshape(len(states), len(reached_a))
