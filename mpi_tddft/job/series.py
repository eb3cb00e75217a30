"""A series of geometries of the same atoms: the displacements of a Raman job, or the frames of a trajectory.

Groups of ranks take the geometries in turn. Each geometry is checkpointed like a job of its own, and once it is
finished only its result stays. It starts from the checkpoints of a geometry that it names, or else from the states of
its group's last one.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi_tddft.errors import ConvergenceError, InputError, Stopped
from mpi_tddft.ground_state.dipole import dipole_moment
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.cautions import all_warnings, keeping_warnings
from mpi_tddft.job.checkpoints import Checkpoints, set_aside
from mpi_tddft.job.diagnosis import warn_of_leaks
from mpi_tddft.job.engine import Engine
from mpi_tddft.job.evaluation import Underway, evaluate
from mpi_tddft.job.results import Result, load, plain, write_hdf5
from mpi_tddft.orbitals.system import System
from mpi_tddft.plan.choice import SeriesPlan
from mpi_tddft.structure.pieces import listed

log = logging.getLogger("mpi_tddft")


@dataclass(frozen=True, eq=False)
class Geometry:
    name: str
    """As in `frame 12`."""
    system: Callable[[], System]
    start: "Geometry | None" = None
    """One of the same symmetry that has been run with `keep`."""

    @property
    def stem(self) -> str:
        return self.name.replace(" ", "_")


@dataclass(frozen=True, eq=False)
class Outcome:
    result: Result | None
    """None if the SCF failed."""
    failure: str = ""
    """Why there is no result, or no converged one."""


class Series:
    """All ranks of the job make the same calls. With `slopes`, each summary has the forces and the dipole moment."""

    def __init__(self, underway: Underway, plan: SeriesPlan, identity: str, slopes: bool = False) -> None:
        self._world, self._groups = underway.team, plan.groups
        self._team = underway.team.split(plan.groups)
        self._underway = replace(underway, job=plan.job, team=self._team, layout=plan.each.layout)
        self._identity, self._slopes = identity, slopes
        self._engine = Engine(plan.job.ground_state, self._team, Checkpoints(None, ""), underway.watch, forces=slopes)

    def run(self, geometries: list[Geometry], keep: bool = False) -> dict[Geometry, Outcome]:
        """On rank 0, what became of each. With `keep`, their checkpoints stay for others to start from."""
        world = self._world
        outcomes = {one.name: saved for one in geometries if world.rank == 0 and (saved := self._saved(one))}
        finished = world.share(set(outcomes))
        if finished:
            log.info("Resuming with %d of %d geometries finished", len(finished), len(geometries))
        pending = [one for one in geometries if one.name not in finished]
        own, stopped = {}, None
        try:
            own = self._run_own(pending[world.part(self._groups) :: self._groups], keep)
        except Stopped as stop:
            stopped = stop
        for stop_of_any in filter(None, world.collect(stopped)):
            raise stop_of_any
        for part in world.gather(own if self._team.rank == 0 else {}):
            outcomes |= part
        return {one: outcomes[one.name] for one in geometries} if world.rank == 0 else {}

    def _run_own(self, geometries: list[Geometry], keep: bool) -> dict[str, Outcome]:
        outcomes = {}
        for number, geometry in enumerate(geometries, 1):
            self._underway.watch.stop_if_asked(self._team)
            with _in_passing():
                log.info("Geometry %d of %d", number, len(geometries))
                log.info("This is %s", geometry.name)
                try:
                    outcomes[geometry.name] = self._outcome(geometry, keep)
                except InputError as error:
                    raise InputError(f"{geometry.name}: {error}") from error
        return outcomes

    def _checkpoints(self, geometry: Geometry) -> Checkpoints:
        start = self._checkpoints(geometry.start) if geometry.start else None
        return Checkpoints(self._underway.folder, self._identity, f"{geometry.stem}_", start)

    def _path(self, geometry: Geometry, suffix: str) -> Path | None:
        return self._underway.folder and self._underway.folder / "checkpoint" / f"{geometry.stem}{suffix}"

    def _saved(self, geometry: Geometry) -> Outcome | None:
        path = self._path(geometry, ".result.h5")
        try:
            return Outcome(load(path).with_findings(levels=None)) if path and path.exists() else None
        except InputError as error:
            assert path
            set_aside(path, error)
            return None

    def _outcome(self, geometry: Geometry, keep: bool) -> Outcome:
        """Complete on the group's first rank."""
        team = self._team
        checkpoints = self._checkpoints(geometry)
        steps_before = self._engine.iterations
        try:
            with self._underway.watch.stage("ground_state"):
                state = self._ground_state(geometry, checkpoints)
        except ConvergenceError as error:
            self._engine.forget()
            return Outcome(None, str(error))
        facts: dict[str, Any] = {"scf_steps": self._engine.iterations - steps_before}
        if self._slopes:
            facts["dipole_e_bohr"] = dipole_moment(state, state.density(team), team)
        result = evaluate(self._underway, state, checkpoints)
        facts["warnings"] = all_warnings(team)

        def conclude() -> Outcome:
            assert result
            result.summary.update(plain(facts))
            if not result.converged:
                return Outcome(result, "the response did not converge. Raise response.max_iterations")
            if path := self._path(geometry, ".result.h5"):
                write_hdf5(result, path)
            checkpoints.drop("ground_state" if keep else "*")
            return Outcome(result.with_findings(levels=None))

        return team.on_first(conclude)

    def _ground_state(self, geometry: Geometry, checkpoints: Checkpoints) -> GroundState:
        engine, team = self._engine, self._team
        system = engine.move_to(team.on_first(geometry.system))
        engine.checkpoints = checkpoints
        engine.screening = checkpoints.load_screening(team) or engine.screening
        solved = engine.solve(system)
        engine.save()  # a geometry that is stopped in its response then needs one SCF step
        state = solved.scattered().pooled(team, self._path(geometry, "_ground_state.h5") if team.size > 1 else None)
        warn_of_leaks(state, team)
        return state


@contextmanager
def _in_passing() -> Iterator[None]:
    """What one geometry says counts as progress. Its warnings are kept for its result, and not shown."""

    def as_progress(record: logging.LogRecord) -> bool:
        record.progress = True
        return record.levelno < logging.WARNING

    log.filters.insert(0, as_progress)
    try:
        with keeping_warnings(silent=False):
            yield
    finally:
        log.removeFilter(as_progress)


def repeat_their_warnings(outcomes: dict[Geometry, Outcome]) -> None:
    """Each warning once, with the geometries that gave it."""
    givers: dict[str, list[str]] = {}
    for geometry, outcome in outcomes.items():
        for warning in outcome.result.summary["warnings"] if outcome.result else ():
            givers.setdefault(warning, []).append(geometry.name)
    for warning, names in givers.items():
        log.warning("in %s: %s", listed(names), warning)


def summed_work(results: list[Result]) -> dict[str, Any]:
    """The entries of the summary that add up over geometries, and the worst of their accuracies."""
    summaries = [result.summary for result in results]
    total: dict[str, Any] = {}
    for key in ("chi0_products", "chi0_gflop"):
        if own := [summary[key] for summary in summaries if key in summary]:
            total[key] = sum(own)
    for summary in summaries:
        for key, error in summary.get("accuracy", {}).items():
            worst = total.setdefault("accuracy", {})
            worst[key] = max(worst.get(key, 0.0), error or 0.0)
    return total
