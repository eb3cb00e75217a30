"""The Coulomb kernel between product functions, as a far part and a near part:

    K = Qᵀ T Q + near

Q holds the functions' moments ∫ r^(l+2) R dr, so it turns a density into one multipole for each centre and harmonic.
T is the interaction of point multipoles. It is exact for functions that do not overlap, so near = K - Qᵀ T Q is zero
between them. T is set to zero between centres so close that all their functions overlap: there it would be large,
and would cancel against the near part at the cost of digits.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.kernel.blocks import Strip, SymmetricBlocks
from mpi_tddft.kernel.pattern import full_pattern, tier_reaches
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.bessel import moment
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.forest import Arrival
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import thread_map
from mpi_tddft.products.functions import ProductFunctions

_POINT = 0.1
"""The radius in bohr of the function that stands for a point multipole. Any below the shortest range would do."""
_ROUNDING = 1e-6
"""In bohr. Centres whose functions just touch may or may not have a block, so they keep their T."""
_BATCH = 16
"""Pairs of centres whose integrals are held at a time, so that they stay in the cache."""

Integrals = Callable[[int, int, Array], Array]
"""From two kinds, and the second centre's offsets from the first, to the blocks [pair, a, b]."""


def multipoles_of(functions: ProductFunctions) -> Adapted:
    """On each centre one function of unit moment for each harmonic that its product functions have."""
    basis = functions.basis
    unit_l = [Radial(l, _POINT, np.full(4, (2 * l + 3) / _POINT ** (2 * l + 3))) for l in range(basis.lmax + 1)]
    radials_y = tuple(tuple(unit_l[: max(f.l for f in radials) + 1]) for radials in basis.radials_y)
    return Adapted(Basis(radials_y, basis.kinds_c, basis.positions_cx), functions.adapted.symmetry)


class FarField:
    """Qᵀ T Q in one irrep. Making it is collective."""

    def __init__(self, functions: ProductFunctions, irrep: int, team: Team) -> None:
        self._functions = functions
        self._irrep = irrep
        basis = functions.basis
        multipoles = multipoles_of(functions)
        units_y = multipoles.basis.radials_y
        self._table = cache(lambda one, two: TwoCentre(units_y[one], units_y[two], "coulomb", functions.k))
        self._shortest_y = [tier_reaches(radials).min() for radials in basis.radials_y]
        moments_y = [
            np.array([moment(f) for f in radials])[radial_a]
            for radials, (radial_a, _) in zip(basis.radials_y, basis.labels_y, strict=True)
        ]
        self._moments_yah = [
            moments_a[:, None] * np.eye(len(units) ** 2)[harmonic_a]
            for moments_a, units, (_, harmonic_a) in zip(moments_y, units_y, basis.labels_y, strict=True)
        ]

        # A multipole is adapted as the functions of its centre and harmonic are, and the same rank owns it.
        first_m = functions.adapted.first_functions(irrep)
        row_bounds = functions.row_bounds(irrep, team.size)
        unit_m = multipoles.basis.start_c[basis.centre_a[first_m]] + basis.harmonic_a[first_m]
        homes = multipoles.basis.centre_a[multipoles.first_functions(irrep)]
        bounds = np.searchsorted(homes, np.append(basis.centre_a[first_m], len(basis.kinds_c))[row_bounds])
        moments_m = basis.spread(moments_y)[first_m].astype(np.float32)
        places = (multipoles.index_qa[irrep][unit_m], np.arange(len(first_m)))
        whole = csr_array((moments_m, places), shape=(len(homes), len(first_m)))
        self._moments = whole[slice(*bounds[team.rank : team.rank + 2]), slice(*row_bounds[team.rank : team.rank + 2])]
        self.matrix = SymmetricBlocks(full_pattern(len(homes)), bounds, team)
        _fill(self.matrix, multipoles, irrep, self._between_multipoles, np.full(len(basis.kinds_c), np.inf))

    def begin(self, density_mv: Array) -> Arrival:
        """Collective. Multiply, and begin to add up the potentials."""
        sums = self.matrix.multiply(self.matrix.fetch(self._moments @ density_mv)())
        return lambda: self._moments.T @ sums()

    def add_rest(self, near: SymmetricBlocks) -> None:
        """Add K - Qᵀ T Q to the near part, alike between all spin channels."""
        table = cache(self._functions.coulomb)
        moments_yah = self._moments_yah

        def rest(one: int, two: int, offsets_px: Array) -> Array:
            blocks_pab = table(one, two)(offsets_px)
            blocks_pab -= moments_yah[one] @ self._between_multipoles(one, two, offsets_px) @ moments_yah[two].T
            return blocks_pab

        _fill(near, self._functions.adapted, self._irrep, rest, self._functions.basis.reach_c)

    def _between_multipoles(self, one: int, two: int, offsets_px: Array) -> Array:
        blocks_phh = self._table(one, two)(offsets_px)
        touching = self._shortest_y[one] + self._shortest_y[two] - _ROUNDING
        blocks_phh[np.linalg.norm(offsets_px, axis=1) < touching] = 0.0
        return blocks_phh


