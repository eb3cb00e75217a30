"""The energy loss of a fast electron: -Im <V|χ|V> / π for each unit of energy.

χ is symmetric, so the real and the imaginary part of V do not mix. The loss is the sum over both, and over the irreps.
"""

from functools import cached_property
from typing import Any

import numpy as np

from mpi_tddft.analysis.analysis import Analysis, Reading
from mpi_tddft.analysis.paths import Paths
from mpi_tddft.arrays import Array
from mpi_tddft.findings.loss import Loss
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.units import HARTREE_EV, LIGHT_SPEED


class EnergyLoss(Analysis):
    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.job, self.state)

    def read(self, sector: Sector, solution: Solution) -> Array:
        """These drives' share of the loss per eV, as [energy, path]."""
        paths = self._paths
        loss_wP = np.zeros((len(sector.energies_w), len(paths.feet_Px)))
        for d, number in enumerate(sector.drives):
            path, _ = paths.drives_q[sector.irrep][number]
            strength = 2 / paths.speed / paths.scale(path)
            loss_wP[:, path] += strength**2 * solution.alpha_wdd[:, d, d].imag / (np.pi * HARTREE_EV)
        return loss_wP

    def assemble(self, readings: list[Reading], world: Team) -> dict[str, Any]:
        if not readings:
            return {}
        paths, solved_wP = self._paths, self.on_spectrum(readings, [reading.value for reading in readings])
        loss = Loss(
            self.job.response.energies_eV(),
            solved_wP.T[paths.solved_as_P],
            paths.users_points_Px,
            paths.users_direction_x,
            self.job.beam.energy_keV,
            float(paths.speed / LIGHT_SPEED),
        )
        return {"loss": loss}
