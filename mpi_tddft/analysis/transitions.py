"""Transition contribution maps: the absorption at one energy, resolved in the two states of each pair."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from mpi_tddft.analysis.analysis import Reading, rounded
from mpi_tddft.analysis.data import LEADING, TransitionMap, cross_section
from mpi_tddft.analysis.dipoles import LightAnalysis
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.units import HARTREE_EV

_CELL_EV = 0.05
_LISTED = 50
_DEGENERATE_EV = 0.002
"""Levels this close count as one in the table, for the choice of states among them is arbitrary."""


@dataclass(frozen=True, eq=False)
class Contributions:
    """One drive's share of a map, before smoothing."""

    weight_ij: Array
    largest: dict[tuple[int, int], float]
    """Å² for pairs of levels, each named by its first state."""


class StateAxes:
    """The axes of the maps, and the place of each state on them."""

    def __init__(self, state: GroundState) -> None:
        self._energies_q = [heights_n * HARTREE_EV for heights_n in state.filling.heights_q]
        self._capacity = state.filling.capacity
        energies_n = np.concatenate(self._energies_q)
        order = np.argsort(energies_n)
        self._energies_n, self._filled_n = energies_n[order], np.concatenate(state.occupations_q)[order]
        margin = 1 + 20 * state.temperature * HARTREE_EV
        self._occupied_i = _CELL_EV * np.arange(np.floor((energies_n.min() - 1) / _CELL_EV), np.ceil(margin / _CELL_EV))
        self._empty_j = _CELL_EV * np.arange(-np.ceil(margin / _CELL_EV), np.ceil((energies_n.max() + 1) / _CELL_EV))
        firsts = np.flatnonzero(np.diff(self._energies_n, prepend=-np.inf) > _DEGENERATE_EV)
        self._level_q = [
            firsts[np.searchsorted(self._energies_n[firsts], e_n, "right") - 1] for e_n in self._energies_q
        ]

    @staticmethod
    def _cells(energies: Array, axis: Array) -> Array:
        return np.rint((energies - axis[0]) / _CELL_EV).astype(int).clip(0, len(axis) - 1)

    def contributions(self, transitions: Transitions, weights_t: Array) -> Contributions:
        """From this rank's pairs' shares of the cross section."""
        occupied_t, empty_t = transitions.of_states(self._energies_q)
        shape = len(self._occupied_i), len(self._empty_j)
        cells_t = self._cells(occupied_t, self._occupied_i) * shape[1] + self._cells(empty_t, self._empty_j)
        weight_ij = transitions.team.sum(np.bincount(cells_t, weights_t, shape[0] * shape[1]).reshape(shape))
        occupied_t, empty_t = transitions.of_states(self._level_q)
        top = np.argsort(-np.abs(weights_t))[: 200 * _LISTED]
        rows = zip(occupied_t[top].tolist(), empty_t[top].tolist(), weights_t[top].tolist(), strict=True)
        largest: dict[tuple[int, int], float] = {}
        for i, a, weight in (row for part in transitions.team.collect(list(rows)) for row in part):
            largest[i, a] = largest.get((i, a), 0.0) + weight
        return Contributions(weight_ij, largest)

    def assemble(
        self, energy_eV: float, broadening_eV: float, directions: str, parts: list[Contributions]
    ) -> TransitionMap:
        """The map of all drives, smoothed by a Gaussian as wide as the broadening, which keeps its sum."""
        width = max(broadening_eV, _CELL_EV) / _CELL_EV
        weight_ij = gaussian_filter(np.sum([part.weight_ij for part in parts], axis=0), width)
        keys = {key for part in parts for key in part.largest}
        totals = {key: sum(part.largest.get(key, 0.0) for part in parts) for key in keys}
        whole = weight_ij.sum() or 1.0
        rows = [
            (directions, i + 1, a + 1, self._energies_n[i], self._energies_n[a], totals[i, a], totals[i, a] / whole)
            for i, a in sorted(totals, key=lambda key: -abs(totals[key]))[:_LISTED]
        ]
        densities = [
            gaussian_filter(np.bincount(self._cells(self._energies_n, axis), weights_n, len(axis)), width) / _CELL_EV
            for axis, weights_n in (
                (self._occupied_i, self._filled_n),
                (self._empty_j, self._capacity - self._filled_n),
            )
        ]
        leading = np.array(rows, LEADING)
        return TransitionMap(energy_eV, self._occupied_i, self._empty_j, weight_ij, densities[0], densities[1], leading)


class TransitionMaps(LightAnalysis):
    @staticmethod
    def wanted(job: Job) -> bool:
        return bool(job.analysis.transitions_eV)

    @staticmethod
    def detailed_eV(job: Job) -> Sequence[float]:
        return rounded(job.analysis.transitions_eV)

    def read(self, sector: Sector, solution: Solution) -> list[tuple[float, Contributions]]:
        """A pair's share of α is -γ[dipole] times its induced amplitude."""
        axes, found = StateAxes(self.state), []
        wanted = np.flatnonzero(np.isin(sector.energies_w, self.detailed_eV(self.job))).tolist()
        for d, axis in enumerate(self.axes(sector) if wanted else ()):
            (dipole_t,) = sector.amplitudes(self.dipole_potential(sector, axis)[None])
            for w in wanted:
                energy, induced_zt = float(sector.energies_w[w]), solution.induced(w, d)
                alpha_t = -dipole_t * (induced_zt[0] + 1j * induced_zt[1])
                weights_t = cross_section(np.array(energy), alpha_t, self.job.medium.epsilon).astype(float)
                found.append((energy, axes.contributions(sector.transitions, weights_t)))
        return found

    def assemble(self, readings: list[Reading], world: Team) -> dict[str, Any]:
        given, axes, maps = self.job.response, StateAxes(self.state), []
        for energy in self.detailed_eV(self.job) if readings else ():
            parts = [part for reading in readings for at, part in reading.value if at == energy]
            maps.append(axes.assemble(energy, given.broadening_eV, given.directions, parts))
        return {"maps": tuple(maps)}
