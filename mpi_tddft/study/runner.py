"""`mpi-tddft study`: the plan, the cases in order, and the report."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from mpi_tddft.errors import InputError, describe
from mpi_tddft.job.planning import make_plan
from mpi_tddft.parallel.launch import world
from mpi_tddft.parallel.team import Team
from mpi_tddft.printing import duration, say
from mpi_tddft.study.attempt import attempt, stop_signals
from mpi_tddft.study.cases import Case
from mpi_tddft.study.input import Study, read_study
from mpi_tddft.study.record import DONE, Outcome, read_record
from mpi_tddft.study.report import write_report

_ORIGINS = {"strain_from": "strain from", "cutout_of": "cut from", "ground_state_of": "ground state of"}


def command(
    study: Path,
    output: Path | None = None,
    index: list[int] | None = None,
    plan_only: bool = False,
    overwrite: bool = False,
) -> int:
    """Run the cases numbered `index`, from 1, or all but those on request. Return 0 if they are done, or else 1."""
    team, path, began = world(), Path(study).expanduser(), time.monotonic()
    output = Path(output or Path("results", path.stem))
    content = read_study(path)
    listed = _listed(content, index)
    chosen = [case for case in listed if index or not case.on_request]
    records = team.on_first(lambda: {case.name: read_record(case, output) for case in listed})
    pending = [case for case in chosen if overwrite or records[case.name].status != DONE]

    def show_plan() -> None:
        for line in _plan_lines(listed, records, pending, output, team.size):
            say(line)

    team.on_first(show_plan)
    if plan_only:
        return 0

    def report(with_figures: bool = False) -> list[str]:
        return team.on_first(lambda: write_report(content, output, with_figures))

    records |= _run(pending, output, overwrite, began, report, team)
    faults = report(with_figures=all(records[case.name].status not in ("stopped", "not reached") for case in chosen))
    left = [case for case in chosen if records[case.name].status != DONE]
    say(f"{len(chosen) - len(left)} of {len(chosen)} cases done. Results: {output}")
    for line in [*(_outcome(case, records[case.name]) for case in left), *faults]:
        say(line)
    return 1 if left or faults else 0


def _listed(study: Study, index: Sequence[int] | None) -> list[Case]:
    for number in index or ():
        if not 1 <= number <= len(study.cases):
            raise InputError(f"there is no case {number}. Give --index from 1 to {len(study.cases)}, as --plan lists")
    return [case for case in study.cases if not index or case.index in index]


def _plan_lines(
    cases: Sequence[Case], records: Mapping[str, Outcome], pending: Sequence[Case], output: Path, ranks: int
) -> Iterator[str]:
    """The cases, their state and their cost: the time that it took, or an estimate as if the case stood alone."""
    origins = {case: f"{_ORIGINS[case.link]} {case.parent.name}" for case in cases if case.link and case.parent}
    names, starts = max(len(case.name) for case in cases) + 2, max(map(len, origins.values()), default=5) + 2

    def line(index: object, name: str, geometry: str, start: str, status: str, cost: str) -> str:
        return f"{index:>5}  {name:<{max(names, 6)}}{geometry:<10}{start:<{starts}}{status:<15}{cost}".rstrip()

    yield line("Index", "Case", "Geometry", "Start", "Status", "Time, memory per rank")
    seconds, memory_mb, notes = 0.0, 0.0, []
    unknown: dict[str, list[str]] = {}
    for case in cases:
        record = records[case.name]
        cost = duration(record.seconds) if record.attempts else ""
        if case in pending:
            try:
                plan = make_plan(case.job, ranks)
                seconds, memory_mb = seconds + plan.seconds, max(memory_mb, plan.memory_mb)
                cost = f"about {duration(plan.seconds)}, {plan.memory_mb:.0f} MB"
            except Exception as error:  # the case itself may still run, and the others can
                cost = "unknown"
                unknown.setdefault(describe(error), []).append(case.name)
        elif record.status == DONE and case.parent and (case.link == "ground_state_of" or case.geometry != "relaxed"):
            theirs = read_record(case.parent, output)
            if theirs.status == DONE and theirs.identity != record.parent_identity:
                notes.append(
                    f"{case.name} was made from {case.parent.name} before that was run with other settings. "
                    f"To renew it, give --index {case.index} --overwrite"
                )
        yield line(case.index, case.name, case.geometry, origins.get(case, ""), record.status, cost)
    yield from notes
    for cause, without in unknown.items():
        yield f"No estimate for {', '.join(without)}: {cause}"
    if planned := len(pending) - sum(map(len, unknown.values())):
        cost = f"about {duration(seconds)}, and at most {memory_mb:.0f} MB per rank"
        yield f"Estimate for {planned} case(s) on {ranks} rank(s): {cost}"


def _run(
    cases: list[Case], output: Path, overwrite: bool, began: float, report: Callable[[], object], team: Team
) -> dict[str, Outcome]:
    """The time limit of a case counts from `began`, so that one in the defaults limits the whole command."""
    records = {case.name: Outcome(status="not reached", message="run the same command to resume") for case in cases}
    spare = team.comm.Dup() if team.comm else None
    with stop_signals() as asked:
        for case in cases:
            limit = case.job.parallel.wall_time_minutes
            minutes = None if limit is None else team.share(limit - (time.monotonic() - began) / 60)
            if any(team.collect(asked())) or (minutes is not None and minutes <= 0):
                break
            say(f"\nCase {case.index}, {case.name}")
            record = records[case.name] = attempt(case, output, overwrite, minutes, team, spare)
            say(_outcome(case, record))
            if record.status == "stopped":
                break
            report()
    if spare:
        spare.Free()
    return records


def _outcome(case: Case, record: Outcome) -> str:
    detail = f" in {record.seconds:.1f} s" if record.status == DONE else f": {record.message}"
    return f"Case {case.index}, {case.name}: {record.status}{detail}"
