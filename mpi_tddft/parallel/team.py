"""A set of ranks and its collectives. A team of one needs no MPI library."""

import math
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError, RunError
from mpi_tddft.parallel import parcels

T = TypeVar("T")

MESSAGE_BYTES = 2**28
"""Arrays travel in pieces of this size, since MPI counts in 32-bit integers."""


@dataclass
class Traffic:
    """What this process has spent on messages."""

    sent: int = 0
    """The bytes that it has handed over for other ranks."""
    cpu_seconds: float = 0.0
    """In MPI's calls, most of which is waiting."""


traffic = Traffic()


@contextmanager
def in_mpi() -> Iterator[None]:
    """Book the block's time as traffic. The rest of a rank's CPU time is its work."""
    began = time.process_time()
    yield
    traffic.cpu_seconds += time.process_time() - began


def _counted(value: object) -> bytes:
    """A value as it travels."""
    pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    traffic.sent += len(pickled)
    return pickled


def _pieces(array: Array) -> Iterator[Array]:
    if not array.flags.c_contiguous:
        raise ValueError("only contiguous arrays can be sent")
    flat = array.reshape(-1)
    step = MESSAGE_BYTES // array.itemsize
    for start in range(0, flat.size, step):
        yield flat[start : start + step]


def even_bounds(count: int, parts: int) -> Array:
    """The parts + 1 bounds that split `count` items evenly."""
    return np.arange(parts + 1) * count // parts


def weighted_bounds(costs: Array, parts: int) -> Array:
    """The parts + 1 bounds that split items, in order, into runs of nearly equal cost."""
    middles = np.cumsum(costs) - np.asarray(costs) / 2
    inner = np.searchsorted(middles, np.arange(1, parts) * np.sum(costs) / parts)
    return np.concatenate([[0], inner, [len(costs)]]).astype(int)


def grid_shape(ranks: int) -> tuple[int, int]:
    """Rows and columns that hold the ranks, with as many columns as divide them, up to their cube root."""
    columns = max(
        divisor for divisor in range(1, math.isqrt(ranks) + 1) if ranks % divisor == 0 and divisor**3 <= ranks
    )
    return ranks // columns, columns


@contextmanager
def _row_type(rows: Array) -> Iterator[Any]:
    """The MPI type of one row. Counted in rows, arrays far beyond 2 GB fit MPI's 32-bit integers."""
    from mpi4py import MPI

    row = MPI.BYTE.Create_contiguous(rows.itemsize * math.prod(rows.shape[1:])).Commit()
    try:
        yield row
    finally:
        row.Free()


def _spread(rows: Array, counts: Sequence[int] | Array, row: Any) -> list[Any]:
    """mpi4py's description of a buffer that holds so many rows for each rank."""
    sizes = list(map(int, counts))
    return [rows.reshape(-1).view(np.uint8), (sizes, list(accumulate(sizes[:-1], initial=0))), row]


