"""The cost of getting a ground state. Each term stands for arrays or loops of `ground_state/`."""

import itertools
import math

from mpi_tddft.errors import InputError
from mpi_tddft.grids.mesh import HALO
from mpi_tddft.ground_state.irrep_solvers import LARGE
from mpi_tddft.ground_state.level_costs import BlockCost, block_cost
from mpi_tddft.ground_state.state import PANEL
from mpi_tddft.parallel.block_cyclic import BlockCyclic
from mpi_tddft.parallel.eigen import overflows
from mpi_tddft.parallel.team import grid_shape
from mpi_tddft.plan.rates import TABLE_BYTES, Ledger, Rates, irrep_share
from mpi_tddft.plan.sizes import GridSizes, ScfSizes, Sizes
from mpi_tddft.settings.job import Job

_STEPS = 14.2
"""Of an SCF, for a particle of one element."""
GEOMETRIES = 4.0
"""Of a relaxation. Each after the first takes half of the SCF steps."""
GRID_FIELDS = 11.0
"""Single-precision fields that an SCF step holds at once."""
_MIXER_VECTORS = 22.0
"""Double-precision pair vectors that the ranks of an SCF share out."""
_SCALAPACK = 1.5
"""ScaLAPACK's work over LAPACK's. Measured on two ranks."""
_TRUE_STEPS = 2.3
"""The steps of a geometry that go to the true mesh."""
_ROUGH_SHARE = 0.7
"""The share of the steps that are diagonalized in single precision, where an irrep is large."""
_SPIN_POTENTIAL = 5.0
"""A potential with spin over one without, for which the functional is tabulated."""
_WHOLE_VECTORS = 3
"""The pair vectors that every rank holds whole at once, in double precision, for each channel."""


def grid_seconds(grid: GridSizes, rates: Rates, ranks: int) -> tuple[float, float]:
    """One pass between orbitals and the grid, and one potential from a density. A slab is at least a plane thick."""
    return 1e-9 * rates.loops.overlap_ns * grid.overlaps / ranks, 1e-9 * rates.loops.point_ns * _slab(grid, ranks)


def _slab(grid: GridSizes, ranks: int) -> float:
    """The points of the thickest."""
    return grid.points * math.ceil(grid.planes / ranks) / grid.planes


def usual_steps(scf: ScfSizes) -> float:
    """Charge must move between unlike atoms: silver takes 12 to 15 steps, water 18, and gold thiolates 19 or more."""
    return float(_STEPS * scf.chemical_elements ** (1 / 3))


