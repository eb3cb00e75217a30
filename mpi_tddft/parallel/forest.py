"""Copies of the rows of a sharded array on the ranks that need them, by PETSc's star forests.

In PETSc's words an owner's row is a *root*, and each copy is a *leaf*. An exchange is begun by one call and ended by
another, so a rank can compute while its messages travel, and waits only for the ranks that it trades with.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.petsc import load_petsc
from mpi_tddft.parallel.team import Team, in_mpi, traffic

Arrival = Callable[[], Array]
"""Ends an exchange, and gives what it has brought."""


@cache
def _row_type(numbers: int) -> Any:
    from mpi4py import MPI

    return MPI.FLOAT.Create_contiguous(numbers).Commit()


class Forest:
    """Each rank owns the rows between two `bounds`, and needs the `wanted` ones. All calls are collective.

    Arrays are contiguous and in single precision. Nothing may change one between the begin and the end of its exchange.
    """

    def __init__(self, bounds: Array, wanted: Array, team: Team) -> None:
        self._team = team
        self.leaves = len(wanted)
        roots = int(bounds[team.rank + 1] - bounds[team.rank])
        if team.comm:
            owners = np.searchsorted(bounds, wanted, "right") - 1
            self._forest = _star_forest(roots, np.column_stack([owners, wanted - bounds[owners]]), team)
            with in_mpi():
                copies = np.array(self._forest.computeDegree())
            places = np.arange(copies.sum())
            self._foreign = int(np.count_nonzero(owners != team.rank))
        else:
            self._wanted = wanted
            copies = np.bincount(wanted, minlength=roots)
            places = np.argsort(wanted, kind="stable")
        starts = np.append(0, np.cumsum(copies))
        self._adding = csr_array((np.ones(len(places), np.float32), places, starts), (roots, len(places)))
        """Adds up the copies of each row, in the order of the ranks. So no sum depends on which message came first."""

    def fetch(self, own: Array, out: Array | None = None) -> Arrival:
        """Begin to copy the wanted rows from their owners."""
        arrived = np.empty((self.leaves, own.shape[1]), np.float32) if out is None else out
        if not self._team.comm:
            return lambda: own.take(self._wanted, axis=0, out=arrived)
        from mpi4py import MPI

        arguments = _row_type(own.shape[1]), own, arrived, MPI.REPLACE
        return self._begun(self._forest.bcastBegin, self._forest.bcastEnd, arguments, arrived)

    def add_up(self, copies: Array) -> Arrival:
        """The adjoint of `fetch`: begin to send rows to their owners, which sum them."""
        if not self._team.comm:
            return lambda: self._adding @ copies
        gathered = np.empty((self._adding.shape[1], copies.shape[1]), np.float32)
        arguments = _row_type(copies.shape[1]), copies, gathered
        arrival = self._begun(self._forest.gatherBegin, self._forest.gatherEnd, arguments, gathered)
        return lambda: self._adding @ arrival()

    def _begun(self, begin: Callable[..., None], end: Callable[..., None], arguments: tuple, result: Array) -> Arrival:
        traffic.sent += self._foreign * result.itemsize * math.prod(result.shape[1:])
        with in_mpi():
            begin(*arguments)

        def arrival() -> Array:
            with in_mpi():
                end(*arguments)
            return result

        return arrival


def _star_forest(roots: int, owners_and_places: Array, team: Team) -> Any:
    petsc = load_petsc()
    with in_mpi():
        petsc.garbage_cleanup(team.comm)  # forests that no rank uses any more still hold their buffers
        forest = petsc.SF().create(team.comm)
        forest.setGraph(roots, None, owners_and_places.astype(petsc.IntType).ravel())
        forest.setFromOptions()
        forest.setRankOrder(True)
        forest.setUp()
    return forest
