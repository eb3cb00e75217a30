"""Matrix elements <i|V|a> between the states i of one irrep and the states a of another, in one spin channel.

    <i|V|a> = Σ_b half_bi C_ab          half_bi = Σ_b' C_ib' V_b'b

The *inner* states i meet the sparse V (`half_transform.py`), and the *outer* ones a the dense `half`. Blocks of pairs
whose inner states lie in one irrep share one pass through V.

For the outer sum the ranks form a grid, whose rows have some inner states and whose columns have some outer ones.
What a rank receives of `half` falls with the rows, and what it holds of the outer states with the columns. With P ranks
the grid has about ∛P columns, since `half` travels for every product and the outer states only once.

For spinors, b runs over the orbitals of all four components. A potential acts on each alone. A magnetic field B·σ is i
times Σ B_k e_k, which takes the component j to j xor k, and the elements here are those of that sum.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpi_tddft.arithmetic.matrix_product import Factor, Multiply
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList
from mpi_tddft.chi0.half_transform import HalfTransform
from mpi_tddft.chi0.panels import PairVectors
from mpi_tddft.orbitals.spinors import SIGNS, UNITS
from mpi_tddft.parallel.team import Team, grid_shape


class Share:
    """One rank's pairs of a block, as a matrix [outer, inner]."""

    def __init__(self, block: PairBlock, order_b: Array, row: Team, column: Team) -> None:
        self.block = block
        self.inner = column.span(len(block.inner))
        self.outer = row.span(len(block.outer))
        outer = range(len(block.outer))[self.outer]
        read = outer[column.span(len(outer))]
        self.outer_nb = column.join(np.take(block.outer.vectors(slice(read.start, read.stop)), order_b, axis=1))
        self.shape = len(outer), self.inner.stop - self.inner.start
        self.size = self.shape[0] * self.shape[1]

    def sides(self, values: Callable[[StateList], Array]) -> tuple[Array, Array]:
        """A property of the sources and of the targets. They broadcast to the matrix."""
        inner = values(self.block.inner)[self.inner]
        outer = values(self.block.outer)[self.outer, None]
        return (outer, inner) if self.block.flipped else (inner, outer)


@dataclass(frozen=True, eq=False)
class _Route:
    """One channel of the operators on the inner components of one irrep."""

    channel: int
    transform: HalfTransform
    ends: list[tuple[slice, np.float32]]
    """For each of those components, the outer one at which it arrives, and with what sign."""


def _routes(blocks: Sequence[PairBlock], magnetic: bool, sharing: Team, vectors: int) -> Iterator[_Route]:
    state = blocks[0].inner.state
    inner = state.components_in(blocks[0].inner.irrep)
    outer = state.components_in(blocks[0].outer.irrep)
    for k in UNITS[1:] if magnetic else UNITS[:1]:
        for irrep in dict.fromkeys(irrep for irrep, _ in inner):
            alike = [j for j, (own, _) in enumerate(inner) if own == irrep]
            irreps = irrep, outer[alike[0] ^ k][0]
            transform = HalfTransform(blocks, [inner[j][1] for j in alike], irreps, sharing, vectors)
            ends = [(outer[j ^ k][1], np.float32(SIGNS[k, j])) for j in alike]
            yield _Route(k - 1 if magnetic else blocks[0].inner.channel, transform, ends)


