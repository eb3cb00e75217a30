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
NOBLE_GASES = (2, 10, 18, 36, 54, 86)
_GHOST_CLEARANCE = 0.1 / BOHR_A
_BARE_CARBON = 1.37 / BOHR_A
"""Real chains and rings of two-fold carbon have a shorter bond at each atom. Benzene's, of 1.39 Å, is longer."""
_CARBON_BOND = 1.2
"""Atoms within this many times the sum of the covalent radii are bonded to a carbon."""
_SINGLE_BOND = 0.92
"""And beyond this many, by a single bond. Carbon monoxide has 0.79, and carbon monosulfide 0.85."""
_SHORT_CH = 1.02 / BOHR_A
"""X-rays see the electrons of a C-H bond, and give it 0.93 to 1.00 Å. The nuclei are 1.06 to 1.10 Å apart."""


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


def check_coordinates(positions_cx: Array, source: str) -> None:
    check_count(len(positions_cx), source)
    wild = np.flatnonzero(~(np.abs(positions_cx) < LARGEST_LENGTH).all(axis=1))
    if wild.size:
        raise InputError(f"atom {wild[0] + 1} of {source} has a huge or undefined coordinate. Correct it")


def check_centres(numbers_c: Array, positions_cx: Array, ghost_c: Array, source: str, remedy: str = "") -> None:
    """Refuse too many centres or no atom, unknown elements, wild coordinates and centres that overlap."""
    check_coordinates(positions_cx, source)
    if ghost_c.all():
        raise InputError(f"{source} holds no atoms. Give at least one that is not a ghost")
    unknown = np.flatnonzero((numbers_c < 1) | (numbers_c > 118))
    if unknown.size:
        raise InputError(f"atom {unknown[0] + 1} of {source} is a dummy or no element. Remove it, or name its element")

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
            + (remedy or "Remove or move one, and check the unit of length")
        )


def name_pair(numbers_c: Array, one: int, other: int) -> str:
    return (
        f"atoms {one + 1} ({chemical_symbols[numbers_c[one]]}) and {other + 1} ({chemical_symbols[numbers_c[other]]})"
    )


def warn_if_stretched(numbers_c: Array, positions_cx: Array, source: str) -> None:
    """Coordinates in bohr that were read as Å stretch every bond 1.89 times, and wrong elements may do more."""
    if len(numbers_c) < 2:
        return
    distances, others = KDTree(positions_cx).query(positions_cx, k=2)
    stretch = np.median(distances[:, 1] / (radii(numbers_c) + radii(numbers_c[others[:, 1]])))
    if 1.5 < stretch < 2.6:
        log.warning(
            f"the distances in {source} are {stretch:.1f} times the usual bond lengths, as if they were in bohr. "
            f"They were read as Å: if they are bohr, multiply them by {BOHR_A:.6f}"
        )
    elif stretch >= 2.6 and not np.isin(numbers_c, NOBLE_GASES).any():
        log.warning(
            f"the distances in {source} are {stretch:.1f} times the usual bond lengths, so its atoms are not bound. "
            "Check the elements and the unit of length"
        )


def warn_if_hydrogens_lack(numbers_c: Array, positions_cx: Array, source: str) -> None:
    """Drawings, X-ray structures and united-atom models leave carbons with one or two neighbours, at single bonds."""
    carbons = np.flatnonzero(numbers_c == 6)
    if not carbons.size or len(numbers_c) < 2:
        return
    ranks = list(range(2, min(len(numbers_c), 4) + 1))
    distances, others = KDTree(positions_cx).query(positions_cx[carbons], k=ranks)
    stretches = distances / (radii(numbers_c[carbons, None]) + radii(numbers_c[others]))
    bonds = np.count_nonzero(stretches < _CARBON_BOND, axis=1)
    nearest = numbers_c[others[:, 0]]
    bare_end = (bonds == 1) & (nearest > 1) & (stretches[:, 0] > _SINGLE_BOND)
    bare_link = (bonds == 2) & np.isin(nearest, (6, 7, 8)) & (distances[:, 0] > _BARE_CARBON)
    if bare := np.count_nonzero(bare_end | bare_link):
        log.warning(
            f"{source} seems to lack hydrogens: {bare} of its carbons have too few neighbours. "
            "No atom is added, so complete the structure unless it is meant to be so"
        )


def warn_if_hydrogens_ride(numbers_c: Array, positions_cx: Array, source: str) -> None:
    """A refinement puts hydrogens too near to their carbons."""
    distances = KDTree(positions_cx[numbers_c == 6]).query(positions_cx[numbers_c == 1])[0]
    bonds = distances[distances < _CARBON_BOND * radii(np.array([1, 6])).sum()]
    if bonds.size and np.median(bonds) < _SHORT_CH:
        log.warning(
            f"the C-H bonds of {source} are {np.median(bonds) * BOHR_A:.2f} Å long, as X-rays see them, and real ones "
            "1.09 Å. They are used as they are: lengthen them, or set structure.relax = true"
        )
