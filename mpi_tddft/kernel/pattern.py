"""Which blocks of the kernel are stored.

Two functions that do not overlap interact only through their multipoles. A centre's functions differ much in range,
so they are sorted into tiers. A group is the adapted functions of one tier on one orbit of centres, and two groups
have a block if any of their functions overlap. The number of blocks then grows as the number of atoms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.grids.quadrature import compact_parts, in_one_sector
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.symmetry.irreps import representatives

_SHORTER = 0.93
"""Functions start a new tier if their range is below this share of the last tier's, which saves a fifth of a volume."""
_FEWEST = 12
"""A tier has at least so many functions, since BLAS is slow on narrower panels."""
_FULL_GROUP = 128
"""The size of a group where all blocks are stored: wide enough for BLAS, with little waste on the diagonal."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """The lower half of a symmetric matrix. Its entries are numbered group by group."""

    entry_m: Array
    """The entry for each place in a vector."""
    starts: Array
    """Each group's first entry, and last the number of entries."""
    columns: Array
    rows: Array
    """The two groups of each block, sorted by column and then by row. No row is before its column."""

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def group_m(self) -> Array:
        """The group of each entry."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def areas(self) -> Array:
        """The number of elements in each block."""
        return self.sizes[self.columns] * self.sizes[self.rows]

    @property
    def nbytes(self) -> int:
        """Of all ranks' blocks. An element takes four bytes, and so does the number of each row of a block."""
        return 4 * int(self.areas.sum() + self.sizes[self.rows].sum())

    def runs(self, entries_m: Array) -> list[slice]:
        """Cut ascending entries wherever their group changes."""
        bounds = np.unique(np.searchsorted(entries_m, self.starts)).tolist()
        return list(map(slice, bounds[:-1], bounds[1:]))


def full_pattern(size: int) -> Pattern:
    """Every block."""
    starts = np.append(np.arange(0, size, _FULL_GROUP), size)
    return Pattern(np.arange(size), starts, *np.triu_indices(len(starts) - 1))


def tier_reaches(radials: Sequence[Radial]) -> Array:
    """For each function of one centre, the longest range in its tier."""
    cutoff_m = np.array([f.cutoff for f in radials for _ in range(2 * f.l + 1)])
    reach_m = np.full(len(cutoff_m), cutoff_m.max())
    for cutoff in np.unique(cutoff_m)[::-1]:
        shorter_m = cutoff_m <= cutoff
        reach = reach_m.min()
        left = np.count_nonzero(~shorter_m & (reach_m == reach))
        if cutoff < _SHORTER * reach and min(left, np.count_nonzero(shorter_m)) >= _FEWEST:
            reach_m[shorter_m] = cutoff
    return reach_m


def overlap_pattern(adapted: Adapted, irrep: int, channels: int) -> Pattern:
    """The blocks between overlapping groups. A vector holds the spin channels of each function side by side."""
    basis = adapted.basis
    symmetry = adapted.symmetry
    # Neighbouring orbits get neighbouring numbers, so that a run of blocks needs few entries of a vector.
    homes_O = representatives(symmetry)
    folded_Ox = in_one_sector(basis.positions_cx[homes_O], symmetry)
    homes_O = homes_O[np.concatenate(compact_parts(folded_Ox.T, 4))]
    orbit_c = np.empty(len(basis.kinds_c), int)
    orbit_c[symmetry.images_sc[:, homes_O]] = np.arange(len(homes_O))

    first_m = np.repeat(adapted.first_functions(irrep), channels)
    reach_m = basis.spread([tier_reaches(radials) for radials in basis.radials_y])[first_m]
    reaches, tier_m = np.unique(reach_m, return_inverse=True)
    code_m = orbit_c[basis.centre_a[first_m]] * len(reaches) + tier_m
    codes, sizes = np.unique(code_m, return_counts=True)
    orbits, tiers = np.divmod(codes, len(reaches))

    # Every image of every group is a sphere. A group's own sphere, on its first centre, meets some of them.
    spheres_gx = basis.positions_cx[symmetry.images_sc[:, homes_O[orbits]].ravel()]
    own_gx = basis.positions_cx[homes_O[orbits]]
    met = KDTree(own_gx).sparse_distance_matrix(KDTree(spheres_gx), 2 * basis.reach_c.max(), output_type="ndarray")
    columns = met["i"]
    rows = met["j"] % len(codes)
    stored = (rows >= columns) & (met["v"] < reaches[tiers[columns]] + reaches[tiers[rows]])
    blocks = np.unique(columns[stored] * len(codes) + rows[stored])
    entry_m = np.argsort(np.argsort(code_m, kind="stable"))
    return Pattern(entry_m, np.append(0, np.cumsum(sizes)), *np.divmod(blocks, len(codes)))