class Team:
    """Every method but `span` is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = comm.rank if self.comm else 0
        self.size: int = comm.size if self.comm else 1
        self._splits: dict[int, Team] = {}
        self._grid: tuple[Team, Team] | None = None

    def span(self, count: int) -> slice:
        """This rank's even share of `count` items."""
        return slice(self.rank * count // self.size, (self.rank + 1) * count // self.size)

    def part(self, parts: int) -> int:
        """Which of `parts` runs of consecutive ranks holds this one."""
        return self.rank * parts // self.size

    def split(self, parts: int) -> "Team":
        """The ranks of this rank's `part`."""
        if parts == 1:
            return self
        if parts not in self._splits:
            self._splits[parts] = Team(self.comm.Split(self.part(parts), self.rank) if self.comm else None)
        return self._splits[parts]

    def grid(self) -> tuple["Team", "Team"]:
        """The ranks of this one's row, and those of its column, in the `grid_shape`."""
        if self._grid is None:
            rows, columns = grid_shape(self.size)
            column = Team(self.comm.Split(self.rank % columns, self.rank) if self.comm else None)
            self._grid = self.split(rows), column
        return self._grid

    def sum(self, array: Array, root: int | None = None) -> Array:
        """Add the ranks' arrays in place: on every rank, or on `root` alone."""
        if self.comm:
            from mpi4py import MPI

            traffic.sent += array.nbytes
            for piece in _pieces(array):
                with in_mpi():
                    if root is None:
                        self.comm.Allreduce(MPI.IN_PLACE, piece)
                    elif root == self.rank:
                        # MPICH 4.0 crashes on a long reduction in place unless the root is rank 0.
                        self.comm.Reduce(piece.copy(), piece, root=root)
                    else:
                        self.comm.Reduce(piece, None, root=root)
        return array

    def total(self, value: float) -> float:
        """The sum of one number over the ranks."""
        return float(self.sum(np.array([value], float))[0])

    def broadcast(self, array: Array, root: int) -> Array:
        """Overwrite `array` with that of `root`."""
        if self.comm:
            traffic.sent += array.nbytes * (root == self.rank)
            for piece in _pieces(array):
                with in_mpi():
                    self.comm.Bcast(piece, root=root)
        return array

    def each(self, rows: Array, counts: Sequence[int] | Array) -> Iterator[Array]:
        """Every rank's rows in turn, so that only one foreign shard is held at a time."""
        for root, count in enumerate(counts):
            mine = root == self.rank
            yield self.broadcast(
                np.ascontiguousarray(rows) if mine else np.empty((count, *rows.shape[1:]), rows.dtype), root
            )

    def share(self, value: T) -> T:
        """Rank 0's value."""
        with in_mpi():
            return self._pickler().bcast(value) if self.comm else value

    def collect(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        if not self.comm:
            return [value]
        pickled = _counted(value)
        with in_mpi():
            every = self.comm.allgather(pickled)
        return list(map(pickle.loads, every))

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and nothing elsewhere."""
        if not self.comm:
            return [value]
        pickled = _counted(value)
        with in_mpi():
            every = self._pickler().gather(pickled)
        return list(map(pickle.loads, every or []))

    def join(self, rows: Array, counts: Sequence[int] | Array | None = None) -> Array:
        """The ranks' rows one after another, on every rank. Their `counts` save a message, where they are known."""
        if not self.comm:
            return rows
        counts = self.collect(len(rows)) if counts is None else counts
        rows, joined = np.ascontiguousarray(rows), np.empty((sum(counts), *rows.shape[1:]), rows.dtype)
        traffic.sent += rows.nbytes
        if joined.size:
            with _row_type(rows) as row, in_mpi():
                self.comm.Allgatherv([rows.reshape(-1).view(np.uint8), len(rows), row], _spread(joined, counts, row))
        return joined

    def sum_and_share_out(self, rows: Array, counts: Sequence[int] | Array) -> Array:
        """This rank's rows of the sum of the ranks' arrays. It is the adjoint of `join`."""
        if not self.comm:
            return rows
        # Each rank adds up its own rows, in the order of the ranks, so the sum does not depend on the MPI library.
        parts = self.all_to_all(rows, counts, [counts[self.rank]] * self.size)
        return parts.reshape(self.size, counts[self.rank], *rows.shape[1:]).sum(axis=0)

    def all_to_all(self, rows: Array, sent: Sequence[int] | Array, received: Sequence[int] | Array) -> Array:
        """Send so many consecutive rows to each rank, and return those from each, one rank after another."""
        if not self.comm:
            return rows
        rows, arrived = np.ascontiguousarray(rows), np.empty((sum(received), *rows.shape[1:]), rows.dtype)
        if row_bytes := rows.itemsize * math.prod(rows.shape[1:]):
            traffic.sent += rows.nbytes - int(sent[self.rank]) * row_bytes
            with _row_type(rows) as row, in_mpi():
                self.comm.Alltoallv(_spread(rows, sent, row), _spread(arrived, received, row))
        return arrived

    def exchange(self, parcel: Callable[[int], tuple[Array, ...]]) -> Iterator[tuple[int, tuple[Array, ...]]]:
        """Send `parcel(rank)` to each rank, and give (source, parcel) for each one received. () is no parcel."""
        own = parcel(self.rank)
        arrived = [own]
        if self.comm:
            buffer, sent = parcels.pack([() if rank == self.rank else parcel(rank) for rank in range(self.size)])
            received = np.empty_like(sent)
            with in_mpi():
                self.comm.Alltoall(sent, received)
            units = np.split(self.all_to_all(buffer, sent, received), np.cumsum(received)[:-1])
            arrived = [own if rank == self.rank else parcels.unpack(part) for rank, part in enumerate(units)]
        return ((source, arrays) for source, arrays in enumerate(arrived) if arrays)

    def on_first(self, action: Callable[[], T]) -> T:
        """Run `action` on rank 0. Every rank gets its result, or its refusal."""
        if not self.comm:
            return action()
        outcome: Any = None
        if self.rank == 0:
            try:
                outcome = action()
            except (InputError, RunError) as error:
                outcome = error
        outcome = self.share(outcome)
        if isinstance(outcome, InputError | RunError):
            raise outcome
        return outcome

    def consume_on_first(self, items: Iterator[T], consume: Callable[[Iterator[T]], None]) -> None:
        """Rank 0 consumes items that take all ranks to make. If it fails, every rank gets its error at their end."""
        failure = None
        if self.rank == 0:
            try:
                consume(items)
            except RunError as error:
                failure = error
        for _ in items:
            pass
        if failure := self.share(failure):
            raise failure

    def _pickler(self) -> Any:
        """The communicator with pickle protocol 5, which has no 2 GB limit."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)


ALONE = Team()
