"""The memory and the work of solving one block, an irrep of a channel, from its sizes alone. The plan reads them."""

from dataclasses import dataclass

from mpi_tddft.ground_state.irrep_solvers import is_followed
from mpi_tddft.ground_state.state import PANEL
from mpi_tddft.ground_state.tiles import TILE
from mpi_tddft.parallel.block_cyclic import BlockCyclic

_WINDOW = 1.1
"""The states of a window over the filled ones, as in silver."""
_GEOMETRIES_PER_RENEWAL = 5
"""A guess for a relaxation. Moves of 0.1 Å in all age V enough that sweeps are repeated."""


@dataclass(frozen=True)
class BlockCost:
    """Bytes are those of the busiest rank that shares the block. Flops are those of all of them together."""

    kept_bytes: float
    """From one step to the next."""
    solve_bytes: float
    """What a solve adds to those, at its peak."""
    step_flops: float = 0.0
    """The single-precision matrix products of a step that follows, without the density matrix."""
    window: int = 0
    """The size of the eigenproblem that such a step solves. It is zero for a block that is not followed."""

    def diagonalizations(self, steps: float, geometries: float) -> float:
        """The full ones, in so many SCF steps over so many geometries. A followed block's are in single precision."""
        if not self.window:
            return steps
        return 2 + (geometries - 1) / _GEOMETRIES_PER_RENEWAL


def block_cost(orbitals: int, filled: float, ranks: int, neighbours: float, spinors: bool = False) -> BlockCost:
    """Of a block with `filled` states that have electrons. An orbital overlaps `neighbours` others, on average."""
    square = float(orbitals) ** 2
    grid = BlockCyclic.of(orbitals, ranks).ranks
    if spinors or not is_followed(orbitals, filled):
        # L, the reflectors, the vectors of T and the filled states; then H on its way, and work space.
        kept = 8 * (3 * square / grid + filled * orbitals / ranks + spinors * square / ranks)  # and the coupling
        return BlockCost(kept, 8 * square * (2.5 if ranks == 1 else 2 / grid + 1 / ranks))
    window = min(orbitals, round(_WINDOW * filled))
    # A tile reaches about as far as a ball whose radius is its own plus that of one orbital's neighbours.
    reached = min(orbitals, (TILE ** (1 / 3) + neighbours ** (1 / 3)) ** 3)
    kept = 4 * square / ranks  # Y and V
    # These are freed for a full diagonalization, which holds L, the reflectors, the vectors of T and twice their room.
    full = 20 * square / grid - kept
    # The tiles; Y turned; the window's H, S and states, with their diagonalization; and a few panels.
    sweep = (8 * reached + 4 * window) * orbitals / ranks + window**2 * (12 + 20 / grid)
    sweep += 24 * orbitals * min(window, PANEL)
    # H Y and S Y twice; Vᵀ R and V times that; the triangles of the window's H and S, and the turn.
    flops = orbitals * window * (8 * reached + 4 * (orbitals - window) + 4 * window)
    return BlockCost(kept, max(full, sweep), flops, window)
