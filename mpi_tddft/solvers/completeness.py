"""A search for modes that an iteration has missed, as it would any that symmetry or distance hides from its start.

Lift the k modes that were found above a limit σ. If the result

    A = S M S - σ S + Σ c_n F_n F_nᵀ

is positive definite, then M has at most k modes below σ. Conjugate gradients decide that, from a random right-hand
side. As long as all their steps p have pᵀAp > 0, they cannot shrink its part along an eigenvector whose eigenvalue is
negative. So they either meet a step with pᵀAp ≤ 0, which leads to a missed mode, or leave too little to hide one in.
"""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.modes import CasidaMatrix, slope
from mpi_tddft.units import HARTREE_EV

_CHANCE = 1e-3
"""The residual at the end. Each part starts as a unit normal number, which is that small once in 1,250 times."""
_NEAREST = 0.1 / HARTREE_EV
"""The kernel moves a mode by about this much, so Δ tells no more than that about the distance from it."""


def distances(matrix: CasidaMatrix, square: float) -> Array:
    """|Δ² - Ω²| of each pair, which stands in for M - Ω² as a preconditioner."""
    return np.maximum(np.abs(matrix.gaps_t**2 - np.float32(square)), np.float32(slope(square) * _NEAREST))


def missed_mode(
    matrix: CasidaMatrix, squares_n: Array, amplitudes_nt: Array, limit: float, random: np.random.Generator, steps: int
) -> tuple[Array | None, bool]:
    """A vector that leads to a further mode with Ω² below the limit, or None. Then whether the steps sufficed."""
    team = matrix.team
    lifts_n = 2 * np.abs(limit - squares_n) + slope(limit) * _NEAREST
    distances_t = distances(matrix, limit)

    def dot(one_t: Array, two_t: Array) -> float:
        return team.share(team.total(float(one_t.astype(float) @ two_t)))

    def apply(vector_t: Array) -> Array:
        parts_n = matrix.dots(amplitudes_nt, vector_t[None])[:, 0]
        lifted_t = (lifts_n * parts_n).astype(np.float32) @ amplitudes_nt
        amplitudes_vt = matrix.metric(vector_t[None])
        return (matrix.metric(matrix.apply(amplitudes_vt)) - np.float32(limit) * amplitudes_vt)[0] + lifted_t

    residual_t = np.sqrt(distances_t) * random.standard_normal(len(distances_t), np.float32)
    step_t = residual_t / distances_t
    size = dot(residual_t, step_t)
    for _ in range(steps):
        image_t = apply(step_t)
        curvature = dot(step_t, image_t)
        if curvature <= 0:
            return step_t, True
        residual_t -= size / curvature * image_t
        earlier = size
        size = dot(residual_t, residual_t / distances_t)
        if size < _CHANCE**2:
            return None, True
        step_t = residual_t / distances_t + size / earlier * step_t
    return None, False
