"""The cost of solving one task. Each term stands for arrays or loops of `response/`."""

import math
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arithmetic.amplitude_loops import PANEL, POWERS, RUN
from mpi_tddft.arithmetic.amplitudes import EARLY
from mpi_tddft.arithmetic.precision import SINGLE, Precision
from mpi_tddft.chi0.transitions import PASS_BYTES
from mpi_tddft.parallel.team import grid_shape
from mpi_tddft.plan.layout import Task
from mpi_tddft.plan.ledger import Ledger, irrep_share
from mpi_tddft.plan.sizes import Sizes
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.probes import PROBES
from mpi_tddft.solvers.sector import BLOCK
from mpi_tddft.units import HARTREE_EV

_PARTS = {"occupied_l": 3, "product_l": 2, "orbital_l": 6, "species": 2}
"""The members of each family of partials, for orbitals up to d."""
_DEFAULT_WIDTHS = 125
"""The line widths in the default window, for which the rate `vectors` holds."""
_COARSE_SHARE, _COARSE_FROM_EV, _COARSE_FADE_EV = 0.8, 15.0, 60.0
"""The share of all pairs above 15 eV in a DZP basis. It falls by one over the next 60 eV."""
_HIGH_BINS = 20
"""The bins above the window, which widen quickly."""
_LOW_SHARE = 0.06
"""The share of the pairs that lie within the window. They fill its bins at random."""
_OWN_BINS = 0.72
"""The share of the bins that the pairs of one row of ranks reach. Counted on a warm Ag147."""
_KERNEL_BLOCK = 3
"""Multiplying so many vectors by the kernel takes as long again as reading it."""
_CHECKED = 8
"""The transforms that start the final check: both ways, for two complex vectors."""
_TRADING = 1.5
"""A pass holds this many times its arrays while ranks trade them."""
_BEAM_POWER = 0.35
"""A beam's drives share vectors. Scans of Ag55 and Ag147 need about this power of their number times those of one."""


@dataclass(frozen=True)
class MapSeconds:
    """What one pass of a block of vectors takes in a representation."""

    expansion: float
    """Between densities and pair vectors, either way."""
    interaction: float
    per_vector: bool
    """Whether a block costs as much as its vectors one by one, as on the grid."""


@dataclass(frozen=True)
class _Solver:
    """What a solver needs besides its χ0 products."""

    products: float
    block: float
    """The vectors that it takes through the maps together."""
    seconds: float
    size: float
    sent: float = 0.0


