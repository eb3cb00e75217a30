"""The response stage of a job: groups solve their tasks, and the observables put their readings together."""

import logging
from contextlib import nullcontext
from typing import Any

import numpy as np

from mpi_tddft.drives.light import solved_axes
from mpi_tddft.errors import Stopped
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.checkpoints import Checkpoints
from mpi_tddft.job.searches import SearchReport
from mpi_tddft.job.tasks import TaskReport, TaskSolver
from mpi_tddft.job.watch import Watch
from mpi_tddft.observables.listed import Listing
from mpi_tddft.observables.observable import Observable, Reading
from mpi_tddft.observables.requests import asked_for, observables_of
from mpi_tddft.observables.searches import searches_of
from mpi_tddft.parallel.krylov import solver_name
from mpi_tddft.parallel.team import Team
from mpi_tddft.plan.layout import Layout, share_searches, share_tasks, workloads
from mpi_tddft.settings.job import Job

log = logging.getLogger("mpi_tddft")


def respond(
    job: Job, state: GroundState, checkpoints: Checkpoints, watch: Watch, world: Team, layout: Layout
) -> dict[str, Any]:
    """Fields of the `Result`, among them entries for its `summary`. Only those of rank 0 are complete."""
    team, solver = world.split(layout.groups), TaskSolver(job, state, checkpoints, watch)
    loads = workloads(solver.requests)
    if loads:
        counts = loads[0].frequencies, solved_axes(job, state)
        log.info("Response: %s kernel, %d energies, %d of 3 axes to solve", solver.kernel_name, *counts)
    tasks = share_tasks(loads, layout)[world.part(layout.groups)]
    searches = share_searches(searches_of(job, state), layout)[world.part(layout.groups)]
    reports, stopped = [], None
    try:
        reports = solver.solve(tasks, searches, team) if tasks or searches else []
    except Stopped as stop:
        stopped = stop
    for stop_of_any in filter(None, world.collect(stopped)):
        raise stop_of_any
    reports = [report for part in world.gather(reports if team.rank == 0 else []) for report in part]
    for flaw in dict.fromkeys(report.flaw for report in reports if report.flaw):
        log.warning("the result cannot be right: %s", flaw)
    summary = _costs(solver, reports) | {"krylov_solver": solver_name(team)} if reports else {}
    reached = max(job.response.reachable_tolerance, summary.get("accuracy", {}).get("measured_error", 0.0))
    if loads and summary.get("converged") and reached > job.response.tolerance:
        log.warning(
            f"response.tolerance = {job.response.tolerance:g} is below the rounding of single precision, so the "
            f"spectrum is converged to {reached:.1e} and no further"
        )
    found: dict[str, Any] = {}
    notes: list[str] = []

    def assemble(listings: list[Listing], observables: list[Observable], own: list[Any]) -> None:
        for place, (listing, observable) in enumerate(zip(listings, observables, strict=True)):
            found[listing.name] = _assembled(observable, [report.readings[place] for report in own], watch, world)
            notes.extend(observable.summary.get("notes", []))
            summary.update(observable.summary)

    of_tasks = [report for report in reports if isinstance(report, TaskReport)]
    for number, (request, observables) in enumerate(zip(solver.requests, solver.observables, strict=True)):
        assemble(request.listings, observables, [report for report in of_tasks if report.task.request == number])
    of_searches = [report for report in reports if isinstance(report, SearchReport)]
    assemble(solver.searcher.listings, solver.searcher.observables, of_searches)
    return found | {"summary": summary | {"notes": notes}}


def observe_ground_state(job: Job, state: GroundState, watch: Watch, world: Team) -> dict[str, Any]:
    """The fields of the observables that need no response."""
    listings = asked_for(job, None)
    found = (_assembled(observable, [], watch, world) for observable in observables_of(listings, job, state))
    return dict(zip((listing.name for listing in listings), found, strict=True))


def _assembled(observable: Observable, readings: list[Reading], watch: Watch, world: Team) -> Any:
    with watch.stage(observable.stage) if observable.stage else nullcontext():
        return observable.assemble(readings, world) if observable.collective or world.rank == 0 else None


def _costs(solver: TaskSolver, reports: list[TaskReport | SearchReport]) -> dict[str, Any]:
    """What the summary says of the solves themselves."""
    transforms, flops, seconds = np.sum([report.work for report in reports], axis=0)

    def largest(tables: list[dict[str, Any]]) -> dict[str, Any]:
        keys = dict.fromkeys(key for table in tables for key in table)
        return {key: max(table[key] for table in tables if key in table) for key in keys}

    return {
        "kernel": solver.kernel_name,
        "converged": all(report.converged for report in reports),
        "chi0_products": round(transforms) / 2,
        "chi0_gflop": flops / 1e9,
        "chi0_gflops_per_rank": flops / max(seconds, 1e-9) / 1e9,
        "accuracy": largest([report.accuracy for report in reports]),
        "sizes": largest([report.sizes for report in reports]),
    }
