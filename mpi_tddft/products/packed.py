"""The stored factors of many pairs, and their products with blocks of vectors.

For one pair, the matrix elements of a potential are vertexᵀ (projection @ potentials of its functions). Both factors
have a row for each dominant product, and are stored as 16-bit integers with one scale for each such product.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array

Four = tuple[Any, Any, Any, Any]

_LARGEST = 32767
_LANES = 16
"""Rows are padded with zeros to a multiple of this, the floats in the widest vector register."""
_ROWS, _VECTORS = 4, 3
"""The inner loops take this many rows and vectors at a time, whose twelve sums stay in registers."""


@dataclass(frozen=True, eq=False)
class Factors:
    """The product of orbitals e = (a, b) is Σ_D scale[D] vertex[D, e] projection[D, m] times function m."""

    pair: int
    size: int
    """The pair's elements."""
    runs: Array
    """[centre, 2]: the first of the functions m that each centre gives, and their number."""
    scale_D: Array
    projection_Dm: Array
    vertex_De: Array

    @classmethod
    def rounded(cls, pair: int, runs: Array, projection_mD: Array, vertex_eD: Array) -> "Factors":
        projection_Dm, projection_scale_D = _round(projection_mD)
        vertex_De, vertex_scale_D = _round(vertex_eD)
        return cls(pair, len(vertex_eD), runs, projection_scale_D * vertex_scale_D, projection_Dm, vertex_De)

    @property
    def nbytes(self) -> int:
        return self.projection_Dm.nbytes + self.vertex_De.nbytes


@njit(cache=True, nogil=True, fastmath=True)
def _round(columns: Array) -> tuple[Array, Array]:
    """Each column as a padded row of integers, and its scale."""
    length, count = columns.shape
    scale_D = np.full(count, 1e-300)
    for n in range(length):
        for D in range(count):
            scale_D[D] = max(scale_D[D], abs(columns[n, D]) / _LARGEST)
    rows = np.zeros((count, _padded(length, _LANES)), np.int16)
    for D in range(count):
        inverse = 1 / scale_D[D]
        for n in range(length):
            rows[D, n] = np.int16(np.rint(columns[n, D] * inverse))
    return rows, scale_D


class _Arrays(NamedTuple):
    shapes_p: Array
    """The numbers of dominant products, centres, padded functions and elements."""
    runs: Array
    scales: Array
    numbers: Array


class Pack:
    """Pairs whose numbers lie one after another in memory, in the order in which a product reads them."""

    def __init__(self, factors: list[Factors], start: int) -> None:
        """`start` is the place of their first element among those of the rank."""
        self._stored = _Arrays(
            np.array([(len(one.scale_D), len(one.runs), one.projection_Dm.shape[1], one.size) for one in factors]),
            np.concatenate([one.runs for one in factors], dtype=np.int32),
            np.concatenate([one.scale_D for one in factors], dtype=np.float32),
            np.concatenate([rows.ravel() for one in factors for rows in (one.projection_Dm, one.vertex_De)]),
        )
        self.pairs_p = np.array([one.pair for one in factors])
        self.dominant_count = len(self._stored.scales)
        self.nbytes = sum(array.nbytes for array in self._stored)
        self.start, self.stop = start, start + sum(one.size for one in factors)

    def apply(self, potentials_vm: Array, values_ve: Array) -> None:
        """Write the matrix elements of these pairs."""
        _multiply(self._stored, potentials_vm, values_ve, self.start, True)

    def add_transposed(self, values_ve: Array, density_vm: Array) -> None:
        """Add the expansions of the densities in these pairs."""
        _multiply(self._stored, density_vm, values_ve, self.start, False)


