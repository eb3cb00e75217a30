"""Empty states that cannot resonate, merged with their neighbours in energy.

χ0 needs such states only through their projector. One state with random signs, at the mean energy of its members,

    |ξ> = Σ ±|a>          |ξ><ξ| = Σ |a><a| + noise

gives that projector with noise of zero mean. Which states can resonate depends on the depth of the source, so a block
of pairs is cut in two: the few shallow sources keep many true targets, and those of the d band few.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import PairBlock, StateList
from mpi_tddft.ground_state.filling import EMPTY
from mpi_tddft.ground_state.state import panels
from mpi_tddft.parallel.team import even_bounds
from mpi_tddft.units import HARTREE_EV

_MARGIN = 2 / HARTREE_EV
"""A pair resonates if its Δ is less than this above the highest frequency."""
_WIDTH = 0.1
"""The largest width of a group over its distance from resonance. g then changes by a tenth across it."""
_CUTS = 24
"""The places that are tried for the cut between shallow and deep sources."""
_REFERENCE = 25 / HARTREE_EV
"""The Δ at which the size of the groups is stated."""
_POWER = 2.5
"""A level's noise falls as this power of Δ in silver. Groups that grow alike give the fewest pairs for that noise."""
_FLAT_BELOW = 12 / HARTREE_EV
"""Below this Δ the noise grows no further."""
_NOISE = 0.6
"""With groups of c and P pairs, the corrected spectrum is wrong by about 0.4 √(c/P) of its peak. This leaves room."""
_UNCORRECTED = 2.5
"""Without the correction, that error is this many times larger."""
_BIAS = 0.2
"""The noise also polarizes the electrons, which moves a spectrum by up to 0.4 c over an irrep's orbitals. The
correction leaves a fifth of that, and this leaves room."""
_SIGNS = np.array([-1, 1], np.float32)
_FEWEST = 3
"""Smaller groups save less than the last step with the true states costs."""
_PART = 2**22
"""The pairs that are worth a part of their own, when the true ones are taken in parts."""


class MergedList(StateList):
    """The groups of a list, each of which begins at one of the `starts_n`."""

    def __init__(self, true: StateList, starts_n: Array) -> None:
        super().__init__(true.state, true.q, true.levels)
        self.irrep = true.irrep
        self._true = true
        self._bounds = np.append(starts_n, len(true))
        self.members_n = np.diff(self._bounds)
        self.energies_n = np.add.reduceat(true.energies_n, starts_n) / self.members_n
        self.occupations_n = true.occupations_n[starts_n]
        self.numbers_n = true.numbers_n[starts_n + self.members_n // 2]
        # A level's sign follows from its number alone.
        signs_n = np.random.default_rng(true.q).choice(_SIGNS, true.levels.stop * len(true.turns))
        self._signs_n = signs_n[len(signs_n) - len(true) :]

    @property
    def turn_n(self) -> Array:
        return self._true.turn_n[self._bounds[:-1]]

    def vectors(self, states: slice) -> Array:
        first, last = self._bounds[[states.start, states.stop]]
        group_n = np.repeat(np.arange(len(self)), self.members_n) - states.start
        vectors_na = np.zeros((states.stop - states.start, self.width), np.float32)
        for run in panels(last - first):
            levels = slice(first + run.start, first + run.stop)
            groups, starts = np.unique(group_n[levels], return_index=True)
            vectors_na[groups] += np.add.reduceat(self._signs_n[levels, None] * self._true.vectors(levels), starts)
        return vectors_na


@dataclass(frozen=True)
class Merging:
    """By default there is none."""

    size: int = 1
    """The levels in a group at the reference Δ."""
    highest: float = 0.0
    """The highest frequency."""

    @classmethod
    def of(cls, highest: float, pairs: float, orbitals: float, tolerance: float, corrected: bool) -> "Merging":
        """As much as the tolerance allows. `corrected` tells whether the true states will correct every drive."""
        noise = _NOISE * (1 if corrected else _UNCORRECTED)
        return cls(int(min(pairs * (tolerance / noise) ** 2, orbitals * tolerance / _BIAS)), highest).divided(1)

    def divided(self, factor: int) -> "Merging":
        return replace(self, size=self.size // factor if self.size // factor >= _FEWEST else 1)

    def estimate(self, filled: float) -> tuple[float, float]:
        """For the plan: the shares of the pairs and of the inner states that are left, if a share of all is `filled`.

        In silver, 6% of the pairs resonate with a spectrum up to 5 eV, and 17% with one up to 10 eV.
        """
        resonant = min(1.0, 0.06 * (max(self.highest * HARTREE_EV, 2) / 5) ** 1.5)
        pairs = resonant + (1 - resonant) * min(1.0, 0.01 + 1.5 / self.size)
        return pairs, min(1.0, 0.15 + pairs * (1 - filled) / filled) if self.size > 1 else 1.0

    def blocks(self, true: list[PairBlock]) -> list[PairBlock]:
        return true if self.size == 1 else [part for block in true for part in self._cut(block)]

    def _cut(self, block: PairBlock) -> list[PairBlock]:
        """The cut that leaves the fewest pairs."""
        count = len(block.sources)
        if not (count and len(block.targets)):
            return [block]
        shallow = len(self._starts(block.targets, block.sources.energies_n[-1]))

        def pairs(cut: int) -> int:
            return cut * len(self._starts(block.targets, block.sources.energies_n[cut - 1])) + (count - cut) * shallow

        cut = min(np.unique(np.linspace(count / 2, count, _CUTS).clip(1).astype(int)), key=pairs)
        parts = []
        for sources in filter(len, (block.sources.part(slice(cut)), block.sources.part(slice(cut, count)))):
            targets = MergedList(block.targets, self._starts(block.targets, sources.energies_n[-1]))
            parts.append(PairBlock(sources, targets, flipped=len(targets) < len(sources)))
        return parts

    def _starts(self, targets: StateList, source_energy: float) -> Array:
        """The first level of each group, for sources that lie no higher than this."""
        gaps_n = targets.energies_n - source_energy
        distances_n = gaps_n - self.highest
        most_n = np.rint(self.size * (np.maximum(gaps_n, _FLAT_BELOW) / _REFERENCE) ** _POWER).astype(int)
        widest_n = np.searchsorted(distances_n, (1 + _WIDTH) * distances_n) - np.arange(len(targets))
        free_n = (distances_n > _MARGIN) & (targets.occupations_n < EMPTY)
        sizes_n = np.where(free_n, np.minimum(widest_n, most_n).clip(1), 1).tolist()
        starts = [0]
        while starts[-1] < len(sizes_n):
            starts.append(starts[-1] + sizes_n[starts[-1]])
        return np.array(starts[:-1])


def count_pairs(blocks: list[PairBlock]) -> int:
    return sum(len(block.sources) * len(block.targets) for block in blocks)


def in_parts(true: list[PairBlock], merged: list[PairBlock]) -> Iterator[list[PairBlock]]:
    """The true blocks, cut by their sources into parts with up to twice as many pairs as the merged ones have."""
    parts = -(-count_pairs(true) // max(_PART, 2 * count_pairs(merged)))
    for part in range(parts):
        spans = (slice(*even_bounds(len(block.sources), parts)[part : part + 2]) for block in true)
        yield [PairBlock(block.sources.part(span), block.targets) for block, span in zip(true, spans, strict=True)]