class TaskCosts:
    """For the busiest rank of a group."""

    def __init__(self, ledger: Ledger, job: Job, sizes: Sizes, task: Task) -> None:
        self._ledger, self._rates, self._job, self._sizes = ledger, ledger.rates, job, sizes
        self._irrep, self._drives, self._frequencies = sizes.irreps[task.irrep], len(task.drives), len(task.frequencies)
        self._ranks, blocks = ledger.layout.ranks // ledger.layout.groups, sizes.channels * len(sizes.orbitals_q)
        self._own_blocks, self._sharing = irrep_share(blocks, self._ranks)
        self._share = self._own_blocks / blocks / self._sharing
        self._pairs = self._share * self._irrep.transitions
        self._density_bytes = 4 * sizes.channels * self._irrep.functions / self._ranks
        families, self._light = job.analysis.partials, task.perturbation == 0
        parts = sum(_PARTS.get(name, 0) for name in families) + sizes.layers * ("layer" in families)
        self._fixed = self._drives * (1 + self._light * (parts + len(job.analysis.groups)))
        given, detailed = job.response, bool(job.analysis.densities_eV or job.analysis.transitions_eV)
        precision = Precision.of(given.stop_eV / HARTREE_EV, self._irrep.transitions, given.tolerance, detailed)
        self._precision = precision if given.solver == "subspace" else SINGLE

    def book(self, maps: MapSeconds) -> None:
        ledger, rates, sizes, ranks = self._ledger, self._rates, self._sizes, self._ranks
        solver = {"subspace": self._subspace, "gmres": self._gmres, "casida": self._casida}[self._job.response.solver]()
        products = solver.products + self._fixed / 2
        products += self._frequencies * self._drives * (self._light and "atom" in self._job.analysis.partials)
        rows, columns = grid_shape(self._sharing)
        n, elements = max(sizes.orbitals_q), sizes.channels * sizes.elements
        filled = sizes.electrons / 2 / len(sizes.orbitals_q)
        needed, reached = self._region(n)
        half = filled * n / rows

        folding = 1e-9 * rates.fold_ns * (self._own_blocks * sizes.elements / self._sharing + self._pairs)
        passes = products if maps.per_vector else products / solver.block
        interaction = maps.interaction * (1 if maps.per_vector else 1 + solver.block / _KERNEL_BLOCK)
        seconds = solver.seconds + self._matrix_seconds(2 * products) + 2 * products * folding
        seconds += passes * (2 * maps.expansion + interaction)

        states = 4 * self._own_blocks * n * (reached * filled + (n - filled) / columns)
        work = min(4 * solver.block * (half + self._pairs), PASS_BYTES) * (1 if rows == 1 else _TRADING)
        work += 4 * solver.block * (2 * self._pairs)
        work += 4 * solver.block * (needed + 3 / ranks) * elements
        ledger.work("solve", seconds, solver.size + states + work + rates.transition_bytes * self._pairs)

        routed = 2 * needed * elements * (1 - 1 / ranks) + 2 * sizes.channels * self._irrep.functions
        ledger.send("solve", ranks, solver.sent + 4 * products * routed, 30 * products / solver.block)
        halves = 4 * products * self._own_blocks * half
        ledger.send("solve", rows, 2 * halves / columns * (1 - 1 / rows), 2 * products / solver.block)
        ledger.send("solve", columns, halves, 2 * products / solver.block)
        ledger.counts["chi0_products"] = ledger.counts.get("chi0_products", 0) + products * ledger.layout.groups

    def _matrix_seconds(self, transforms: float) -> float:
        """The drives, the early vectors and the start of the final check never use integers."""
        rates, n = self._rates, max(self._sizes.orbitals_q)
        unrounded = min(transforms, self._drives + EARLY + _CHECKED) if self._precision.in_integers else transforms
        nanoseconds = unrounded * (1 + rates.gemm_half_size / n) / rates.gemm_gflops
        nanoseconds += (transforms - unrounded) * (1 + rates.integer_half_size / n) / rates.integer_gops
        return 1e-9 * nanoseconds * self._share * self._irrep.flops

    def _region(self, orbitals: int) -> tuple[float, float]:
        """The shares of the pairs of centres, and of the orbitals, that the region of one rank reaches.

        It needs the pairs with either centre in it. Where all centres overlap, both are in it for one pair in S², with
        S regions. Short pairs lie in one region more often.
        """
        regions, fill = self._sharing, min(1.0, 2 * self._sizes.elements / orbitals**2)
        inside = 1 / (1 + fill * (regions - 1) ** (1 / 2 + fill / 2))
        return (2 - inside) / regions, min(1.0, (fill ** (1 / 3) + regions ** (-1 / 3)) ** 3)

    def _vectors(self) -> float:
        """A subspace grows with the number of line widths in the window, and with the digits that are asked for."""
        rates, given, electrons = self._rates, self._job.response, self._sizes.electrons
        if given.kernel == "none":
            return 0.0
        vectors = rates.vectors * electrons / (electrons + rates.vectors_half_electrons)
        vectors *= 1 + rates.vectors_without_symmetry / len(self._sizes.orbitals_q)
        vectors *= max(0.2, (self._widths / _DEFAULT_WIDTHS) ** rates.vectors_window_power)
        vectors *= max(0.3, math.log(given.tolerance) / math.log(1e-3))
        drives = self._drives if self._light else self._drives**_BEAM_POWER
        return min(drives * vectors, self._irrep.transitions, self._irrep.functions, 2 * given.max_iterations)

    @property
    def _widths(self) -> float:
        return self._frequencies * self._job.response.step_eV / self._job.response.broadening_eV

    def _amplitude_bytes(self, vectors: float, fixed: float) -> float:
        """For each pair."""
        precision = self._precision
        coarse = max(0.0, _COARSE_SHARE - (precision.coarse_above * HARTREE_EV - _COARSE_FROM_EV) / _COARSE_FADE_EV)
        halved = max(0.0, vectors - EARLY) * precision.halves_later
        whole = coarse + (1 - coarse) * np.dtype(precision.fine).itemsize
        return (vectors + fixed - halved / 2) * whole + (vectors + fixed) / RUN

    def _subspace(self) -> _Solver:
        rates, vectors, fixed = self._rates, self._vectors(), self._fixed + PROBES
        block, own_frequencies = min(2 * self._drives, BLOCK), -(-self._frequencies // self._ranks)
        bins = 4 * self._widths
        moments = POWERS * (_HIGH_BINS - bins * math.expm1(-_LOW_SHARE * self._irrep.transitions / bins))
        stacked = vectors / 2 + fixed  # at an average step
        # Each step reads the stack for its moments, and the subspace's part of it again for its residuals.
        passes = vectors / block * (stacked + vectors / 2) * self._pairs * (1 + block / 3) / 3
        seconds = 1e-9 * rates.amplitude_ns * passes
        seconds += 4e-9 * vectors * stacked * moments * self._frequencies / self._ranks / rates.gemm_gflops
        systems = 8 * own_frequencies * vectors * (vectors + 2 * fixed)
        seconds += systems * vectors / block / 2 * (1 + block / 3) / (1e9 * rates.stream_GB_s)
        size = self._pairs * self._amplitude_bytes(vectors, fixed) + vectors * self._density_bytes + systems
        size += 4 * self._drives * self._pairs + 12 * block * moments * (vectors if self._ranks == 1 else PANEL)
        own_moments = moments * _OWN_BINS / grid_shape(self._sharing)[1]
        sent = 4 * vectors * stacked * (own_moments + 2 * self._frequencies / self._ranks) * (1 - 1 / self._ranks)
        checked = 1.08 * (vectors + PROBES)  # the final check adds up to a tenth
        return _Solver(checked if vectors else 0.0, block, seconds, size, sent)

    def _gmres(self) -> _Solver:
        steps, solves = self._rates.gmres_steps, self._frequencies * self._drives
        size = 2 * (solves + 5 * steps) * self._density_bytes + 8 * self._fixed * self._pairs
        return _Solver(2 * (steps + 3) * solves, 2, 0.0, size)

    def _casida(self) -> _Solver:
        """SLEPc's driver does about six times the work of LAPACK's, and keeps four times the arrays."""
        pairs, ranks = self._irrep.transitions, self._ranks
        seconds = 1e-9 * self._rates.eigen_ns * pairs**3 * (1 if ranks == 1 else 6 / ranks)
        size = 8 * pairs**2 * (2 if ranks == 1 else 8 / ranks) + 4 * self._fixed * self._pairs
        return _Solver(pairs, BLOCK, seconds, size)
