"""One real arrangement out of a crystal's average.

Two alternatives exclude each other if they claim the same place and their occupancies add up to 1 at most. The fuller
one is kept. That is decided first between the file's alternatives, each a set of neighbouring sites with one
disorder group and one occupancy, and then between the copies that the symmetry makes of what is left.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.structure.checks import radii
from mpi_tddft.structure.crystal import FULL, SUM_SLACK, FilledCell, disorder_groups
from mpi_tddft.structure.periodic import Neighbours
from mpi_tddft.structure.pieces import BOND_SLACK, components
from mpi_tddft.structure.sites import is_metal
from mpi_tddft.units import BOHR_A

_DIGITS = 0.002
"""Two occupancies that one free variable gives add up to 1 within this."""
_SAME_PLACE = 0.05 / BOHR_A
_OVERLAP = 0.65
"""No bond is shorter than this share of the sum of the covalent radii. Uranyl's has 0.67."""
_TWO_HYDROGENS = 1.2 / BOHR_A
"""Those of water are 1.3 Å apart or more, as X-rays place them, and those of a half-turned methyl group 0.95 Å."""
_SIBLINGS = 2.7 / BOHR_A
"""Light atoms on one carbon, such as the methyls of a tert-butyl group, are nearer than this."""


class _Alternative(NamedTuple):
    """What the neighbouring sites share that are taken or left together."""

    share: float
    group: str
    assembly: str

    def is_other_group(self, other: "_Alternative") -> bool:
        return self.assembly == other.assembly and "" not in (self.group, other.group) and self.group != other.group


