"""A finite system out of a periodic cell: made whole where it wraps round, and refused where it has no end."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from ase import Atoms
from ase.geometry import minkowski_reduce
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import LARGEST_LENGTH, check_centres, name_pair, radii
from mpi_tddft.structure.pieces import components
from mpi_tddft.units import BOHR_A

CONTACT = 1.2 / BOHR_A
"""Atoms touch when they are within this of the sum of their covalent radii, as in a hydrogen bond."""
REACH = 6.5 / BOHR_A
"""Fragments and ghosts farther than this from everything else stay in the image where they were given."""
REMEDY = "Only finite systems are supported: put the cluster or molecule in a cell with more vacuum on every side"


def lattice(atoms: Atoms) -> Array:
    """A row for each periodic direction, in bohr."""
    # Protein Data Bank files state a cube of 1 Å where there is no cell.
    periodic_x = atoms.pbc & atoms.cell.array.any(axis=1) & (not np.allclose(atoms.cell.array, np.eye(3)))
    return atoms.cell.array[periodic_x] / BOHR_A


def nearest_centres(positions_cx: Array, real_c: Array, vectors: Array, source: str) -> tuple[Array, Array]:
    """For each centre, the distances to the six nearest atoms and their indices, across the cell's faces too.

    Where there are fewer, the other distances are infinite.
    """
    shifts = np.zeros((1, 3))
    if len(vectors):
        vectors = _reduced(vectors, source)
        positions_cx = positions_cx - np.floor(positions_cx @ np.linalg.pinv(vectors)) @ vectors
        shifts = np.array(list(product((-1, 0, 1), repeat=len(vectors)))) @ vectors
    images = (positions_cx[real_c] + shifts[:, None]).reshape(-1, 3)
    distances, found = KDTree(images).query(positions_cx, k=list(range(2, 8)))
    owners = np.append(np.tile(np.flatnonzero(real_c), len(shifts)), 0)
    return distances, owners[found]


def unwrap(numbers_c: Array, positions_cx: Array, ghost_c: Array, vectors: Array, source: str) -> Array:
    """Positions with each centre in the image that joins it to the rest. `vectors` has a row per periodic direction."""
    check_centres(numbers_c, positions_cx, ghost_c, source)
    if len(vectors) == 0:
        return positions_cx
    vectors = _reduced(vectors, source)
    ones, others, steps, distances = _pairs(positions_cx, vectors)
    ghosts = ghost_c[ones].astype(int) + ghost_c[others]
    # The shortest links decide, those between atoms first. Among equals the image that was given wins.
    weights = 1 + distances + 2 * REACH * ghosts + 0.1 * steps.any(axis=1)
    shifts = _tree_shifts(len(numbers_c), ones, others, steps, weights)

    radii_c = radii(numbers_c)
    gaps = distances - radii_c[ones] - radii_c[others]
    across = np.flatnonzero((gaps < CONTACT) & (ghosts == 0) & (shifts[others] - shifts[ones] != steps).any(axis=1))
    if across.size:
        worst = across[gaps[across].argmin()]
        raise InputError(
            f"{source} is periodic: {name_pair(numbers_c, ones[worst], others[worst])} bond across the cell, "
            f"{distances[worst] * BOHR_A:.2f} Å apart. {REMEDY}. "
            "To take one molecule of a crystal, set structure.molecule"
        )
    whole_cx = positions_cx + shifts @ vectors
    if shifts.any():
        check_centres(numbers_c, whole_cx, ghost_c, source)
    return whole_cx


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Pairs of a centre and another centre or its image."""

    positions_cx: Array
    vectors: Array
    first_p: Array
    second_p: Array
    steps_px: Array
    """The lattice steps to the image of the second."""
    distances_p: Array

    @classmethod
    def within(cls, reach: float, positions_cx: Array, vectors: Array, source: str) -> "Neighbours":
        """`vectors` has a row for each periodic direction, and may have none."""
        vectors = _reduced(vectors, source) if len(vectors) else vectors
        found = _pairs(positions_cx, vectors, reach)
        distinct_p = (found[0] != found[1]) | found[2].any(axis=1)
        return cls(positions_cx, vectors, *(part[distinct_p] for part in found))

    def joined(self, linked_p: Array) -> tuple[Array, Array, Array]:
        """The piece of each centre, positions that make the pieces whole, and for each piece whether it has no end."""
        count = len(self.positions_cx)
        ones, others, steps = self.first_p[linked_p], self.second_p[linked_p], self.steps_px[linked_p]
        piece_c = components(count, ones, others)
        shifts = _tree_shifts(count, ones, others, steps, 1 + self.distances_p[linked_p])
        # A link that the shifts do not make direct leads from a piece to its own image.
        endless = piece_c[ones[(shifts[others] - shifts[ones] != steps).any(axis=1)]]
        return piece_c, self.positions_cx + shifts @ self.vectors, np.isin(np.arange(piece_c.max() + 1), endless)


