"""The loops over packed amplitudes. Each unpacks a tile that stays in the cache, and then works on it.

A row of `chunks` holds a bin, the first pair, the number of pairs, and the first run. The loops take several vectors
at a time, which keeps the processor's arithmetic busy. BLAS is three times slower on blocks this narrow.
"""

import numpy as np
from numba import njit

from mpi_tddft.arithmetic.prefetch import CACHE_LINE, prefetch
from mpi_tddft.arrays import Array

RUN = 64
"""Pairs that share a scale. A shorter run would not fill the processor's vector registers."""
PANEL, CHUNK = 64, 1024
"""The vectors and the pairs of a tile, which then takes 256 kB."""
POWERS = 4
"""Moments of each bin: those that a cubic needs."""
_UNIT_CODE = 220
_SCALES = (2.0 ** ((np.arange(256) - _UNIT_CODE) / 4)).astype(np.float32)
"""The scales that a byte can name, a quarter of a bit apart, from 3·10⁻¹⁷ to 400."""


@njit(cache=True, nogil=True, fastmath=True)
def _scale_code(values: Array, largest: int) -> int:
    """The smallest scale at which no value exceeds the `largest` integer."""
    size = np.float32(0.0)
    for t in range(len(values)):
        size = max(size, abs(values[t]))
    return min(255, max(0, np.ceil(4 * np.log2(size / largest + 1e-30)) + _UNIT_CODE))


@njit(cache=True, nogil=True, fastmath=True)
def pack(amplitudes_t: Array, chunks: Array, largest: int, integers: Array, codes: Array) -> None:
    """Round to the nearest integer. The amplitudes themselves are rounded too."""
    for chunk in range(len(chunks)):
        _, first, count, first_run = chunks[chunk]
        for start in range(0, count, RUN):
            run = first_run + start // RUN
            values = amplitudes_t[first + start : first + min(start + RUN, count)]
            target = integers[run * RUN :]
            codes[run] = _scale_code(values, largest)
            scale = _SCALES[codes[run]]
            inverse = np.float32(1) / scale
            for t in range(len(values)):
                whole = np.rint(values[t] * inverse)
                target[t] = whole
                values[t] = whole * scale


@njit(cache=True, nogil=True, fastmath=True)
def _unpack(integers: Array, codes: Array, first_run: int, count: int, tile_vt: Array) -> None:
    """A tile may hold anything beyond `count`."""
    for v in range(len(integers)):
        coming = v * integers.shape[1] + (first_run + -(-count // RUN)) * RUN
        for offset in range(0, CHUNK, CACHE_LINE // integers.itemsize):
            prefetch(integers, coming + offset)
        for run in range(-(-count // RUN)):
            scale = _SCALES[codes[v, first_run + run]]
            source = np.uint64((first_run + run) * RUN)
            target = np.uint64(run * RUN)
            for t in range(np.uint64(min(RUN, count - run * RUN))):
                tile_vt[v, target + t] = scale * np.float32(integers[v, source + t])


@njit(cache=True, nogil=True, fastmath=True)
def add_moments(
    integers: Array, codes: Array, chunks: Array, new_vt: Array, place_t: Array, first_vector: int, sums: Array
) -> None:
    """Add Σ γ γ_new x^power to `sums` [bin from the first chunk's, power, stacked, new]."""
    tile_vt = np.zeros((PANEL, CHUNK), np.float32)
    powers = np.empty((POWERS, CHUNK), sums.dtype)
    real = sums.dtype.type
    plain_t = powers[0]
    linear_t = powers[1]
    square_t = powers[2]
    cube_t = powers[3]
    for chunk in range(len(chunks)):
        B, first, count, first_run = chunks[chunk]
        _unpack(integers, codes, first_run, count, tile_vt)
        x_t = place_t[first : first + count]
        bin_sums = sums[B - chunks[0, 0]]
        # Zeros fill up the last run. Most bins are short, and the odd pairs at their ends would be taken one by one.
        filled = -(-count // RUN) * RUN
        for power in range(POWERS):
            for t in range(count, filled):
                powers[power, t] = 0
        for n in range(len(new_vt)):
            new_t = new_vt[n, first : first + count]
            for t in range(count):
                plain_t[t] = new_t[t]
                linear_t[t] = plain_t[t] * x_t[t]
                square_t[t] = linear_t[t] * x_t[t]
                cube_t[t] = square_t[t] * x_t[t]
            for v in range(0, len(integers), 2):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = real(0.0)
                for t in range(filled):
                    a = real(tile_vt[v, t])
                    b = real(tile_vt[v + 1, t])
                    a0 = a0 + a * plain_t[t]
                    a1 = a1 + a * linear_t[t]
                    a2 = a2 + a * square_t[t]
                    a3 = a3 + a * cube_t[t]
                    b0 = b0 + b * plain_t[t]
                    b1 = b1 + b * linear_t[t]
                    b2 = b2 + b * square_t[t]
                    b3 = b3 + b * cube_t[t]
                for power, moment in enumerate((a0, a1, a2, a3)):
                    bin_sums[power, first_vector + v, n] += moment
                if v + 1 < len(integers):
                    for power, moment in enumerate((b0, b1, b2, b3)):
                        bin_sums[power, first_vector + v + 1, n] += moment


@njit(cache=True, nogil=True, fastmath=True)
def add_combinations(integers: Array, codes: Array, chunks: Array, weights_vv: Array, out_vt: Array) -> None:
    """Add Σ weight γ for each row of weights."""
    tile_vt = np.zeros((PANEL, CHUNK), np.float32)
    padded_vv = np.zeros((len(weights_vv), PANEL), np.float32)
    for n in range(len(weights_vv)):
        for v in range(len(integers)):
            padded_vv[n, v] = weights_vv[n, v]
    for chunk in range(len(chunks)):
        _, first, count, first_run = chunks[chunk]
        _unpack(integers, codes, first_run, count, tile_vt)
        for v in range(0, len(integers), 4):
            a_t = tile_vt[v]
            b_t = tile_vt[v + 1]
            c_t = tile_vt[v + 2]
            d_t = tile_vt[v + 3]
            for n in range(len(weights_vv)):
                a = padded_vv[n, v]
                b = padded_vv[n, v + 1]
                c = padded_vv[n, v + 2]
                d = padded_vv[n, v + 3]
                out_t = out_vt[n, first : first + count]
                for t in range(count):
                    out_t[t] += a * a_t[t] + b * b_t[t] + c * c_t[t] + d * d_t[t]
