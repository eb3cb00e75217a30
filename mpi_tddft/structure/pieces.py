"""The separate pieces of a structure, their formulas, and the signs that a box has cut one particle into them."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from ase.data import chemical_symbols
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.structure.checks import radii
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.sites import is_metal
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")

BOND_SLACK = 0.4 / BOHR_A
"""A covalent bond is at most this much longer than the sum of the covalent radii."""
_METALLIC = 1.3
"""A metallic or ionic bond is at most this many times that sum. Sodium's is 1.1 times, and lead's 1.2."""
_DISTANT = 1.8 / BOHR_A
"""Atoms whose distance exceeds that sum by more are out of touch. Van der Waals contacts exceed it by 1.4 to 1.8 Å."""
_VACUUM = 5.0 / BOHR_A
"""The least empty space that a box for one particle leaves between its images."""
_MOST_LISTED = 8


def hill(numbers_c: Array) -> str:
    """The formula with carbon, hydrogen and then the alphabet; without carbon, the alphabet alone."""
    counts = Counter(chemical_symbols[number] for number in numbers_c)
    first = [symbol for symbol in ("C", "H") if "C" in counts and symbol in counts]
    symbols = [*first, *sorted(set(counts) - set(first))]
    return "".join(symbol + (str(counts[symbol]) if counts[symbol] > 1 else "") for symbol in symbols)


def listed(texts: Iterable[str]) -> str:
    """`a, b and c`, cut short where there are many."""
    words = list(texts)
    if len(words) > _MOST_LISTED:
        words = [*words[: _MOST_LISTED - 1], f"{len(words) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(counts: Mapping[str, int]) -> str:
    """`Ag13 and 2 H2O`."""
    return listed(formula if count == 1 else f"{count} {formula}" for formula, count in counts.items())


def longest_bond(radii_sum: Array) -> Array:
    """Of any kind, between atoms whose covalent radii have this sum."""
    return np.maximum(_METALLIC * radii_sum, radii_sum + BOND_SLACK)


def components(count: int, ones: Array, others: Array) -> Array:
    """For each of `count` points, the number of the set that these links join it to."""
    return connected_components(coo_array((np.ones(len(ones)), (ones, others)), shape=(count, count)), False)[1]


def members(piece_c: Array) -> list[Array]:
    """The indices in each piece."""
    return np.split(np.argsort(piece_c, kind="stable"), np.cumsum(np.bincount(piece_c))[:-1])


def _links(numbers_c: Array, positions_cx: Array, distant: bool = False) -> tuple[Array, Array]:
    """The pairs of atoms that are bonded, or with `distant` in touch."""
    radii_c = radii(numbers_c)
    ones, others = KDTree(positions_cx).query_pairs(2 * radii_c.max() + _DISTANT, output_type="ndarray").T
    sums = radii_c[ones] + radii_c[others]
    limits = sums + _DISTANT if distant else longest_bond(sums)
    linked = np.linalg.norm(positions_cx[ones] - positions_cx[others], axis=1) < limits
    return ones[linked], others[linked]


def find_pieces(structure: Structure, distant: bool = False) -> list[Array]:
    """The atoms of each piece, from that with most electrons down. With `distant`, pieces that touch count as one."""
    atoms = np.flatnonzero(~structure.ghost_c)
    piece_c = components(len(atoms), *_links(structure.numbers_c[atoms], structure.positions_cx[atoms], distant))
    return sorted((atoms[piece] for piece in members(piece_c)), key=lambda piece: -structure.numbers_c[piece].sum())


def fragments(structure: Structure, distant: bool = False) -> dict[str, int]:
    """The formulas of the pieces, with their counts."""
    return dict(Counter(hill(structure.numbers_c[piece]) for piece in find_pieces(structure, distant)))


def warn_if_cut(structure: Structure, source: str) -> None:
    """A particle that is wrapped round a box leaves pieces at opposite faces, which fit when one is moved across."""
    found = fragments(structure)
    if sum(found.values()) == 1:
        return
    numbers_c = structure.numbers_c[~structure.ghost_c]
    positions_cx = structure.positions_cx[~structure.ghost_c]
    lengths = {name: _box_length(numbers_c, positions_cx, axis) for axis, name in enumerate("xyz")}
    if boxes := [f"{length * BOHR_A:.0f} Å along {name}" for name, length in lengths.items() if length]:
        log.warning(
            f"{source} holds the separate pieces {counted(found)}, which look like one particle cut by a periodic box "
            f"of about {listed(boxes)}. They are computed as they lie. To join them, give the cell, "
            'as with Lattice="..." in the title of an XYZ file, or save unwrapped coordinates'
        )


def _box_length(numbers_c: Array, positions_cx: Array, axis: int) -> float | None:
    """The shift along an axis that brings the two outer faces together, if they then fit like those of a cut."""
    heights_c = positions_cx[:, axis]
    ordered = np.sort(heights_c)
    widest = np.diff(ordered).argmax()
    if ordered[widest + 1] - ordered[widest] < _VACUUM:
        return None
    upper_c = heights_c > ordered[widest]
    radii_c = radii(numbers_c)

    # Coming from afar, the upper part stops at the first pair that is one bond apart.
    across_cx = np.delete(positions_cx, axis, axis=1)
    tops = np.flatnonzero(upper_c & (heights_c > ordered[-1] - 2 * radii_c.max()))
    bottoms = np.flatnonzero(~upper_c & (heights_c < ordered[0] + 2 * radii_c.max()))
    facing = KDTree(across_cx[tops]).sparse_distance_matrix(
        KDTree(across_cx[bottoms]), 2 * radii_c.max(), output_type="ndarray"
    )
    tops = tops[facing["i"]]
    bottoms = bottoms[facing["j"]]
    squares = (radii_c[tops] + radii_c[bottoms]) ** 2 - facing["v"] ** 2
    if not np.any(squares > 0):
        return None
    length = float((heights_c[tops] - heights_c[bottoms] + np.sqrt(abs(squares)))[squares > 0].max())

    ones, others = _links(numbers_c, positions_cx - length * np.outer(upper_c, np.eye(3)[axis]))
    new = upper_c[ones] != upper_c[others]
    # A cut through n metal atoms breaks about 4 n^(2/3) bonds. Two whole particles meet with half as many at most.
    metal_c = is_metal(numbers_c)
    smaller = min(np.sum(metal_c & upper_c), np.sum(metal_c & ~upper_c))
    interlocked = np.sum(new & metal_c[ones] & metal_c[others]) > 2 * max(smaller, 1) ** (2 / 3)
    # A cut through a molecule leaves hydrogens without a bond, or carbons with two at most.
    bonds_c = np.bincount(np.append(ones[~new], others[~new]), minlength=len(numbers_c))
    loose_c = ((numbers_c == 1) & (bonds_c == 0)) | ((numbers_c == 6) & (bonds_c < 3))
    mended = np.any(new & (loose_c[ones] | loose_c[others]) & ~metal_c[ones] & ~metal_c[others])
    return length if interlocked or mended else None
