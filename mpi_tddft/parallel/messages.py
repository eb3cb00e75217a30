"""Messages between a few ranks of a team. Unlike a collective's, their cost does not grow with the team."""

from collections.abc import Mapping

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.team import Team, in_mpi, traffic


def send_and_receive(team: Team, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
    """Send an array to each of some other ranks, and fill one from each of some. Only those ranks take part."""
    if not team.comm:
        return
    parcels = {target: np.ascontiguousarray(array) for target, array in outgoing.items()}
    requests = [team.comm.Irecv(array, source) for source, array in incoming.items()]
    requests += [team.comm.Isend(array, target) for target, array in parcels.items()]
    with in_mpi():
        for request in requests:
            request.Wait()
    traffic.sent += sum(array.nbytes for array in parcels.values())


def shared_counts(bounds: Array, start: int, stop: int) -> Array:
    """How many of the items from `start` to `stop` lie between each two bounds."""
    return np.diff(np.clip(bounds, start, stop))


def move_rows(team: Team, rows: Array, old_bounds: Array, new_bounds: Array) -> Array:
    """This rank's consecutive rows of an array, after its split among the ranks has changed."""
    sent = shared_counts(new_bounds, *old_bounds[team.rank : team.rank + 2])
    received = shared_counts(old_bounds, *new_bounds[team.rank : team.rank + 2])
    return team.all_to_all(rows, sent, received)
