"""A set of ranks and its collectives. A team of one needs no MPI library."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError, RunError

T = TypeVar("T")

MESSAGE_BYTES = 2**28
"""Arrays travel in pieces of this size, since MPI counts in 32-bit integers."""


@dataclass
class Traffic:
    """The bytes that this process has handed to collectives."""

    sent: int = 0


traffic = Traffic()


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


class Team:
    """Every method but `span` is collective."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = comm.rank if self.comm else 0
        self.size: int = comm.size if self.comm else 1
        self._splits: dict[int, Team] = {}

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

    def sum(self, array: Array, root: int | None = None) -> Array:
        """Add the ranks' arrays in place: on every rank, or on `root` alone."""
        if self.comm:
            from mpi4py import MPI

            traffic.sent += array.nbytes
            for piece in _pieces(array):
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
        return self._pickler().bcast(value) if self.comm else value

    def collect(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return self.comm.allgather(value) if self.comm else [value]

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and nothing elsewhere."""
        return (self._pickler().gather(value) or []) if self.comm else [value]

    def join(self, rows: Array) -> Array:
        """The ranks' rows one after another, on every rank."""
        if not self.comm:
            return rows
        bounds = np.cumsum([0, *self.collect(len(rows))])
        joined = np.zeros((bounds[-1], *rows.shape[1:]), rows.dtype)
        joined[bounds[self.rank] : bounds[self.rank + 1]] = rows
        return self.sum(joined)

    def exchange(self, parcel: Callable[[int], tuple[Array, ...]]) -> Iterator[tuple[int, tuple[Array, ...]]]:
        """Send `parcel(rank)` to each rank, and yield (source, parcel) for each one received. Exhaust it."""
        yield self.rank, parcel(self.rank)
        for shift in range(1, self.size):
            target, source = (self.rank + shift) % self.size, (self.rank - shift) % self.size
            arrays = tuple(np.ascontiguousarray(array) for array in parcel(target))
            traffic.sent += sum(array.nbytes for array in arrays)
            yield source, self._pickler().sendrecv(arrays, target, source=source)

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
