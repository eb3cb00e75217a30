"""Moving blocks of a sharded pair vector from the ranks that own them to the ranks that need them, and back."""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.parallel.forest import Forest
from mpi_tddft.parallel.team import Team

_GRAIN = 16
"""Elements that travel as one row of the forest: a cache line. Longer rows would carry more of unwanted pairs."""


class PairRouter:
    """A rank owns `own_p`, in that order, and needs the pairs that `wanted_p` marks.

    Each vector and channel is an exchange of its own, so one is prepared or added up while the others travel.
    """

    def __init__(self, pairs: Pairs, own_p: Array, wanted_p: Array, team: Team) -> None:
        sizes_p = np.diff(pairs.start_p)
        self._own_size = int(sizes_p[own_p].sum())
        own_start_p = np.cumsum(sizes_p[own_p]) - sizes_p[own_p]
        self.start_p = np.full(len(sizes_p), -1)
        """Where each pair's block starts among the elements that arrive, or -1."""
        self._forest = None
        if not team.comm:
            self.size = self._own_size
            self.start_p[own_p] = own_start_p
            return
        # The ranks' elements lie end to end, each rank's filled up to whole grains.
        bounds = np.cumsum([0, *team.collect(-(-self._own_size // _GRAIN))])
        owned_p, first_p = team.join(np.column_stack([own_p, own_start_p + _GRAIN * bounds[team.rank]])).T
        first_p = first_p[wanted_p[owned_p]]
        needed_p = owned_p[wanted_p[owned_p]]
        first_grain_p = first_p // _GRAIN
        grains = np.unique(ranges(first_grain_p, -(-(first_p + sizes_p[needed_p]) // _GRAIN) - first_grain_p))
        self.size = _GRAIN * len(grains)
        self.start_p[needed_p] = _GRAIN * np.searchsorted(grains, first_grain_p) + first_p % _GRAIN
        self._forest = Forest(bounds, grains, team)

    def deliver(self, own_vue: Array) -> Array:
        """The elements that this rank needs."""
        if self._forest is None:
            return np.ascontiguousarray(own_vue, np.float32)
        needed_vue = np.empty((*own_vue.shape[:2], self.size), np.float32)
        arrivals = []
        for v, u in np.ndindex(own_vue.shape[:2]):
            padded_e = np.pad(own_vue[v, u].astype(np.float32, copy=False), (0, -self._own_size % _GRAIN))
            arrivals.append(self._forest.fetch(padded_e.reshape(-1, _GRAIN), needed_vue[v, u].reshape(-1, _GRAIN)))
        for arrival in arrivals:
            arrival()
        return needed_vue

    def collect(self, needed_vue: Array) -> Array:
        """The adjoint of `deliver`: each owner adds up what the ranks have for its pairs."""
        if self._forest is None:
            return needed_vue
        own_vue = np.empty((*needed_vue.shape[:2], self._own_size), np.float32)
        places = list(np.ndindex(own_vue.shape[:2]))
        arrivals = [self._forest.add_up(needed_vue[place].reshape(-1, _GRAIN)) for place in places]
        for place in places:
            own_vue[place] = arrivals.pop(0)().ravel()[: self._own_size]
        return own_vue
