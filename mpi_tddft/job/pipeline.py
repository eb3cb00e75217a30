"""A job from its input to its files."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError, RunError
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.additions import with_earlier_additions
from mpi_tddft.job.cautions import all_warnings, keeping_warnings, kept_warnings, repeat_warnings, save_warnings
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.evaluation import Underway, evaluate
from mpi_tddft.job.facts import describe_system
from mpi_tddft.job.folder import claim
from mpi_tddft.job.frames import mean_over_frames
from mpi_tddft.job.ground import ground_state
from mpi_tddft.job.identity import job_identity, space_identity
from mpi_tddft.job.planning import whole_plan
from mpi_tddft.job.raman import with_raman
from mpi_tddft.job.report import log_to_folder
from mpi_tddft.job.results import Result, plain, write_result
from mpi_tddft.job.screen import one_job
from mpi_tddft.job.source import Source, read_source
from mpi_tddft.job.state_checks import check_states
from mpi_tddft.job.watch import Watch
from mpi_tddft.orbitals.harmonics import gaunt
from mpi_tddft.parallel.krylov import check_options
from mpi_tddft.parallel.launch import ranks_on_node, world
from mpi_tddft.parallel.petsc import load_petsc, start_petsc
from mpi_tddft.parallel.slepc import load_slepc
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import default_threads, use_threads
from mpi_tddft.plan.choice import Plan, SeriesPlan, plan_run
from mpi_tddft.plan.layout import check_groups
from mpi_tddft.printing import duration
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import JobLike, load_job
from mpi_tddft.structure.sets import centre_sets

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
    check_states(job, source.system, source.channels)
    plan = plan_run(job, lambda nodes: whole_plan(source, team.size, threads, nodes, scf_steps), team, scf_steps != 0)
    sharded = job.needs_kernel and team.size > plan.layout.groups
    scf = plan.sizes.scf
    shared_irreps = scf and "scf_steps" in plan.counts and team.size > source.channels * len(scf.solved)
    shared_geometries = plan.series and team.size > plan.series.groups
    if shared_irreps or shared_geometries or (sharded and job.response.solver == "casida"):
        load_slepc()
    elif sharded:
        load_petsc()
    return plan


def run(
    job: JobLike, output: str | Path | None = None, *, overrides: Sequence[str] = (), overwrite: bool = False
) -> Result:
    """Run a job: a TOML, fdf or structure file, a label such as "S4L1", ASE's Atoms, a mapping of tables, or a Job.

    Results and checkpoints go to the folder `output`, where the same call resumes. Without one, nothing is written,
    which needs a single rank. Under mpirun every rank calls this and gets the result; only rank 0 gets its cubes.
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
            underway = Underway(job, team, plan.layout, watch, folder)
            summary = {"charge_source": source.charge_source}
            if source.frames and plan.series:
                mean = mean_over_frames(underway, plan.series, source, space_identity(job, source.identity))
                return _deliver(underway, mean, summary, lambda result: result)
            with watch.stage("ground_state"):
                state, steps = _ground_state(job, source, folder, of_input, watch, team)
            amend = partial(with_earlier_additions, folder=folder)
            return finish(underway, state, source.identity, steps | summary, amend, plan.series)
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
    if plan.series:
        log.info("The series has %s, over %d group(s) of ranks", plan.series.words, plan.series.groups)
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


def finish(
    underway: Underway,
    state: GroundState,
    identity: str,
    summary: dict[str, Any],
    amend: Callable[[Result], Result] = lambda result: result,
    series: SeriesPlan | None = None,
) -> Result:
    """The response of a ground state with this `identity`, its vibrations if they have a `series`, and the files.

    `summary` holds whatever else to report. On rank 0, `amend` changes the result before it is written.
    """
    identity = space_identity(underway.job, identity)
    result = evaluate(underway, state, Checkpoints(underway.folder, identity))
    if series:
        result = with_raman(underway, series, state, identity, result)
    return _deliver(underway, result, summary, amend)


def _deliver(
    underway: Underway, result: Result | None, summary: dict[str, Any], amend: Callable[[Result], Result]
) -> Result:
    """Add the costs and the warnings to rank 0's result, write it, and give it to every rank."""
    team = underway.team
    costs = vars(underway.layout) | underway.watch.costs(team) | {"warnings": all_warnings(team)}

    def write() -> Result:
        nonlocal result
        assert result
        result = amend(replace(result, summary=result.summary | plain(summary | costs)))
        # A frame that failed has been named with its remedy, and no iteration mends an unstable ground state.
        if not result.converged and not result.frames and not (result.states and result.states.unstable):
            log.warning("NOT CONVERGED: raise response.max_iterations and run again to go on, or raise the broadening")
        # `amend` may have put the summary of an earlier result in place, whose warnings stay too.
        warnings = [*result.summary.get("warnings", []), *costs["warnings"], *kept_warnings()]
        result.summary["warnings"] = list(dict.fromkeys(warnings))
        if underway.folder:
            write_result(result, underway.folder)
        return replace(result, fields=(), orbitals=(), state_pictures=())

    shared = team.on_first(write)
    return result or shared
