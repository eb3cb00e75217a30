"""The lowest modes of Casida's matrix by Davidson's block iteration (J. Comput. Phys. 17, 87).

M is diagonalized within a subspace, which starts from the lowest pairs. Each mode that is not good enough then adds

    (M F - Ω² G) / |Δ² - Ω²|

A full subspace shrinks to its modes of this step and of the last, which keeps nearly all its speed. At the end
`completeness.py` looks for modes that were missed.
"""

import logging
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from scipy.linalg import eigh, orth

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.completeness import distances, missed_mode
from mpi_tddft.solvers.modes import CasidaMatrix, IndefiniteMetric, Modes, Wanted, slope
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")

OnStep = Callable[[Callable[[], Array], bool], None]
"""Gets a function for the vectors from which the iteration could resume, and whether the step is its last."""

_ROOM = 4
"""Vectors of the subspace for each mode that it follows: two that are kept, and two steps before it shrinks again."""
_DEPENDENT = 1e-5
"""A new direction whose squared length is below this share is single precision's rounding."""
_INDEFINITE = 1e-2
"""A squared length below minus this is no rounding, even of a block of thousands of unit vectors."""
_PATIENCE = 20
"""Steps without a new low of the residual, after which it is taken to be rounding."""
_RUN = 2**14
"""Pairs that are turned at a time, so that shrinking needs no copy of the subspace."""


def followed(wanted: float) -> int:
    """The modes that the iteration follows. Those above the wanted ones keep the highest from converging slowly."""
    return int(wanted + max(4, wanted / 4))


def davidson_bytes(wanted: float, pairs: float, all_pairs: float, has_metric: bool) -> float:
    """On a rank with so many pairs: the vectors and their images, four blocks in passing, and the small matrices."""
    vectors = min(_ROOM * followed(wanted), all_pairs)
    return 4 * pairs * ((2 + has_metric) * vectors + 4 * min(followed(wanted), all_pairs)) + 3 * 8 * vectors**2


class _Subspace:
    """Vectors G that are orthonormal in the metric, their F = S G, their images M F, and M between the F."""

    def __init__(self, matrix: CasidaMatrix) -> None:
        self._matrix = matrix
        self._stacks = np.zeros((2 + matrix.has_metric, 0, len(matrix.gaps_t)), np.float32)
        """G first, M F last, and F before that: it is G where there is no metric."""
        self._matrix_vv = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._matrix_vv)

    def reserve(self, count: int) -> None:
        """Memory is taken only as it is filled."""
        kinds, room, pairs = self._stacks.shape
        if count > room:
            stacks = np.empty((kinds, count, pairs), np.float32)
            stacks[:, : len(self)] = self._stacks[:, : len(self)]
            self._stacks = stacks

    def extend(self, new_vt: Array) -> int:
        """Add what is new in some vectors, which are overwritten. Return how many that makes."""
        matrix, old = self._matrix, len(self)
        new_vt /= matrix.lengths(new_vt)[:, None].clip(min=1e-30)
        new_vt -= self.combine(matrix.dots(new_vt, self._stacks[-2, :old]))
        new_vt = self._orthonormalizer(new_vt, new_vt) @ new_vt
        # A second pass removes the rounding of the first, and brings in the metric.
        new_vt -= self.combine(matrix.dots(new_vt, self._stacks[-2, :old]))
        amplitudes_vt = matrix.metric(new_vt)
        turn_vv = self._orthonormalizer(new_vt, amplitudes_vt)
        size = old + len(turn_vv)
        self.reserve(size)
        self._stacks[0, old:size] = turn_vv @ new_vt
        if matrix.has_metric:
            self._stacks[-2, old:size] = turn_vv @ amplitudes_vt
        self._stacks[-1, old:size] = matrix.apply(self._stacks[-2, old:size])
        self._matrix_vv = np.pad(self._matrix_vv, (0, size - old))
        self._matrix_vv[old:] = matrix.dots(self._stacks[-1, old:size], self._stacks[-2, :size])
        self._matrix_vv[:old, old:] = self._matrix_vv[old:, :old].T
        return size - old

    def _orthonormalizer(self, vectors_vt: Array, in_metric_vt: Array) -> Array:
        """The weights [new vector, old vector]. Dependent vectors are dropped."""
        squares_v, turn_vv = self._matrix.team.share(np.linalg.eigh(self._matrix.dots(vectors_vt, in_metric_vt)))
        if squares_v.min(initial=0.0) < -_INDEFINITE:
            raise IndefiniteMetric
        kept_v = squares_v > _DEPENDENT
        return (turn_vv[:, kept_v] / np.sqrt(squares_v[kept_v])).T.astype(np.float32)

    def modes(self) -> tuple[Array, Array]:
        """Ω², and the weights [mode, vector]."""
        squares_n, weights_vn = self._matrix.team.on_first(lambda: eigh(self._matrix_vv, driver="evd"))
        return squares_n, weights_vn.T

    def combine(self, weights_nv: Array) -> Array:
        """G."""
        return weights_nv.astype(np.float32) @ self._stacks[0, : len(self)]

    def amplitudes(self, weights_nv: Array) -> Array:
        """F."""
        return weights_nv.astype(np.float32) @ self._stacks[-2, : len(self)]

    def residuals(self, squares_n: Array, weights_nv: Array) -> Array:
        residuals_nt = weights_nv.astype(np.float32) @ self._stacks[-1, : len(self)]
        residuals_nt -= self.combine(squares_n[:, None] * weights_nv)
        return residuals_nt

    def shrink(self, weights_nv: Array) -> Array:
        """Keep the span of some combinations. Return the weights [new vector, old vector]."""
        turn_vv = self._matrix.team.on_first(lambda: orth(weights_nv.T).T)
        for stack_vt in self._stacks:
            for start in range(0, stack_vt.shape[1], _RUN):
                run_vt = stack_vt[: len(self), start : start + _RUN]
                run_vt[: len(turn_vv)] = turn_vv.astype(np.float32) @ run_vt
        self._matrix_vv = turn_vv @ self._matrix_vv @ turn_vv.T
        return turn_vv


