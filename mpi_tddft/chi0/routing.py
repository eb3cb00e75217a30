"""Moving blocks of a sharded pair vector from the ranks that own them to the ranks that need them, and back."""

import math

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.team import Team


class PairRouter:
    """A rank owns `own_p`, in that order, and needs the pairs that `wanted_p` marks. Arrays run over elements first."""

    def __init__(self, pairs: Pairs, own_p: Array, wanted_p: Array, team: Team) -> None:
        self._team = team
        sizes_p = np.diff(pairs.start_p)
        self._own_size = int(sizes_p[own_p].sum())
        counts = team.collect(len(own_p))
        owned_by_rank = np.split(team.join(own_p, counts), np.cumsum(counts)[:-1])
        asked_by_rank = [owned_p[wanted_p[owned_p]] for owned_p in owned_by_rank] if team.comm else [own_p]
        self._received = [int(sizes_p[asked_p].sum()) for asked_p in asked_by_rank]
        self.size = sum(self._received)
        self.start_p = _starts(np.concatenate(asked_by_rank), sizes_p)
        """Where each pair's block starts among the elements that arrive, or -1."""
        sent_by_rank = [asked_p for _, (asked_p,) in team.exchange(lambda rank: (asked_by_rank[rank],))]
        sent_p = np.concatenate(sent_by_rank)
        self._sent = [int(sizes_p[asked_p].sum()) for asked_p in sent_by_rank]
        self._runs = np.stack([_starts(own_p, sizes_p)[sent_p], sizes_p[sent_p]], axis=1)
        """The start among this rank's elements, and the length, of each block that it sends."""

    def deliver(self, own_e: Array) -> Array:
        own_e = np.ascontiguousarray(own_e)
        if not self._team.comm:
            return own_e
        outgoing_e = np.empty((sum(self._sent), *own_e.shape[1:]), own_e.dtype)
        move_runs(own_e.reshape(-1), outgoing_e.reshape(-1), self._runs * math.prod(own_e.shape[1:]), True)
        return self._team.all_to_all(outgoing_e, self._sent, self._received)

    def collect(self, needed_e: Array) -> Array:
        """The adjoint of `deliver`: each owner adds up what the ranks have for its pairs."""
        if not self._team.comm:
            return needed_e
        arrived_e = self._team.all_to_all(needed_e, self._received, self._sent)
        own_e = np.zeros((self._own_size, *needed_e.shape[1:]), needed_e.dtype)
        move_runs(own_e.reshape(-1), arrived_e.reshape(-1), self._runs * math.prod(own_e.shape[1:]), False)
        return own_e


@njit(cache=True, nogil=True, fastmath=True)
def move_runs(own: Array, message: Array, runs: Array, outwards: bool) -> None:
    """Copy runs of numbers into a message, end to end, or else add the message to them."""
    at = 0
    for start, length in runs:
        ours = own[start : start + length]
        theirs = message[at : at + length]
        if outwards:
            for n in range(length):
                theirs[n] = ours[n]
        else:
            for n in range(length):
                ours[n] += theirs[n]
        at += length


def _starts(listed_p: Array, sizes_p: Array) -> Array:
    """For every pair, where its block starts if those of a list lie end to end, or -1."""
    start_p = np.full(len(sizes_p), -1)
    start_p[listed_p] = np.cumsum(sizes_p[listed_p]) - sizes_p[listed_p]
    return start_p
