"""Adding up the work, traffic and memory of a job's stages."""

import math
from dataclasses import dataclass, field

from mpi_tddft.footprint import Footprint
from mpi_tddft.plan.layout import Layout
from mpi_tddft.plan.rates import Rates

BASE_BYTES = 272 * 2**20
"""Python and the libraries."""
MPI_BYTES = 30 * 2**20
TABLE_BYTES = 58 * 2**20
"""Compiled code, radial tables and small work arrays."""


@dataclass
class StageCost:
    """As in a run's summary: the slowest rank's time, the largest rank's peak so far, and all ranks' traffic."""

    seconds: float = 0.0
    memory_mb: float = 0.0
    bytes_sent: float = 0.0


@dataclass
class Ledger:
    """The costs of the busiest rank. `held` is the bytes that it keeps from one stage to the next."""

    layout: Layout
    rates: Rates
    held: float = 0.0
    stages: dict[str, StageCost] = field(default_factory=dict)
    counts: dict[str, float] = field(default_factory=dict)
    """Expected iterations, under their names in a run's summary."""

    def work(self, stage: str, seconds: float, passing_bytes: float = 0.0) -> None:
        """Book time on one core, and arrays that live only for that time."""
        cost, share = self.stages.setdefault(stage, StageCost()), min(self.rates.threaded_share, 1.0)
        cost.seconds += seconds * (1 - share + share / self.layout.threads)
        cost.memory_mb = max((self.held + passing_bytes) / 2**20, *(one.memory_mb for one in self.stages.values()))

    def add(self, stage: str, footprint: Footprint) -> None:
        """Book what the owner of some arrays has told."""
        self.held += footprint.kept
        self.work(stage, self.rates.loop_factor * footprint.seconds, footprint.passing)

    def send(self, stage: str, ranks: int, size: float, messages: float) -> None:
        """Book collectives among some ranks, to which each hands `size` bytes in all."""
        if ranks > 1:
            cost = self.stages.setdefault(stage, StageCost())
            cost.seconds += 2 * (1 - 1 / ranks) * size / (1e9 * self.rates.network_GB_s)
            cost.seconds += messages * math.log2(ranks) * 1e-6 * self.rates.latency_us
            cost.bytes_sent += size * self.layout.ranks


def irrep_share(irreps: int, ranks: int) -> tuple[int, int]:
    """The most irreps that one rank works on, and the fewest ranks that share one."""
    return -(-irreps // ranks), max(1, ranks // irreps)
