"""Sums over electron-hole pairs at all frequencies in one pass.

The pairs are binned by Δ, and in each bin g = 1 / ((ω + iη)² - Δ²) is a cubic in Δ. So Σ γ g γ' needs only four
moments of γγ' per bin, whatever the number of frequencies.
"""

import numpy as np
from numba import njit

from mpi_tddft.arithmetic.amplitude_loops import POWERS
from mpi_tddft.arithmetic.amplitudes import AmplitudeStack
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.parallel.messages import shared_counts
from mpi_tddft.parallel.team import even_bounds

_WIDTH = 0.25
"""A bin's width over its distance to the nearest pole. The relative error of g is then 3 × 10⁻⁵, and goes ..."""
_ORDER = 4
"""... as its fourth power, by which the bins are narrowed for a tolerance below ..."""
_LOOSE = 3e-4
"""... this, which is ten times that error."""
_SAMPLED = 500
"""The most frequencies that enter the mean of |g|."""
_NODES = np.cos(np.pi * (np.arange(POWERS) + 0.5) / POWERS)
"""Chebyshev's points, at which the cubics meet g."""


def bin_edges(largest: float, frequencies_w: Array, tolerance: float) -> Array:
    """From zero to beyond the `largest` Δ, for complex frequencies ω + iη."""
    width = _WIDTH * np.clip(tolerance / _LOOSE, 0.01, 1) ** (1 / _ORDER)  # a hundredth meets single precision
    edges = [0.0]
    while edges[-1] <= largest:
        distance = np.abs(frequencies_w - edges[-1]).min()
        at_far_edge = max(distance * (1 - width), frequencies_w.imag.min())
        edges.append(edges[-1] + width * at_far_edge)
    return np.array(edges)


class Poles:
    """The ranks share the pairs, and get the sums at their own frequencies.

    A rank's bins are those from its lowest pair to its highest, without the ones that are empty on all ranks.
    """

    def __init__(self, transitions: Transitions, frequencies_w: Array) -> None:
        self._frequencies_w = frequencies_w
        self._team = transitions.team
        lower_B, upper_B = transitions.limits_B.T
        filled_B = self._team.sum(transitions.counts_B.copy()) > 0
        counts_B = transitions.counts_B[filled_B]
        half_B = (upper_B - lower_B)[filled_B] / 2
        middle_B = lower_B[filled_B] + half_B
        held = np.flatnonzero(counts_B)
        own = slice(int(held[0]), int(held[-1]) + 1) if len(held) else slice(0, 0)
        self._moments_by_rank = self._team.collect(slice(POWERS * own.start, POWERS * own.stop))
        self.counts_B = counts_B[own]
        self.middle_B = middle_B[own]
        # A pair's place x runs from -1 to 1 across its bin.
        self._place_t = ((transitions.gaps_t - self.spread(self.middle_B)) / self.spread(half_B[own])).astype("f4")
        nodes = lower_B + (upper_B - lower_B) * (1 + _NODES[:, None]) / 2
        values = transitions.poles(frequencies_w[:, None, None], nodes)[:, :, filled_B].mT
        sample_w = frequencies_w[:: max(1, len(frequencies_w) // _SAMPLED), None]
        typical_B = np.abs(transitions.poles(sample_w, (lower_B + upper_B) / 2)).mean(axis=0)
        self.typical_B = typical_B[filled_B][own].astype(np.float32)
        """The mean of |g| over the frequencies: how much a pair's amplitude matters."""
        self.is_real_w = np.all(values.imag == 0, axis=(1, 2))
        """Whether g is real, as it is at ω = 0 without spin-orbit coupling."""
        cubics = values @ np.linalg.inv(np.vander(_NODES, increasing=True)).T
        self._cubics = cubics[:, own].astype(np.complex64)
        """The coefficients of g, as [frequency, bin, power]."""
        self._pool_bounds = even_bounds(POWERS * len(middle_B), self._team.size)
        pooled = cubics.reshape(len(frequencies_w), POWERS * len(middle_B))[:, self._team.span(POWERS * len(middle_B))]
        self._real_cubics = np.stack([pooled.real, pooled.imag], axis=1).reshape(2 * len(pooled), pooled.shape[1])
        """[frequency × real and imaginary part, bin × power], for the moments that this rank adds up."""

    def spread(self, values_B: Array) -> Array:
        """A value for each pair, from one for each bin."""
        return np.repeat(values_B, self.counts_B)

    def sums(self, stack: AmplitudeStack, new_vt: Array) -> Array:
        """<new|χ0|stacked> at this rank's frequencies, as [frequency, new, stacked].

        Each rank adds up the moments of some bins, and sends their terms of the sums to the frequencies' owners.
        """
        frequencies = len(self._frequencies_w)
        moments = self._pooled(stack.moments(new_vt, self._place_t))
        self._real_cubics = self._real_cubics.astype(moments.dtype, copy=False)  # one precision serves a whole solve
        terms = self._real_cubics @ moments.reshape(len(moments), stack.count * len(new_vt))
        terms_wzvv = terms.reshape(frequencies, 2, stack.count, len(new_vt))
        sums_wzvv = self._team.sum_and_share_out(terms_wzvv, np.diff(even_bounds(frequencies, self._team.size)))
        return (sums_wzvv[:, 0] + 1j * sums_wzvv[:, 1].astype(float)).transpose(0, 2, 1)

    def _pooled(self, moments: Array) -> Array:
        """From each rank's moments [own bin × power, stacked, new] to the sum of all, for its share of the rows."""
        team = self._team
        if not team.comm:
            return moments
        own = self._moments_by_rank[team.rank]
        start, stop = self._pool_bounds[team.rank : team.rank + 2]
        spans = [np.clip([theirs.start, theirs.stop], start, stop) - start for theirs in self._moments_by_rank]
        received = [last - first for first, last in spans]
        arrived = team.all_to_all(moments, shared_counts(self._pool_bounds, own.start, own.stop), received)
        total = np.zeros((stop - start, *moments.shape[1:]), moments.dtype)
        for (first, last), part in zip(spans, np.split(arrived, np.cumsum(received)[:-1]), strict=True):
            total[first:last] += part
        return total

    def respond(self, amplitudes_zt: Array, frequency: int) -> None:
        """Multiply amplitudes [real and imaginary part, pair] by g, in place."""
        _respond(amplitudes_zt, self._cubics[frequency], self._place_t, self.counts_B)


@njit(cache=True, nogil=True, fastmath=True)
def _respond(amplitudes_zt: Array, cubics: Array, place_t: Array, counts_B: Array) -> None:
    start = 0
    for B in range(len(counts_B)):
        c0, c1, c2, c3 = cubics[B]
        for t in range(np.uint64(start), np.uint64(start + counts_B[B])):
            x = place_t[t]
            old_real = amplitudes_zt[0, t]
            old_imaginary = amplitudes_zt[1, t]
            real = c0.real + x * (c1.real + x * (c2.real + x * c3.real))
            imaginary = c0.imag + x * (c1.imag + x * (c2.imag + x * c3.imag))
            amplitudes_zt[0, t] = real * old_real - imaginary * old_imaginary
            amplitudes_zt[1, t] = real * old_imaginary + imaginary * old_real
        start += counts_B[B]
