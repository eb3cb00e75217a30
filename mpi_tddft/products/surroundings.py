"""The centres whose functions expand a pair's products, in a frame that congruent pairs share."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.products.bilocal import BilocalProducts
from mpi_tddft.products.functions import ProductFunctions

_TIE = 0.02
"""Centres whose distances differ by less than this, in bohr, count as equally near."""
_GRAIN = 2.0**-13
"""Neighbours' places are rounded to this, in bohr, so that congruent pairs pose the very same problem."""
_SPARE = 16
"""Candidates beyond twice the wanted number, which are enough to see the end of a shell of equally near ones."""
_ON_AXIS = 0.1
"""In bohr. Neighbours that all lie this near to the axis do not fix a frame."""
_DECADES, _LEAST_SHARE = 4.0, 0.4
"""A pair takes all neighbours from this many decades above the threshold of weights, and never less than this share."""
_INNER = 0.15
"""An atom's short-ranged functions matter where the other's orbitals come within this fraction of its reach."""


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A pair's contributing centres, its own two first."""

    centres_c: Array
    kinds_c: Array
    counts_c: Array
    """How many functions each gives: all of them, or the long-ranged ones, which come first."""
    offsets_cx: Array
    """From the point of expansion, in the bond frame."""
    frame_xx: Array
    """From the symmetry frame to the bond frame. It may be improper."""

    @property
    def key(self) -> bytes:
        """Equal for congruent pairs."""
        return self.kinds_c.tobytes() + self.offsets_cx.tobytes()


class Neighbourhood:
    """Finds the centres nearest to a pair's products, within the sphere of the longer orbital."""

    def __init__(self, functions: ProductFunctions) -> None:
        self._basis, self._accuracy = functions.basis, functions.accuracy
        self._tree = KDTree(self._basis.positions_cx)
        self._long_count_y = np.array([local.long_count for local in functions.local_y])

    def __call__(self, ends_pc: Array, products_p: list[BilocalProducts]) -> list[Surroundings]:
        """For pairs between the same kinds, given by their two centres and their products."""
        basis = self._basis
        ends_pcx = basis.positions_cx[ends_pc]
        fraction_p = np.array([products.point / products.distance for products in products_p])
        points_px = ends_pcx[:, 0] + (ends_pcx[:, 1] - ends_pcx[:, 0]) * fraction_p[:, None]
        reach, other_reach = basis.reach_c[ends_pc[0]].tolist()
        distances_pc, near_pc = self._tree.query(
            points_px, 2 * self._accuracy.neighbours + _SPARE, distance_upper_bound=max(reach, other_reach)
        )
        is_other_pc = np.isfinite(distances_pc) & (near_pc != ends_pc[:, :1]) & (near_pc != ends_pc[:, 1:])
        whole_within = other_reach + _INNER * reach, reach + _INNER * other_reach
        found = []
        for p, products in enumerate(products_p):
            count = _count(distances_pc[p, is_other_pc[p]], self._wanted(products.weight))
            centres_c = np.concatenate([ends_pc[p], near_pc[p, is_other_pc[p]][:count]])
            order_c, offsets_cx, frame_xx = _bond_frame(
                basis.positions_cx[centres_c] - points_px[p], basis.kinds_c[centres_c]
            )
            centres_c = centres_c[order_c]
            offsets_cx[:2, 2] = -products.point, products.distance - products.point
            kinds_c = basis.kinds_c[centres_c]
            counts_c = self._long_count_y[kinds_c]
            for end, within in enumerate(whole_within):
                if products.distance < within:
                    counts_c[end] = basis.counts_c[centres_c[end]]
            found.append(Surroundings(centres_c, kinds_c, counts_c, offsets_cx, frame_xx))
        return found

    def _wanted(self, weight: float) -> int:
        """Weak pairs take fewer neighbours, since their errors weigh less."""
        strength = math.log10(weight / self._accuracy.bilocal) / _DECADES
        return round(self._accuracy.neighbours * min(max(strength, _LEAST_SHARE), 1))


