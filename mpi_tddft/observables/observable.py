"""What an observable is: a way from a ground state, and its response to some drives, to a finding.

It names the observers that it needs. Each group of ranks `read`s what it has solved, and the readings of all groups are
then `assemble`d. `listed.py` names it, and so makes it known to the job, the plan, `analyze` and `plot`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.perturbation import Perturbation
from mpi_tddft.footprint import Footprint
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.observables.finding import Finding
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector


@dataclass(frozen=True, eq=False)
class Reading:
    """What an observable took from one task."""

    irrep: int
    drives: range
    energies_w: Array
    value: Any
    converged: bool


class Observable:
    """An observable overrides `read` and `assemble`, and whatever else it needs."""

    finding: ClassVar[type[Finding]]
    perturbation: ClassVar[type[Perturbation] | None] = None
    """Whose response it reads. Without one it needs the ground state alone."""
    stage = ""
    """The stage under which `assemble` is timed, if it takes long."""
    collective = False
    """Whether all ranks take part in `assemble`."""

    def __init__(self, job: Job, state: GroundState, detailed_eV: list[float]) -> None:
        self.job, self.state = job, state
        self.detailed_eV = detailed_eV
        """The energies at which it needs the induced density itself."""

    @staticmethod
    def without_repeats(job: Job) -> Job:
        """For `analyze`: the job without the costly work for what a finished run has already."""
        return job

    @staticmethod
    def demands(job: Job, system: System) -> tuple[int, int]:
        """For the plan: its observers for each drive, and its products with χ0 for each drive and frequency."""
        return 0, 0

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint | None:
        """For the plan: what `assemble` takes on rank 0, if that is much."""
        return None

    def observers(self, sector: Sector) -> Iterator[Array]:
        """Blocks [operator, pair] of the amplitudes of the operators whose response it needs at every energy."""
        return iter(())

    def read(self, sector: Sector, solution: Solution) -> Any:
        """On all ranks of a group, whose first rank's value is kept. The solution has only these observers."""
        raise NotImplementedError

    def assemble(self, readings: list[Reading], world: Team) -> Any:
        """The finding, or a tuple of them. Only rank 0 has readings, and only its value is kept."""
        raise NotImplementedError

    def summary(self) -> dict[str, Any]:
        """Entries of `summary.json` that belong to no finding."""
        return {}

    def detailed(self, sector: Sector) -> list[int]:
        """Where its energies lie among the sector's."""
        return np.flatnonzero(np.isin(sector.energies_w, self.detailed_eV)).tolist()

    def on_spectrum(self, readings: list[Reading], values: list[Array]) -> Array:
        """The sum of an array [energy, ...] from each reading, at the energies of the spectrum."""
        energies_w = self.job.response.energies_eV()
        total_w = np.zeros((len(energies_w), *values[0].shape[1:]), values[0].dtype)
        for reading, values_w in zip(readings, values, strict=True):
            total_w[np.isin(energies_w, reading.energies_w)] += values_w[np.isin(reading.energies_w, energies_w)]
        return total_w
