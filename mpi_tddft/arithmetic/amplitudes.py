"""The amplitudes of many potentials, in few bits. They are most of a large job's memory.

Each run of 64 pairs shares a scale, and keeps integers of 16 bits. Pairs far above the spectrum only screen, and are
so many that their rounding averages out, so they may keep 8 bits. The solver's final check does not use these
integers, and so measures what they cost.
"""

from dataclasses import dataclass

import numpy as np

from mpi_tddft.arithmetic import amplitude_loops as loops
from mpi_tddft.arithmetic.amplitude_loops import CHUNK, PANEL, POWERS, RUN
from mpi_tddft.arrays import Array
from mpi_tddft.parallel.threads import thread_map

_PIECE = 64
"""Chunks that a thread takes at a time."""
_LARGEST: dict[type, int] = {np.int8: 2**7 - 1, np.int16: 2**15 - 1, np.float32: 2**23}
"""The largest integer of each type. Small or tight jobs keep theirs in single precision."""


@dataclass(frozen=True, eq=False)
class _Piece:
    """Consecutive chunks of one precision. A chunk lies within a bin."""

    chunks: Array
    """Rows of: the bin, the first pair, the number of pairs, and the first run."""
    runs: int
    dtype: type


def _pieces(counts_B: Array, coarse_B: Array, fine: type) -> list[_Piece]:
    pieces = []
    first_B = np.cumsum(counts_B) - counts_B
    for dtype, bins in ((fine, np.flatnonzero(~coarse_B)), (np.int8, np.flatnonzero(coarse_B))):
        rows = [(B, first_B[B] + t, min(CHUNK, counts_B[B] - t)) for B in bins for t in range(0, counts_B[B], CHUNK)]
        for start in range(0, len(rows), _PIECE):
            chunks = np.array(rows[start : start + _PIECE], np.int64)
            runs = -(-chunks[:, 2] // RUN)
            pieces.append(_Piece(np.column_stack([chunks, np.cumsum(runs) - runs]), int(runs.sum()), dtype))
    return pieces


class AmplitudeStack:
    """Vectors over this rank's pairs, of which each bin has `counts_B`. The `coarse_B` bins get 8 bits."""

    def __init__(self, counts_B: Array, coarse_B: Array, fine: type) -> None:
        self._pieces = _pieces(counts_B, coarse_B, fine)
        self._bins = len(counts_B)
        self._panels_by_piece: list[list[tuple[Array, Array]]] = [[] for _ in self._pieces]
        self.count = 0
        self._real = np.float64 if fine is np.float32 else np.float32
        """Of the sums. Among a few pairs, large coefficients cancel, and magnify their rounding as the square."""

    def extend(self, amplitudes_vt: Array) -> None:
        """The vectors are rounded in place, so that their sums with the stack are a Gram matrix."""

        def store(number: int) -> None:
            piece = self._pieces[number]
            panels = self._panels_by_piece[number]
            for index, amplitudes_t in enumerate(amplitudes_vt, self.count):
                if index % PANEL == 0:
                    shape = PANEL, piece.runs * RUN
                    panels.append((np.empty(shape, piece.dtype), np.empty((PANEL, piece.runs), np.uint8)))
                integers, codes = (part[index % PANEL] for part in panels[-1])
                loops.pack(amplitudes_t, piece.chunks, _LARGEST[piece.dtype], integers, codes)

        for _ in thread_map(store, range(len(self._pieces))):
            pass
        self.count += len(amplitudes_vt)

    def _panels(self, number: int) -> list[tuple[slice, Array, Array]]:
        """The vectors, integers and codes of scales of each panel of a piece."""
        spans = [slice(start, min(start + PANEL, self.count)) for start in range(0, self.count, PANEL)]
        return [
            (span, integers[: span.stop - span.start], codes)
            for span, (integers, codes) in zip(spans, self._panels_by_piece[number], strict=True)
        ]

    def moments(self, new_vt: Array, place_t: Array) -> Array:
        """This rank's Σ γ γ_new x^power over each bin, as [bin × power, stacked, new]. x is a pair's `place_t`."""

        def of_piece(number: int) -> Array:
            chunks = self._pieces[number].chunks
            sums = np.zeros((chunks[-1, 0] - chunks[0, 0] + 1, POWERS, self.count, len(new_vt)), self._real)
            for span, integers, codes in self._panels(number):
                loops.add_moments(integers, codes, chunks, new_vt, place_t, span.start, sums)
            return sums

        total = np.zeros((self._bins, POWERS, self.count, len(new_vt)), self._real)
        for piece, sums in zip(self._pieces, thread_map(of_piece, range(len(self._pieces))), strict=True):
            total[piece.chunks[0, 0] : piece.chunks[-1, 0] + 1] += sums
        return total.reshape(self._bins * POWERS, self.count, len(new_vt))

    def add_combinations(self, weights_vv: Array, out_vt: Array) -> None:
        """Add linear combinations, from real weights [combination, stacked]."""

        def of_piece(number: int) -> None:
            for span, integers, codes in self._panels(number):
                weights = np.ascontiguousarray(weights_vv[:, span], np.float32)
                loops.add_combinations(integers, codes, self._pieces[number].chunks, weights, out_vt)

        for _ in thread_map(of_piece, range(len(self._pieces))):
            pass
