"""The plan of a job that is not running: its input is read, and nothing is computed."""

import os

from mpi_tddft.errors import InputError
from mpi_tddft.job.facts import describe_system, system_notes
from mpi_tddft.job.frames import frame_sizes
from mpi_tddft.job.raman_setup import displacement_sizes
from mpi_tddft.job.source import Source, read_source
from mpi_tddft.job.state_checks import check_states
from mpi_tddft.observables.densities import describe_fields
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.parallel.threads import default_threads
from mpi_tddft.plan.choice import Nodes, Plan, best_plan
from mpi_tddft.plan.ground_costs import refuse_overflow
from mpi_tddft.plan.layout import check_groups
from mpi_tddft.plan.memory import node_memory
from mpi_tddft.plan.series import with_series
from mpi_tddft.plan.text import describe_plan
from mpi_tddft.settings.job import Job

MOST_RANKS = 2**16


def make_plan(job: Job, ranks: int = 1, ranks_per_node: int | None = None) -> Plan:
    """Sizes, layout, memory and time, without computing. Nodes are like this one, with a rank per core by default."""
    return _plan(job, ranks, ranks_per_node)[0]


def plan_in_words(job: Job, ranks: int, ranks_per_node: int | None) -> str:
    """What the input was understood to be, and then its plan."""
    plan, source = _plan(job, ranks, ranks_per_node)
    rows = {"System": describe_system(source.facts)}
    if notes := system_notes(job, source.system, source.channels):
        rows["Note"] = ". ".join(notes)
    if job.analysis.densities_eV:
        rows["Densities"] = describe_fields(job, source.system)
    return describe_plan(job, plan, rows)


def _plan(job: Job, ranks: int, ranks_per_node: int | None) -> tuple[Plan, Source]:
    if not 1 <= ranks <= MOST_RANKS or (ranks_per_node is not None and ranks_per_node < 1):
        raise InputError(f"a plan needs 1 to {MOST_RANKS:,} ranks, and at least one on a node. Change the numbers")
    check_groups(job, ranks)
    nodes = Nodes(min(ranks, ranks_per_node or os.cpu_count() or 1), node_memory(job.parallel.memory_GB))
    threads = default_threads(nodes.ranks) if job.parallel.threads == "auto" else job.parallel.threads
    source = read_source(job, ALONE)
    check_states(job, source.system, source.channels)
    plan = whole_plan(source, ranks, threads, nodes)
    refuse_overflow(plan.sizes, ranks)
    return plan, source


def whole_plan(source: Source, ranks: int, threads: int, nodes: Nodes, scf_steps: int | None = None) -> Plan:
    """Of the job with its series of geometries, if it has one. A saved ground state takes 0 `scf_steps`."""
    job = source.job
    if source.frames:
        series = frame_sizes(source)
        return with_series(best_plan(job, series.kinds[0][0], ranks, threads, nodes), series, job.parallel.groups)
    plan = best_plan(job, source.sizes(), ranks, threads, nodes, scf_steps)
    return with_series(plan, displacement_sizes(source), job.parallel.groups) if job.raman.enabled else plan
