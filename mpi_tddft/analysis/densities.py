"""Induced densities at some energies. Groups hand in their density matrices, and all ranks put them on the grid."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from mpi_tddft.analysis.analysis import Reading, rounded
from mpi_tddft.analysis.dipoles import LightAnalysis
from mpi_tddft.analysis.field_sampler import FieldSampler
from mpi_tddft.analysis.medium import dielectric_of
from mpi_tddft.arrays import Array
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.units import BOHR_A


class InducedFields(LightAnalysis):
    stage = "densities"

    @staticmethod
    def wanted(job: Job) -> bool:
        return bool(job.analysis.densities_eV)

    @staticmethod
    def detailed_eV(job: Job) -> Sequence[float]:
        return rounded(job.analysis.densities_eV)

    def read(self, sector: Sector, solution: Solution) -> list[tuple[float, int, Array]]:
        """The energy, the solved axis, and the induced density as [real and imaginary part, element]."""
        wanted = np.flatnonzero(np.isin(sector.energies_w, self.detailed_eV(self.job))).tolist()
        found = []
        for w, (d, axis) in product(wanted, enumerate(self.axes(sector))):
            density_ze = np.zeros((2, self.state.pairs.size), np.float32)
            density_ze[:, sector.transitions.elements_e] = sector.transitions.density(solution.induced(w, d)).sum(
                axis=1
            )
            found.append((float(sector.energies_w[w]), axis, sector.team.sum(density_ze, root=0)))
        return found

    def assemble(self, readings: list[Reading], world: Team) -> dict[str, Any]:
        spacing = self.job.analysis.cube_spacing_A / BOHR_A
        sample, fields = FieldSampler(self.state, self.directions, self.origin_x, spacing, world), []
        if medium := dielectric_of(self.job.medium, self.state):
            sample.immerse(medium)
        for energy in self.detailed_eV(self.job):
            found = {axis: parts_ze for reading in readings for at, axis, parts_ze in reading.value if at == energy}
            fields += sample(energy, world.share(found))
        return {"fields": tuple(fields)}
