"""The time and the traffic of one task. Its arrays are counted by their owners, in `chi0/` and `solvers/`."""

import math
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arithmetic.amplitude_loops import POWERS
from mpi_tddft.chi0.poles import bin_edges
from mpi_tddft.chi0.state_block import StateBlock
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.parallel.block_cyclic import BlockCyclic
from mpi_tddft.parallel.team import grid_shape
from mpi_tddft.plan.layout import Task
from mpi_tddft.plan.rates import Ledger, irrep_share
from mpi_tddft.plan.sizes import Sizes
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.bordered import BorderedSystems
from mpi_tddft.solvers.casida import casida_bytes
from mpi_tddft.solvers.gmres import gmres_bytes
from mpi_tddft.solvers.greedy import step_width
from mpi_tddft.solvers.probes import PROBES
from mpi_tddft.solvers.problem import BLOCK, Shape
from mpi_tddft.solvers.subspace import Subspace
from mpi_tddft.solvers.unmerging import ANCHORED, CHECKED

_GMRES_STEPS = 20
_SPINOR_VECTORS = 2.0
"""Spin-orbit coupling lengthens a subspace by this factor, as in Au25(SCH3)18⁻."""
_HALF_SPEED = 130
"""The orbitals of an irrep whose matrix products reach half of BLAS's speed."""
_THIN = 35
"""The products of χ0 slow down as if each row of ranks had this many more states. Counted, Ag147 on 16 ranks."""
_REPEATED_SECONDS = 8e-7
"""What every rank spends on whole vectors, for each function and pass. Counted likewise."""
_LARGEST_GAP = 4.0
"""In hartree, for a DZP basis. The bins up there are wide, so their number hardly depends on it."""
_LOW_SHARE = 0.06
"""The share of the pairs that lie within the window. They fill its bins at random."""
_OWN_BINS = 0.72
"""The share of the bins that the pairs of one row of ranks reach. Counted on a warm Ag147."""
_KERNEL_BLOCK = 3
"""Multiplying so many vectors by the kernel takes as long again as reading it."""
_CHECKED = 8
"""The transforms that start the final check: both ways, for two complex vectors."""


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
        self._ledger, self._job, self._sizes = ledger, job, sizes
        self._rates = ledger.rates
        self._irrep = sizes.irreps[task.irrep]
        self._request = sizes.requests[task.request]
        self._energies_w = self._request.energies_w[task.frequencies]
        ranks = ledger.layout.ranks // ledger.layout.groups
        blocks = sizes.channels * len(sizes.widths_q)
        self._signs = 2 if sizes.spin_orbit else 1
        """Spinors have each pair once with its charge and once with its magnetization."""
        self._own_blocks, self._sharing = irrep_share(blocks, ranks)
        self._share = self._own_blocks / blocks / self._sharing
        observers, self._reading = sizes.demands[task.request] * len(task.drives)
        true_pairs = self._irrep.transitions
        self._merging = self._request.merging(self._energies_w, len(task.drives), true_pairs, max(sizes.widths_q))
        self._left, self._inner = self._merging.estimate(min(1.0, sizes.electrons / 2 / sum(sizes.orbitals_q)))
        self._shape = Shape(
            pairs=self._signs * self._share * self._left * true_pairs,
            true_pairs=self._signs * self._share * true_pairs,
            entries=sizes.fields * self._irrep.functions / ranks,
            drives=len(task.drives),
            observers=observers,
            frequencies=len(task.frequencies),
            ranks=ranks,
            precision=self._request.precision(self._energies_w, self._left * true_pairs),
        )

    def book(self, maps: MapSeconds) -> None:
        ledger, rates, sizes, shape = self._ledger, self._rates, self._sizes, self._shape
        ranks = shape.ranks
        solver = {"subspace": self._subspace, "gmres": self._gmres, "casida": self._casida}[self._job.response.solver]()
        products = solver.products + (shape.drives + shape.observers) / 2 + shape.frequencies * self._reading
        rows, columns = grid_shape(self._sharing)
        n, elements = max(sizes.widths_q), sizes.fields * sizes.elements
        filled = sizes.electrons / 2 / len(sizes.widths_q)
        needed, reached = self._region(max(sizes.orbitals_q))
        half = self._inner * filled * n / rows

        folded = self._share * sizes.fields * len(sizes.orbitals_q) * sizes.elements
        folding = 1e-9 * rates.loops.fold_ns * (folded + shape.pairs)
        passes = products if maps.per_vector else products / solver.block
        interaction = maps.interaction * (1 if maps.per_vector else 1 + solver.block / _KERNEL_BLOCK)
        with_true = 4 * (min(shape.drives, ANCHORED) + CHECKED) * (self._merging.size > 1)
        products += 1.5 * with_true  # with the merged states too, and for the second order
        dense = 2 * self._signs * self._irrep.transitions * n
        merged = self._left * dense + self._inner * (self._irrep.flops - dense)
        flops = shape.precision.work_of(2 * products, shape.drives + _CHECKED) * merged + with_true * self._irrep.flops
        flops *= self._share * (1 + _THIN * (rows - 1) / max(self._inner * filled, 1))
        seconds = solver.seconds + 1e-9 * flops * (1 + _HALF_SPEED / n) / rates.gemm_gflops + 2 * products * folding
        seconds += passes * (2 * maps.expansion + interaction)
        seconds += passes * rates.loop_factor * _REPEATED_SECONDS * self._irrep.functions * (not maps.per_vector)

        outer = filled + self._left * (n - filled) if with_true else n - filled
        states = StateBlock.bytes_of(n, self._inner * filled, outer, reached, self._sharing)
        size = solver.size + self._signs * self._own_blocks * states
        per_vector = 4 * (needed + 3 / ranks) * elements
        passing = Transitions.bytes_of(shape.pairs, half, solver.block, trading=rows > 1) + solver.block * per_vector
        if with_true:  # after the last step comes one part of the true pairs, with all their targets
            last = Transitions.bytes_of(shape.pairs + min(2 * shape.pairs, shape.true_pairs), 0, 2, trading=False)
            last += self._own_blocks * StateBlock.bytes_of(n, 0, n - filled, reached, self._sharing) + 2 * per_vector
            passing = max(passing, last)
        ledger.work("solve", seconds, size + passing)

        routed = 2 * needed * elements * (1 - 1 / ranks) + 2 * sizes.fields * self._irrep.functions
        ledger.send("solve", ranks, solver.sent + 4 * products * routed, 30 * products / solver.block)
        halves = 4 * sizes.fields / sizes.channels * products * self._own_blocks * half
        ledger.send("solve", rows, 2 * halves / columns * (1 - 1 / rows), 2 * products / solver.block)
        ledger.send("solve", columns, halves, 2 * products / solver.block)
        ledger.counts["chi0_products"] = ledger.counts.get("chi0_products", 0) + products * ledger.layout.groups

    def _region(self, orbitals: int) -> tuple[float, float]:
        """The shares of the pairs of centres, and of the orbitals, that the region of one rank reaches.

        It needs the pairs with either centre in it. Where all centres overlap, both are in it for one pair in S², with
        S regions. Short pairs lie in one region more often.
        """
        regions, fill = self._sharing, min(1.0, 2 * self._sizes.elements / orbitals**2)
        inside = 1 / (1 + fill * (regions - 1) ** (1 / 2 + fill / 2))
        return (2 - inside) / regions, min(1.0, (fill ** (1 / 3) + regions ** (-1 / 3)) ** 3)

    def _vectors(self) -> float:
        """A subspace grows with the number of line widths in the window, and with the digits that are asked for.

        The numbers are fitted to silver particles and gold thiolates. The default window has 125 widths.
        """
        given = self._job.response
        if given.kernel == "none":
            return 0.0
        vectors = 120 * self._sizes.electrons / (self._sizes.electrons + 175)
        vectors *= _SPINOR_VECTORS if self._sizes.spin_orbit else 1
        vectors *= 1 + 0.3 / len(self._sizes.orbitals_q)
        vectors *= max(0.2, (self._shape.frequencies * given.step_eV / given.broadening_eV / 125) ** 0.6)
        vectors *= max(0.3, math.log(given.reachable_tolerance) / math.log(1e-3))
        vectors *= self._shape.drives**self._request.perturbation.sharing_power
        return min(vectors, self._irrep.transitions, self._irrep.functions, 2 * given.max_iterations)

    def _moments(self) -> float:
        """Of the bins that hold pairs."""
        given = self._job.response
        frequencies_w = self._request.perturbation.frequencies(self._energies_w)
        edges_B = bin_edges(_LARGEST_GAP, frequencies_w, given.reachable_tolerance)
        low = np.count_nonzero(edges_B <= frequencies_w.real.max())
        bins = len(edges_B) - low - low * math.expm1(-_LOW_SHARE * self._irrep.transitions / low)
        return float(self._signs * POWERS * bins)

    def _subspace(self) -> _Solver:
        rates, shape = self._rates, self._shape
        vectors = self._vectors()
        moments = self._moments()
        fixed = shape.drives + PROBES + shape.observers
        block = 2 * step_width(shape.drives)
        stacked = vectors / 2 + fixed  # at an average step
        frequencies = shape.frequencies / shape.ranks
        # Each step reads the stack for its moments, and the subspace's part of it again for its residuals.
        reading = vectors / block * (1 + block / 3)
        nanoseconds = rates.loops.amplitude_ns * reading / 3 * (stacked + vectors / 2) * shape.pairs
        nanoseconds += 4 * vectors * stacked * moments * frequencies / rates.gemm_gflops
        systems = BorderedSystems.bytes_of(frequencies, vectors, fixed, shape.precision.lower)
        nanoseconds += reading / 2 * systems / rates.stream_GB_s
        own_moments = moments * _OWN_BINS / grid_shape(self._sharing)[1]
        sent = 4 * vectors * stacked * (own_moments + 2 * frequencies) * (1 - 1 / shape.ranks)
        products = 1.08 * (vectors + PROBES) if vectors else 0.0  # the final check adds up to a tenth
        return _Solver(products, block, 1e-9 * nanoseconds, Subspace.bytes_of(shape, vectors, block, moments), sent)

    def _gmres(self) -> _Solver:
        solves = self._shape.frequencies * self._shape.drives
        return _Solver(2 * (_GMRES_STEPS + 3) * solves, 2, 0.0, gmres_bytes(self._shape, _GMRES_STEPS))

    def _casida(self) -> _Solver:
        pairs = self._irrep.transitions
        seconds = 1e-9 * self._rates.eigen_ns * pairs**3 / BlockCyclic.of(int(pairs), self._shape.ranks).ranks
        return _Solver(pairs, BLOCK, seconds, casida_bytes(self._shape, pairs, self._sizes.spin_orbit))
