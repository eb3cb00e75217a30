"""How many bits the subspace solver works with, and keeps of each amplitude. The solver and the plan both ask here."""

import math
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arithmetic import integer_tile
from mpi_tddft.arithmetic.amplitude_loops import RUN
from mpi_tddft.arithmetic.amplitudes import EARLY, AmplitudeStack, run_bytes
from mpi_tddft.arithmetic.matrix_product import Factor, Multiply, in_floats, in_integers
from mpi_tddft.arrays import Array
from mpi_tddft.units import HARTREE_EV

_LOWEST = 15 / HARTREE_EV
"""The least Δ of a pair that keeps 8 bits."""
_ABOVE_LOWEST = 0.8
"""The share of a metal particle's pairs that lie above that Δ, in a DZP basis."""
_FADE = 60 / HARTREE_EV
"""That share falls evenly as the limit rises, by one over this range."""
_CLEARANCE = 1.5
"""Pairs with 8 bits also lie this many times above the highest frequency, so that none resonates."""
_MANY_PAIRS = 200_000
"""With fewer pairs the rounding averages out less, and the amplitudes take little memory anyway."""
_NOISE_OF_4_BITS = 1.7
"""Over the root of the number of pairs, the least tolerance for 4 bits: ten times the error that a warm Ag55 keeps."""
_LOOSE, _TIGHT = 5e-4, 1e-4
"""The least tolerances for 8 and for 16 bits. Their rounding then takes up less than a fifth of it."""


@dataclass(frozen=True)
class Precision:
    """By default, single precision throughout."""

    fine: type = np.float32
    coarse_above: float = math.inf
    """The Δ from which 8 bits will do."""
    halves_later: bool = False
    """Whether the later vectors of a subspace, which are small corrections, keep half as many bits."""
    multiply: Multiply = in_floats
    """How the large matrix products are taken."""

    @classmethod
    def of(cls, highest_frequency: float, pairs: float, tolerance: float, detailed: bool) -> "Precision":
        """An induced density, which is `detailed`, does not average over the pairs as α does."""
        if pairs < _MANY_PAIRS or tolerance < _TIGHT:
            return cls()
        if detailed or tolerance < _LOOSE:
            return cls(np.int16)
        coarse_above = max(_LOWEST, _CLEARANCE * highest_frequency)
        halves_later = tolerance * math.sqrt(pairs) >= _NOISE_OF_4_BITS
        return cls(np.int16, coarse_above, halves_later, in_integers if integer_tile.available() else in_floats)

    def for_vector(self, number: int) -> "Precision":
        """That of the amplitudes of a subspace's vector. The terms of the early ones cancel, and need all digits."""
        return SINGLE if number < EARLY else self

    def stack(self, counts_B: Array, gaps_B: Array, growing: bool) -> AmplitudeStack:
        """An empty store, for bins of so many pairs. A `growing` one is a subspace's, whose later vectors are small."""
        return AmplitudeStack(counts_B, gaps_B > self.coarse_above, self.fine, growing and self.halves_later)

    def stack_bytes(self, pairs: float, vectors: float, growing: bool) -> float:
        """What such a store takes with so many vectors in it."""
        coarse = max(0.0, _ABOVE_LOWEST - (self.coarse_above - _LOWEST) / _FADE)
        halved = max(0.0, vectors - EARLY) if growing and self.halves_later else 0.0
        by_type = [(vectors - halved) * run_bytes(t, False) + halved * run_bytes(t, True) for t in (self.fine, np.int8)]
        return pairs / RUN * ((1 - coarse) * by_type[0] + coarse * by_type[1] + vectors)

    def work_of(self, transforms: float, unrounded: float) -> float:
        """So many transforms, counted in those of BLAS. Some are `unrounded`, and so are those of the early vectors."""
        by_blas = transforms if self.multiply is in_floats else min(transforms, unrounded + EARLY)
        return by_blas + (transforms - by_blas) / integer_tile.gain()

    @property
    def cautious(self) -> "Precision":
        """What the solver falls back on if it does not converge. Each step may double the memory."""
        return Precision(self.fine, self.coarse_above if self.halves_later else math.inf)


SINGLE = Precision()


def exercise() -> None:
    """Call the loops that only large jobs reach, so that they are compiled."""
    stack = AmplitudeStack(np.ones(2, int), np.array([False, True]), np.int16, halves_later=True)
    amplitudes_vt = np.ones((EARLY + 1, 2), np.float32)
    stack.extend(amplitudes_vt)
    stack.moments(amplitudes_vt, amplitudes_vt[0])
    stack.add_combinations(np.ones((EARLY + 1, EARLY + 1)), amplitudes_vt.copy())
    factor = Factor.whole(amplitudes_vt[:2])
    in_integers(factor, factor, amplitudes_vt[2:4])
