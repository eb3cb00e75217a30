"""What every structure must satisfy, wherever it came from."""

import logging

import numpy as np
from ase.data import chemical_symbols, covalent_radii
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")

LARGEST_COUNT = 100_000
"""Atoms and ghosts together."""
LARGEST_LENGTH = 1e6
"""Of a coordinate or a cell vector, in bohr."""
_GHOST_CLEARANCE = 0.1 / BOHR_A


def radii(numbers_c: Array) -> Array:
    """Covalent radii in bohr."""
    return covalent_radii[numbers_c] / BOHR_A


def check_count(count: int, source: str) -> None:
    if count > LARGEST_COUNT:
        raise InputError(
            f"{source} has {count:,} centres, and the limit is {LARGEST_COUNT:,} with ghosts. Use a smaller structure"
        )


def check_charge(numbers_c: Array, ghost_c: Array, charge: float, source: str) -> None:
    if not abs(charge) < numbers_c[~ghost_c].sum():
        raise InputError(f"a charge of {charge:g} is impossible for {source}. Give it in units of the proton's charge")


def check_centres(numbers_c: Array, positions_cx: Array, ghost_c: Array, source: str) -> None:
    """Refuse too many centres or no atom, unknown elements, wild coordinates and centres that overlap."""
    check_count(len(numbers_c), source)
    if ghost_c.all():
        raise InputError(f"{source} holds no atoms. Give at least one that is not a ghost")
    unknown = np.flatnonzero((numbers_c < 1) | (numbers_c > 118))
    if unknown.size:
        raise InputError(f"atom {unknown[0] + 1} of {source} is a dummy or no element. Remove it, or name its element")
    wild = np.flatnonzero(~(np.abs(positions_cx) < LARGEST_LENGTH).all(axis=1))
    if wild.size:
        raise InputError(f"atom {wild[0] + 1} of {source} has a huge or undefined coordinate. Correct it")

    # Exact copies are found by sorting, since many of them would make the tree search quadratic.
    _, firsts, groups_c = np.unique(positions_cx, axis=0, return_index=True, return_inverse=True)
    copies = np.flatnonzero(firsts[groups_c] != np.arange(len(numbers_c)))
    clashes = [(firsts[groups_c[copy]], copy) for copy in copies[:1]]
    if not clashes and len(numbers_c) > 1:
        distances, others = KDTree(positions_cx).query(positions_cx, k=list(range(2, min(len(numbers_c), 4) + 1)))
        radii_c = radii(numbers_c)
        limits = np.where(
            ghost_c[:, None] | ghost_c[others], _GHOST_CLEARANCE, (radii_c[:, None] + radii_c[others]) / 2
        )
        clashes = [(one, others[one, rank]) for one, rank in np.argwhere(distances < limits)[:1]]
    for one, other in clashes:
        distance = np.linalg.norm(positions_cx[one] - positions_cx[other]) * BOHR_A
        raise InputError(
            f"{name_pair(numbers_c, one, other)} of {source} overlap: they are {distance:.3f} Å apart. "
            "Remove or move one, and check the unit of length"
        )


def name_pair(numbers_c: Array, one: int, other: int) -> str:
    return (
        f"atoms {one + 1} ({chemical_symbols[numbers_c[one]]}) and {other + 1} ({chemical_symbols[numbers_c[other]]})"
    )


def warn_if_bohr(numbers_c: Array, positions_cx: Array, source: str) -> None:
    """Coordinates in bohr that were read as Å stretch every bond 1.89 times."""
    if len(numbers_c) < 2:
        return
    distances, others = KDTree(positions_cx).query(positions_cx, k=2)
    stretch = np.median(distances[:, 1] / (radii(numbers_c) + radii(numbers_c[others[:, 1]])))
    if 1.5 < stretch < 2.6:
        log.warning(
            f"the distances in {source} are {stretch:.1f} times the usual bond lengths, as if they were in bohr. "
            f"They were read as Å: if they are bohr, multiply them by {BOHR_A:.6f}"
        )
