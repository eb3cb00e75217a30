"""Transition contribution maps: the absorption at one energy, resolved in the two states of each pair."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.ndimage import gaussian_filter

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.ground_state.frontier import rows_of_a_level
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.observable import ENERGY_TAG, Finding, Reading, View, energy_tag
from mpi_tddft.observables.transition_picture import map_figure
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.units import HARTREE_EV

_CELL_EV = 0.05
_LISTED = 50
_DEGENERATE_EV = 0.002
"""Levels this close count as one in the table, for the choice of states among them is arbitrary."""
LEADING = np.dtype(
    [("direction", "U3"), ("occupied_state", "i8"), ("empty_state", "i8")]
    + [(name, "f8") for name in ("occupied_eV", "empty_eV", "cross_section_A2", "fraction")]
    + [("spin", "i8")]
)
"""A row of `TransitionMap.leading`. States are rows of `levels.csv`, and their energies count from the Fermi level."""


@dataclass(frozen=True, eq=False)
class TransitionMap(Finding):
    """The absorption at one energy, spread over the energies of the occupied and the empty state."""

    STEMS = f"transitions_{ENERGY_TAG}"
    UNITS: ClassVar[Mapping[str, str]] = {
        "occupied_eV_i": "eV",
        "empty_eV_j": "eV",
        "weight_ij": "Angstrom^2",
        "dos_occupied_i": "1/eV",
        "dos_empty_j": "1/eV",
    }
    PICTURES: ClassVar[Mapping[str, str]] = {"transitions": "Run it with analysis.transitions_eV set"}

    energy_eV: float
    occupied_eV_i: Array
    """Both axes count from the Fermi level."""
    empty_eV_j: Array
    weight_ij: Array
    """In Å² per cell. The sum is the cross section."""
    dos_occupied_i: Array
    """In states per eV."""
    dos_empty_j: Array
    leading: Array
    """The largest transitions, as rows of `LEADING`."""

    @property
    def suffix(self) -> str:
        return f"_{energy_tag(self.energy_eV)}"

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {name: self.leading[name] for name in self.leading.dtype.names or ()}
        return {f"transitions{self.suffix}": columns}

    def draw(self, kind: str, view: View) -> Figure:
        return map_figure(self, view)


@dataclass(frozen=True, eq=False)
class Contributions:
    """One drive's share of a map, before smoothing."""

    weight_ij: Array
    largest: dict[tuple[int, int], float]
    """Å² for pairs of levels, each named by its first state."""


class StateAxes:
    """The axes of the maps, and the place of each state on them."""

    def __init__(self, state: GroundState) -> None:
        self._heights_n = energies_n = np.concatenate(state.filling.heights_q) * HARTREE_EV
        self._capacity = state.filling.capacity
        self._rows = rows_of_a_level(state)
        spin_n = np.repeat(np.arange(state.channels), len(energies_n) // state.channels)
        order = np.lexsort((energies_n, spin_n))
        self._spin_n = spin_n[order]
        self._energies_n = energies_n[order]
        self._filled_n = np.concatenate(state.occupations_q)[order]
        margin = 1 + 20 * state.temperature * HARTREE_EV
        self._occupied_i = _CELL_EV * np.arange(np.floor((energies_n.min() - 1) / _CELL_EV), np.ceil(margin / _CELL_EV))
        self._empty_j = _CELL_EV * np.arange(-np.ceil(margin / _CELL_EV), np.ceil((energies_n.max() + 1) / _CELL_EV))
        new_n = (np.diff(self._energies_n, prepend=-np.inf) > _DEGENERATE_EV) | (np.diff(self._spin_n, prepend=0) > 0)
        self._level_n = np.flatnonzero(new_n)[np.cumsum(new_n) - 1][np.argsort(order)]

    @staticmethod
    def _cells(energies: Array, axis: Array) -> Array:
        return np.rint((energies - axis[0]) / _CELL_EV).astype(int).clip(0, len(axis) - 1)

    def contributions(self, transitions: Transitions, weights_t: Array) -> Contributions:
        """From this rank's pairs' shares of the cross section."""
        occupied_t, empty_t = transitions.of_states(self._heights_n)
        shape = len(self._occupied_i), len(self._empty_j)
        cells_t = self._cells(occupied_t, self._occupied_i) * shape[1] + self._cells(empty_t, self._empty_j)
        weight_ij = transitions.team.sum(np.bincount(cells_t, weights_t, shape[0] * shape[1]).reshape(shape))
        occupied_t, empty_t = transitions.of_states(self._level_n)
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
        rows = []
        for i, a in sorted(totals, key=lambda key: -abs(totals[key]))[:_LISTED]:
            states = self._rows * i + 1, self._rows * a + 1, *self._energies_n[[i, a]]
            rows.append((directions, *states, totals[i, a], totals[i, a] / whole, self._spin_n[i]))
        densities = [
            gaussian_filter(np.bincount(self._cells(self._energies_n, axis), weights_n, len(axis)), width) / _CELL_EV
            for axis, weights_n in (
                (self._occupied_i, self._filled_n),
                (self._empty_j, self._capacity - self._filled_n),
            )
        ]
        leading = np.array(rows, LEADING)
        return TransitionMap(energy_eV, self._occupied_i, self._empty_j, weight_ij, densities[0], densities[1], leading)


class TransitionMaps(LightObservable):
    finding = TransitionMap

    def read(self, sector: Sector, solution: Solution) -> list[tuple[float, Contributions]]:
        """A pair's share of α is -γ[dipole] times its induced amplitude."""
        axes = StateAxes(self.state)
        found = []
        wanted = self.detailed(sector)
        for d, axis in enumerate(self.axes(sector) if wanted else ()):
            (dipole_t,) = sector.amplitudes(self.dipole_potential(sector, axis)[None])
            for w in wanted:
                energy = float(sector.energies_w[w])
                induced_zt = solution.induced(w, d)
                alpha_t = -dipole_t * (induced_zt[0] + 1j * induced_zt[1])
                weights_t = self.cross_section(energy, alpha_t).astype(float)
                found.append((energy, axes.contributions(sector.transitions, weights_t)))
        return found

    def assemble(self, readings: list[Reading], world: Team) -> tuple[TransitionMap, ...]:
        given = self.job.response
        axes = StateAxes(self.state)
        found = [pair for reading in readings for pair in reading.value]
        return tuple(
            axes.assemble(energy, given.broadening_eV, given.directions, [part for at, part in found if at == energy])
            for energy in self.detailed_eV
        )
