"""The size and the cost of the kernel of `kernel/products.py`.

What it stores is counted from its own pattern. Its quadrature is judged from a sample of its points. The work on a tile
goes as the square of the number of functions that reach it, and a patch sends the blocks among those that reach it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.grids.quadrature import CLOUD, centre_points
from mpi_tddft.kernel.coulomb import multipoles_of
from mpi_tddft.kernel.local import PATCH, radial_steps
from mpi_tddft.kernel.pattern import Pattern, full_pattern, overlap_pattern
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.orbitals.system import System
from mpi_tddft.plan.rates import Ledger
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.symmetry.irreps import representatives
from mpi_tddft.xc.functionals import Functional

_SAMPLED_CENTRES = 16
_SAMPLED_POINTS = 3
"""Of each sampled centre."""
_TILE_MARGIN = 0.5
_PATCH_MARGIN = 3.0
"""A function that is this far from reaching a point still counts on the point's tile, or patch. Fitted, in bohr."""
_SAMPLING = 900.0
"""Evaluating, sorting and folding a function at a point takes as long as so many products of two. Fitted."""
_WITHOUT_GRADIENT = 0.4
"""The work of an LDA over that of a GGA."""
_PATCH_COPIES = 3.5
"""The memory that a patch takes while it is summed, over that of the blocks that it gives."""
_REPEATED_SECONDS = 0.3
"""The tables and lists that every rank makes for each of the two kernels. Counted on 16 ranks of a warm Ag147."""
_MULTIPOLE_INTEGRAL = 2.0
"""The time of an integral between multipoles, whose blocks are small, over that of one between functions."""


@dataclass(frozen=True)
class QuadratureSizes:
    points: float
    products: float
    """Of two functions at a point, with their gradients."""
    strip_bytes: float
    """The sums of all patches."""
    patch_bytes: float
    """The memory that the largest patch takes."""
    density_bytes: float


@dataclass(frozen=True)
class KernelSizes:
    """Of one irrep, over all ranks."""

    stored_bytes: float
    largest_block_bytes: float
    integrals: float
    """From the Coulomb tables."""
    quadrature: QuadratureSizes | None


def count_kernel(
    system: System, functions: ProductFunctions, irreps: set[int], channels: int, xc: Functional | None
) -> dict[int, KernelSizes]:
    """For each of the irreps. `xc` is None for the Coulomb kernel alone."""
    multipoles, sample = multipoles_of(functions), _Sample(system, functions, xc.gradient) if xc else None
    far_integrals = multipoles.basis.size**2 / 2 / len(multipoles.sizes_q)
    integrals = _near_integrals(functions) + _MULTIPOLE_INTEGRAL * far_integrals
    found = {}
    for irrep in irreps:
        near = overlap_pattern(functions.adapted, irrep, channels)
        patterns = near, full_pattern(multipoles.sizes_q[irrep])
        stored = sum(pattern.nbytes for pattern in patterns)
        largest = 4.0 * sum(pattern.areas.max(initial=0) for pattern in patterns)
        found[irrep] = KernelSizes(stored, largest, integrals, sample.sizes(irrep, near, channels) if sample else None)
    return found


def book_kernel(ledger: Ledger, kernel: KernelSizes, ranks: int) -> float:
    """Return the seconds of one product with one vector."""
    rates, share = ledger.rates, max(1 / ranks, kernel.largest_block_bytes / max(1.0, kernel.stored_bytes))
    ledger.held += share * kernel.stored_bytes
    ledger.work(
        "hartree_kernel",
        rates.loop_factor * _REPEATED_SECONDS + 1e-9 * rates.loops.hartree_ns * share * kernel.integrals,
    )
    if local := kernel.quadrature:
        rounds = math.ceil(local.points / (CLOUD * PATCH * ranks))
        point_bytes = 32 * local.points  # every rank holds all points, and two more copies while it sorts them
        patches = ledger.layout.threads + (ranks > 1) / 2  # the parcels of an exchange take half as much as a patch
        passing = patches * local.patch_bytes + 3 * point_bytes + local.density_bytes
        ledger.work(
            "xc_kernel",
            rates.loop_factor * _REPEATED_SECONDS + 1e-12 * rates.loops.xc_ns * local.products / ranks,
            passing,
        )
        sent = (local.strip_bytes * (1 - 1 / ranks) + point_bytes) / ranks + local.density_bytes
        ledger.send("xc_kernel", ranks, sent, 2 * rounds)
    return share * kernel.stored_bytes / (1e9 * rates.stream_GB_s)


