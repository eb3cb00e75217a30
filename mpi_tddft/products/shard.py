"""One rank's share of the pairs of centres: their vertices and projections."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import thread_map
from mpi_tddft.products.factors import FactorMaker, Interval
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.packed import Factors, Pack
from mpi_tddft.products.settings import Accuracy

T = TypeVar("T")


_TABLES = 12
"""Tables that a rank builds between two exchanges. Each takes up to a few MB."""
_PACK_BYTES, _PACK_BYTES_PER_FUNCTION = 2**23, 1000
"""A pack is a thread's task. It must outweigh starting the thread, and the block of densities that it returns."""


class PairShard:
    """The matrix that takes the potentials of product functions to this rank's elements of a pair vector."""

    def __init__(self, pairs: Pairs, functions: ProductFunctions, team: Team) -> None:
        self._function_count = functions.basis.size
        maker = FactorMaker(pairs, functions)
        intervals = maker.intervals()
        shares = _shares(intervals, team)
        pack_bytes = max(_PACK_BYTES, _PACK_BYTES_PER_FUNCTION * functions.basis.size)
        self._packs = list(_packs(_own_factors(maker, intervals, shares, team), pack_bytes))
        self.pairs_p = np.concatenate([np.zeros(0, int)] + [pack.pairs_p for pack in self._packs])
        """This rank's pairs, in the order of its elements. They ascend."""
        self.left_out_p = np.setdiff1d(np.concatenate(shares), self.pairs_p)
        """The rest of its share: pairs whose orbitals hardly overlap, and whose elements count as zero."""
        self.elements_e = ranges(pairs.start_p[self.pairs_p], np.diff(pairs.start_p)[self.pairs_p])
        """Where this rank's elements lie in a pair vector."""
        self.dominant_count = sum(pack.dominant_count for pack in self._packs)
        self.nbytes = self.elements_e.nbytes + sum(pack.nbytes for pack in self._packs)

    def apply(self, potentials_vm: Array) -> Array:
        """The matrix elements [v, e] of a block of potentials, in single precision."""
        block_vm = np.ascontiguousarray(potentials_vm, np.float32)
        values_ve = np.empty((len(block_vm), len(self.elements_e)), np.float32)
        for _ in self._each_pack(lambda pack: pack.apply(block_vm, values_ve)):
            pass
        return values_ve

    def transposed(self, values_ve: Array) -> Array:
        """This rank's share [v, m] of the expansions of a block of densities."""
        block_ve = np.ascontiguousarray(values_ve, np.float32)
        density_vm = np.zeros((len(block_ve), self._function_count), np.float32)

        def expand(pack: Pack) -> Array:
            part_vm = np.zeros_like(density_vm)
            pack.add_transposed(block_ve, part_vm)
            return part_vm

        for part_vm in self._each_pack(expand):
            density_vm += part_vm
        return density_vm

    def _each_pack(self, action: Callable[[Pack], T]) -> Iterator[T]:
        return thread_map(action, self._packs) if len(self._packs) > 1 else map(action, self._packs)


def _shares(intervals: list[Interval], team: Team) -> list[Array]:
    """This rank's pairs in each interval. Those of one interval cost alike, so equal runs balance time and memory."""
    shares, dealt = [], 0
    for interval in intervals:
        # As if pairs were dealt out in turn, so that the odd ones do not always fall to the same ranks.
        counts = np.bincount((dealt + np.arange(len(interval.pairs_p))) % team.size, minlength=team.size)
        start = counts[: team.rank].sum()
        shares.append(interval.pairs_p[start : start + counts[team.rank]])
        dealt += len(interval.pairs_p)
    return shares


def _own_factors(maker: FactorMaker, intervals: list[Interval], shares: list[Array], team: Team) -> Iterator[Factors]:
    """Ranks share out the building of the tables, and each then uses all of them for its own pairs."""
    step = _TABLES * team.size
    for start in range(0, len(intervals), step):
        built = team.collect(list(thread_map(maker.table, intervals[start + team.rank : start + step : team.size])))
        tasks = [
            (built[number % team.size][number // team.size], batch_p)
            for number, share_p in enumerate(shares[start : start + step])
            for batch_p in maker.batches(share_p)
        ]
        for factors in thread_map(lambda task: maker.factors(*task), tasks):
            yield from factors


def _packs(factors: Iterable[Factors], pack_bytes: int) -> Iterator[Pack]:
    waiting: list[Factors] = []
    waiting_bytes, start = 0, 0
    for one in factors:
        waiting.append(one)
        waiting_bytes += one.nbytes
        if waiting_bytes >= pack_bytes:
            pack = Pack(waiting, start)
            yield pack
            waiting, waiting_bytes, start = [], 0, pack.stop
    if waiting:
        yield Pack(waiting, start)


def shard_bytes(elements: float, accuracy: Accuracy) -> float:
    """Of a rank with so many elements of pair vectors. Each takes 210 bytes with six neighbours, as measured."""
    return 210 * elements * ((accuracy.neighbours + 2) / 8) ** 1.5
