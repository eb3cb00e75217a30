"""The irreps of D2h and its subgroups. All are one-dimensional, so each is a row of signs."""

from functools import lru_cache
from itertools import product

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.symmetry.frame import Symmetry


def characters(symmetry: Symmetry) -> Array:
    """The character table [irrep, operation]. The totally symmetric irrep is first."""
    return _characters(symmetry).copy()


@lru_cache(maxsize=2)
def _characters(symmetry: Symmetry) -> Array:
    odd_qx = np.array(list(product((0, 1), repeat=3)))
    return np.unique(np.prod(symmetry.signs_sx ** odd_qx[:, None], axis=2), axis=0)[::-1]


def irrep_of(symmetry: Symmetry, character_s: Array) -> int:
    """The irrep with these characters."""
    return int(np.flatnonzero((characters(symmetry) == character_s).all(axis=1))[0])


def axis_irreps(symmetry: Symmetry) -> list[int]:
    """The irreps of x, y and z."""
    return [irrep_of(symmetry, signs_s) for signs_s in symmetry.signs_sx.T]


def representatives(symmetry: Symmetry) -> Array:
    """The first centre of each orbit."""
    return np.unique(symmetry.images_sc.min(axis=0))


def product_irreps(symmetry: Symmetry, irrep: int) -> list[int]:
    """For each irrep, the one to which a potential of this irrep couples it."""
    characters_qs = characters(symmetry)
    return [irrep_of(symmetry, characters_s * characters_qs[irrep]) for characters_s in characters_qs]
