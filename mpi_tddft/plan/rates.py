"""What the plan knows of a machine, and the ledger in which it adds up a job's time, traffic and memory.

Seven rates turn counted work into time.
"""

import math
import os
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import geometric_mean

from mpi_tddft.errors import InputError
from mpi_tddft.footprint import Footprint
from mpi_tddft.parallel.processor import has_instructions
from mpi_tddft.plan.layout import Layout
from mpi_tddft.settings.reading import read_toml

VARIABLE = "MPI_TDDFT_RATES"
"""Names a file of rates for another machine, as `mpi-tddft bench compare --fit` writes it."""
_RETIRED = {
    *("scf_steps", "geometries", "gmres_steps", "vectors", "vectors_half_electrons", "vectors_without_symmetry"),
    *("vectors_window_power", "gemm_half_size", "integer_gops", "integer_half_size", "cube_us", "tables_mb"),
    *("grid_fields", "mixer_vectors", "vertex_bytes", "transition_bytes"),
}
"""An older file holds these too. They describe the code and not the machine, and are passed over."""


@dataclass(frozen=True)
class Loops:
    """The times of Python and of the compiled loops, as measured on one core of a Zen 3."""

    start_s: float = 1.33
    tables_s: float = 1.48
    """The tables of the SCF: two-centre integrals, the functional and the egg-box ripple."""
    overlap_ns: float = 0.0559
    """Per grid point and pair of orbitals that reach it."""
    point_ns: float = 182.0
    """Per grid point, for the functional and Poisson's equation."""
    distance_ms: float = 5.31
    """The dominant products of one distance between two species."""
    pair_ms: float = 1.51
    """Their projection for one pair of centres."""
    hartree_ns: float = 20.8
    """Per Coulomb integral."""
    xc_ns: float = 58.1
    """Per pair of product functions and thousand points of the quadrature that both reach."""
    fold_ns: float = 1.68
    """Per element of a pair vector and irrep, between sparse and dense form."""
    amplitude_ns: float = 0.596
    """Per stored amplitude, in a pass of six vectors over the subspace."""


@dataclass(frozen=True)
class Rates:
    """Of one core. The defaults are those of a Zen 3."""

    loop_factor: float = 1.0
    """The times of the `Loops`, over those on a Zen 3."""
    eigen_ns: float = 0.118
    """Per n³ of a generalized eigenproblem, as a mean over the steps of an SCF."""
    gemm_gflops: float = 47.3
    """In the single-precision products of χ0, for large irreps."""
    stream_GB_s: float = 7.26
    """Through the kernel, the vertices and the subspace's small systems."""
    network_GB_s: float = 1.03
    latency_us: float = 13.4
    threaded_share: float = 0.7
    """The share of the time that threads divide."""
    base_mb: float = 272.0
    """The memory of Python and the libraries."""
    mpi_mb: float = 30.0

    @cached_property
    def loops(self) -> Loops:
        return Loops(**{name: self.loop_factor * time for name, time in vars(Loops()).items()})


_WIDE = Rates(loop_factor=0.8, eigen_ns=0.1, gemm_gflops=94.4, stream_GB_s=13.2)
"""With registers twice as wide. They lie between those of a Zen 5 and of a Sapphire Rapids, which is slower by half."""


def load_rates() -> Rates:
    """A user's file may lack rates, which keep their defaults. An older one has the times of the loops one by one."""
    defaults = _WIDE if has_instructions("avx512f") else Rates()
    own = read_toml(Path(path)) if (path := os.environ.get(VARIABLE)) else {}
    rates, loops = asdict(defaults), asdict(Loops())
    for name, value in own.items():
        if name not in {*rates, *loops, *_RETIRED} or type(value) not in (int, float) or not 0 < value < math.inf:
            raise InputError(
                f"{path}: the rate {name} is unknown or not a positive number. "
                f"Write the file with `mpi-tddft bench compare --fit`, or unset {VARIABLE}"
            )
    rates["loop_factor"] = geometric_mean(own.get(name, defaults.loop_factor * t) / t for name, t in loops.items())
    return Rates(**{name: own.get(name, value) for name, value in rates.items()})


def rates_text(rates: Rates) -> str:
    lines = [f"{name} = {float(f'{value:.3g}')}" for name, value in asdict(rates).items()]
    return "\n".join(["# Written by `mpi-tddft bench compare --fit`. plan/rates.py explains each.", *lines, ""])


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
