"""How much memory the ranks of a job may use on one node."""

import math
import os
import resource
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

_LATER_ADDRESSES_MB = 64
"""What a job reserves without using it once it has been planned: libraries that load late, and a buffer of BLAS."""


@dataclass(frozen=True)
class Limit:
    """In units of 2²⁰ bytes, like all memory figures here. `origin` says who set it."""

    mb: float
    origin: str
    rank_mb: float = math.inf
    """What `ulimit -v` leaves to each rank, however many share the node."""

    def for_ranks(self, ranks: int) -> "Limit":
        """The limit that binds on a node with so many ranks."""
        if ranks * self.rank_mb < self.mb:
            return Limit(ranks * self.rank_mb, "the free part of `ulimit -v`")
        return self


def node_memory(memory_GB: float | None = None) -> Limit:
    """The user's figure, or else the least of the machine's memory and the limits of cgroups and of SLURM."""
    if memory_GB is not None:
        return Limit(memory_GB * 1024, "parallel.memory_GB")
    limits = [Limit(psutil.virtual_memory().total / 2**20, "the machine's memory")]
    least = min([*limits, *cgroup_limits(Path("/")), *slurm_limits(os.environ)], key=lambda limit: limit.mb)
    return replace(least, rank_mb=_address_limit_mb())


def _address_limit_mb() -> float:
    """`ulimit -v` also counts addresses that hold no memory. Libraries and their threads reserve hundreds of MB."""
    allowed, _ = resource.getrlimit(resource.RLIMIT_AS)
    if allowed == resource.RLIM_INFINITY:
        return math.inf
    now = psutil.Process().memory_info()
    return (allowed - (now.vms - now.rss)) / 2**20 - _LATER_ADDRESSES_MB


def cgroup_limits(root: Path) -> Iterator[Limit]:
    """The limits of this process's group and of those above it, in version 1 or 2."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") >= 2):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                yield Limit(int((root / "sys/fs/cgroup" / mount / level / name).read_text()) / 2**20, "a cgroup limit")


def slurm_limits(environment: Mapping[str, str]) -> Iterator[Limit]:
    """From --mem or --mem-per-cpu. Zero asks for the whole node."""

    def number(name: str) -> int:
        return int(environment[name]) if environment.get(name, "").isdecimal() else 0

    if mb := number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE"):
        yield Limit(mb, "the SLURM allocation")