class StateBlock:
    """One rank's share of the blocks whose inner states lie in one irrep and channel.

    Its operators are potentials, or if it is `magnetic` the three components of a field on the spin.
    """

    def __init__(self, blocks: Sequence[PairBlock], sharing: Team, vectors: int, magnetic: bool = False) -> None:
        state = blocks[0].inner.state
        self._magnetic = magnetic
        self._routes = list(_routes(blocks, magnetic, sharing, vectors))
        self.panels = [panel for route in self._routes for panel in route.transform.matrix.panels]
        order_b = np.zeros(blocks[0].outer.width, int)
        for route in self._routes:
            for part, _ in route.ends:
                order_b[part] = part.start + route.transform.matrix.order_b
        components = state.components_in(blocks[0].outer.irrep)
        self._orbital_b = np.concatenate([state.orbitals.first_functions(irrep) for irrep, _ in components])[order_b]
        self._is_plain = len(components) == 1
        self.shares = [Share(block, order_b, *sharing.grid()) for block in blocks]
        self.size = sum(share.size for share in self.shares)
        self._shape_bn = len(order_b), sum(share.shape[1] for share in self.shares)
        self.half_size = self._shape_bn[0] * self._shape_bn[1]
        self.flops = sum(route.transform.flops for route in self._routes) + 2.0 * self.size * len(order_b)
        """Of either direction, for one vector."""

    @staticmethod
    def bytes_of(orbitals: float, inner: float, outer: float, reached: float, sharing: int) -> float:
        """The states on one of so many ranks, whose region has `reached` a share of the orbitals."""
        return 4 * orbitals * (reached * inner + outer / grid_shape(sharing)[1])

    def _by_share(self, half_bvn: Array, pairs_vt: Array) -> Iterator[tuple[Share, Array, Array]]:
        """Each share, with its part of `half` and its pairs."""
        inner = np.cumsum([share.shape[1] for share in self.shares[:-1]], dtype=int)
        pairs = np.cumsum([share.size for share in self.shares[:-1]], dtype=int)
        return zip(self.shares, np.split(half_bvn, inner, axis=2), np.split(pairs_vt, pairs, axis=1), strict=True)

    def _half(self, operators: PairVectors, source_filter_a: Array | None, multiply: Multiply) -> Array:
        found = (
            route.transform.apply(replace(operators, channel=route.channel), source_filter_a, multiply)
            for route in self._routes
        )
        if self._is_plain:
            return next(found)
        half_bvn = np.zeros((self._shape_bn[0], len(operators.values_vue), self._shape_bn[1]), np.float32)
        for route, all_bvn in zip(self._routes, found, strict=True):
            for (part, sign), own_bvn in zip(route.ends, np.split(all_bvn, len(route.ends), axis=2), strict=True):
                (np.add if sign > 0 else np.subtract)(half_bvn[part], own_bvn, out=half_bvn[part])
        return half_bvn

    def matrix_elements(
        self, operators: PairVectors, source_filter_a: Array | None, out_vt: Array, multiply: Multiply
    ) -> None:
        """Write <source|V|target> for the shares, one after another. A filter keeps some orbitals of the sources."""
        vectors = len(out_vt)
        for share, own_bvn, own_vt in self._by_share(self._half(operators, source_filter_a, multiply), out_vt):
            if share.block.flipped and source_filter_a is not None:
                own_bvn[~source_filter_a[self._orbital_b]] = 0
            outer = Factor(share.outer_nb, slice(None), reused=vectors > 1)
            for v in range(vectors):
                multiply(outer, Factor.whole(own_bvn[:, v]), own_vt[v].reshape(share.shape))
            if self._is_reversed(share, operators.transpose_sign):
                own_vt *= -1

    def _is_reversed(self, share: Share, transpose_sign: int = 1) -> bool:
        """Whether the products give minus the elements. V acts to the left, and the antisymmetric e_k to the right."""
        if self._magnetic:
            return not share.block.flipped
        return share.block.flipped and transpose_sign < 0

    def add_densities(self, weights_vt: Array, densities: PairVectors, multiply: Multiply) -> None:
        """The adjoint of `matrix_elements`: add the symmetric part of Σ weight |source><target|."""
        vectors = len(weights_vt)
        half_bvn = np.empty((self._shape_bn[0], vectors, self._shape_bn[1]), np.float32)
        for share, own_bvn, own_vt in self._by_share(half_bvn, weights_vt):
            outer = Factor(share.outer_nb, slice(None), transposed=True, reused=vectors > 1)
            for v in range(vectors):
                multiply(outer, Factor.whole(own_vt[v].reshape(share.shape)), own_bvn[:, v])
            if self._is_reversed(share):
                own_bvn *= -1
        for route in self._routes:
            if self._is_plain:
                own_bvn = half_bvn
            else:
                own_bvn = np.concatenate([sign * half_bvn[part] for part, sign in route.ends], axis=2)
            route.transform.add_adjoint(own_bvn, replace(densities, channel=route.channel), multiply)
