"""Between density matrices and the occupation matrices of the Hubbard shells, with no matrix between orbitals formed.

A *shell* is the 2l + 1 projectors p_h of one atom. A *link* is a shell and a centre that it overlaps, and holds
T = <p_h|a>. The block of a pair of centres is a sum over the *paths* from one centre through a shell to the other:

    <a|V|b> = Σ_paths T_ha W_hh' T'_h'b          N_hh' = Σ_pairs Σ_paths T_ha ρ_ab T'_h'b

The two are adjoint. Each rank works on its own pairs.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numba import njit
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.hubbard_shells import HubbardShells
from mpi_tddft.orbitals.two_centre import TwoCentre

Tables = Callable[[int, int, int], TwoCentre]
"""From a kind of atom, the number of one of its shells, and a second kind, to <projector|orbital>."""

_NEGLIGIBLE = 1e-5
"""A path is left out if the norms of its two links multiply to less than this. It would add under 0.1 meV."""


class Projections:
    """The maps for some pairs, whose blocks lie one after another in the vectors."""

    def __init__(self, shells: HubbardShells, tables: Tables, pairs_p: Array, precision: type) -> None:
        self._shells, self._tables = shells, tables
        pairs, basis = shells.system.pairs, shells.system.orbitals.basis
        first_p, second_p = pairs.first_p[pairs_p], pairs.second_p[pairs_p]
        self._link(np.union1d(first_p, second_p))
        self._overlaps = np.zeros((len(self._shell), shells.width, basis.counts_c.max()), precision)
        for links, table in self._groups():
            blocks = table(self._offsets[links])
            self._overlaps[links, : blocks.shape[1], : blocks.shape[2]] = blocks
        link_starts_c = np.searchsorted(self._centre, np.arange(len(basis.kinds_c) + 1))
        norms = np.linalg.norm(self._overlaps, axis=(1, 2)).astype(float)
        self._paths = _paths(first_p, second_p, link_starts_c, self._shell, norms)
        heights_p, widths_p = basis.counts_c[first_p], basis.counts_c[second_p]
        starts_p = np.cumsum([0, *(heights_p * widths_p)])
        self.size = int(starts_p[-1])
        self._blocks = np.stack([starts_p[:-1], heights_p, widths_p], axis=1).astype(np.int64)

    def _link(self, centres: Array) -> None:
        """List the links of some centres, sorted by centre and then by shell."""
        shells, basis = self._shells, self._shells.system.orbitals.basis
        atoms = basis.positions_cx[shells.centres]
        near = KDTree(atoms).query_ball_point(
            basis.positions_cx[centres], basis.reach_c[centres] + shells.reaches.max(), return_sorted=True
        )
        self._centre = np.repeat(centres, [len(found) for found in near]).astype(np.int64)
        self._shell = np.array([shell for found in near for shell in found], np.int64)
        self._offsets = basis.positions_cx[self._centre] - atoms[self._shell]

    def _groups(self) -> Iterator[tuple[Array, TwoCentre]]:
        """The links that share a table, and that table."""
        shells, kinds_c = self._shells, self._shells.system.kinds_c
        keys = np.stack([kinds_c[shells.centres][self._shell], shells.numbers[self._shell], kinds_c[self._centre]], 1)
        for key in np.unique(keys, axis=0):
            yield np.flatnonzero((keys == key).all(axis=1)), self._tables(*key.tolist())

    def operators(self, matrices: Array) -> Array:
        """Σ |p> W <p| as [vector, element], from W as [vector, shell, h, h']."""
        weighted = matrices.astype(self._overlaps.dtype)[:, self._shell] @ self._overlaps
        operator_ve = np.zeros((len(matrices), self.size), self._overlaps.dtype)
        _fill_operators(self._paths, self._blocks, self._overlaps, _vectors_inside(weighted), operator_ve)
        return operator_ve

    def occupations(self, density_ve: Array) -> Array:
        """These pairs' share of <p|ρ|p> as [vector, shell, h, h']. Only its part in the density's irrep counts."""
        by_link = self._half_projected(density_ve, False) @ self._overlaps.mT
        matrices = np.zeros((len(density_ve), *self._shells.shape), by_link.dtype)
        np.add.at(matrices.swapaxes(0, 1), self._shell, by_link.swapaxes(0, 1))
        return matrices

    def _half_projected(self, density_ve: Array, swapped: bool) -> Array:
        """<p|ρ|b> as [vector, link, h, b], with b on the second centre of the pairs, or if `swapped` on the first."""
        links, width, orbitals = self._overlaps.shape
        halves = np.zeros((links, width, orbitals * len(density_ve)), self._overlaps.dtype)
        density_ve = np.ascontiguousarray(density_ve, self._overlaps.dtype)
        _add_halves(self._paths, self._blocks, self._overlaps, density_ve, swapped, halves)
        return halves.reshape(links, width, orbitals, len(density_ve)).transpose(3, 0, 1, 2)

    def forces(self, density_ue: Array, matrices: Array) -> Array:
        """-Σ Tr W ∂N/∂R, with the channels' W as [channel, shell, h, h']: these pairs' share."""
        halves = self._half_projected(density_ue, False) + self._half_projected(density_ue, True)
        slopes_by_overlap = np.sum(matrices[:, self._shell] @ halves, axis=0)
        forces_cx = np.zeros(self._shells.system.symmetry.positions_cx.shape)
        for links, table in self._groups():
            _, width, orbitals = table(self._offsets[links[:1]]).shape
            slopes_px = table.gradient(self._offsets[links], slopes_by_overlap[links, :width, :orbitals])
            np.add.at(forces_cx, self._shells.centres[self._shell[links]], slopes_px)
            np.subtract.at(forces_cx, self._centre[links], slopes_px)
        return forces_cx


def _vectors_inside(values: Array) -> Array:
    """From [vector, link, h, b] to [link, h, b × vector], which gives the innermost loops their length."""
    vectors, links, width, orbitals = values.shape
    return np.ascontiguousarray(values.transpose(1, 2, 3, 0)).reshape(links, width, orbitals * vectors)


@njit(cache=True, nogil=True)
def _paths(first_p: Array, second_p: Array, link_starts_c: Array, shells: Array, norms: Array) -> tuple[Array, Array]:
    """Where each pair's paths start, and the two links of each path."""
    starts_p, found = np.zeros(len(first_p) + 1, np.int64), [(0, 0)][:0]
    for p in range(len(first_p)):
        one, two = link_starts_c[first_p[p]], link_starts_c[second_p[p]]
        while one < link_starts_c[first_p[p] + 1] and two < link_starts_c[second_p[p] + 1]:
            shell, other = shells[one], shells[two]
            if shell == other and norms[one] * norms[two] > _NEGLIGIBLE:
                found.append((one, two))
            one, two = one + (shell <= other), two + (other <= shell)
        starts_p[p + 1] = len(found)
    links = np.empty((len(found), 2), np.uint32)
    for path in range(len(found)):
        links[path, 0], links[path, 1] = found[path]
    return starts_p, links


@njit(cache=True, nogil=True, fastmath=True)
def _fill_operators(paths: tuple[Array, Array], blocks: Array, overlaps: Array, weighted: Array, out_ve: Array) -> None:
    """Each block is one product of two matrices, whose rows run over the pair's paths and over h."""
    starts_p, links = paths
    vectors = len(out_ve)
    for p in range(len(blocks)):
        start, height, width = blocks[p]
        own = links[starts_p[p] : starts_p[p + 1]]
        if len(own) == 0:
            continue
        left, right = _stacked(overlaps, own[:, 0]), _stacked(weighted, own[:, 1])
        block = left.T @ right
        for v in range(vectors):
            for a in range(height):
                for b in range(width):
                    out_ve[v, start + a * width + b] = block[a, b * vectors + v]


@njit(cache=True, nogil=True, fastmath=True)
def _add_halves(
    paths: tuple[Array, Array], blocks: Array, overlaps: Array, density_ve: Array, swapped: bool, halves: Array
) -> None:
    starts_p, links = paths
    vectors, source = len(density_ve), 1 if swapped else 0
    targets = halves.reshape(len(halves), halves.shape[1] * halves.shape[2])
    for p in range(len(blocks)):
        start, height, width = blocks[p]
        own = links[starts_p[p] : starts_p[p + 1]]
        if len(own) == 0:
            continue
        block = np.zeros((overlaps.shape[2], halves.shape[2]), halves.dtype)
        for v in range(vectors):
            for a in range(height):
                for b in range(width):
                    row, column = (b, a) if swapped else (a, b)
                    block[row, column * vectors + v] = density_ve[v, start + a * width + b]
        parts = (_stacked(overlaps, own[:, source]) @ block).reshape(len(own), targets.shape[1])
        for path in range(len(own)):
            part, target = parts[path], targets[own[path, 1 - source]]
            for n in range(len(part)):
                target[n] += part[n]


@njit(cache=True, nogil=True)
def _stacked(matrices: Array, chosen: Array) -> Array:
    """Some of the matrices, one below the other."""
    count, height, width = matrices.shape
    rows, out = matrices.reshape(count, height * width), np.empty((len(chosen), height * width), matrices.dtype)
    for place in range(len(chosen)):
        source, target = rows[chosen[place]], out[place]
        for n in range(len(source)):
            target[n] = source[n]
    return out.reshape(len(chosen) * height, width)