@njit(cache=True, nogil=True)
def _padded(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


@njit(cache=True, nogil=True, fastmath=True)
def _multiply(stored: _Arrays, whole_vm: Array, values_ve: Array, start: int, forward: bool) -> None:
    shapes_p, runs, scales, numbers = stored
    vectors = len(whole_vm)
    own_vm = np.zeros((_padded(vectors, _VECTORS), shapes_p[:, 2].max()), np.float32)
    own_ve = np.zeros((len(own_vm), _padded(shapes_p[:, 3].max(), _LANES)), np.float32)
    for count, centres, width, size in shapes_p:
        length = _padded(size, _LANES)
        projection_Dm = numbers[: count * width].reshape(count, width)
        vertex_De = numbers[count * width : count * (width + length)].reshape(count, length)
        if forward:
            for v in range(vectors):
                at = 0
                for first, functions in runs[:centres]:
                    for m in range(functions):
                        own_vm[v, np.uint64(at + m)] = whole_vm[v, np.uint64(first + m)]
                    at += functions
            _through(projection_Dm, scales, vertex_De, own_vm, own_ve)
            for v in range(vectors):
                for e in range(size):
                    values_ve[v, np.uint64(start + e)] = own_ve[v, e]
        else:
            for v in range(vectors):
                for e in range(size):
                    own_ve[v, e] = values_ve[v, np.uint64(start + e)]
            _through(vertex_De, scales, projection_Dm, own_ve, own_vm)
            for v in range(vectors):
                at = 0
                for first, functions in runs[:centres]:
                    for m in range(functions):
                        whole_vm[v, np.uint64(first + m)] += own_vm[v, np.uint64(at + m)]
                    at += functions
        runs, scales, numbers = runs[centres:], scales[count:], numbers[count * (width + length) :]
        start += size


@njit(cache=True, nogil=True, fastmath=True)
def _through(first: Array, scale_D: Array, second: Array, sources: Array, targets: Array) -> None:
    """targets[v] = secondᵀ (scale × first @ sources[v]). Rows beyond the last repeat it, with a scale of zero."""
    for v in range(len(sources)):
        for n in range(second.shape[1]):
            targets[v, n] = 0.0
    last = len(first) - 1
    for D in range(0, len(first), _ROWS):
        D1, D2, D3 = min(D + 1, last), min(D + 2, last), min(D + 3, last)
        scales = scale_D[D], scale_D[D1] * (D1 > D), scale_D[D2] * (D2 > D1), scale_D[D3] * (D3 > D2)
        for v in range(0, len(sources), _VECTORS):
            rows = first[D], first[D1], first[D2], first[D3]
            a, b, c = _dots(rows, scales, sources[v], sources[v + 1], sources[v + 2])
            rows = second[D], second[D1], second[D2], second[D3]
            _add_rows(rows, (a, b, c), targets[v], targets[v + 1], targets[v + 2])


@njit(nogil=True, fastmath=True, inline="always")
def _dots(rows: tuple[Array, ...], scales: Four, a: Array, b: Array, c: Array) -> tuple[Four, Four, Four]:
    """The scaled dot products of four rows with each of three vectors."""
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = np.float32(0)
    for n in range(len(rows[0])):
        x0, x1, x2, x3 = np.float32(rows[0][n]), np.float32(rows[1][n]), np.float32(rows[2][n]), np.float32(rows[3][n])
        a0, a1, a2, a3 = a0 + x0 * a[n], a1 + x1 * a[n], a2 + x2 * a[n], a3 + x3 * a[n]
        b0, b1, b2, b3 = b0 + x0 * b[n], b1 + x1 * b[n], b2 + x2 * b[n], b3 + x3 * b[n]
        c0, c1, c2, c3 = c0 + x0 * c[n], c1 + x1 * c[n], c2 + x2 * c[n], c3 + x3 * c[n]
    s0, s1, s2, s3 = scales
    return (
        (a0 * s0, a1 * s1, a2 * s2, a3 * s3),
        (b0 * s0, b1 * s1, b2 * s2, b3 * s3),
        (c0 * s0, c1 * s1, c2 * s2, c3 * s3),
    )


@njit(nogil=True, fastmath=True, inline="always")
def _add_rows(rows: tuple[Array, ...], amounts: tuple[Four, Four, Four], a: Array, b: Array, c: Array) -> None:
    """Add four rows to each of three vectors."""
    (a0, a1, a2, a3), (b0, b1, b2, b3), (c0, c1, c2, c3) = amounts
    for n in range(len(rows[0])):
        x0, x1, x2, x3 = np.float32(rows[0][n]), np.float32(rows[1][n]), np.float32(rows[2][n]), np.float32(rows[3][n])
        a[n] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
        b[n] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3
        c[n] += c0 * x0 + c1 * x1 + c2 * x2 + c3 * x3