def _lowest_pairs(matrix: CasidaMatrix, count: int) -> Array:
    """Unit vectors."""
    own_t = np.argsort(matrix.gaps_t, kind="stable")[:count]
    by_rank = matrix.team.collect(matrix.gaps_t[own_t])
    places = np.argsort(np.argsort(np.concatenate(by_rank), kind="stable"))
    own_v = places[sum(map(len, by_rank[: matrix.team.rank])) :][: len(own_t)]
    units_vt = np.zeros((count, len(matrix.gaps_t)), np.float32)
    units_vt[own_v[own_v < count], own_t[own_v < count]] = 1
    return units_vt


def _first_subspace(matrix: CasidaMatrix, wanted: Wanted, saved: Iterable[Array]) -> _Subspace:
    """Saved vectors, and the lowest pairs if those are too few. A small matrix is taken whole."""
    below = matrix.team.total(float(np.sum(matrix.gaps_t**2 < wanted.ceiling)))
    count = followed(min(wanted.count, below))
    subspace = _Subspace(matrix)
    subspace.reserve(min(_ROOM * count, matrix.size))
    if matrix.size <= _ROOM * count:
        subspace.extend(_lowest_pairs(matrix, matrix.size))
        return subspace
    if vectors := list(saved):
        subspace.extend(np.array(vectors))
    if len(subspace) < count:
        subspace.extend(_lowest_pairs(matrix, count))
    return subspace


def lowest_modes(
    matrix: CasidaMatrix, wanted: Wanted, tolerance: float, max_iterations: int, saved: Iterable[Array], on_step: OnStep
) -> Modes:
    """The `tolerance` bounds the residuals, as an energy."""
    subspace = _first_subspace(matrix, wanted, saved)
    random = np.random.default_rng(matrix.team.rank)
    earlier_nv = np.zeros((0, 0))
    history: list[float] = []
    converged = False
    for iteration in range(1, max_iterations + 1):
        squares_n, weights_nv = subspace.modes()
        count, limit = wanted.among(squares_n)
        squares_n, weights_nv = squares_n[: followed(count)], weights_nv[: followed(count)]
        residuals_nt = subspace.residuals(squares_n, weights_nv)
        errors_n = matrix.lengths(residuals_nt)
        # A mode lies within its residual of Ω², so one above the limit is refined until it is clear of that.
        open_n = np.flatnonzero((errors_n > tolerance * slope(squares_n)) & (squares_n - errors_n < limit))
        history.append(max(errors_n[open_n] / slope(squares_n[open_n]), default=0.0))
        log.info(
            "%d states, %d still open: residual %.1e eV",
            count,
            len(open_n),
            history[-1] * HARTREE_EV,
            extra={"progress": True, "excess": history[-1] / tolerance},
        )
        if len(open_n):
            new_vt = np.array([residuals_nt[n] / distances(matrix, squares_n[n]) for n in open_n])
        elif len(subspace) < matrix.size:
            clear = limit - tolerance * float(slope(limit))  # a partner of the highest mode is not missed, but unwanted
            found_nt = subspace.amplitudes(weights_nv[:count])
            missed_t, converged = missed_mode(matrix, squares_n[:count], found_nt, clear, random, max_iterations)
            if missed_t is None:
                break
            new_vt, converged, history = missed_t[None], False, []
        else:
            converged = True
            break
        del residuals_nt
        if iteration == max_iterations or (history and len(history) - np.argmin(history) > _PATIENCE):
            break
        on_step(partial(subspace.combine, weights_nv), False)
        room = _ROOM * len(weights_nv)
        if len(subspace) + len(new_vt) > room:
            both_nv = np.vstack([weights_nv, _padded(earlier_nv[: len(weights_nv)], len(subspace))])
            weights_nv = weights_nv @ subspace.shrink(both_nv).T
        subspace.reserve(min(room, matrix.size))
        earlier_nv = weights_nv
        if not subspace.extend(new_vt):
            break
    on_step(partial(subspace.combine, weights_nv), True)
    residuals_n = (errors_n / slope(squares_n))[:count]
    duals_nt = subspace.combine(weights_nv[:count])
    amplitudes_nt = subspace.amplitudes(weights_nv[:count]) if matrix.has_metric else duals_nt
    return Modes(squares_n[:count], amplitudes_nt, duals_nt, residuals_n, converged)


def _padded(weights_nv: Array, vectors: int) -> Array:
    """Weights from before the subspace grew."""
    return np.pad(weights_nv, ((0, 0), (0, vectors - weights_nv.shape[1])))
