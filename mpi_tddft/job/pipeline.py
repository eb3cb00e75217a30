"""A job from its input to its files."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError, RunError
from mpi_tddft.ground_state.adaptation import with_true_point_group
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.additions import with_earlier_additions
from mpi_tddft.job.cautions import all_warnings, keeping_warnings, kept_warnings, repeat_warnings, save_warnings
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.facts import describe_system, level_facts, system_facts, system_notes
from mpi_tddft.job.folder import claim
from mpi_tddft.job.ground import ground_state
from mpi_tddft.job.identity import job_identity, space_identity
from mpi_tddft.job.report import log_to_folder
from mpi_tddft.job.results import Result, plain, write_result
from mpi_tddft.job.screen import one_job
from mpi_tddft.job.source import Source, read_source
from mpi_tddft.job.spectra import observe_ground_state, respond
from mpi_tddft.job.watch import Watch
from mpi_tddft.observables.peaks import peak_summary
from mpi_tddft.orbitals.harmonics import gaunt
from mpi_tddft.parallel.krylov import check_options
from mpi_tddft.parallel.launch import ranks_on_node, world
from mpi_tddft.parallel.petsc import load_petsc, start_petsc
from mpi_tddft.parallel.slepc import load_slepc
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import default_threads, use_threads
from mpi_tddft.plan.choice import Plan, plan_run
from mpi_tddft.plan.layout import Layout, check_groups
from mpi_tddft.printing import duration
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import JobLike, load_job
from mpi_tddft.structure.sets import centre_sets
from mpi_tddft.units import FORCE_EV_A, HARTREE_EV

log = logging.getLogger("mpi_tddft")


@contextmanager
def running(job: Job, team: Team) -> Iterator[tuple[Watch, int]]:
    """The threads, the signal handlers, the clock and the warnings of a job. Only rank 0 speaks."""
    threads = default_threads(ranks_on_node(team)) if job.parallel.threads == "auto" else job.parallel.threads
    watch = Watch(job.parallel.wall_time_minutes)
    with keeping_warnings(silent=team.rank > 0), use_threads(threads), watch.listening(), one_job():
        start_petsc(team)
        check_options(team)
        gaunt(0, 0)  # numba starts with its first call. A rank that waits for rank 0's input would otherwise start late
        yield watch, threads


def prepare(source: Source, team: Team, threads: int, scf_steps: int | None = None) -> Plan:
    """Choose the layout, and refuse a job that lacks the memory or a library. A saved state takes 0 `scf_steps`."""
    job = source.job
    plan = plan_run(job, source.sizes, team, threads, scf_steps)
    sharded = job.response.enabled and team.size > plan.layout.groups
    scf = plan.sizes.scf
    shared_irreps = scf and "scf_steps" in plan.counts and team.size > source.channels * len(scf.solved)
    if shared_irreps or (sharded and job.response.solver == "casida"):
        load_slepc()
    elif sharded:
        load_petsc()
    return plan


def run(
    job: JobLike, output: str | Path | None = None, *, overrides: Sequence[str] = (), overwrite: bool = False
) -> Result:
    """Run a job: a TOML, fdf or structure file, a label such as "S4L1", ASE's Atoms, a mapping of tables, or a Job.

    Results and checkpoints go to the folder `output`, where the same call resumes. Without one, nothing is written,
    which needs a single rank. Under mpirun every rank calls this and gets the result; only rank 0 gets its `fields`.
    A response that did not converge is returned with `converged` false.
    """
    team = world()
    job, folder = load_job(job, overrides), None if output is None else Path(output)
    if folder is None and team.size > 1:
        raise InputError("several ranks share the ground state through the results folder. Give `output`")
    check_groups(job, team.size)
    with running(job, team) as (watch, threads), ExitStack() as stack:
        with watch.stage("input"):
            source = read_source(job, team)
            job, of_input = source.job, kept_warnings()
            centre_sets(source.system.structure, (), job.analysis.groups)  # refuses a group that names no atom
            saved = team.on_first(lambda: bool(folder and not overwrite and os.path.exists(folder / "ground_state.h5")))
            plan = prepare(source, team, threads, 0 if saved else None)

        def open_folder() -> None:
            if folder:
                stack.enter_context(claim(folder, job_identity(job, source.identity), overwrite, source.files))
                stack.enter_context(log_to_folder(folder))

        team.on_first(open_folder)
        _announce(source, plan)
        try:
            with watch.stage("ground_state"):
                state, steps = _ground_state(job, source, folder, of_input, watch, team)
            summary = steps | {"charge_source": source.charge_source}
            underway = Underway(job, team, plan.layout, watch, folder)
            return finish(underway, state, source.identity, summary, lambda new: with_earlier_additions(new, folder))
        except (InputError, RunError) as error:
            log.error("%s", error, extra={"screen": False})
            raise


def _announce(source: Source, plan: Plan) -> None:
    system, layout, ghost_c = source.system, plan.layout, source.system.structure.ghost_c
    sizes = (~ghost_c).sum(), ghost_c.sum(), system.orbitals.basis.size, len(system.symmetry.point_group_oxx)
    ranks = f"Ranks: {layout.ranks} in {layout.groups} group(s), {layout.threads} thread(s) each"
    log.info("%s", describe_system(source.facts))
    log.info("%d atoms, %d ghosts, %d orbitals, %d symmetry operations. %s", *sizes, ranks)
    log.info("Expecting about %s, and %.0f MB per rank", duration(plan.seconds), plan.memory_mb)
    if layout.turns > 1:
        log.info("To save memory, the drives are solved in %d turns", layout.turns)


def _ground_state(
    job: Job, source: Source, folder: Path | None, of_input: list[str], watch: Watch, team: Team
) -> tuple[GroundState, dict[str, Any]]:
    """The ground state and its steps. Its warnings are saved beside it, for the jobs that take it as it is."""
    if folder is None:
        return ground_state(job, source, None, watch, team)
    earlier = len(kept_warnings())
    team.on_first(lambda: repeat_warnings(folder, "ground_state"))
    state, steps = ground_state(job, source, folder, watch, team)
    team.on_first(lambda: save_warnings(folder, of_input, list(dict.fromkeys(kept_warnings()[earlier:]))))
    return state, steps


@dataclass(frozen=True, eq=False)
class Underway:
    """A job that has its ranks, its clock and its folder."""

    job: Job
    team: Team
    layout: Layout
    watch: Watch
    folder: Path | None = None


def finish(
    underway: Underway,
    state: GroundState,
    identity: str,
    summary: dict[str, Any],
    amend: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """The response of a ground state with this `identity`, and the files.

    `summary` holds whatever else to report. On rank 0, `amend` changes the result before it is written.
    """
    job, team, watch, folder = underway.job, underway.team, underway.watch, underway.folder
    found: dict[str, Any] = {"spectrum": None, "summary": {}}
    notes = system_notes(job, state, state.channels)
    for note in notes:
        log.info("Note: %s", note)
    if job.response.enabled:
        watch.stop_if_asked(team)
        state = with_true_point_group(state, team)
        checkpoints = Checkpoints(folder, space_identity(job, identity))
        found |= respond(job, state, checkpoints, watch, team, underway.layout)
    found |= observe_ground_state(job, state, watch, team)
    for note in found["summary"].get("notes", []):
        log.info("Note: %s", note)
        notes.append(note)
    summary = summary | vars(underway.layout) | watch.costs(team) | {"notes": notes, "warnings": all_warnings(team)}
    result = None

    def write() -> Result:
        nonlocal result
        result = amend(_result(job, state, found, summary))
        if not result.converged:
            log.warning("NOT CONVERGED: raise response.max_iterations and run again to go on, or raise the broadening")
        # `amend` may have put the summary of an earlier result in place, whose warnings stay too.
        warnings = [*result.summary.get("warnings", []), *summary["warnings"], *kept_warnings()]
        result.summary["warnings"] = list(dict.fromkeys(warnings))
        if folder:
            write_result(result, folder)
        return replace(result, fields=())

    shared = team.on_first(write)
    return result or shared


def _result(job: Job, state: GroundState, found: dict[str, Any], facts: dict[str, Any]) -> Result:
    result, analysis = Result(job, state.structure, **found), job.analysis
    summary = system_facts(state) | {"charge_source": "the ground state"}
    summary |= peak_summary(result.spectrum, state.structure, analysis.plasmon_window_eV, analysis.interband_window_eV)
    summary |= {"converged": True, "functional": state.functional, "fermi_level_eV": state.fermi_level * HARTREE_EV}
    summary |= level_facts(state)
    summary |= result.summary | result.findings_summary()
    sizes = {"orbitals": state.orbitals.basis.size, "irreps": state.filling.irreps} | summary.get("sizes", {})
    summary |= {"sizes": sizes} | facts
    if state.total_energy is not None and state.forces_cx is not None:
        summary |= {"total_energy_eV": state.total_energy * HARTREE_EV, "forces_eV_A": state.forces_cx * FORCE_EV_A}
    return replace(result, summary=plain(summary))
