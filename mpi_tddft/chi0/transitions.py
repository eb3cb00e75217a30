"""Electron-hole pairs of one irrep: the two halves of a product with χ0, which is never stored.

For a source i and a target a with Δ = E_a - E_i > 0, the amplitude of a potential is γ = √(2Δ(f_i - f_a)) <i|v|a>,
so that <v|χ0(ω)|v'> = Σ γ γ' / ((ω + iη)² - Δ²).

Ranks share out the blocks of states: the irreps of the sources, in each spin channel. `state_block.py` tells how
several share one.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.panels import PairVectors
from mpi_tddft.chi0.routing import PairRouter
from mpi_tddft.chi0.state_block import StateBlock
from mpi_tddft.ground_state.filling import EMPTY
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.parallel.team import Team
from mpi_tddft.symmetry.irreps import characters, irrep_of

PASS_BYTES = 2**28
"""A block of vectors is transformed in passes whose work arrays take about this much on a rank."""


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

    def __init__(self, state: GroundState, irrep: int, edges_B: Array, own_p: Array, team: Team) -> None:
        self.state, self.irrep, self.edges_B, self.team, self.work = state, irrep, edges_B, team, Work()
        self._own_p = own_p
        parts = min(team.size, len(state.energies_q))
        sources = range(team.part(parts), len(state.energies_q), parts)
        self._blocks = [StateBlock(state, source, self._target(source), team.split(parts)) for source in sources]
        self._bounds = np.cumsum([0] + [block.shape[0] * block.shape[1] for block in self._blocks])
        wanted_p = np.zeros(len(state.pairs.first_p), bool)
        for panel in (panel for block in self._blocks for panel in block.matrix.panels):
            wanted_p[panel.blocks[:, 0]] = True
        self._router = PairRouter(state.pairs, own_p, wanted_p, team)
        self._choose_pairs()
        half = max(len(block.matrix.order_b) * block.shape[1] for block in self._blocks)
        self._pass = max(1, PASS_BYTES // max(team.collect(4 * (half + int(self._bounds[-1]) + 1))))

    def _target(self, source: int) -> int:
        """The levels to which a potential of this irrep couples those of `source`."""
        symmetry, irreps = self.state.symmetry, self.state.filling.irreps
        characters_qs, (channel, irrep) = characters(symmetry), divmod(source, irreps)
        return channel * irreps + irrep_of(symmetry, characters_qs[irrep] * characters_qs[self.irrep])

    def _choose_pairs(self) -> None:
        gaps = np.concatenate([target - source for source, target in self._sides(self.state.energies_q)], axis=None)
        drops = np.concatenate([source - target for source, target in self._sides(self.state.occupations_q)], axis=None)
        allowed = np.flatnonzero((gaps > 0) & (drops > EMPTY))
        bin_t = np.searchsorted(self.edges_B, gaps[allowed], "right") - 1
        bin_t = bin_t.astype(np.min_scalar_type(len(self.edges_B)))  # short integers are sorted in linear time
        self.counts_B = np.bincount(bin_t, minlength=len(self.edges_B) - 1)
        self._order_t = allowed[np.argsort(bin_t, kind="stable")].astype(np.uint32 if len(gaps) < 2**32 else np.uint64)
        gaps_t = gaps[self._order_t]
        self.gaps_t = gaps_t.astype(np.float32)
        self._scale_t = np.sqrt(2 * gaps_t * drops[self._order_t]).astype(np.float32)

    def _sides(self, values_q: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """For each block, a property of its sources and of its targets, which broadcast to [target, source]."""
        for block in self._blocks:
            yield values_q[block.source][block.sources], values_q[block.target][block.targets, None]

    def of_states(self, values_q: Sequence[Array]) -> tuple[Array, Array]:
        """A property of states, for each pair's source and for its target."""
        sources, targets = zip(*(np.broadcast_arrays(*sides) for sides in self._sides(values_q)), strict=True)
        return np.concatenate(sources, axis=None)[self._order_t], np.concatenate(targets, axis=None)[self._order_t]

    def amplitudes(
        self,
        operator_vue: Array,
        source_filter_a: Array | None = None,
        transpose_sign: int = 1,
        in_integers: bool = False,
    ) -> Array:
        """γ of operators: symmetric ones, or with a `transpose_sign` of -1 antisymmetric ones, as <source|·|target>.

        A filter keeps only some orbitals in the expansion of the sources.
        """
        amplitudes_vt = np.empty((len(operator_vue), len(self.gaps_t)), np.float32)
        with self._counting(len(operator_vue)):
            for part in self._passes(len(operator_vue)):
                values_euv = self._router.deliver(np.ascontiguousarray(operator_vue[part].T, np.float32))
                all_vt = np.empty((values_euv.shape[2], self._bounds[-1]), np.float32)
                for block, out_vt in zip(self._blocks, np.split(all_vt, self._bounds[1:-1], axis=1), strict=True):
                    operators = PairVectors(values_euv, self._router.start_p, block.channel, transpose_sign)
                    block.matrix_elements(operators, source_filter_a, out_vt, in_integers)
                _reorder(all_vt, self._order_t, self._scale_t, amplitudes_vt[part], True)
        return amplitudes_vt

    def density(self, amplitudes_vt: Array, in_integers: bool = False) -> Array:
        """The adjoint of `amplitudes`: density matrices."""
        found, amplitudes_vt = [], np.ascontiguousarray(amplitudes_vt, np.float32)
        with self._counting(len(amplitudes_vt)):
            for part in self._passes(len(amplitudes_vt)):
                all_vt = np.zeros((len(amplitudes_vt[part]), self._bounds[-1]), np.float32)
                _reorder(all_vt, self._order_t, self._scale_t, amplitudes_vt[part], False)
                values_euv = np.zeros((self._router.size, self.state.channels, len(all_vt)), np.float32)
                for block, in_vt in zip(self._blocks, np.split(all_vt, self._bounds[1:-1], axis=1), strict=True):
                    densities = PairVectors(values_euv, self._router.start_p, block.channel)
                    block.add_densities(in_vt, densities, in_integers)
                found.append(np.ascontiguousarray(self._router.collect(values_euv).T))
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
        self.work.transforms += vectors
        self.work.seconds += time.perf_counter() - began
        self.work.flops += vectors * sum(block.flops for block in self._blocks)


@njit(cache=True, nogil=True, fastmath=True)
def _reorder(all_vt: Array, order_t: Array, scale_t: Array, amplitudes_vt: Array, to_amplitudes: bool) -> None:
    """Between all pairs of the blocks and the scaled amplitudes of the allowed ones."""
    for v in range(len(all_vt)):
        all_t, amplitudes_t = all_vt[v], amplitudes_vt[v]
        if to_amplitudes:
            for t in range(len(order_t)):
                amplitudes_t[t] = scale_t[t] * all_t[order_t[t]]
        else:
            for t in range(len(order_t)):
                all_t[order_t[t]] = scale_t[t] * amplitudes_t[t]
