"""What a perturbation is, and the one that every response has: light."""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Drives, Sector
from mpi_tddft.symmetry.directions import plan_directions
from mpi_tddft.units import HARTREE_EV


class Perturbation:
    """The potentials that drive the electrons in each irrep. It knows the centres, but not their ground state."""

    checkpoint = ""
    """What its checkpoints' names begin with. Each perturbation has subspaces of its own."""
    sharing_power = 1.0
    """For the plan: a subspace grows as this power of the number of its drives."""

    def __init__(self, job: Job, system: System) -> None:
        self.job = job
        self.system = system

    def energies_eV(self) -> Array:
        """Those at which it is solved."""
        return self.job.response.energies_eV()

    def frequencies(self, energies_w: Array) -> Array:
        """z = ω + iη in hartree, for some of its energies."""
        return (energies_w + 1j * self.job.response.broadening_eV) / HARTREE_EV

    def drive_counts(self) -> dict[int, int]:
        """The irreps in which it has drives, and how many in each."""
        raise NotImplementedError

    def drives(self, sector: Sector) -> Drives:
        """Those that the sector solves."""
        raise NotImplementedError


class Light(Perturbation):
    """In the dipole approximation, a unit field along j adds the potential energy r_j to an electron.

    Only the axes that the point group does not relate are solved.
    """

    def __init__(self, job: Job, system: System) -> None:
        super().__init__(job, system)
        self._axes_q = plan_directions(system.symmetry, self.directions).axes_q

    @property
    def directions(self) -> str:
        return self.job.response.directions

    def drive_counts(self) -> dict[int, int]:
        return {irrep: len(axes) for irrep, axes in self._axes_q.items()}

    def drives(self, sector: Sector) -> Drives:
        dipoles_mx = sector.space.sites.moments_mx[:, 1:]
        axes = [self._axes_q[sector.irrep][d] for d in sector.drives]
        return Drives.constant(np.array([sector.space.fold(dipoles_mx[:, x]) for x in axes]), len(sector.energies_w))


def solved_axes(job: Job, system: System) -> int:
    return sum(Light(job, system).drive_counts().values())
