"""The response of spinors, whose charge moves the magnetization, as a problem that the iterative solvers can take.

Drives and observables see only the charge. Between them and a solver, the vectors gain the three components of the
magnetization, and the pairs a sign (`chi0/signed.py`).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.signed import SignedTransitions
from mpi_tddft.solvers.problem import Drives, Problem, Solution
from mpi_tddft.spaces.stacked import StackedSpace


def with_magnetization(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution:
    """A problem whose space has no magnetization is solved as it is."""
    sector = problem.sector
    if sector.space.magnetization is None:
        return solve(problem)
    space = StackedSpace([sector.space, sector.space.magnetization])
    signed = SignedTransitions(sector.transitions)
    true_parts = sector.true_parts
    whole = replace(sector, space=space, transitions=signed)
    if true_parts:
        whole = replace(whole, true_parts=lambda: map(SignedTransitions, true_parts()))
    potentials_fm = np.pad(problem.drives.potentials_fm, ((0, 0), (0, space.size - sector.space.size)))
    odd_counts: list[int] = []

    def even_observers() -> Iterator[Array]:
        return (signed.signed(amplitudes_vt, 0.0) for amplitudes_vt in problem.observers())

    def odd_observers() -> Iterator[Array]:
        """Without a magnetization the odd amplitudes would be z/Δ times the even ones. Hence Δ here, and 1/z below."""
        odd_counts.clear()
        for amplitudes_vt in problem.odd_observers():
            odd_counts.append(len(amplitudes_vt))
            yield signed.signed(0.0, amplitudes_vt * sector.transitions.gaps_t)

    drives = Drives(potentials_fm, problem.drives.mix_wdf)
    solution = solve(
        replace(problem, sector=whole, drives=drives, observers=even_observers, odd_observers=odd_observers)
    )
    observed_wdP = solution.observed_wdP.copy()
    observed_wdP[:, :, observed_wdP.shape[2] - sum(odd_counts) :] /= problem.frequencies_w[:, None, None]
    return replace(solution, observed_wdP=observed_wdP, induced=lambda w, d: signed.unsigned(solution.induced(w, d))[0])
