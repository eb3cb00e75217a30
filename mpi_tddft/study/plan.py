"""What a study prints first: its cases, their state, and the estimated cost of those to run."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from mpi_tddft.errors import describe
from mpi_tddft.job.planning import make_plan
from mpi_tddft.printing import duration
from mpi_tddft.study.cases import Case
from mpi_tddft.study.record import DONE, Outcome, read_record

_ORIGINS = {"strain_from": "strain from", "cutout_of": "cut from", "ground_state_of": "ground state of"}


def plan_lines(
    cases: Sequence[Case], records: Mapping[str, Outcome], pending: Sequence[Case], output: Path, ranks: int
) -> Iterator[str]:
    """A finished case shows the time that it took. The others are planned as if they stood alone."""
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
