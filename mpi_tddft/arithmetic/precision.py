"""How many bits the subspace solver works with, and keeps of each amplitude. The solver and the plan both ask here."""

import math
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arithmetic import integer_tile
from mpi_tddft.units import HARTREE_EV

_LOWEST = 15 / HARTREE_EV
"""Above this Δ lie four fifths of a metal particle's pairs ..."""
_CLEARANCE = 1.5
"""... and the coarse ones must also lie this many times above the highest frequency, so that none resonates."""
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
    in_integers: bool = False
    """Whether the large matrix products are taken in 16-bit integers."""

    @classmethod
    def of(cls, highest_frequency: float, pairs: float, tolerance: float, detailed: bool) -> "Precision":
        """An induced density, which is `detailed`, does not average over the pairs as α does."""
        if pairs < _MANY_PAIRS or tolerance < _TIGHT:
            return cls()
        if detailed or tolerance < _LOOSE:
            return cls(np.int16)
        coarse_above = max(_LOWEST, _CLEARANCE * highest_frequency)
        return cls(np.int16, coarse_above, tolerance * math.sqrt(pairs) >= _NOISE_OF_4_BITS, integer_tile.available())

    @property
    def cautious(self) -> "Precision":
        """What the solver falls back on if it does not converge. Each step may double the memory."""
        return Precision(self.fine, self.coarse_above if self.halves_later else math.inf)


SINGLE = Precision()
