"""What an analysis is: a way from solved responses to something that a user reads.

It names the observers and the energies that it needs. Each group of ranks `read`s what it has solved, and the readings
of all groups are then `assemble`d.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector


@dataclass(frozen=True, eq=False)
class Reading:
    """What an analysis took from one task."""

    irrep: int
    drives: range
    energies_w: Array
    value: Any
    converged: bool


class Analysis:
    """An analysis overrides `read` and `assemble`, and whatever else it needs."""

    stage = ""
    """The stage under which `assemble` is timed, if it takes long."""

    def __init__(self, job: Job, state: GroundState) -> None:
        self.job, self.state = job, state

    @staticmethod
    def wanted(job: Job) -> bool:
        return True

    @staticmethod
    def detailed_eV(job: Job) -> Sequence[float]:
        """The energies at which it needs the induced density itself."""
        return ()

    def observers(self, sector: Sector) -> Iterator[Array]:
        """Blocks [operator, pair] of the amplitudes of the operators whose response it needs at every energy."""
        return iter(())

    def read(self, sector: Sector, solution: Solution) -> Any:
        """On all ranks of a group, whose first rank's value is kept. The solution has only these observers."""
        raise NotImplementedError

    def assemble(self, readings: list[Reading], world: Team) -> dict[str, Any]:
        """Fields of the `Result`, with entries for its `summary` under that name. Only rank 0 has readings."""
        raise NotImplementedError

    def on_spectrum(self, readings: list[Reading], values: list[Array]) -> Array:
        """The sum of an array [energy, ...] from each reading, at the energies of the spectrum."""
        energies_w = self.job.response.energies_eV()
        total_w = np.zeros((len(energies_w), *values[0].shape[1:]), values[0].dtype)
        for reading, values_w in zip(readings, values, strict=True):
            total_w[np.isin(energies_w, reading.energies_w)] += values_w[np.isin(reading.energies_w, energies_w)]
        return total_w


def rounded(energies: Sequence[float]) -> list[float]:
    """Energies of an analysis, rounded as those of the spectrum are, so that equal ones compare equal."""
    return np.round(energies, 10).tolist()
