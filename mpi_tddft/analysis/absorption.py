"""The polarizability tensor in the user's frame, α_ij = -<r_i|χ|r_j>."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpi_tddft.analysis.analysis import Reading
from mpi_tddft.analysis.data import Spectrum
from mpi_tddft.analysis.dipoles import LightAnalysis
from mpi_tddft.arrays import Array
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.units import BOHR_A


class Absorption(LightAnalysis):
    def _other_axes(self, sector: Sector) -> list[int]:
        """The irrep's axes that are solved elsewhere. Here their dipoles are observers."""
        return [axis for axis in self.directions.axes_q[sector.irrep] if axis not in self.axes(sector)]

    def observers(self, sector: Sector) -> Iterator[Array]:
        if others := self._other_axes(sector):
            dipoles_mx = sector.space.sites.moments_mx[:, 1:]
            yield sector.amplitudes(np.array([sector.space.fold(dipoles_mx[:, axis]) for axis in others]))

    def read(self, sector: Sector, solution: Solution) -> Array:
        """The dipoles [energy, solved axis, component] in the symmetry frame."""
        axes = np.array(self.axes(sector))
        solved_wxx = np.zeros((len(sector.energies_w), 3, 3), complex)
        solved_wxx[:, axes[:, None], axes] = solution.alpha_wdd
        solved_wxx[:, axes[:, None], self._other_axes(sector)] = solution.observed_wdP
        return solved_wxx

    def assemble(self, readings: list[Reading], world: Team) -> dict[str, Any]:
        if not readings:
            return {}
        given, converged = self.job.response, all(reading.converged for reading in readings)
        alpha_wxx = self.directions.tensor(self.on_spectrum(readings, [reading.value for reading in readings]))
        epsilon = self.job.medium.epsilon
        spectrum = Spectrum(given.energies_eV(), alpha_wxx, given.directions, given.broadening_eV, converged, epsilon)
        return {"spectrum": spectrum, "summary": {"partials_origin_A": self.origin_x * BOHR_A}}
