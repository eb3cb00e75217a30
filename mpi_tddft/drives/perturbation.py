"""What a perturbation is: the potentials that drive the electrons in each irrep."""

from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Drives
from mpi_tddft.solvers.sector import Sector


class Perturbation:
    """It is made from the centres alone, so that a plan can count its drives before there is a ground state."""

    checkpoint = ""
    """What its checkpoints' names begin with. Each perturbation has subspaces of its own."""
    sharing_power = 1.0
    """For the plan: a subspace grows as this power of the number of its drives."""

    def __init__(self, job: Job, system: System) -> None:
        self.job, self.system = job, system

    def drive_counts(self) -> dict[int, int]:
        """The irreps in which it has drives, and how many in each."""
        raise NotImplementedError

    def drives(self, sector: Sector) -> Drives:
        """Those that the sector solves."""
        raise NotImplementedError
