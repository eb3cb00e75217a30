"""One group's searches for excited states."""

import logging
from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.natural import PairOrder
from mpi_tddft.chi0.transitions import Work
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.watch import Watch
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.observables.searches import THERMAL, Found, Search, StateObservable, wanted_after
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.casida import dense_modes
from mpi_tddft.solvers.davidson import lowest_modes
from mpi_tddft.solvers.modes import CasidaMatrix, IndefiniteMetric, Modes, all_pairs, instability
from mpi_tddft.solvers.problem import Sector
from mpi_tddft.spaces.space import Space
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")


@dataclass(frozen=True, eq=False)
class SearchReport:
    """What one search gives. The fields are those of a `TaskReport`."""

    readings: list[Found]
    converged: bool
    flaw: str
    accuracy: dict[str, float]
    work: Array
    sizes: dict[str, int]


class StateSearcher:
    """Its searches follow one another, and each needs only the states that those before it leave room for."""

    def __init__(self, job: Job, state: GroundState, checkpoints: Checkpoints, watch: Watch) -> None:
        self._job = job
        self._state = state
        self._checkpoints = checkpoints
        self._watch = watch
        self._found_n: list[float] = []
        self.listings = [one for one in OBSERVABLES if one.asked(job) and one.observable.reads_states]
        self.observables = [listing.observable(job, state, []) for listing in self.listings]

    def report(self, search: Search, space: Space) -> SearchReport:
        team = space.team
        spent = Work()
        with self._watch.stage("states"):
            sector = Sector(
                space, all_pairs(self._state, space.irrep, space.pairs_p, team, spent), np.zeros(1), range(0)
            )
            filled_t, empty_t = sector.transitions.of_states(np.concatenate(self._state.occupations_q))
            kept_t = filled_t - empty_t > THERMAL * self._state.filling.capacity
            matrix = CasidaMatrix(sector, slice(None) if kept_t.all() else kept_t)
            places_t = PairOrder(sector.transitions, search.irrep).places_t[matrix.kept_t]
            try:
                modes = self._modes(search, matrix, places_t)
                flaw = instability(modes.squares_n.min(initial=0.0), "triplet" if search.triplet else "mode")
            except IndefiniteMetric as error:
                modes = Modes.none(len(places_t), converged=True)
                flaw = f"{error}. So the states of an irrep are missing"
        self._found_n += modes.squares_n.tolist()
        # A mode's sign is free. A fixed vector chooses it, so that it is the same on any ranks.
        signs_n = np.copysign(1, matrix.dots(modes.amplitudes_nt, np.cos(places_t, dtype=np.float32)[None]))
        modes = modes.changed(lambda vectors_nt: matrix.widened(signs_n.astype(np.float32) * vectors_nt))
        readings = []
        with self._watch.stage("analysis"):
            for observable in self.observables:
                assert isinstance(observable, StateObservable)
                value = observable.read_states(search, sector, modes)
                readings.append(Found(search, modes.squares_n, value, unstable=bool(flaw)))
        if not modes.converged:
            log.warning("the excited states did not converge. Raise response.max_iterations or states.tolerance_eV")
        work = team.sum(np.array(astuple(spent), float)) / [team.size, 1, 1]
        accuracy = {"states_residual_eV": HARTREE_EV * modes.residuals_n.max(initial=0.0)}
        return SearchReport(readings, modes.converged and not flaw, flaw, accuracy, work, {})

    def _modes(self, search: Search, matrix: CasidaMatrix, places_t: Array) -> Modes:
        job, sector, team = self._job, matrix.sector, matrix.team
        wanted = wanted_after(job.states, self._found_n)
        if matrix.size == 0:
            return Modes.none(0, converged=True)
        if job.response.solver == "casida":
            return dense_modes(matrix, wanted)
        name = f"{'triplets' if search.triplet else 'states'}_subspace_{search.irrep}"
        places_t = np.searchsorted(np.sort(team.join(places_t)), places_t)

        def on_step(vectors: Callable[[], Array], last: bool) -> None:
            request = None if last else self._watch.stop_request(team)
            if request or last or self._checkpoints.due(team):
                self._checkpoints.save_densities(name, sector, vectors(), places_t)
            if request:
                raise request

        saved = self._checkpoints.load_densities(name, sector, places_t)
        tolerance = job.states.tolerance_eV / HARTREE_EV
        return lowest_modes(matrix, wanted, tolerance, job.response.max_iterations, saved, on_step)