def _near_integrals(functions: ProductFunctions) -> float:
    """Between the first centre of each orbit and half of the centres that overlap it."""
    basis, centres = functions.basis, representatives(functions.adapted.symmetry)
    firsts, everyone = KDTree(basis.positions_cx[centres]), KDTree(basis.positions_cx)
    met = firsts.sparse_distance_matrix(everyone, 2 * basis.reach_c.max(), output_type="ndarray")
    one_p, two_p = centres[met["i"]], met["j"]
    overlap_p = met["v"] < basis.reach_c[one_p] + basis.reach_c[two_p]
    return float(basis.counts_c[one_p[overlap_p]] @ basis.counts_c[two_p[overlap_p]]) / 2


class _Sample:
    """A few points of the quadrature, from centres of every kind and depth."""

    def __init__(self, system: System, functions: ProductFunctions, gradient: bool) -> None:
        self._system, self._functions, self._gradient = system, functions, gradient
        basis, steps_y, order = functions.basis, radial_steps(system, functions), functions.accuracy.xc_order
        cutoffs_y = [np.array([f.cutoff for f in own for _ in range(2 * f.l + 1)]) for own in basis.radials_y]
        self._cutoff_a = basis.spread(cutoffs_y)
        centres = representatives(system.symmetry)
        centres = centres[np.lexsort((np.linalg.norm(basis.positions_cx[centres], axis=1), basis.kinds_c[centres]))]
        orbit_sizes_c, atoms = system.symmetry.orbit_sizes_c, KDTree(basis.positions_cx[~system.structure.ghost_c])
        self._points: list[tuple[Array, float]] = []
        """Each with the number of points that it stands for."""
        for alike in np.array_split(centres, min(len(centres), _SAMPLED_CENTRES)):
            centre = alike[len(alike) // 2]
            own_gx = centre_points(basis, system.symmetry, centre, steps_y[basis.kinds_c[centre]], order)[:, :3]
            own_gx = own_gx[atoms.query(own_gx)[0] < basis.reach_c.max()]  # the rest have hardly any density
            copies = orbit_sizes_c[alike].sum() / orbit_sizes_c[centre]
            shells = [shell for shell in np.array_split(own_gx, _SAMPLED_POINTS) if len(shell)]
            self._points += [(shell[len(shell) // 2], copies * len(shell)) for shell in shells]

    def sizes(self, irrep: int, near: Pattern, channels: int) -> QuadratureSizes:
        index_a, group_m = self._functions.adapted.index_qa[irrep], near.group_m[near.entry_m[::channels]]
        signs_sx, products, strip_bytes, largest = self._system.symmetry.signs_sx, 0.0, 0.0, 0.0
        for point_x, count in self._points:
            index_on_tile = index_a[self._reaching(point_x, _TILE_MARGIN)]
            adapted = channels * np.count_nonzero(np.unique(index_on_tile) >= 0)
            products += count * (adapted**2 + _SAMPLING * len(index_on_tile))
            # Beside a mirror, a patch and its images fill one larger ball.
            images = np.count_nonzero(np.linalg.norm(signs_sx * point_x - point_x, axis=1) < 2 * _PATCH_MARGIN)
            on_patch = np.unique(index_a[self._reaching(point_x, _PATCH_MARGIN * images ** (1 / 3))])
            reached = channels * np.bincount(group_m[on_patch[on_patch >= 0]], minlength=len(near.sizes))
            size = 4 * float(reached[near.rows] @ reached[near.columns])
            strip_bytes += size * count / (CLOUD * PATCH)
            largest = max(largest, size)
        return QuadratureSizes(
            points=sum(count for _, count in self._points),
            products=products * (1 if self._gradient else _WITHOUT_GRADIENT),
            strip_bytes=strip_bytes,
            patch_bytes=_PATCH_COPIES * largest,
            density_bytes=4 * channels * self._system.pairs.size,
        )

    def _reaching(self, point_x: Array, margin: float) -> Array:
        """The functions that come within the margin of the point."""
        basis = self._functions.basis
        distance_c = np.linalg.norm(basis.positions_cx - point_x, axis=1)
        close = np.flatnonzero(distance_c < basis.reach_c + margin)
        members = ranges(basis.start_c[close], basis.counts_c[close])
        return members[distance_c[basis.centre_a[members]] < self._cutoff_a[members] + margin]