def _fill(matrix: SymmetricBlocks, adapted: Adapted, irrep: int, integrals: Integrals, reach_c: Array) -> None:
    """Add an operator that has the particle's symmetry to this rank's panels.

    Such an operator may act on an adapted function's member on the first centre alone, divided by its weight there.
    It is zero between centres that are farther apart than the sum of their `reach_c`.
    """
    basis = adapted.basis
    pattern = matrix.pattern
    index_a = adapted.index_qa[irrep]
    weight_a = adapted.weight_qa[irrep]
    first_m = adapted.first_functions(irrep)
    entry_mu = pattern.entry_m.reshape(len(first_m), -1)
    channels = entry_mu.shape[1]
    home_m = basis.centre_a[first_m]
    function_of_entry = np.argsort(pattern.entry_m) // channels
    home_c = adapted.symmetry.images_sc.min(axis=0)

    def strips(centre: int) -> list[Strip]:
        columns = np.sort(entry_mu[home_m == centre], axis=None)
        runs = pattern.runs(columns)
        rows = np.unique(np.concatenate([matrix.held_rows(pattern.group_m[columns[run.start]]) for run in runs]))
        if not len(rows):
            return []
        partners = function_of_entry[rows[::channels]]
        row_m = np.full(len(first_m) + 1, -1)  # the last is for the functions that have no part in the irrep
        row_m[partners] = np.arange(len(partners))
        row_a = row_m[index_a]
        sums_ma = np.zeros((len(partners), basis.counts_c[centre]))
        offsets_cx = basis.positions_cx[centre] - basis.positions_cx
        wanted_c = np.isin(home_c, home_m[partners]) & (np.linalg.norm(offsets_cx, axis=1) < reach_c + reach_c[centre])
        for kind, others in _batches(basis, np.flatnonzero(wanted_c)):
            blocks_pba = integrals(kind, basis.kinds_c[centre], offsets_cx[others])
            _fold(blocks_pba, basis.start_c[others], row_a, weight_a, sums_ma)
        members = first_m[function_of_entry[columns]]
        values = (sums_ma[:, members - basis.start_c[centre]] / weight_a[members]).astype(np.float32)
        values = np.repeat(values, channels, axis=0)
        rows = rows.astype(np.int64)
        return [Strip(rows, columns[run], np.ascontiguousarray(values[:, run])) for run in runs]

    for found in thread_map(strips, np.unique(home_m)):
        for strip in found:
            matrix.add(strip)


def _batches(basis: Basis, centres: Array) -> Iterator[tuple[int, Array]]:
    """The centres, a few of one kind at a time. Kinds with few functions come in larger batches."""
    for kind in np.unique(basis.kinds_c[centres]):
        members = centres[basis.kinds_c[centres] == kind]
        step = _BATCH * max(1, 100 // basis.counts_c[members[0]]) ** 2
        for start in range(0, len(members), step):
            yield kind, members[start : start + step]


@njit(cache=True, nogil=True, fastmath=True)
def _fold(blocks_pba: Array, start_p: Array, row_b: Array, weight_b: Array, sums_ma: Array) -> None:
    """Add each function's integrals, with its weight, to the row of its adapted function."""
    for p, start in enumerate(start_p):
        for b in range(blocks_pba.shape[1]):
            if row_b[start + b] >= 0:
                weight = weight_b[start + b]
                source_a = blocks_pba[p, b]
                target_a = sums_ma[row_b[start + b]]
                for a in range(len(target_a)):
                    target_a[a] += weight * source_a[a]
