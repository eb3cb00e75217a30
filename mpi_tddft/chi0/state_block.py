"""Matrix elements <i|V|a> between the states i of one irrep and the states a of another, in one spin channel.

    <i|V|a> = Σ_b half_bi C_ab          half_bi = Σ_b' C_ib' V_b'b

The *inner* states i meet the sparse V, and the *outer* ones a the dense `half`. Blocks of pairs whose inner states lie
in one irrep share one pass through V.

For the inner sum, each rank takes the orbitals b of one region, and so needs little of V. For the outer sum the ranks
form a grid, whose rows have some inner states and whose columns have some outer ones. In between they trade `half`.
What a rank receives of it falls with the rows, and what it holds of the outer states with the columns. With P ranks
the grid has about ∛P columns, since `half` travels for every product and the outer states only once.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from mpi_tddft.arithmetic.matrix_product import Factor, Multiply
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList
from mpi_tddft.chi0.panels import PairVectors, Panel, PanelledMatrix
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.team import Team, even_bounds, grid_shape
from mpi_tddft.parallel.threads import thread_map


class Share:
    """One rank's pairs of a block, as a matrix [outer, inner]."""

    def __init__(self, block: PairBlock, order_b: Array, row: Team, column: Team) -> None:
        self.block = block
        self.inner = column.span(len(block.inner))
        self.outer = row.span(len(block.outer))
        outer = range(len(block.outer))[self.outer]
        read = outer[column.span(len(outer))]
        self.outer_nb = column.join(np.take(block.outer.vectors(slice(read.start, read.stop)), order_b, axis=1))
        self.shape = len(outer), self.inner.stop - self.inner.start
        self.size = self.shape[0] * self.shape[1]

    def sides(self, values: Callable[[StateList], Array]) -> tuple[Array, Array]:
        """A property of the sources and of the targets. They broadcast to the matrix."""
        inner = values(self.block.inner)[self.inner]
        outer = values(self.block.outer)[self.outer, None]
        return (outer, inner) if self.block.flipped else (inner, outer)


class StateBlock:
    """One rank's share of the blocks whose inner states lie in one irrep and channel."""

    def __init__(self, pairs: Pairs, blocks: Sequence[PairBlock], sharing: Team, vectors: int) -> None:
        self.channel = blocks[0].inner.channel
        self._row, self._column = row, column = sharing.grid()
        region = row.rank * column.size + column.rank  # those of a column lie side by side
        self.matrix = PanelledMatrix(pairs, blocks[0].inner.irrep, blocks[0].outer.irrep, region, sharing.size, vectors)
        self._regions = np.reshape(self.matrix.counts, (row.size, column.size))
        """The number of orbitals b of each rank, as [column, row]."""
        self._reached_a = np.unique(np.concatenate([np.zeros(0, int), *(one.rows_a for one in self.matrix.panels)]))
        self._orbital_a = pairs.orbitals.first_functions(blocks[0].inner.irrep)[self._reached_a]
        self._orbital_b = pairs.orbitals.first_functions(blocks[0].outer.irrep)[self.matrix.order_b]

        # The inner states of all blocks are sorted by the row of the grid that takes them.
        counts = np.array([np.diff(even_bounds(len(block.inner), column.size)) for block in blocks])
        order_n = np.argsort(np.repeat(np.indices(counts.shape)[1].ravel(), counts.ravel()), kind="stable")
        self._inner_bounds = np.append(0, np.cumsum(counts.sum(axis=0)))
        self._flipped_n = np.repeat([block.flipped for block in blocks], counts.sum(axis=1))[order_n]
        inner_na = np.concatenate([_on_orbitals(block.inner, self._reached_a, sharing) for block in blocks])
        self._inner_an = inner_na[order_n].T.copy()

        self.shares = [Share(block, self.matrix.order_b, row, column) for block in blocks]
        self.size = sum(share.size for share in self.shares)
        self.own_inner = sum(share.shape[1] for share in self.shares)
        entries = sum(len(panel.rows_a) * (panel.columns.stop - panel.columns.start) for panel in self.matrix.panels)
        self.flops = 2.0 * (len(order_n) * entries + self.size * len(self.matrix.order_b))
        """Of either direction, for one vector."""

    @staticmethod
    def bytes_of(orbitals: float, inner: float, outer: float, reached: float, sharing: int) -> float:
        """The states on one of so many ranks, whose region has `reached` a share of the orbitals."""
        return 4 * orbitals * (reached * inner + outer / grid_shape(sharing)[1])

    def _own(self, panel: Panel) -> slice:
        return slice(panel.columns.start - self.matrix.first, panel.columns.stop - self.matrix.first)

    def _on_rows(self, inner_an: Array, panel: Panel) -> Factor:
        return Factor(inner_an, np.searchsorted(self._reached_a, panel.rows_a))

    def _by_share(self, half_bvn: Array, pairs_vt: Array) -> Iterator[tuple[Share, Array, Array]]:
        """Each share, with its part of `half` and its pairs."""
        inner = np.cumsum([share.shape[1] for share in self.shares[:-1]], dtype=int)
        pairs = np.cumsum([share.size for share in self.shares[:-1]], dtype=int)
        return zip(self.shares, np.split(half_bvn, inner, axis=2), np.split(pairs_vt, pairs, axis=1), strict=True)

    def matrix_elements(
        self, operators: PairVectors, source_filter_a: Array | None, out_vt: Array, multiply: Multiply
    ) -> None:
        """Write <source|V|target> for the shares, one after another. A filter keeps some orbitals of the sources."""
        vectors = len(out_vt)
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
        half_bvn = self._row.join(self._to_own_states(half_bvn), self._regions.sum(axis=1))
        for share, own_bvn, own_vt in self._by_share(half_bvn, out_vt):
            if share.block.flipped and source_filter_a is not None:
                own_bvn[~source_filter_a[self._orbital_b]] = 0
            outer = Factor(share.outer_nb, slice(None), reused=vectors > 1)
            for v in range(vectors):
                multiply(outer, Factor.whole(own_bvn[:, v]), own_vt[v].reshape(share.shape))
            if share.block.flipped and operators.transpose_sign < 0:
                own_vt *= -1

    def add_densities(self, weights_vt: Array, densities: PairVectors, multiply: Multiply) -> None:
        """The adjoint of `matrix_elements`: add the symmetric part of Σ weight |source><target|."""
        vectors = len(weights_vt)
        half_bvn = np.empty((len(self.matrix.order_b), vectors, self.own_inner), np.float32)
        for share, own_bvn, own_vt in self._by_share(half_bvn, weights_vt):
            outer = Factor(share.outer_nb, slice(None), transposed=True, reused=vectors > 1)
            for v in range(vectors):
                multiply(outer, Factor.whole(own_vt[v].reshape(share.shape)), own_bvn[:, v])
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


def _on_orbitals(states: StateList, reached_a: Array, team: Team) -> Array:
    """All states of a list on some orbitals, as [state, orbital]. The ranks share the reading of them."""
    read_na = states.vectors(team.span(len(states)))
    reached_by_rank = team.collect(reached_a.astype(np.int32))
    outgoing = np.concatenate([read_na[:, theirs_a] for theirs_a in reached_by_rank], axis=None)
    sent = [len(read_na) * len(theirs_a) for theirs_a in reached_by_rank]
    arrived = team.all_to_all(outgoing, sent, np.diff(even_bounds(len(states), team.size)) * len(reached_a))
    return arrived.reshape(len(states), len(reached_a))