def refuse_overflow(sizes: Sizes, ranks: int) -> None:
    """The blocks of an SCF share the ranks out, and each must have enough for its diagonalization."""
    if sizes.scf is None:
        return
    blocks = sizes.channels * len(sizes.scf.solved)
    n = max(orbitals for orbitals, _ in sizes.scf.solved)
    if overflows(n, max(1, ranks // blocks)):
        enough = next(each for each in itertools.count(1) if not overflows(n, each))
        raise InputError(
            f"an irrep of {n:,} orbitals overflows the 32-bit work space of LAPACK and ScaLAPACK on {ranks} rank(s). "
            f"{enough * blocks} ranks would do"
        )


def book_ground_state(
    ledger: Ledger, job: Job, sizes: Sizes, scf_steps: float | None, geometries: float | None
) -> None:
    """With `scf_steps` of zero, the state is only read."""
    rates, ranks, n = ledger.rates, ledger.layout.ranks, max(sizes.widths_q)
    ledger.held = 2**20 * (rates.base_mb + rates.mpi_mb * (ranks > 1))
    ledger.work("input", rates.loops.start_s)
    if scf_steps == 0 or job.ground_state.saved:
        unfolded = job.ground_state.saved and not job.structure.symmetry
        ledger.work("ground_state", 0.1 * rates.loops.start_s, 4 * n**2 / ranks if unfolded else 4 * n * min(n, PANEL))
    elif sizes.scf is None:
        _book_siesta(ledger, sizes)
    else:
        geometries = geometries or (GEOMETRIES if job.structure.relax else 1)
        steps = ledger.counts["scf_steps"] = scf_steps or usual_steps(sizes.scf) * (1 + geometries) / 2
        ledger.held += TABLE_BYTES / 2
        _Scf(ledger, sizes, sizes.scf, steps, geometries).book()


def _book_siesta(ledger: Ledger, sizes: Sizes) -> None:
    """Every irrep reads and turns all of SIESTA's states, a panel at a time."""
    rates, ranks, total, n = ledger.rates, ledger.layout.ranks, sum(sizes.orbitals_q), max(sizes.widths_q)
    own, _ = irrep_share(sizes.channels * len(sizes.orbitals_q), ranks)
    seconds, size = own * total**2 * 4e-9 * rates.loops.fold_ns, 28 * total * min(total, PANEL)
    if len(sizes.orbitals_q) == 1 and not sizes.spin_orbit:
        ledger.work("ground_state", seconds / ranks, size)
    else:
        sorting = 8e-9 * total * n**2 / rates.gemm_gflops + 1e-9 * rates.eigen_ns * n**3
        ledger.work("ground_state", seconds + own * sorting, size + (56 + 4 * own) * n**2)


class _Scf:
    """All steps of all geometries. Traffic is the mean over the ranks of what they hand to a `Team`."""

    def __init__(self, ledger: Ledger, sizes: Sizes, scf: ScfSizes, steps: float, geometries: float) -> None:
        self._ledger, self._rates, self._ranks = ledger, ledger.rates, ledger.layout.ranks
        self._sizes, self._scf, self._steps, self._geometries = sizes, scf, steps, geometries
        self._elements = sizes.channels * sizes.elements
        self._filled = min(1.0, sizes.electrons / 2 / sum(sizes.orbitals_q))
        self._seconds, self._sent, self._messages = self._rates.loops.tables_s, 0.0, 0.0

    def book(self) -> None:
        scf, ranks = self._scf, self._ranks
        if scf.coarse:
            self._on_mesh(scf.coarse, self._steps)
        self._on_mesh(scf.true, min(self._steps, _TRUE_STEPS * self._geometries) if scf.coarse else self._steps)
        self._forces_and_mixing()
        kept, solving = self._levels()
        # The fields of the neutral atoms stay while the levels are solved, and the others come after.
        field = 4 * _slab(scf.true, ranks)
        evaluating = field * GRID_FIELDS * (1 + self._sizes.channels) / 2
        vectors = 8 * self._elements * (_WHOLE_VECTORS + _MIXER_VECTORS / ranks)
        self._ledger.work(
            "ground_state", self._seconds * scf.of_terms, kept + vectors + max(evaluating, 3 * field + solving)
        )
        self._ledger.send("ground_state", ranks, self._sent, self._messages)

    def _on_mesh(self, grid: GridSizes, steps: float) -> None:
        """Each step makes a density, a potential and its elements. The neutral atoms need only the last two."""
        channels, ranks, starts = self._sizes.channels, self._ranks, self._geometries
        orbitals, potential = grid_seconds(grid, self._rates, ranks)
        passes = channels * (2 * steps + starts)
        self._seconds += passes * orbitals + (steps + starts) * potential * (_SPIN_POTENTIAL if channels > 1 else 1)
        foreign = 4 * (1 - 1 / ranks) / ranks  # bytes that a rank sends for each number that changes hands
        plane, slabs = grid.points / grid.planes, min(ranks, grid.planes)
        halos = 4 * 2 * 2 * HALO * plane * (slabs - 1) / ranks * self._scf.gradient
        turning = 2 * foreign * grid.points * self._scf.threefold
        self._sent += passes * foreign * grid.reached + steps * 2 * foreign * grid.waves
        self._sent += (steps + starts) * (8 * self._elements + channels * (halos + turning))
        self._messages += (steps + starts) * 20

    def _forces_and_mixing(self) -> None:
        orbitals, potential = grid_seconds(self._scf.true, self._rates, self._ranks)
        per_element = 1e-9 * self._rates.loops.fold_ns * self._elements
        # Orbitals with gradients, the spheres, and the two-centre integrals with their differences.
        self._seconds += self._geometries * (2.5 * self._sizes.channels * orbitals + potential / 2)
        self._seconds += (self._geometries * 200 + self._steps * 20) * per_element / self._ranks
        # Whole vectors: the projectors' sum, the energy-weighted density, and each step's density and Hamiltonian.
        density = 8 - 4 * _ROUGH_SHARE * (max(self._sizes.orbitals_q) > LARGE)
        self._sent += self._elements * (16 * self._geometries + self._steps * (density + 8 / self._ranks))
        self._messages += self._steps * 20

    def _levels(self) -> tuple[float, float]:
        """Book the busiest part of the ranks. Return the bytes that it keeps, and those that a solve adds."""
        blocks = sorted(self._sizes.channels * self._scf.solved, key=lambda block: -block[1])
        parts = min(self._ranks, len(blocks))
        neighbours = 2 * self._sizes.elements * len(self._sizes.orbitals_q) / sum(self._sizes.orbitals_q)
        slowest = kept = solving = 0.0
        for part in range(parts):
            ranks = math.ceil((part + 1) * self._ranks / parts) - math.ceil(part * self._ranks / parts)
            seconds = held = 0.0
            for n, copies in blocks[part::parts]:
                cost = block_cost(n, self._filled * n, ranks, neighbours, self._sizes.spin_orbit)
                seconds += self._block_seconds(cost, n, copies, ranks)
                self._sent += self._block_bytes(cost, n, copies, ranks) / self._ranks
                held += cost.kept_bytes
                solving = max(solving, cost.solve_bytes)
            slowest = max(slowest, seconds)
            kept = max(kept, held)
        self._seconds += slowest
        return kept, solving

    def _block_seconds(self, cost: BlockCost, n: int, copies: int, ranks: int) -> float:
        """The diagonalizations, and at each step the sweep, the density matrix and the folding of H."""
        rates = self._rates
        solves = self._steps + self._geometries
        flops = cost.step_flops + 2 * copies * self._filled * n**3 * (0.5 if cost.window else 1)
        step = 1e-9 * flops / rates.gemm_gflops / ranks + _eigen_seconds(cost.window, ranks, rates)
        step += 1e-9 * rates.loops.fold_ns * self._sizes.elements * (2 + copies * grid_shape(ranks)[1]) / ranks
        return cost.diagonalizations(solves, self._geometries) * _eigen_seconds(n, ranks, rates) + solves * step

    def _block_bytes(self, cost: BlockCost, n: int, copies: int, ranks: int) -> float:
        """What all the ranks of one block hand over."""
        solves = self._steps + self._geometries
        full = cost.diagonalizations(solves, self._geometries)
        if cost.window:
            moved = 8 * full * n**2 + 8 * n**2
            moved += 4 * solves * ranks * (n * cost.window * (1 + 4 / ranks) + 3 * cost.window**2)
        else:
            moved = (full * (1 + self._filled) * (8 - 4 * _ROUGH_SHARE * (n > LARGE)) + 8) * n**2
        moved += 4 * solves * copies * self._filled * n**2
        return moved * (1 - 1 / ranks) + 4 * copies * n**2


def _eigen_seconds(n: int, ranks: int, rates: Rates) -> float:
    """One diagonalization. ScaLAPACK sends a few messages for each row, and panels along the sides of its grid."""
    grid = BlockCyclic.of(n, ranks).ranks
    if grid == 1:
        return 1e-9 * rates.eigen_ns * n**3
    messages = 4e-6 * n * rates.latency_us + 2e-8 * n**2 / math.sqrt(grid) / rates.network_GB_s
    return 1e-9 * rates.eigen_ns * n**3 * _SCALAPACK / grid + messages
