"""Electron-hole pairs of one irrep: the two halves of a product with χ0, which is never stored.

For a source i and a target a with Δ = E_a - E_i > 0, the amplitude of a potential is γ = √(2Δ(f_i - f_a)) <i|v|a>,
so that <v|χ0(ω)|v'> = Σ γ γ' / ((ω + iη)² - Δ²).

Ranks share out the blocks of `blocks.py`, and `state_block.py` tells how several share one.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from mpi_tddft.arithmetic.matrix_product import Multiply, in_floats
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList
from mpi_tddft.chi0.panels import PairVectors
from mpi_tddft.chi0.routing import PairRouter
from mpi_tddft.chi0.state_block import StateBlock
from mpi_tddft.ground_state.filling import EMPTY
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.parallel.team import Team

_PASS_BYTES = 2**28
"""A block of vectors is transformed in passes whose work arrays take about this much on a rank."""
_PAIR_BYTES = 50
"""For each pair: its place, gap and scale, which take 12, and the arrays from which they are sorted. Measured."""
_TRADING = 1.5
"""A pass holds this many times its arrays while ranks trade them."""


def _pass_length(numbers: float) -> int:
    """The vectors in a pass, if each needs so many numbers in single precision."""
    return max(1, int(_PASS_BYTES // (4 * (numbers + 1))))


@dataclass
class Work:
    """What this rank has spent. A transform is one vector's way to the pairs, or back."""

    transforms: int = 0
    flops: float = 0.0
    seconds: float = 0.0


