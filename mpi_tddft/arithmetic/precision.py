"""How many bits the subspace solver works with, and keeps of each amplitude. The solver and the plan both ask here."""

import math
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arithmetic import integer_tile
from mpi_tddft.arithmetic.amplitude_loops import RUN
from mpi_tddft.arithmetic.amplitudes import AmplitudeStack
from mpi_tddft.arithmetic.matrix_product import Factor, Multiply, in_floats, in_integers
from mpi_tddft.arrays import Array
from mpi_tddft.units import HARTREE_EV

_LOWEST = 15 / HARTREE_EV
"""The least Δ of a pair that keeps 8 bits."""
_ABOVE_LOWEST = 0.8
"""The share of a metal particle's pairs that lie above that Δ, in a DZP basis."""
_FINE_AT_MOST = 0.7
"""The share of the pairs that lie below that Δ once states are merged."""
_FADE = 60 / HARTREE_EV
"""The first share falls evenly as the limit rises, by one over this range."""
_CLEARANCE = 1.5
"""Pairs with 8 bits also lie this many times above the highest frequency, so that none resonates."""
_MANY_PAIRS = 200_000
"""With fewer pairs the rounding averages out less, and the amplitudes take little memory anyway."""
_EARLY = 64
"""The first vectors of a subspace. They screen the drive, so their terms in α are large and cancel."""
_LOOSE, _TIGHT = 5e-4, 1e-4
"""The least tolerances for 8 and for 16 bits. Their rounding then takes up less than a fifth of it."""


@dataclass(frozen=True)
class Precision:
    """By default, single precision throughout."""

    fine: type = np.float32
    coarse_above: float = math.inf
    """The Δ from which 8 bits will do."""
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
        return cls(np.int16, coarse_above, in_integers if integer_tile.available() else in_floats)

    def for_vector(self, number: int) -> "Precision":
        """That of the amplitudes of a subspace's vector."""
        return SINGLE if number < _EARLY else self

    @property
    def lower(self) -> type:
        """Of the triangular factors of the small systems. Beside amplitudes of 8 bits, their rounding is nothing."""
        return np.complex64 if math.isfinite(self.coarse_above) else np.complex128

    def stack(self, counts_B: Array, gaps_B: Array) -> AmplitudeStack:
        """An empty store, for bins of so many pairs."""
        return AmplitudeStack(counts_B, gaps_B > self.coarse_above, self.fine)

    def stack_bytes(self, pairs: float, true_pairs: float, vectors: float) -> float:
        """What such a store takes with so many vectors in it. The pairs that merging removes are the coarse ones."""
        coarse = max(0.0, _ABOVE_LOWEST - (self.coarse_above - _LOWEST) / _FADE)
        fine = min(pairs, (1 - coarse) * true_pairs, pairs * _FINE_AT_MOST if coarse else pairs)
        return vectors * (fine * np.dtype(self.fine).itemsize + pairs - fine + pairs / RUN)

    def work_of(self, transforms: float, unrounded: float) -> float:
        """So many transforms, counted in those of BLAS. Some are `unrounded`, and so are those of the early vectors."""
        by_blas = transforms if self.multiply is in_floats else min(transforms, unrounded + _EARLY)
        return by_blas + (transforms - by_blas) / integer_tile.gain()

    @property
    def cautious(self) -> "Precision":
        """What the solver falls back on if it does not converge. It may double the memory."""
        return Precision(self.fine)


SINGLE = Precision()


def exercise() -> None:
    """Call the loops that only large jobs reach, so that they are compiled."""
    stack = AmplitudeStack(np.ones(2, int), np.array([False, True]), np.int16)
    amplitudes_vt = np.ones((4, 2), np.float32)
    stack.extend(amplitudes_vt)
    stack.moments(amplitudes_vt, amplitudes_vt[0])
    stack.add_combinations(np.ones((4, 4)), amplitudes_vt.copy())
    factor = Factor.whole(amplitudes_vt[:2])
    in_integers(factor, factor, amplitudes_vt[2:4])
