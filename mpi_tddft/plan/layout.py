"""How the ranks form groups, and which tasks each group takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.observables.requests import Request
from mpi_tddft.observables.searches import Search
from mpi_tddft.parallel.team import even_bounds
from mpi_tddft.settings.job import Job

_WINDOW = 512
"""The most frequencies in one task, since each has a small dense system of its own."""


@dataclass(frozen=True)
class Layout:
    ranks: int
    groups: int = 1
    threads: int = 1
    turns: int = 1
    """The drives of an irrep are solved in at least this many parts, one after another, which saves memory."""


@dataclass(frozen=True)
class Workload:
    """All that one perturbation needs solved in one irrep."""

    request: int
    irrep: int
    drives: int
    frequencies: int


@dataclass(frozen=True, eq=False)
class Task:
    """Some of a workload's drives, at some of its frequencies."""

    request: int
    irrep: int
    drives: range
    frequencies: Array
    """Indices into the request's list of energies."""


def workloads(requests: Sequence[Request]) -> list[Workload]:
    return [
        Workload(number, irrep, drives, len(request.energies_w))
        for number, request in enumerate(requests)
        for irrep, drives in request.perturbation.drive_counts().items()
    ]


def check_groups(job: Job, ranks: int) -> None:
    """Refuse a number of groups that the ranks cannot form."""
    groups = job.parallel.groups
    if groups != "auto" and ranks % groups:
        divisors = ", ".join(str(n) for n in range(1, ranks + 1) if ranks % n == 0)
        raise InputError(f"parallel.groups = {groups} does not divide the {ranks} ranks. Use auto or one of {divisors}")


def share_tasks(loads: Sequence[Workload], layout: Layout) -> list[list[Task]]:
    """Each group's tasks. Irreps are shared out first, for each needs a kernel, then drives, and last frequencies.

    Drives hardly share the vectors of a subspace, so little is lost by parting them. Windows repeat most of one.
    """
    shares = layout.groups // math.gcd(layout.groups, len(loads))  # of each workload, so that the groups get even parts
    tasks = []
    for load in loads:
        turns = math.gcd(shares, load.drives)
        fewest = shares // turns
        turns = min(load.drives, turns * -(-layout.turns // turns))
        windows = min(load.frequencies, fewest * -(-load.frequencies // (fewest * _WINDOW)))
        for first, last in pairwise(even_bounds(load.drives, turns)):
            for window in np.array_split(np.arange(load.frequencies), windows):
                tasks.append(Task(load.request, load.irrep, range(first, last), window))
    return [tasks[first:last] for first, last in pairwise(even_bounds(len(tasks), layout.groups))]


def share_searches(searches: Sequence[Search], layout: Layout) -> list[list[Search]]:
    """Each group's searches for excited states."""
    return [list(searches[group :: layout.groups]) for group in range(layout.groups)]


def kernels_of(tasks: Sequence[Task], searches: Sequence[Search]) -> list[Search]:
    """The kernels that a group builds, one after another. A task shares that of its irrep's singlets."""
    return list(dict.fromkeys([*searches, *(Search(irrep) for irrep in sorted({task.irrep for task in tasks}))]))