class Transitions:
    """Amplitudes are those of this rank's allowed pairs, in single precision, bin by bin of Δ.

    Matrix elements and density matrices are [vector, channel, element], on the pairs of centres `own_p`.
    """

    def __init__(
        self,
        state: GroundState,
        blocks: Sequence[PairBlock],
        edges_B: Array,
        own_p: Array,
        team: Team,
        work: Work,
        vectors: int = 1,
        magnetic: bool = False,
    ) -> None:
        """Blocks of so many `vectors` are the fastest. If `magnetic`, the channels are a field's along x, y and z."""
        self._given = state, blocks, edges_B, own_p, team, work, vectors
        self._is_magnetic = magnetic
        self._channels = 3 if magnetic else state.channels
        self.state = state
        self.edges_B = edges_B
        self.team = team
        self.work = work
        self._own_p = own_p
        by_irrep: dict[tuple[int, int], list[PairBlock]] = {}
        for block in blocks:
            by_irrep.setdefault((block.inner.channel, block.inner.irrep), []).append(block)
        parts = min(team.size, len(by_irrep))
        own = [by_irrep[q] for q in sorted(by_irrep)[team.part(parts) :: parts]]
        self._blocks = [StateBlock(alike, team.split(parts), vectors, magnetic) for alike in own]
        self._bounds = np.cumsum([0] + [block.size for block in self._blocks])
        wanted_p = np.zeros(len(state.pairs.first_p), bool)
        for panel in (panel for block in self._blocks for panel in block.panels):
            wanted_p[panel.blocks[:, 0]] = True
        self._router = PairRouter(state.pairs, own_p, wanted_p, team)
        self._choose_pairs()
        half = max(block.half_size for block in self._blocks)
        self._pass = _pass_length(max(team.collect(half + int(self._bounds[-1]))))

    @staticmethod
    def bytes_of(pairs: float, half: float, vectors: float, trading: bool) -> float:
        """For so many pairs on a rank, while a block of vectors passes whose half-transformed states are this large."""
        passing = 4 * min(vectors, _pass_length(half + pairs)) * (half + pairs)
        return _PAIR_BYTES * pairs + passing * (_TRADING if trading else 1)

    @cached_property
    def magnetic(self) -> "Transitions":
        """Collective. The same pairs of spinors, as a field on the spin meets them."""
        return Transitions(*self._given, magnetic=True)

    @property
    def limits_B(self) -> Array:
        """[bin, its lower and its upper Δ]."""
        return np.column_stack([self.edges_B[:-1], self.edges_B[1:]])

    def poles(self, frequency: complex | Array, gaps: Array) -> Array:
        """g, for a Δ of each pair or of each bin along the last axis."""
        return 1 / (frequency**2 - gaps**2)

    def _choose_pairs(self) -> None:
        gaps = np.concatenate([two - one for one, two in self._sides(lambda states: states.energies_n)], axis=None)
        drops = np.concatenate([one - two for one, two in self._sides(lambda states: states.occupations_n)], axis=None)
        allowed = np.flatnonzero((gaps > 0) & (drops > EMPTY))
        bin_t = np.searchsorted(self.edges_B, gaps[allowed], "right") - 1
        bin_t = bin_t.astype(np.min_scalar_type(len(self.edges_B)))  # short integers are sorted in linear time
        self.counts_B = np.bincount(bin_t, minlength=len(self.edges_B) - 1)
        self._order_t = allowed[np.argsort(bin_t, kind="stable")].astype(np.uint32 if len(gaps) < 2**32 else np.uint64)
        gaps_t = gaps[self._order_t]
        self.gaps_t = gaps_t.astype(np.float32)
        self._scale_t = np.sqrt(2 * gaps_t * drops[self._order_t]).astype(np.float32)

    def _sides(self, values: Callable[[StateList], Array]) -> Iterator[tuple[Array, Array]]:
        """For each share of a block, a property of its sources and of its targets."""
        return (share.sides(values) for block in self._blocks for share in block.shares)

    def of_states(self, values_n: Array) -> tuple[Array, Array]:
        """A property of all levels, in the order of `energies_q`, for each pair's source and for its target."""
        return self._by_pair(lambda states: values_n[states.numbers_n])

    @property
    def turn_t(self) -> Array:
        """Tells apart the pairs of the same two levels, which only spinors have."""
        return self._by_pair(lambda states: states.turn_n.astype(np.uint8))[1]

    @property
    def merged_t(self) -> Array:
        """Whether a pair's target stands for several levels."""
        return self._by_pair(lambda states: states.members_n > 1)[1]

    def _by_pair(self, values: Callable[[StateList], Array]) -> tuple[Array, Array]:
        sources, targets = zip(*(np.broadcast_arrays(*sides) for sides in self._sides(values)), strict=True)
        return np.concatenate(sources, axis=None)[self._order_t], np.concatenate(targets, axis=None)[self._order_t]

    def amplitudes(
        self,
        operator_vue: Array,
        source_filter_a: Array | None = None,
        transpose_sign: int = 1,
        multiply: Multiply = in_floats,
    ) -> Array:
        """γ of operators: symmetric ones, or with a `transpose_sign` of -1 antisymmetric ones, as <source|·|target>.

        A filter keeps only some orbitals in the expansion of the sources.
        """
        amplitudes_vt = np.empty((len(operator_vue), len(self.gaps_t)), np.float32)
        with self._counting(len(operator_vue)):
            for part in self._passes(len(operator_vue)):
                values_vue = self._router.deliver(operator_vue[part])
                all_vt = np.empty((len(values_vue), self._bounds[-1]), np.float32)
                for block, out_vt in zip(self._blocks, np.split(all_vt, self._bounds[1:-1], axis=1), strict=True):
                    operators = PairVectors(values_vue, self._router.start_p, transpose_sign=transpose_sign)
                    block.matrix_elements(operators, source_filter_a, out_vt, multiply)
                _reorder(all_vt, self._order_t, self._scale_t, amplitudes_vt[part], True)
        return amplitudes_vt

    def density(self, amplitudes_vt: Array, multiply: Multiply = in_floats) -> Array:
        """The adjoint of `amplitudes`: density matrices."""
        found = []
        amplitudes_vt = np.ascontiguousarray(amplitudes_vt, np.float32)
        with self._counting(len(amplitudes_vt)):
            for part in self._passes(len(amplitudes_vt)):
                all_vt = np.zeros((len(amplitudes_vt[part]), self._bounds[-1]), np.float32)
                _reorder(all_vt, self._order_t, self._scale_t, amplitudes_vt[part], False)
                values_vue = np.zeros((len(all_vt), self._channels, self._router.size), np.float32)
                for block, in_vt in zip(self._blocks, np.split(all_vt, self._bounds[1:-1], axis=1), strict=True):
                    block.add_densities(in_vt, PairVectors(values_vue, self._router.start_p), multiply)
                found.append(self._router.collect(values_vue))
        return np.concatenate(found) if len(found) > 1 else found[0]

    @property
    def elements_e(self) -> Array:
        """Where this rank's elements lie in a whole pair vector."""
        start_p = self.state.pairs.start_p
        return ranges(start_p[self._own_p], np.diff(start_p)[self._own_p])

    def _passes(self, vectors: int) -> list[slice]:
        count = -(-vectors // self._pass)
        return [slice(n * vectors // count, (n + 1) * vectors // count) for n in range(count)]

    @contextmanager
    def _counting(self, vectors: int) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.work.transforms += 0 if self._is_magnetic else vectors  # a vector's magnetization goes with its charge
        self.work.seconds += time.perf_counter() - began
        self.work.flops += vectors * sum(block.flops for block in self._blocks)


@njit(cache=True, nogil=True, fastmath=True)
def _reorder(all_vt: Array, order_t: Array, scale_t: Array, amplitudes_vt: Array, to_amplitudes: bool) -> None:
    """Between all pairs of the blocks and the scaled amplitudes of the allowed ones."""
    for v in range(len(all_vt)):
        all_t = all_vt[v]
        amplitudes_t = amplitudes_vt[v]
        if to_amplitudes:
            for t in range(len(order_t)):
                amplitudes_t[t] = scale_t[t] * all_t[order_t[t]]
        else:
            for t in range(len(order_t)):
                all_t[order_t[t]] = scale_t[t] * amplitudes_t[t]
