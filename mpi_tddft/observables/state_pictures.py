"""Natural transition orbitals and transition densities of chosen states.

The transition density is δn = Σ_t F_t γ_t[δ(r)] / √(2Ω). The cubes hold its charge -δn, whose dipole is the state's.
"""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.natural import PairOrder
from mpi_tddft.chi0.transitions import Work
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.cubes import write_cube
from mpi_tddft.ground_state.frontier import SPINS
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.observables.field_sampler import FieldSampler
from mpi_tddft.observables.observable import Finding, View
from mpi_tddft.observables.orbitals import cubes_footprint, orbital_cubes
from mpi_tddft.observables.searches import Found, Search, StateObservable, ranking
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure
from mpi_tddft.plots.orbital_panels import panels_figure
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.modes import Modes, all_pairs, signed_root
from mpi_tddft.solvers.problem import Sector
from mpi_tddft.symmetry.directions import Directions, Image
from mpi_tddft.terms.term import Model
from mpi_tddft.units import BOHR_A, HARTREE_EV

log = logging.getLogger("mpi_tddft")

_MOST_PAIRS, _LEAST_WEIGHT = 4, 0.1
"""The first pair of natural orbitals is always shown, and further ones if they have this weight."""


@dataclass(frozen=True, eq=False)
class StatePicture(Finding):
    STEMS = r"state_\d+(_density|_spin_density|_hole_\d|_electron_\d)?"
    UNITS: ClassVar[Mapping[str, str]] = {"origin_x": "Angstrom", "cubes": "atomic units"}
    PICTURES: ClassVar = {"state": "Run it with states.pictures set, or add them with analyze --states pictures=[1]"}

    state: int
    """Its row in the table, from 1."""
    energy_eV: float
    triplet: bool
    weights_n: Array
    spins_n: Array
    """Of the pairs of natural orbitals: 0 for up and 1 for down, or -1 without spin."""
    origin_x: Array
    spacing_A: float
    cubes: dict[str, Array]
    """`hole_1`, `electron_1` and so on; `density`, which a triplet lacks; and `spin_density`, which a singlet lacks."""

    @property
    def suffix(self) -> str:
        return f"_{self.state}"

    def summary(self) -> dict[str, Any]:
        return {"state": self.state, "energy_eV": self.energy_eV, "weights": self.weights_n}

    def _titles(self) -> dict[str, str]:
        titles = {"density": "transition density", "spin_density": "transition spin density"}
        for number, (weight, spin) in enumerate(zip(self.weights_n, self.spins_n, strict=True), 1):
            of_spin = f", spin {SPINS[spin]}" if spin >= 0 else ""
            titles |= {f"{side}_{number}": f"{side}, {weight:.0%}{of_spin}" for side in ("hole", "electron")}
        return titles

    def draw(self, kind: str, view: View) -> Figure:
        """A row for each pair of orbitals, with the densities on the right."""
        rows = [[f"hole_{number + 1}", f"electron_{number + 1}"] for number in range(len(self.weights_n))]
        for place, name in enumerate(name for name in self.cubes if name.endswith("density")):
            rows[place % len(rows)].append(name)
        titles = self._titles()
        panels = [[(titles[name], self.cubes[name]) for name in row] for row in rows]
        heading = f"State {self.state}{', a triplet,' * self.triplet} at {self.energy_eV:.2f} eV"
        return panels_figure(panels, self.origin_x, self.spacing_A, view.structure, heading)

    def write(self, folder: Path, view: View) -> None:
        """An analysis may have given this number to another state, whose cubes then go."""
        for path in folder.glob(f"state_{self.state}_*.cube"):
            if re.fullmatch(self.STEMS, path.stem) and path.stem.split("_", 2)[2] not in self.cubes:
                path.unlink()
        grid = self.origin_x / BOHR_A, self.spacing_A / BOHR_A
        for name, values_ggg in self.cubes.items():
            comment = (
                f"mpi-tddft state {self.state} at {self.energy_eV:.4f} eV: {self._titles()[name]}, in atomic units"
            )
            path = folder / f"state_{self.state}_{name}.cube"
            write_cube(path, values_ggg, *grid, view.structure, comment, view.converged)


@dataclass(frozen=True, eq=False)
class _Parts:
    """What the group that found a state hands to all ranks."""

    weights_n: Array
    spins_n: Array
    orbitals_na: Array
    """Each hole, and then its electron, as [state, component, orbital]."""
    density_ue: Array


