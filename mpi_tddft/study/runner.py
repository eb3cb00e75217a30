"""`mpi-tddft study`: the plan, the cases in order, and the report."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi_tddft.errors import InputError
from mpi_tddft.parallel.launch import world
from mpi_tddft.parallel.team import Team
from mpi_tddft.printing import say
from mpi_tddft.study.attempt import attempt, stop_signals
from mpi_tddft.study.cases import Case
from mpi_tddft.study.input import Study, read_study
from mpi_tddft.study.plan import plan_lines
from mpi_tddft.study.record import DONE, Outcome, read_record
from mpi_tddft.study.report import write_report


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
        for line in plan_lines(listed, records, pending, output, team.size):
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