def _reduced(vectors: Array, source: str) -> Array:
    """The shortest vectors of the same lattice."""
    if not (np.abs(vectors) < LARGEST_LENGTH).all() or np.linalg.svd(vectors, compute_uv=False).min() < 1e-2:
        raise InputError(f"the cell of {source} is flat, huge or undefined. Correct its lattice vectors")
    cell_xx = np.vstack([vectors, np.linalg.svd(vectors)[2][len(vectors) :]])
    vectors = np.array(minkowski_reduce(cell_xx, pbc=np.arange(3) < len(vectors))[0])[: len(vectors)]
    shortest = np.linalg.norm(vectors, axis=1).min() * BOHR_A
    if shortest < 1.8:
        raise InputError(f"{source} is periodic: its atoms bond across a cell of {shortest:.2f} Å. {REMEDY}")
    return vectors


def _pairs(positions_cx: Array, vectors: Array, reach: float = REACH) -> tuple[Array, Array, Array, Array]:
    """Each pair of a centre and an image within reach: the two indices, the image's lattice steps and the distance."""
    dual = np.linalg.pinv(vectors)
    fractions = positions_cx @ dual
    homes = np.floor(fractions).astype(int)
    inside_cx = positions_cx - homes @ vectors
    margins = reach * np.linalg.norm(dual, axis=0)
    owners, offsets = [], []
    for offset in product(*(range(-int(margin) - 1, int(margin) + 2) for margin in margins)):
        near = np.flatnonzero((np.abs(fractions - homes + offset - 0.5) <= 0.5 + margins).all(axis=1))
        owners.append(near)
        offsets.append(np.tile(offset, (len(near), 1)))
    owner, step = np.concatenate(owners), np.concatenate(offsets)
    images = KDTree(inside_cx[owner] + step @ vectors)
    pairs = KDTree(inside_cx).sparse_distance_matrix(images, reach, output_type="ndarray")
    pairs = pairs[pairs["i"] <= owner[pairs["j"]]]
    ones, others = pairs["i"], owner[pairs["j"]]
    return ones, others, step[pairs["j"]] + homes[ones] - homes[others], pairs["v"]


def _tree_shifts(count: int, ones: Array, others: Array, steps: Array, weights: Array) -> Array:
    """Lattice steps for each centre that make the links of the minimum spanning forest direct."""
    order = np.argsort(weights, kind="stable")
    keys, firsts = np.unique((ones * count + others)[order], return_index=True)
    links = order[firsts]
    forest = minimum_spanning_tree(coo_array((weights[links], (ones[links], others[links])), shape=(count, count)))
    shifts = np.zeros((count, steps.shape[1]), dtype=int)
    if not steps[links].any():
        return shifts
    pieces_c = components(count, ones, others)
    for piece in np.unique(pieces_c[ones[links[steps[links].any(axis=1)]]]):
        members, parents_c = breadth_first_order(forest, int(np.argmax(pieces_c == piece)), directed=False)
        children, parents = members[1:], parents_c[members[1:]].astype(int)
        used = links[np.searchsorted(keys, np.minimum(children, parents) * count + np.maximum(children, parents))]
        for child, parent, step in zip(children, parents, steps[used], strict=True):
            shifts[child] = shifts[parent] + (step if parent < child else -step)
        distinct, votes = np.unique(shifts[members], axis=0, return_counts=True)
        shifts[members] -= distinct[votes.argmax()]
    return shifts