class Disorder:
    """The centres of a filled cell, with the pairs that are near enough to compete."""

    def __init__(self, cell: FilledCell, numbers_c: Array, vectors: Array, source: str) -> None:
        self.cell = cell
        self.numbers_c = numbers_c
        sites = cell.crystal.sites
        occupancies = np.array([site.occupancy for site in sites])
        # Zero is what programs write that have no use for the column.
        self.occupancy_c = (occupancies if occupancies.any() else occupancies + 1)[cell.site_c]
        self.group_c = np.array(disorder_groups(sites))[cell.site_c]
        self.assembly_c = np.array([site.assembly for site in sites])[cell.site_c]

        radii_c = radii(numbers_c)
        reach = max(2 * radii_c.max() + BOND_SLACK, _SIBLINGS)
        near = Neighbours.within(reach, cell.positions_cx / BOHR_A, vectors, source)
        self.first_p = np.append(near.first_p, near.second_p)
        self.second_p = np.append(near.second_p, near.first_p)
        self.distances_p = np.tile(near.distances_p, 2)
        sums_p = radii_c[self.first_p] + radii_c[self.second_p]
        hydrogens_p = (numbers_c[self.first_p] == 1) & (numbers_c[self.second_p] == 1)
        self.bonded_p = self.distances_p < sums_p + BOND_SLACK
        self.overlap_p = self.distances_p < np.where(hydrogens_p, _TWO_HYDROGENS, _OVERLAP * sums_p)
        self.same_place_p = self.distances_p < _SAME_PLACE
        self.totals_p = self.occupancy_c[self.first_p] + self.occupancy_c[self.second_p]
        self.overlap_p |= self._in_triangle() & (self.totals_p < 1 + SUM_SLACK)
        self.unsure_c = (self.occupancy_c < FULL) | (self.group_c != "")

        # Atoms of different groups are never bonded. Without groups, only an overlap shows a rival.
        ones, others = self.group_c[self.first_p], self.group_c[self.second_p]
        grouped_p = (ones != "") & (others != "")
        self.rival_p = np.where(grouped_p, self.bonded_p & (ones != others), self.overlap_p)
        self.rival_p &= self.totals_p < 1 + SUM_SLACK

    def _in_triangle(self) -> Array:
        """Light atoms that seem bonded to each other, and to one fuller atom: the methyls of two rotamers."""
        one, other, count = self.first_p, self.second_p, len(self.numbers_c)
        light_c = ~is_metal(self.numbers_c) & (self.numbers_c > 1)
        light_p = self.bonded_p & light_c[one] & light_c[other]
        stem_p = light_p & (self.occupancy_c[other] > self.occupancy_c[one] + SUM_SLACK)
        stems = csr_array((np.ones(stem_p.sum()), (one[stem_p], other[stem_p])), shape=(count, count))
        ones, others = (stems @ stems.T).nonzero()
        return light_p & np.isin(one * count + other, ones.astype(int) * count + others)

    def major(self) -> Array:
        """Whether each centre is kept."""
        alternatives, alternative_c = self._alternatives()
        kept_c = self._major_alternatives(alternatives, alternative_c)
        kept_c &= ~self._orphans(kept_c)
        kept_c = self._one_copy(kept_c, alternative_c)
        kept_c &= ~self._orphans(kept_c)
        return kept_c & ~self.repeated(kept_c)

    def repeated(self, among_c: Array) -> Array:
        """Centres in the very place of a fuller or an earlier one. Two whole atoms of different elements both stay."""
        one, other = self.first_p, self.second_p
        excess_p = self.occupancy_c[one] - self.occupancy_c[other]
        wins_p = (excess_p > 0) | ((excess_p == 0) & (one < other))
        alike_p = (self.numbers_c[one] == self.numbers_c[other]) | (self.occupancy_c[other] < FULL)
        return self._marked(other[self.same_place_p & among_c[one] & wins_p & alike_p])

    def _marked(self, centres: Array) -> Array:
        return np.isin(np.arange(len(self.numbers_c)), centres)

    def _alternatives(self) -> tuple[list[_Alternative], Array]:
        """Each alternative, from the fullest and from group 1 on, and the one that each centre belongs to."""
        one, other, site_c = self.first_p, self.second_p, self.cell.site_c
        keys = list(map(_Alternative, self.occupancy_c.round(3).tolist(), self.group_c, self.assembly_c))
        ranked = sorted(set(keys), key=lambda key: (-key.share, not key.group, key.group.lstrip("-").zfill(9), key))
        ranks = {key: rank for rank, key in enumerate(ranked)}
        rank_c = np.array([ranks[key] for key in keys])
        together_p = (rank_c[one] == rank_c[other]) & (self.bonded_p | (self.distances_p < _SIBLINGS))
        place_c = components(site_c.max() + 1, site_c[one[together_p]], site_c[other[together_p]])[site_c]
        _, firsts, alternative_c = np.unique(rank_c * len(keys) + place_c, return_index=True, return_inverse=True)
        return [keys[first] for first in firsts], alternative_c

    def _major_alternatives(self, alternatives: list[_Alternative], alternative_c: Array) -> Array:
        one, other = self.first_p, self.second_p
        rivals = _partners(alternative_c[one[self.rival_p]], alternative_c[other[self.rival_p]])
        crowded = set(alternative_c[one[self.overlap_p]]) | set(rivals)
        attached = set(alternative_c[one[self.bonded_p & (self.occupancy_c[other] >= 0.5)]])
        # Some programs divide an occupancy by the number of operations that leave the site in place.
        orders_c = len(self.cell.crystal.operations_oxx) / np.bincount(self.cell.site_c)[self.cell.site_c]
        likely = set(alternative_c[self.occupancy_c * orders_c > 0.5 - SUM_SLACK])
        totals: dict[str, float] = defaultdict(float)
        for key in set(alternatives):
            totals[key.assembly] += key.share * bool(key.group)

        kept: dict[int, _Alternative] = {}
        for index, own in enumerate(alternatives):
            # Of three or more, the last may touch only the second.
            beaten = any(rival in kept or (rival < index and own.share < 0.5 - SUM_SLACK) for rival in rivals[index])
            others = {key for key in kept.values() if own.is_other_group(key)}
            if own.group and own.assembly and 0.5 < totals[own.assembly] < 1 + SUM_SLACK:
                beaten |= bool(others)  # the file names the rivals
            elif index not in crowded and not own.group.startswith("-"):
                # Its rival lies far away and has the rest of the occupancy, or it is a vacancy.
                beaten = any(abs(own.share + key.share - 1) < _DIGITS for key in others)
                beaten |= index in attached and index not in likely
            if own.share > 0 and not beaten:
                kept[index] = own
        return np.isin(alternative_c, list(kept))

    def _orphans(self, kept_c: Array) -> Array:
        """Disordered hydrogens whose atom is gone."""
        one, other = self.first_p, self.second_p
        held_p = self.bonded_p & ~self.overlap_p & (self.numbers_c[other] > 1)
        partial_c = (self.numbers_c == 1) & (self.occupancy_c < FULL)
        return partial_c & self._marked(one[held_p]) & ~self._marked(one[held_p & kept_c[other]])

    def _clashes(self, alternative_c: Array) -> Array:
        """The pairs that cannot both be there, among what the choice of alternatives leaves."""
        one, other, cell = self.first_p, self.second_p, self.cell
        exclusive_p = self.totals_p < 1 + SUM_SLACK
        # Atoms of a negative group have no bonds to its other copies, though a metal core may be made up of them.
        light_c = np.char.startswith(self.group_c, "-") & ~is_metal(self.numbers_c)
        copies_p = light_c[one] & light_c[other] & (cell.operation_c[one] != cell.operation_c[other])
        twins_p = (cell.site_c[one] == cell.site_c[other]) & (self.distances_p < _SIBLINGS)
        # Hydrogens are placed by rule, and may bump into any neighbour.
        heavy_p = (self.numbers_c[one] > 1) & (self.numbers_c[other] > 1)
        own_p = exclusive_p & (alternative_c[one] == alternative_c[other])
        clash_p = (self.overlap_p & (heavy_p | own_p)) | (copies_p & exclusive_p & (self.bonded_p | twins_p))
        return clash_p & ~self.same_place_p & (self.unsure_c[one] | self.unsure_c[other])

    def _one_copy(self, kept_c: Array, alternative_c: Array) -> Array:
        """Where a group is disordered about a symmetry element, its copies compete. Each stays or goes as a whole."""
        one, other = self.first_p, self.second_p
        clash_p = self._clashes(alternative_c)
        if not np.any(clash_p & kept_c[one] & kept_c[other]):
            return kept_c
        unit_c = components(len(kept_c), *self._units(alternative_c))
        # A unit that overlaps itself holds both alternatives, so its atoms compete one by one.
        split_c = np.isin(unit_c, unit_c[one[clash_p & (unit_c[one] == unit_c[other])]])
        unit_c = np.unique(np.where(split_c, -1 - np.arange(len(kept_c)), unit_c), return_inverse=True)[1]
        rivals = _partners(unit_c[one[clash_p | self.rival_p]], unit_c[other[clash_p | self.rival_p]])
        # Where a copy has to go, the group that has the rest of its occupancy steps in.
        rest_p = self.rival_p & kept_c[other] & (abs(self.totals_p - 1) < SUM_SLACK)
        replaces = _partners(unit_c[one[rest_p]], unit_c[other[rest_p]])

        order_c = np.lexsort((self.cell.operation_c, alternative_c, self.numbers_c == 1, self.unsure_c, ~kept_c))
        taken: set[int] = set()
        for unit, is_kept in dict(zip(unit_c[order_c].tolist(), kept_c[order_c], strict=True)).items():
            if (is_kept or replaces[unit]) and not rivals[unit] & taken:
                taken.add(unit)
        return np.isin(unit_c, list(taken))

    def _units(self, alternative_c: Array) -> tuple[Array, Array]:
        """Links between centres of one alternative and one operation, whose sites lie side by side in the file."""
        crystal, cell = self.cell.crystal, self.cell
        centres = np.flatnonzero(self.unsure_c)
        listed_cx = np.array([site.fractions_x for site in crystal.sites])[cell.site_c] @ crystal.cell_xx / BOHR_A
        radii_c = radii(self.numbers_c)
        reach = max(2 * radii_c.max() + BOND_SLACK, _SIBLINGS)
        # Two further coordinates keep the alternatives and the operations out of each other's reach.
        points = np.column_stack([listed_cx, 2 * reach * alternative_c, 2 * reach * cell.operation_c])
        ones, others = centres[KDTree(points[centres]).query_pairs(reach, output_type="ndarray")].T
        limits = np.maximum(radii_c[ones] + radii_c[others] + BOND_SLACK, _SIBLINGS)
        linked = np.linalg.norm(listed_cx[ones] - listed_cx[others], axis=1) < limits
        return ones[linked], others[linked]


def _partners(ones: Array, others: Array) -> dict[int, set[int]]:
    partners = defaultdict(set)
    for one, other in zip(ones.tolist(), others.tolist(), strict=True):
        partners[one].add(other)
    return partners
