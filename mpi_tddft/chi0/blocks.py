"""χ0 as a sum of blocks. A block holds all pairs of a source from one list of states and a target from another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.gauge import fixed_states
from mpi_tddft.ground_state.filling import EMPTY
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.orbitals.spinors import UNITS
from mpi_tddft.symmetry.irreps import product_irreps


class StateList:
    """A run of the ground state's levels in one block. χ0 reads its states only through such lists."""

    turns: Sequence[int] = (0,)
    """The phases e_k in which each level stands in the list."""

    def __init__(self, state: GroundState, q: int, levels: range) -> None:
        self.state = state
        self.q = q
        self.levels = levels
        self.channel = q // state.filling.irreps
        self.irrep = state.irrep(q)
        self.energies_n = state.energies_q[q][levels.start : levels.stop]
        self.occupations_n = state.occupations_q[q][levels.start : levels.stop]
        self.numbers_n = sum(map(len, state.energies_q[:q])) + np.arange(levels.start, levels.stop)
        """Where each state lies among all levels, in the order of `energies_q`."""
        self.members_n = np.ones(len(levels), int)
        """The number of levels that each state stands for."""

    def __len__(self) -> int:
        return len(self.energies_n)

    @property
    def width(self) -> int:
        """The length of a vector."""
        return self.state.width_in(self.irrep)

    @property
    def turn_n(self) -> Array:
        """Each state's place among the `turns`."""
        return np.arange(len(self)) % len(self.turns)

    def part(self, states: slice) -> "StateList":
        return StateList(self.state, self.q, self.levels[states])

    def vectors(self, states: slice) -> Array:
        """[state, adapted orbital] in single precision, the same on any number of ranks."""
        levels = slice(self.levels.start + states.start, self.levels.start + states.stop)
        return fixed_states(self.state.vectors_q[self.q], self.state.energies_q[self.q], levels)


class TurnedList(StateList):
    """Kramers pairs, each in all the phases ψ e_k whose first component lies in an irrep.

    The matrix element between two Kramers pairs is a quaternion. Its four numbers are the dot products of one vector
    with the other's phases, so χ0 can treat those as so many real states. Symmetry leaves one, two or all four.
    """

    def __init__(self, state: GroundState, q: int, levels: range, irrep: int) -> None:
        super().__init__(state, q, levels)
        self.irrep = irrep
        self.turns = [k for k in UNITS if state.spinor_blocks[q].irreps[k] == irrep]
        self.energies_n, self.occupations_n, self.numbers_n, self.members_n = (
            np.repeat(values_n, len(self.turns))
            for values_n in (self.energies_n, self.occupations_n, self.numbers_n, self.members_n)
        )

    def vectors(self, states: slice) -> Array:
        count = len(self.turns)
        first = states.start // count
        levels_na = super().vectors(slice(first, -(-states.stop // count)))
        turned_nka = np.stack([self.state.spinor_blocks[self.q].times_unit(levels_na, k) for k in self.turns], axis=1)
        turned_na = turned_nka.reshape(len(levels_na) * count, self.width)
        return turned_na[states.start - count * first : states.stop - count * first]


def states_in(state: GroundState, channel: int, irrep: int, empty: bool = False) -> StateList:
    """All that span an irrep of a channel, or only those that are not full."""
    filling = state.filling
    if state.spin_orbit:
        q = next(q for q, block in enumerate(state.spinor_blocks) if irrep in block.irreps)
    else:
        q = channel * filling.irreps + irrep
    full = np.count_nonzero(filling.occupations_q[q] > filling.capacity - EMPTY) if empty else 0
    levels = range(full, len(state.energies_q[q]))
    return TurnedList(state, q, levels, irrep) if state.spin_orbit else StateList(state, q, levels)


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
    """For a potential of one irrep, a block for each block of levels. A partly filled level is on both sides."""
    others_q = product_irreps(state.symmetry, irrep)
    blocks = []
    for q, occupations_n in enumerate(state.occupations_q):
        sources = StateList(state, q, range(np.count_nonzero(occupations_n > EMPTY)))
        blocks.append(PairBlock(sources, states_in(state, sources.channel, others_q[sources.irrep], empty=True)))
    return blocks