def _densities(density_ue: Array, triplet: bool) -> dict[str, Array]:
    """The charge, and up less down. A triplet's one channel holds the latter."""
    if triplet:
        return {"spin_density": density_ue[0]}
    of_spin = {"spin_density": density_ue[0] - density_ue[1]} if len(density_ue) > 1 else {}
    return {"density": -density_ue.sum(axis=0)} | of_spin


class StatePictures(StateObservable):
    """A state's number is known only when all searches have ended. Until then each group keeps its candidates."""

    finding = StatePicture
    stage = "pictures"
    collective = True

    def __init__(self, job: Job, state: GroundState, detailed_eV: list[float]) -> None:
        super().__init__(job, state, detailed_eV)
        self._kept: dict[Search, tuple[Array, Array, Team]] = {}

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint:
        cubes = cubes_footprint(job, system, 5 * len(job.states.pictures))
        fine = FieldSampler.footprint(system, 1)
        return Footprint(cubes.kept, fine.passing, len(job.states.pictures) * (cubes.seconds + fine.seconds))

    def read_states(self, search: Search, sector: Sector, modes: Modes) -> None:
        amplitudes_nt = modes.amplitudes_nt[: max(self.job.states.pictures)].copy()
        self._kept[search] = amplitudes_nt, sector.space.pairs_p, sector.team

    def assemble(self, readings: list[Any], world: Team) -> tuple[StatePicture, ...]:
        state = self.state
        unturned = Directions(state.symmetry, {}, {"x": [Image(0, 0, 1.0)]})
        spacing = self.job.analysis.cube_spacing_A / BOHR_A
        sampler = FieldSampler(state, unturned, spacing, Model(state.species, None), world)
        pictures = []
        for number, search, n, square in world.on_first(lambda: self._chosen(readings)):
            own = self._parts(search, n, square) if search in self._kept else None
            parts = next(filter(None, world.collect(own)))
            origin_x, spacing_A, orbitals_nggg = orbital_cubes(self.job, state, parts.orbitals_na, world)
            names = (f"{side}_{k + 1}" for k in range(len(parts.weights_n)) for side in ("hole", "electron"))
            cubes = dict(zip(names, orbitals_nggg, strict=True))
            densities = _densities(parts.density_ue, search.triplet)
            cubes |= {name: sampler.on_cube(density_e, search.irrep) for name, density_e in densities.items()}
            facts = number, HARTREE_EV * float(signed_root(square)), search.triplet, parts.weights_n, parts.spins_n
            pictures.append(StatePicture(*facts, origin_x, spacing_A, cubes))
        return tuple(pictures)

    def _chosen(self, found: list[Found]) -> list[tuple[int, Search, int, Array]]:
        """Each picture's number, its search, its place there, and its Ω²."""
        states = [(one.search, n, square) for one in found for n, square in enumerate(one.squares_n)]
        ranks_n = ranking(found)
        for number in (number for number in self.job.states.pictures if number > len(states)):
            log.warning(f"state {number} has no picture, since only {len(states)} lie below states.below_eV")
        return [(number, *states[ranks_n[number - 1]]) for number in self.job.states.pictures if number <= len(states)]

    def _parts(self, search: Search, n: int, square: Array) -> _Parts | None:
        """On all ranks of a group, whose first gets the result."""
        state = self.state
        amplitudes_nt, own_p, team = self._kept[search]
        transitions = all_pairs(state, search.irrep, own_p, team, Work())
        density_ue = np.zeros((state.channels, state.pairs.size), np.float32)
        energy = np.sqrt(abs(square))
        density_ue[:, transitions.elements_e] = transitions.density(amplitudes_nt[[n]])[0] / np.sqrt(2 * energy)
        team.sum(density_ue, root=0)
        order = PairOrder(transitions, search.irrep)
        blocks = order.natural_orbitals(amplitudes_nt[[n]])
        if team.rank > 0:
            return None
        pairs = [(order.phases * weight, one, k) for one in blocks for k, weight in enumerate(one.weights_k)]
        pairs = sorted(pairs, key=lambda pair: -pair[0])[:: order.phases]
        pairs = pairs[:1] + [pair for pair in pairs[1:_MOST_PAIRS] if pair[0] >= _LEAST_WEIGHT]
        orbitals_na = []
        for _, one, k in pairs:
            orbitals_na.append(state.on_orbitals(one.block.sources.irrep, one.holes_ka[k]))
            orbitals_na.append(state.on_orbitals(one.block.targets.irrep, one.electrons_ka[k]))
        spins_n = np.array([one.block.sources.channel if state.channels > 1 else -1 for _, one, _ in pairs])
        return _Parts(np.array([pair[0] for pair in pairs]), spins_n, np.array(orbitals_na), density_ue)
