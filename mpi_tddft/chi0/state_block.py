"""Matrix elements <i|V|a> between the sources of one irrep and the targets of another, in one spin channel.

    <i|V|a> = Σ_b half_bi C_ab          half_bi = Σ_b' C_ib' V_b'b

For the inner sum, each rank that shares the block takes the orbitals b of one region, and so needs little of V. For the
outer sum the ranks form a grid, whose rows have some sources and whose columns have some targets. In between they trade
`half`. What a rank receives of it falls with the rows, and what it holds of the targets with the columns. With P ranks
the grid has about ∛P columns, since `half` travels for every product and the targets only once.
"""

from itertools import pairwise

import numpy as np

from mpi_tddft.arithmetic.matrix_product import Factor, Multiply
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList
from mpi_tddft.chi0.panels import PairVectors, Panel, PanelledMatrix
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.team import Team, even_bounds, grid_shape
from mpi_tddft.parallel.threads import thread_map


class StateBlock:
    """One rank's share of a block of pairs."""

    def __init__(self, pairs: Pairs, block: PairBlock, sharing: Team) -> None:
        self.lists = block
        self.channel = block.sources.channel
        self._row, self._column = row, column = sharing.grid()
        region = row.rank * column.size + column.rank  # those of a column lie side by side
        self.matrix = PanelledMatrix(pairs, block.sources.irrep, block.targets.irrep, region, sharing.size)
        self._regions = np.reshape(self.matrix.counts, (row.size, column.size))
        """The number of orbitals b of each rank, as [column, row]."""
        self._orbital_a = pairs.orbitals.first_functions(block.sources.irrep)

        filled = len(block.sources)
        self.sources = column.span(filled)
        self._source_bounds = even_bounds(filled, column.size)
        self._reached_a = np.unique(np.concatenate([np.zeros(0, int), *(one.rows_a for one in self.matrix.panels)]))
        self._sources_an = _all_sources(block.sources, self._reached_a, sharing)

        self.targets = row.span(len(block.targets))
        empty = range(len(block.targets))[self.targets]
        read = empty[column.span(len(empty))]
        read_nb = block.targets.vectors(slice(read.start, read.stop))
        self._targets_nb = column.join(np.take(read_nb, self.matrix.order_b, axis=1))

        self.shape = len(empty), self.sources.stop - self.sources.start
        """[target, source] of this rank."""
        entries = sum(len(panel.rows_a) * (panel.columns.stop - panel.columns.start) for panel in self.matrix.panels)
        self.flops = 2.0 * (filled * entries + self.shape[1] * self._targets_nb.size)
        """Of either direction, for one vector."""

    @staticmethod
    def bytes_of(orbitals: float, filled: float, reached: float, sharing: int) -> float:
        """The states on one of so many ranks, whose region has `reached` a share of the orbitals."""
        return 4 * orbitals * (reached * filled + (orbitals - filled) / grid_shape(sharing)[1])

    def _own(self, panel: Panel) -> slice:
        return slice(panel.columns.start - self.matrix.first, panel.columns.stop - self.matrix.first)

    def _sources_on(self, rows_a: Array) -> Factor:
        return Factor(self._sources_an, np.searchsorted(self._reached_a, rows_a))

    def matrix_elements(
        self, operators: PairVectors, source_filter_a: Array | None, out_vt: Array, multiply: Multiply
    ) -> None:
        """Write [vector, target × source]. A filter keeps only some orbitals in the expansion of the sources."""
        vectors = len(out_vt)
        sources = self._source_bounds[-1]
        half_bvn = np.empty((self._regions[self._row.rank, self._column.rank], vectors, sources), np.float32)

        def transform(panel: Panel) -> None:
            own = self._own(panel)
            rows_a = panel.rows_a
            dense_abv = np.zeros((len(rows_a), own.stop - own.start, vectors), np.float32)
            self.matrix.transfer(panel, dense_abv, operators, fold=True)
            if source_filter_a is not None:
                kept_a = source_filter_a[self._orbital_a[rows_a]]
                dense_abv = dense_abv[kept_a]
                rows_a = rows_a[kept_a]
            width = dense_abv.shape[1] * vectors
            dense = Factor.whole(dense_abv.reshape(len(rows_a), width))
            multiply(dense.T, self._sources_on(rows_a), half_bvn[own].reshape(width, sources))

        for _ in thread_map(transform, self.matrix.panels):
            pass
        half_bvn = self._row.join(self._to_own_sources(half_bvn), self._regions.sum(axis=1))
        for v in range(vectors):
            half_bn = Factor.whole(half_bvn[:, v])
            out_nn = out_vt[v].reshape(self.shape)
            multiply(Factor.whole(self._targets_nb), half_bn, out_nn)

    def add_densities(self, weights_vt: Array, densities: PairVectors, multiply: Multiply) -> None:
        """The adjoint of `matrix_elements`: add the symmetric part of Σ weight |source><target|."""
        vectors = len(weights_vt)
        sources = self._source_bounds[-1]
        half_bvn = np.empty((self._targets_nb.shape[1], vectors, self.shape[1]), np.float32)
        for v in range(vectors):
            weights_nn = Factor.whole(weights_vt[v].reshape(self.shape))
            multiply(Factor.whole(self._targets_nb).T, weights_nn, half_bvn[:, v])
        half_bvn = self._to_own_orbitals(self._row.sum_and_share_out(half_bvn, self._regions.sum(axis=1)))

        def transform(panel: Panel) -> Array:
            own_bvn = half_bvn[self._own(panel)]
            half = Factor.whole(own_bvn.reshape(len(own_bvn) * vectors, sources))
            dense = np.empty((len(panel.rows_a), len(own_bvn) * vectors), np.float32)
            multiply(self._sources_on(panel.rows_a), half.T, dense)
            return dense.reshape(len(dense), len(own_bvn), vectors)

        for panel, dense_abv in zip(self.matrix.panels, thread_map(transform, self.matrix.panels), strict=True):
            self.matrix.transfer(panel, dense_abv, densities, fold=False)

    def _traded(self, vectors: int) -> tuple[Array, Array]:
        """With each rank of the column: the size of `half` on our orbitals and its sources, and the other way round."""
        orbitals = self._regions[self._row.rank]
        sources = np.diff(self._source_bounds)
        rank = self._column.rank
        return vectors * orbitals[rank] * sources, vectors * orbitals * sources[rank]

    def _to_own_sources(self, half_bvn: Array) -> Array:
        """From this rank's orbitals and all sources, to the column's orbitals and this rank's sources."""
        if not self._column.comm:
            return half_bvn
        outgoing = np.empty(half_bvn.size, np.float32)
        vectors = half_bvn.shape[1]
        for whole_bvn, part_bvn in self._by_row(half_bvn, outgoing):
            part_bvn[:] = whole_bvn
        arrived = self._column.all_to_all(outgoing, *self._traded(vectors))
        return arrived.reshape(self._regions[self._row.rank].sum(), vectors, self.shape[1])

    def _to_own_orbitals(self, half_bvn: Array) -> Array:
        """The way back."""
        if not self._column.comm:
            return half_bvn
        vectors = half_bvn.shape[1]
        orbitals = self._regions[self._row.rank, self._column.rank]
        received, sent = self._traded(vectors)
        arrived = self._column.all_to_all(half_bvn.ravel(), sent, received)
        own_bvn = np.empty((orbitals, vectors, self._source_bounds[-1]), np.float32)
        for whole_bvn, part_bvn in self._by_row(own_bvn, arrived):
            whole_bvn[:] = part_bvn
        return own_bvn

    def _by_row(self, half_bvn: Array, flat: Array) -> list[tuple[Array, Array]]:
        """For the sources of each row of the grid, their part of `half`, and its place in a message to all rows."""
        orbitals, vectors, _ = half_bvn.shape
        parts = np.split(flat, orbitals * vectors * self._source_bounds[1:-1])
        return [
            (half_bvn[:, :, start:stop], part.reshape(orbitals, vectors, stop - start))
            for part, (start, stop) in zip(parts, pairwise(self._source_bounds), strict=True)
        ]


def _all_sources(sources: StateList, reached_a: Array, team: Team) -> Array:
    """The filled states on some orbitals, as [orbital, state]. The ranks share the reading of them."""
    filled = len(sources)
    read_na = sources.vectors(team.span(filled))
    reached_by_rank = team.collect(reached_a.astype(np.int32))
    outgoing = np.concatenate([read_na[:, theirs_a] for theirs_a in reached_by_rank], axis=None)
    sent = [len(read_na) * len(theirs_a) for theirs_a in reached_by_rank]
    arrived = team.all_to_all(outgoing, sent, np.diff(even_bounds(filled, team.size)) * len(reached_a))
    return arrived.reshape(filled, len(reached_a)).T.copy()
