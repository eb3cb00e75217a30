"""Sums over electron-hole pairs at all frequencies in one pass.

The pairs are binned by Δ, and in each bin g = 1 / ((ω + iη)² - Δ²) is a cubic in Δ. So Σ γ g γ' needs only four
moments of γγ' per bin, whatever the number of frequencies.
"""

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import thread_map

_WIDTH = 0.25
"""A bin's width over its distance to the nearest pole. The relative error of g is then about 3 × 10⁻⁵."""
_PANEL = 16
_CHUNK = 2048
_NODES = np.cos(np.pi * (np.arange(4) + 0.5) / 4)


class Poles:
    """The bins of this rank's pairs, for complex frequencies ω + iη in ascending order."""

    def __init__(self, gaps_t: Array, frequencies_w: Array, team: Team) -> None:
        self.frequencies_w, self.team = frequencies_w, team
        top = max(team.collect(float(gaps_t.max(initial=0.0))))
        edges = [0.0]
        while edges[-1] <= top:
            distance = np.abs(frequencies_w - edges[-1]).min()
            edges.append(edges[-1] + _WIDTH * max(distance * (1 - _WIDTH), frequencies_w.imag.min()))
        edges_b = np.array(edges)
        starts_b = np.searchsorted(gaps_t, edges_b.astype(np.float32))
        filled_b = team.sum(np.diff(starts_b)) > 0
        self.middle_b, self._half_b = (edges_b[:-1] + np.diff(edges_b) / 2)[filled_b], np.diff(edges_b)[filled_b] / 2
        self._counts_b = np.diff(starts_b)[filled_b]
        self._place_t = ((gaps_t - self.spread(self.middle_b)) / self.spread(self._half_b)).astype(np.float32)
        bounds_b = np.cumsum([0, *self._counts_b])
        cuts = np.union1d(bounds_b, np.arange(0, len(gaps_t), _CHUNK))
        self._chunks = np.stack([np.searchsorted(bounds_b, cuts[:-1], "right") - 1, cuts[:-1], cuts[1:]], axis=1)

    def cubics(self, frequencies_w: Array) -> Array:
        """The coefficients of g, as [frequency, bin × power]."""
        nodes_bp = self.middle_b[:, None] + self._half_b[:, None] * _NODES
        values_wbp = 1 / (frequencies_w[:, None, None] ** 2 - nodes_bp**2)
        cubics_wbp = values_wbp @ np.linalg.inv(np.vander(_NODES, increasing=True)).T
        return cubics_wbp.reshape(len(frequencies_w), nodes_bp.size)

    def spread(self, values_b: Array) -> Array:
        """A value for each pair, from one for each bin."""
        return np.repeat(values_b, self._counts_b)

    def moments(self, stack: "Stack", new_vt: Array) -> Array:
        """[new, stacked, bin × power], summed over the team."""

        def of_panel(panel_vt: Array) -> Array:
            return _moments(panel_vt, new_vt, self._place_t, self._chunks, len(self.middle_b))

        parts = [np.zeros((len(new_vt), 0, 4 * len(self.middle_b))), *thread_map(of_panel, stack.panels())]
        return self.team.sum(np.concatenate(parts, axis=1))

    def respond(self, amplitudes_zt: Array, frequency: complex) -> Array:
        """g times amplitudes, both as [real and imaginary part, pair]."""
        cubics_bp = self.cubics(np.array([frequency])).reshape(-1, 4).astype(np.complex64)
        return _respond(amplitudes_zt, cubics_bp, self._place_t, self._chunks)


class Stack:
    """Vectors in panels, so that the stack grows without a copy."""

    def __init__(self, width: int, dtype: "np.dtype | type") -> None:
        self._width, self._dtype = width, dtype
        self._panels: list[Array] = []
        self.count = 0

    def append(self, vector: Array) -> None:
        if self.count % _PANEL == 0:
            self._panels.append(np.empty((_PANEL, self._width), self._dtype))
        self._panels[-1][self.count % _PANEL] = vector
        self.count += 1

    def __getitem__(self, index: int) -> Array:
        return self._panels[index // _PANEL][index % _PANEL]

    def panels(self) -> list[Array]:
        return [panel[: self.count - _PANEL * index] for index, panel in enumerate(self._panels)]

    def dots(self, vector: Array) -> Array:
        """This rank's share of the dot products with a vector, or with the columns of a matrix."""
        vector = vector.astype(self._dtype, copy=False)
        return np.concatenate([np.zeros((0, *vector.shape[1:])), *(panel @ vector for panel in self.panels())])

    def combine(self, weights_zv: Array) -> Array:
        """Real linear combinations, as [combination, entry]."""
        out = np.zeros((len(weights_zv), self._width), self._dtype)
        for index, panel in enumerate(self.panels()):
            _accumulate(np.ascontiguousarray(weights_zv[:, _PANEL * index :][:, : len(panel)], self._dtype), panel, out)
        return out


@njit(cache=True, nogil=True, fastmath=True)
def _accumulate(weights_zv: Array, panel_vt: Array, out_zt: Array) -> None:
    for start in range(0, panel_vt.shape[1], _CHUNK):
        for v in range(len(panel_vt)):
            source_t = panel_vt[v, start : start + _CHUNK]
            for z in range(len(out_zt)):
                weight, target_t = weights_zv[z, v], out_zt[z, start : start + _CHUNK]
                for t in range(len(source_t)):
                    target_t[t] += weight * source_t[t]


@njit(cache=True, nogil=True, fastmath=True)
def _moments(panel_vt: Array, new_vt: Array, place_t: Array, chunks: Array, bins: int) -> Array:
    out = np.zeros((len(new_vt), len(panel_vt), 4 * bins))
    for chunk in range(len(chunks)):
        b, start, stop = chunks[chunk]
        x_t = place_t[start:stop]
        for v in range(len(panel_vt)):
            old_t = panel_vt[v, start:stop]
            for n in range(len(new_vt)):
                new_t = new_vt[n, start:stop]
                zeroth = first = second = third = np.float32(0.0)
                for t in range(len(x_t)):
                    x = x_t[t]
                    term = old_t[t] * new_t[t]
                    linear = term * x
                    zeroth += term
                    first += linear
                    second += linear * x
                    third += linear * (x * x)
                out[n, v, 4 * b] += zeroth
                out[n, v, 4 * b + 1] += first
                out[n, v, 4 * b + 2] += second
                out[n, v, 4 * b + 3] += third
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _respond(amplitudes_zt: Array, cubics_bp: Array, place_t: Array, chunks: Array) -> Array:
    out_zt = np.empty_like(amplitudes_zt)
    for chunk in range(len(chunks)):
        b, start, stop = chunks[chunk]
        c0, c1, c2, c3 = cubics_bp[b]
        for t in range(np.uint64(start), np.uint64(stop)):
            x = place_t[t]
            real = c0.real + x * (c1.real + x * (c2.real + x * c3.real))
            imaginary = c0.imag + x * (c1.imag + x * (c2.imag + x * c3.imag))
            out_zt[0, t] = real * amplitudes_zt[0, t] - imaginary * amplitudes_zt[1, t]
            out_zt[1, t] = real * amplitudes_zt[1, t] + imaginary * amplitudes_zt[0, t]
    return out_zt
