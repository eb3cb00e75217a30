"""What the pairs' amplitudes tell of a spectrum: whether a peak is collective, and whether α(iη) is the static α.

With M = Δ² + γᵀKγ, a drive of amplitudes γ induces X = (z² - M)⁻¹ γ, and α = -γ·X. So

    dα/d(z²) = X·X

At a peak Im X is the mode, whose Ω² is the mean of M. The interaction gives the share 1 - <Δ²>/Ω² of it: all of it in
the plasmon of free electrons, and none in a transition between two levels that merely resonates.
"""

from dataclasses import dataclass

import numpy as np

from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.units import HARTREE_EV

_TALLEST = 3
"""The peaks of each drive that are looked into. Each costs a pass over the subspace."""
_LEAST_SHARE = 0.07
"""Of Ω², that the interaction gives in a collective mode. Silver's plasmons have 0.16 to 0.2, and Au25's bands 0.03."""
_LEAST_STRENGTH = 3.0
"""Along its own direction. The two electrons of one level give up to 2, or a little more in a small basis."""
_NOTABLE = 0.02
"""The share of the static polarizability that the broadening must hide, for a note."""


@dataclass(frozen=True)
class Mode:
    """A peak of one solved axis."""

    energy_eV: float
    height: float
    interaction_share: float

    def is_collective(self, strength: float) -> bool:
        return self.interaction_share > _LEAST_SHARE and strength > _LEAST_STRENGTH


def tallest_modes(sector: Sector, solution: Solution, drive: int, window_eV: tuple[float, float]) -> list[Mode]:
    """Collective. The ends of a task's energies count as peaks, since another task may go on from there."""
    energies_w = sector.energies_w
    heights_w = energies_w * solution.alpha_wdd[:, drive, drive].imag
    inside_w = (window_eV[0] <= energies_w) & (energies_w <= window_eV[1]) & (heights_w > 0)
    rises_w = np.diff(np.where(inside_w, heights_w, 0.0), prepend=0.0, append=0.0)
    peaks = np.flatnonzero((rises_w[:-1] > 0) & (rises_w[1:] <= 0)).tolist()
    modes = []
    for w in sector.team.share(sorted(peaks, key=lambda w: -heights_w[w])[:_TALLEST]):
        weights_t = solution.induced(w, drive)[1].astype(float) ** 2
        total, squares = sector.team.sum(np.array([weights_t.sum(), weights_t @ sector.transitions.gaps_t**2]))
        share = 1 - squares / max(total, 1e-300) / (energies_w[w] / HARTREE_EV) ** 2
        modes.append(Mode(float(energies_w[w]), float(heights_w[w]), float(share)))
    return modes


def static_slope(sector: Sector, solution: Solution, drive: int) -> float:
    """Collective. dα/d(z²) at ω = 0, where X is real, if the task has that energy."""
    if sector.energies_w[0] > 0:
        return 0.0
    return sector.team.total(np.sum(solution.induced(0, drive)[0].astype(float) ** 2))


def static_notes(alpha: float, slope: float, broadening_eV: float) -> list[str]:
    """For one pole, η² dα/d(z²) over α is just the share of α(0) that α(iη) lacks. For several it is no more."""
    hidden = (broadening_eV / HARTREE_EV) ** 2 * slope / alpha if alpha > 0 else 0.0
    if not hidden > _NOTABLE:
        return []
    return [
        f"Re alpha at 0 eV is α(iη), and here it depends on the broadening η: it lies {hidden:.0%} or more below the "
        "static value, because of excitations near zero. For that value, lower response.broadening_eV with stop_eV = 0"
    ]
