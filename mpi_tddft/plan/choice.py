"""Choosing a layout, and refusing a job that cannot fit."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi_tddft.errors import InputError
from mpi_tddft.parallel.launch import ranks_on_node
from mpi_tddft.parallel.team import Team
from mpi_tddft.plan.ground_costs import book_ground_state, refuse_overflow
from mpi_tddft.plan.layout import Layout, share_tasks
from mpi_tddft.plan.memory import Limit, node_memory
from mpi_tddft.plan.rates import Ledger, Rates, StageCost, load_rates
from mpi_tddft.plan.response_costs import book_response
from mpi_tddft.plan.sizes import Sizes
from mpi_tddft.settings.job import Job

log = logging.getLogger("mpi_tddft")

UNCERTAINTY = 1.25
"""A run is refused only if its memory is over the limit by more than the model can be wrong."""
_WORTHWHILE = 0.85
"""A layout must cut the time to this share to displace the usual one: one group, or for GMRES the most groups."""
_TURNS = (3, 8, 32)
"""Where memory is short, the drives are solved in this many parts. Light has at most three, and a beam may have 128."""
_FEW_RANKS = 8
"""On no more ranks than this, a subspace is never split into windows of frequency, since each repeats most of it."""


@dataclass(frozen=True)
class Nodes:
    """The ranks that share one node, and its memory."""

    ranks: int
    memory: Limit

    @property
    def limit(self) -> Limit:
        return self.memory.for_ranks(self.ranks)


@dataclass(frozen=True)
class SeriesPlan:
    """How a series of geometries goes over groups of ranks."""

    job: Job
    each: "Plan"
    """The job and the plan of the largest geometry, on the ranks of one group."""
    groups: int
    words: str
    """What the geometries are."""


@dataclass(frozen=True)
class Plan:
    """What a job is expected to take."""

    sizes: Sizes
    layout: Layout
    nodes: Nodes
    stages: dict[str, StageCost]
    counts: dict[str, float]
    series: SeriesPlan | None = None
    """The stages and the counts include it."""

    @property
    def seconds(self) -> float:
        return sum(cost.seconds for cost in self.stages.values())

    @property
    def memory_mb(self) -> float:
        """The peak of the largest rank."""
        return max(cost.memory_mb for cost in self.stages.values())

    @property
    def node_mb(self) -> float:
        return self.memory_mb * self.nodes.ranks

    @property
    def fits(self) -> bool:
        return self.node_mb <= self.nodes.limit.mb


def estimate(
    job: Job, sizes: Sizes, layout: Layout, nodes: Nodes, rates: Rates, steps: float | None = None, geometries: int = 0
) -> Plan:
    """The plan for one layout. The SCF's steps and geometries are the usual ones, unless they are known."""
    ledger = Ledger(layout, rates)
    book_ground_state(ledger, job, sizes, steps, geometries)
    if sizes.irreps:
        book_response(ledger, job, sizes)
    return Plan(sizes, layout, nodes, ledger.stages, ledger.counts)


def _fewest_frequencies(sizes: Sizes, layout: Layout) -> int:
    tasks = share_tasks(sizes.loads, layout)
    return min((len(task.frequencies) for own in tasks for task in own), default=0)


def _layouts(job: Job, sizes: Sizes, ranks: int, threads: int) -> list[Layout]:
    """Those that are worth a look, with the usual one first."""
    if job.parallel.groups != "auto":
        return [Layout(ranks, job.parallel.groups, threads)]
    solver = job.response.solver
    if solver == "casida":  # its matrix serves all drives and frequencies
        most = len(sizes.loads)
    elif solver == "subspace" and ranks <= _FEW_RANKS:
        most = sum(load.drives for load in sizes.loads)
    else:
        most = sum(load.drives * load.frequencies for load in sizes.loads)
    counts = [groups for groups in range(1, min(ranks, max(1, most)) + 1) if ranks % groups == 0]
    if solver == "subspace" and ranks <= _FEW_RANKS:  # two groups could share three directions only by windows
        whole = _fewest_frequencies(sizes, Layout(ranks))
        counts = [groups for groups in counts if _fewest_frequencies(sizes, Layout(ranks, groups)) == whole]
    return [Layout(ranks, groups, threads) for groups in sorted(counts, reverse=solver == "gmres")]


def best_plan(job: Job, sizes: Sizes, ranks: int, threads: int, nodes: Nodes, scf_steps: float | None = None) -> Plan:
    """The fastest of the allowed layouts that fit. If none does, a leaner one that fits, or else the smallest."""
    rates = load_rates()
    plans = [estimate(job, sizes, layout, nodes, rates, scf_steps) for layout in _layouts(job, sizes, ranks, threads)]
    if not any(plan.fits for plan in plans) and job.response.solver == "subspace":
        smallest = min(plans, key=lambda plan: plan.memory_mb)
        for turns in _TURNS:
            lean = estimate(job, sizes, replace(smallest.layout, turns=turns), nodes, rates, scf_steps)
            if lean.memory_mb < min(plan.memory_mb for plan in plans):
                plans.append(lean)
            if lean.fits:
                break
    best, *others = [plan for plan in plans if plan.fits] or [min(plans, key=lambda plan: plan.memory_mb)]
    for plan in others:
        best = plan if plan.seconds < _WORTHWHILE * best.seconds else best
    return best


def shortage(job: Job, plan: Plan) -> str:
    """Why a plan does not fit, and the fewest such nodes that would do, with as many ranks on each as fit."""
    if plan.series:  # its geometries have the least symmetry
        return shortage(plan.series.job, replace(plan.series.each, stages=plan.stages))
    limit, rates, groups = plan.nodes.limit, load_rates(), 1 if job.parallel.groups == "auto" else job.parallel.groups
    text = (
        f"the job needs about {plan.node_mb / 1024:.3g} GB on a node with {plan.nodes.ranks} rank(s), "
        f"and {limit.origin} allows {limit.mb / 1024:.3g} GB. "
    )
    crowds = sorted({max(1, plan.nodes.ranks >> halvings) for halvings in range(12)}, reverse=True)
    for count in (*range(1, 17), 24, 32, 48, 64, 128, 256, 512, 1024):
        for crowd in (crowd for crowd in crowds if count * crowd % groups == 0):
            layout = Layout(count * crowd, groups, plan.layout.threads, plan.layout.turns)
            if estimate(job, plan.sizes, layout, Nodes(crowd, plan.nodes.memory), rates).fits:
                return text + f"{layout.ranks} rank(s) on {count} such node(s) would do, with {crowd} on each"
    least = estimate(job, plan.sizes, Layout(1024 * groups, groups), Nodes(1, plan.nodes.memory), rates).memory_mb
    return text + f"No number of ranks would do, for each needs {least / 1024:.3g} GB. Use nodes with more memory"


def plan_run(job: Job, choose: Callable[[Nodes], Plan], team: Team, has_scf: bool) -> Plan:
    """The plan of a job that is starting, on every rank. Raises InputError if the tightest node is too small."""
    every = team.collect(Nodes(ranks_on_node(team), node_memory(job.parallel.memory_GB)))
    nodes = min(every, key=lambda node: node.limit.mb / node.ranks)

    def decide() -> Plan:
        plan = choose(nodes)
        if has_scf:
            refuse_overflow(plan.sizes, team.size)
        if plan.node_mb > UNCERTAINTY * nodes.limit.mb:
            raise InputError(f"{shortage(job, plan)}. To try all the same, set parallel.memory_GB higher")
        if not plan.fits:
            log.warning("memory may run out: %s", shortage(job, plan))
        return plan

    return team.on_first(decide)
