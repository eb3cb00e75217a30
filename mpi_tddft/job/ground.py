"""The ground-state stage of a job: read, reused, or computed and relaxed."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import ConvergenceError, InputError
from mpi_tddft.ground_state.adaptation import without_symmetry
from mpi_tddft.ground_state.scf import ConvergedField
from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.ground_state.storage import intact_identity, load_ground_state
from mpi_tddft.job.checkpoints import Checkpoints, set_aside
from mpi_tddft.job.diagnosis import likely_causes, warn_of_leaks
from mpi_tddft.job.engine import Engine
from mpi_tddft.job.facts import largest_force
from mpi_tddft.job.relativity import relativistic_elements
from mpi_tddft.job.source import Source
from mpi_tddft.job.species import build_system
from mpi_tddft.job.watch import Watch
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.siesta.states import from_siesta
from mpi_tddft.units import FORCE_EV_A, HARTREE_EV
from mpi_tddft.xc.functionals import functional

log = logging.getLogger("mpi_tddft")

_SLACK = 10.0
"""The SCF's tolerance is this much wider while the forces are this much above their limit."""


def _solve(engine: Engine, system: System, slack: float = 1.0) -> ConvergedField:
    try:
        return engine.solve(system, slack)
    except ConvergenceError as error:
        channels = Spin.of(system.structure, engine.settings).channels
        raise ConvergenceError(f"{error}{likely_causes(system, channels)}") from None


def _relax(job: Job, system: System, engine: Engine, folder: Path | None) -> tuple[System, int]:
    from mpi_tddft.ground_state.relaxation import relax
    from mpi_tddft.job.trajectory import Trajectory

    trajectory, team = Trajectory(folder, engine.team), engine.team

    limit, largest = job.structure.max_force_eV_A, np.inf

    def shared_force(forces_cx: Array) -> float:
        return team.share(largest_force(system.structure, forces_cx))

    def evaluate(moved: System) -> tuple[float, Array]:
        nonlocal largest
        if (known := trajectory.replay(moved.structure)) is None:
            # Far from the minimum, rough forces serve as well as exact ones.
            solved = _solve(engine, moved, _SLACK if largest > _SLACK * limit else 1.0)
            if engine.last is None and shared_force(solved.forces_cx) < 2 * limit:
                solved = _solve(engine, moved)
            engine.save()  # a resumed job then takes the same path
            known = trajectory.append(moved.structure, solved.energy, solved.forces_cx)
            engine.watch.stop_if_asked(team)
        largest = shared_force(known[1])
        figures = trajectory.steps, known[0] * HARTREE_EV, largest
        step = {"progress": True, "excess": largest / limit}
        log.info("Geometry %d: %.4f eV, largest force %.4f eV/Å", *figures, extra=step)
        return known

    relaxed = relax(system, evaluate, limit / FORCE_EV_A, job.structure.max_relax_steps)
    trajectory.finish(relaxed.structure)
    return relaxed, trajectory.steps


def _relax_with_another(job: Job, system: System, engine: Engine, folder: Path | None) -> tuple[System, int]:
    """Relax with another functional and its species, and return the geometry with the job's own species."""
    xc = functional(job.ground_state.xc)
    log.warning("%s has no forces, so the structure is relaxed with %s", xc.name, xc.borrowed_forces)
    settings = job.ground_state.model_copy(update={"xc": xc.borrowed_forces})
    species = engine.team.on_first(lambda: build_system(system.structure, settings, use_symmetry=False).species)
    other = replace(engine, settings=settings)
    relaxed, geometries = _relax(job, replace(system, species=species), other, folder)
    engine.screening, engine.iterations = other.screening, other.iterations
    return replace(relaxed, species=system.species), geometries


def _saved(path: Path | None, identity: str) -> GroundState | None:
    """The state in the file, if that is whole and belongs to this input."""
    if path is None or not path.exists():
        return None
    try:
        return load_ground_state(path) if intact_identity(path) == identity else None
    except InputError as error:
        set_aside(path, error)
        return None


def ground_state(
    job: Job, source: Source, folder: Path | None, watch: Watch, team: Team
) -> tuple[GroundState, dict[str, Any]]:
    """The ground state, and the entries of the summary that only this stage knows."""
    state, steps = _obtain(job, source, folder, watch, team)
    warn_of_leaks(state, team)
    return state, steps | {"relativistic": team.on_first(lambda: relativistic_elements(job, state.structure))}


def _obtain(
    job: Job, source: Source, folder: Path | None, watch: Watch, team: Team
) -> tuple[GroundState, dict[str, Any]]:
    """The ground state, from the folder if it is there already, and the steps that it took."""
    path, steps = folder and folder / "ground_state.h5", {}
    if source.saved and (job.structure.symmetry or len(source.saved.symmetry.signs_sx) == 1):
        return source.saved, {}
    # Only rank 0 looks: a network file system remembers on each node that a file was missing.
    if saved := team.on_first(lambda: _saved(path, source.identity)):
        log.info("Using the saved ground state")
        return saved, {}
    checkpoints = Checkpoints(folder, source.identity)
    if source.saved:
        scattered = without_symmetry(source.saved, team)
    elif source.siesta:
        scattered = from_siesta(source.siesta, source.system.symmetry, team)
    else:
        system = source.system
        engine = Engine(job.ground_state, team, checkpoints, watch, checkpoints.load_screening(team))
        if job.structure.relax:
            relax = _relax if functional(job.ground_state.xc).has_energy else _relax_with_another
            system, steps["geometries"] = relax(job, system, engine, folder)
        scattered = (engine.last[1] if engine.last and engine.last[0] is system else _solve(engine, system)).scattered()
        steps["scf_steps"] = engine.iterations
    state = scattered.pooled(team, path, source.identity)
    if team.rank == 0:
        checkpoints.drop("scf")  # the ground state itself is saved now
    return state, steps
