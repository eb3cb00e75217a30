"""Natural transition orbitals (Martin, J. Chem. Phys. 118, 4775): the singular vectors of a mode's amplitudes.

    F_ia = Σ_k √w_k U_ki V_ka          hole_k = Σ_i U_ki |i>          electron_k = Σ_a V_ka |a>

The weights w add up to one. The hole's density is Σ w_k |hole_k|², and likewise the electron's.

Between spinors F is a matrix of quaternions. As a real one, with each source in all its phases too, it has each natural
orbital once in every phase, with a like share of the weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList, pair_blocks
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.ground_state.state import panels
from mpi_tddft.orbitals.spinors import SIGNS

_LEFT_OUT = 1e-3
"""The weight of the many faint orbitals that are dropped. It bounds the error of a share of the hole or electron."""


@dataclass(frozen=True, eq=False)
class NaturalOrbitals:
    """Those of one block of pairs, for several modes."""

    block: PairBlock
    mode_k: Array
    weights_k: Array
    holes_ka: Array
    electrons_ka: Array
    """On the adapted orbitals of the block's sources and of its targets."""


class PairOrder:
    """An order of an irrep's pairs that does not depend on the ranks: the blocks' matrices, one after another."""

    def __init__(self, transitions: Transitions, irrep: int) -> None:
        state = transitions.state
        self._team = transitions.team
        self._blocks = pair_blocks(state, irrep)
        self._bounds = np.cumsum([0, *(len(block.sources) * len(block.targets) for block in self._blocks)])
        levels = sum(map(len, state.energies_q))
        self.sources_t, self.targets_t = transitions.of_states(np.arange(levels, dtype=np.int32))
        """Of this rank's pairs, in the order of `energies_q`."""
        start_n = np.zeros(levels, np.int64)  # of a source's row, less the number of its first target
        self.phases = len(self._blocks[0].targets.turns)
        for block, start in zip(self._blocks, self._bounds, strict=False):
            rows_n = start + len(block.targets) * np.arange(len(block.sources))
            start_n[block.sources.numbers_n] = rows_n - self.phases * block.targets.numbers_n[:1].sum()
        self.places_t = start_n[self.sources_t] + self.phases * self.targets_t + transitions.turn_t

    def natural_orbitals(self, amplitudes_nt: Array) -> list[NaturalOrbitals]:
        """Collective. The ranks take the modes in turn, and each gets the orbitals of its own."""
        team = self._team
        found = []
        for first in range(0, len(amplitudes_nt), team.size):
            own_t = None
            for rank, amplitudes_t in enumerate(amplitudes_nt[first : first + team.size]):
                whole_t = np.zeros(self._bounds[-1], np.float32)
                whole_t[self.places_t] = amplitudes_t
                team.sum(whole_t, root=rank)
                own_t = whole_t if rank == team.rank else own_t
            if own_t is not None:
                found.append((first + team.rank, self._decompose(own_t)))
        return [
            _on_orbitals(block, [(mode, *parts[number]) for mode, parts in found])
            for number, block in enumerate(self._blocks if found else ())
        ]

    def _decompose(self, whole_t: Array) -> list[tuple[Array, Array, Array]]:
        """For each block w, U and V, from the eigenvectors of F Fᵀ: the occupied side is the shorter."""
        parts = np.split(whole_t, self._bounds[1:-1])
        matrices = [_in_all_phases(block, part_t) for part_t, block in zip(parts, self._blocks, strict=True)]
        total = sum(np.vdot(matrix_ij, matrix_ij) for matrix_ij in matrices)  # a metric leaves F another length than 1
        matrices = [matrix_ij / np.sqrt(total) for matrix_ij in matrices]
        solved = [np.linalg.eigh((matrix_ij @ matrix_ij.T).astype(float)) for matrix_ij in matrices]
        all_k = np.sort(np.concatenate([weights_k for weights_k, _ in solved]))
        least = all_k[np.searchsorted(np.cumsum(all_k.clip(min=0)), _LEFT_OUT)]
        found = []
        for matrix_ij, (weights_k, holes_ik) in zip(matrices, solved, strict=True):
            kept_k = weights_k >= least
            holes_ki = holes_ik[:, kept_k].T.astype(np.float32)
            electrons_kj = holes_ki @ matrix_ij / np.sqrt(weights_k[kept_k, None]).astype(np.float32)
            found.append((weights_k[kept_k], holes_ki, electrons_kj))
        return found


def _in_all_phases(block: PairBlock, amplitudes_t: Array) -> Array:
    """F as [source, target]. The source ψ e_k goes with the targets (ψ' e_j) e_k."""
    turns = list(block.targets.turns)
    amplitudes_iak = amplitudes_t.reshape(len(block.sources), len(block.targets.levels), len(turns))
    rows = []
    for k in (turns[0] ^ j for j in turns):
        before = [j ^ k for j in turns]
        rows.append(amplitudes_iak[:, :, [turns.index(j) for j in before]] * SIGNS[before, k].astype(np.float32))
    return np.concatenate(rows).reshape(len(turns) * len(block.sources), len(block.targets))


def _on_orbitals(block: PairBlock, parts: Sequence[tuple[int, Array, Array, Array]]) -> NaturalOrbitals:
    """All modes at once, so that the levels' vectors are read once."""
    modes, weights, holes, electrons = zip(*parts, strict=True)
    mode_k = np.repeat(modes, list(map(len, weights)))
    turns = block.targets.turns
    holes_ka, *others = (_combined(block.sources, part) for part in np.hsplit(np.concatenate(holes), len(turns)))
    for j, other_ka in zip(turns[1:], others, strict=True):
        holes_ka += block.sources.state.spinor_blocks[block.sources.q].times_unit(other_ka, turns[0] ^ j)
    electrons_ka = _combined(block.targets, np.concatenate(electrons))
    return NaturalOrbitals(block, mode_k, np.concatenate(weights), holes_ka, electrons_ka)


def _combined(states: StateList, weights_kn: Array) -> Array:
    vectors_ka = np.zeros((len(weights_kn), states.width), np.float32)
    for run in panels(len(states) if len(weights_kn) else 0):
        vectors_ka += weights_kn[:, run] @ states.vectors(run)
    return vectors_ka
