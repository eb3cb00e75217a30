"""ScaLAPACK's layout of a square matrix, and the way there and back from even shares of rows.

Ranks form a grid, row by row. Square blocks of the matrix are dealt out to the grid's rows and columns in turn.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.team import Team, even_bounds

BLOCK = 48
"""Rows and columns of a block: enough for BLAS to be fast, and few enough to share the work out evenly."""
SMALLEST_SHARE = 400
"""The least rows and columns of a rank. Two ranks take as long as one for 700 rows, and 0.8 of that for 2,000."""
ROWS_AT_A_TIME = 512
"""A rank sends its rows in runs of this many, so that the messages take little memory beside the matrix."""
_MOST_OBLONG = 3
"""A grid has at most this many columns for each row. A squarer one sends less, even if it leaves a rank out."""


@dataclass(frozen=True)
class BlockCyclic:
    """A matrix of `size` rows on a grid of ranks. Ranks beyond the grid hold nothing."""

    size: int
    grid_rows: int
    grid_columns: int

    @classmethod
    def of(cls, size: int, ranks: int) -> "BlockCyclic":
        """The largest grid that pays, and of those the squarest."""
        longest = max(1, size // SMALLEST_SHARE)
        heights = range(1, min(math.isqrt(ranks), longest) + 1)
        shapes = [(rows, min(ranks // rows, _MOST_OBLONG * rows, longest)) for rows in heights]
        return cls(size, *max(shapes, key=lambda shape: (math.prod(shape), shape[0])))

    @property
    def ranks(self) -> int:
        return self.grid_rows * self.grid_columns

    def rows(self, rank: int) -> Array:
        """The rows of the matrix of which a rank holds a part."""
        return self._dealt(rank // self.grid_columns, self.grid_rows) if rank < self.ranks else np.arange(0)

    def columns(self, rank: int) -> Array:
        """Its columns, likewise."""
        return self._dealt(rank % self.grid_columns, self.grid_columns) if rank < self.ranks else np.arange(0)

    def _dealt(self, place: int, places: int) -> Array:
        starts = np.arange(place * BLOCK, self.size, places * BLOCK)
        indices = (starts[:, None] + np.arange(BLOCK)).ravel()
        return indices[indices < self.size]

    def distribute(self, rows_ab: Array, team: Team) -> Array:
        """This rank's part, in Fortran's order, of a symmetric matrix of which each rank has its even share of rows."""
        if team.size == 1:
            return rows_ab.T
        # The matrix is symmetric, so each of its rows is sent as a column.
        rows, columns = self.rows(team.rank), self.columns(team.rank)
        part_ba = np.empty((len(columns), len(rows)), rows_ab.dtype)
        bounds = even_bounds(self.size, team.size)
        for offset in range(0, np.diff(bounds).max(), ROWS_AT_A_TIME):
            starts = np.minimum(bounds[:-1] + offset, bounds[1:])
            stops = np.minimum(starts + ROWS_AT_A_TIME, bounds[1:])
            run = slice(starts[team.rank], stops[team.rank])
            parts = [
                rows_ab[np.ix_(offset + _within(self.columns(target), run), self.rows(target))].ravel()
                for target in range(team.size)
            ]
            firsts, lasts = np.searchsorted(columns, [starts, stops])
            arrived = team.all_to_all(np.concatenate(parts), list(map(len, parts)), len(rows) * (lasts - firsts))
            places = np.concatenate([np.arange(first, last) for first, last in zip(firsts, lasts, strict=True)])
            part_ba[places] = arrived.reshape(len(places), len(rows))
        return part_ba.T

    def collect(self, part_an: Array, count: int, team: Team) -> Array:
        """From this rank's part of a matrix's first `count` columns to its even share of them, as [column, row]."""
        if team.size == 1:
            return part_an.T
        own = team.span(count)
        places = [(_within(self.columns(source), own), self.rows(source)) for source in range(self.ranks)]
        received = np.zeros(team.size, int)
        received[: self.ranks] = [len(columns) * len(rows) for columns, rows in places]
        sent = len(part_an) * np.diff(np.searchsorted(self.columns(team.rank), even_bounds(count, team.size)))
        parts = np.split(team.all_to_all(part_an.T.ravel(), sent, received), np.cumsum(received))
        columns_na = np.empty((own.stop - own.start, self.size), part_an.dtype)
        for (columns, rows), part in zip(places, parts, strict=False):
            columns_na[np.ix_(columns, rows)] = part.reshape(len(columns), len(rows))
        return columns_na


def _within(indices: Array, span: slice) -> Array:
    """Those in a span, counted from its start."""
    return indices[(indices >= span.start) & (indices < span.stop)] - span.start
