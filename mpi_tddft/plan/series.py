"""The plan of a series of geometries. Each group of ranks takes one geometry at a time."""

import math
from dataclasses import dataclass, replace

from mpi_tddft.plan.choice import Plan, SeriesPlan, best_plan, estimate
from mpi_tddft.plan.layout import Layout
from mpi_tddft.plan.rates import StageCost, load_rates
from mpi_tddft.plan.sizes import Sizes
from mpi_tddft.settings.job import Job


@dataclass(frozen=True)
class SeriesSizes:
    job: Job
    """That of each geometry."""
    kinds: list[tuple[Sizes, int]]
    """The sizes of the geometries of one symmetry, and their number. The lowest symmetry comes first."""
    is_all: bool
    """Whether the series is the whole job, or follows the run of its first geometry."""
    words: str
    """What the geometries are."""


def with_series(plan: Plan, series: SeriesSizes, groups: int | str) -> Plan:
    """A job's plan with its series, in the fastest number of `groups` that fits, unless the job gives one."""
    ranks = plan.layout.ranks
    counts = [groups] if isinstance(groups, int) else [count for count in range(1, ranks + 1) if ranks % count == 0]
    plans = [_in_groups(plan, series, count) for count in counts]
    if fitting := [one for one in plans if one.fits]:
        return min(fitting, key=lambda one: one.seconds)
    return min(plans, key=lambda one: one.memory_mb)


def _in_groups(plan: Plan, series: SeriesSizes, groups: int) -> Plan:
    ranks, threads = plan.layout.ranks, plan.layout.threads
    largest = best_plan(series.job, series.kinds[0][0], ranks // groups, threads, plan.nodes)
    geometries = sum(count for _, count in series.kinds)
    busiest_share = math.ceil(geometries / groups) / geometries
    stages = {name: replace(cost) for name, cost in plan.stages.items() if name == "input" or not series.is_all}
    counts = {} if series.is_all else dict(plan.counts)
    for sizes, count in series.kinds:
        each = estimate(series.job, sizes, largest.layout, plan.nodes, load_rates())
        # All states of a geometry stay for the next one, in single precision.
        states_mb = 4 * sizes.channels * sum(n**2 for n in sizes.widths_q) / largest.layout.ranks / 2**20
        for name, cost in each.stages.items():
            if name != "input":
                total = stages.setdefault(name, StageCost())
                total.seconds += busiest_share * count * cost.seconds
                total.bytes_sent += count * cost.bytes_sent
                total.memory_mb = max(total.memory_mb, cost.memory_mb + states_mb)
        for name, number in each.counts.items():
            counts[name] = counts.get(name, 0) + count * number
    layout = Layout(ranks, groups, threads, largest.layout.turns) if series.is_all else plan.layout
    chosen = SeriesPlan(series.job, largest, groups, series.words)
    return replace(plan, layout=layout, stages=stages, counts=counts, series=chosen)
