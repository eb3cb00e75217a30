"""Light in the dipole approximation: a unit field along j adds the potential energy r_j to an electron."""

import numpy as np

from mpi_tddft.drives.perturbation import Perturbation
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Drives
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.symmetry.directions import plan_directions


class Light(Perturbation):
    """Only the axes that the point group does not relate are solved."""

    def __init__(self, job: Job, system: System) -> None:
        super().__init__(job, system)
        self._axes_q = plan_directions(system.symmetry, job.response.directions).axes_q

    def drive_counts(self) -> dict[int, int]:
        return {irrep: len(axes) for irrep, axes in self._axes_q.items()}

    def drives(self, sector: Sector) -> Drives:
        dipoles_mx = sector.space.sites.moments_mx[:, 1:]
        axes = [self._axes_q[sector.irrep][d] for d in sector.drives]
        return Drives.constant(np.array([sector.space.fold(dipoles_mx[:, x]) for x in axes]), len(sector.energies_w))


def solved_axes(job: Job, system: System) -> int:
    return sum(Light(job, system).drive_counts().values())
