"""χ0 as a sum of blocks. A block holds all pairs of a source from one list of states and a target from another."""

from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.gauge import fixed_states
from mpi_tddft.ground_state.filling import EMPTY
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.symmetry.irreps import product_irreps


class StateList:
    """A run of the ground state's levels in one irrep and spin channel. χ0 reads its states only through such lists."""

    def __init__(self, state: GroundState, q: int, levels: range) -> None:
        self.state = state
        self.q = q
        self.levels = levels
        self.channel, self.irrep = divmod(q, state.filling.irreps)
        self.energies_n = state.energies_q[q][levels.start : levels.stop]
        self.occupations_n = state.occupations_q[q][levels.start : levels.stop]
        self.numbers_n = sum(map(len, state.energies_q[:q])) + np.arange(levels.start, levels.stop)
        """Where each state lies among all levels, in the order of `energies_q`."""
        self.members_n = np.ones(len(levels), int)
        """The number of levels that each state stands for."""

    def __len__(self) -> int:
        return len(self.energies_n)

    def part(self, states: slice) -> "StateList":
        return StateList(self.state, self.q, self.levels[states])

    def vectors(self, states: slice) -> Array:
        """[state, adapted orbital] in single precision, the same on any number of ranks."""
        levels = slice(self.levels.start + states.start, self.levels.start + states.stop)
        return fixed_states(self.state.vectors_q[self.q], self.state.energies_q[self.q], levels)


@dataclass(frozen=True, eq=False)
class PairBlock:
    """Both lists lie in one spin channel."""

    sources: StateList
    targets: StateList
    flipped: bool = False
    """Whether a potential is multiplied into the targets first, which is cheaper where they are fewer."""

    @property
    def inner(self) -> StateList:
        return self.targets if self.flipped else self.sources

    @property
    def outer(self) -> StateList:
        return self.sources if self.flipped else self.targets


def pair_blocks(state: GroundState, irrep: int) -> list[PairBlock]:
    """For a potential of one irrep, a block for each irrep of each channel. A partly filled level is on both sides."""
    filling = state.filling
    others_q = product_irreps(state.symmetry, irrep)
    blocks = []
    for source, occupations_n in enumerate(filling.occupations_q):
        channel, own = divmod(source, filling.irreps)
        target = channel * filling.irreps + others_q[own]
        filled = range(np.count_nonzero(occupations_n > EMPTY))
        full = np.count_nonzero(filling.occupations_q[target] > filling.capacity - EMPTY)
        empty = range(full, len(state.energies_q[target]))
        blocks.append(PairBlock(StateList(state, source, filled), StateList(state, target, empty)))
    return blocks