@njit(cache=True, nogil=True)
def _count(distances_c: Array, wanted: int) -> int:
    """As many of the ascending distances as comes nearest to `wanted` without splitting a tie."""
    best = 0
    for count in range(1, len(distances_c) + 1):
        ends_shell = count == len(distances_c) or distances_c[count] - distances_c[count - 1] > _TIE
        if ends_shell and (best == 0 or abs(count - wanted) <= abs(best - wanted)):
            best = count
    return best


@njit(cache=True, nogil=True)
def _bond_frame(offsets_cx: Array, kinds_c: Array) -> tuple[Array, Array, Array]:
    """The order of the centres, their offsets and the frame: z along the bond, x to the neighbour farthest from it.

    Among equally far neighbours and the two senses of y, the frame is the one whose sorted places come first.
    """
    axis_x = np.empty(3)
    for x in range(3):
        axis_x[x] = offsets_cx[1, x] - offsets_cx[0, x]
    length = math.sqrt(_dot(axis_x, axis_x))
    least = 0
    for x in range(3):
        axis_x[x] /= length
        least = x if abs(axis_x[x]) < abs(axis_x[least]) else least
    leads_cx, radii_c = offsets_cx.copy(), np.empty(len(kinds_c))
    for c, lead_x in enumerate(leads_cx):
        radii_c[c] = _remove_part_along(lead_x, axis_x)
    if radii_c.max() < _ON_AXIS:  # any direction across will do
        for x in range(3):
            leads_cx[0, x] = x == least
        radii_c[0] = _remove_part_along(leads_cx[0], axis_x)
    best_places, best_order_c, best_xx = np.empty((0, 4)), np.empty(0, np.int64), np.empty((3, 3))
    for c, lead_x in enumerate(leads_cx):
        if radii_c[c] < radii_c.max() - _GRAIN:
            continue
        for sense in (1, -1):
            frame_xx = np.empty((3, 3))
            for x in range(3):
                frame_xx[0, x] = lead_x[x] / radii_c[c]
                frame_xx[1, x] = sense * (axis_x[x - 2] * lead_x[x - 1] - axis_x[x - 1] * lead_x[x - 2]) / radii_c[c]
                frame_xx[2, x] = axis_x[x]
            order_c, places = _sorted_places(offsets_cx, kinds_c, frame_xx)
            if not len(best_places) or _before(places.reshape(-1), best_places.reshape(-1)):
                best_places, best_order_c, best_xx = places, order_c, frame_xx
    return best_order_c, best_places[:, :3].copy(), best_xx


@njit(cache=True, nogil=True)
def _sorted_places(offsets_cx: Array, kinds_c: Array, frame_xx: Array) -> tuple[Array, Array]:
    """The order of the neighbours' rounded (x, y, z, kind), and those. The pair's own two stay first, as zeros."""
    places, order_c = np.zeros((len(kinds_c), 4)), np.empty(len(kinds_c), np.int64)
    for c in range(len(kinds_c)):
        order_c[c] = c
    for c in range(2, len(kinds_c)):
        for x in range(3):
            places[c, x] = np.rint(_dot(frame_xx[x], offsets_cx[c]) / _GRAIN) * _GRAIN + 0.0  # no -0.0 in a key
        places[c, 3] = kinds_c[c]
        for n in range(c, 2, -1):
            if not _before(places[n], places[n - 1]):
                break
            order_c[n], order_c[n - 1] = order_c[n - 1], order_c[n]
            for x in range(4):
                places[n, x], places[n - 1, x] = places[n - 1, x], places[n, x]
    return order_c, places


@njit(cache=True, nogil=True)
def _before(one: Array, two: Array) -> bool:
    """Whether a list of numbers comes before another, as words do in a dictionary."""
    for n in range(len(one)):
        if one[n] != two[n]:
            return bool(one[n] < two[n])
    return False


@njit(cache=True, nogil=True)
def _remove_part_along(vector_x: Array, axis_x: Array) -> float:
    """Returns the length of what is left."""
    along = _dot(vector_x, axis_x)
    for x in range(3):
        vector_x[x] -= along * axis_x[x]
    return math.sqrt(_dot(vector_x, vector_x))


@njit(cache=True, nogil=True)
def _dot(one_x: Array, two_x: Array) -> float:
    return float(one_x[0] * two_x[0] + one_x[1] * two_x[1] + one_x[2] * two_x[2])
