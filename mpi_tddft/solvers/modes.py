"""Excited states as the modes of Casida's matrix, which is never stored.

    M F = Ω² F          M = Δ² + γᵀKγ          <0|v|n> = γ[v] · F_n / √(2Ω_n)

A mode with Ω² < 0 grows instead of swinging, and so shows that the ground state is unstable.

Spinors also have the amplitudes b of a field on the spin, which is odd in time. Its kernel makes a metric S:

    M F = Ω² G          F = S G          S = 1 + Δ⁻¹ bᵀ K_spin b Δ⁻¹          F · G = 1

Without spin-orbit coupling S is 1, and G is F.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import pair_blocks
from mpi_tddft.chi0.transitions import Transitions, Work
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.problem import BLOCK, Sector, blocks
from mpi_tddft.units import HARTREE_EV

_IMAGINARY = 0.01 / HARTREE_EV
"""An |Ω| below this may be imaginary by rounding alone, as between the members of a partly filled level."""
_SLOWEST = 0.1 / HARTREE_EV
"""A change of Ω² counts as one of Ω at no less than this energy. The ratio of the two diverges at zero."""


def all_pairs(state: GroundState, irrep: int, own_p: Array, team: Team, work: Work) -> Transitions:
    """With no merged states, and in one bin: modes need no sums over poles."""
    return Transitions(state, pair_blocks(state, irrep), np.array([0, np.inf]), own_p, team, work, BLOCK)


class CasidaMatrix:
    """M between some pairs of a sector. A vector is this rank's part, in single precision."""

    def __init__(self, sector: Sector, kept_t: Array | slice = slice(None)) -> None:
        self.sector = sector
        self.team = sector.team
        self.kept_t = kept_t
        self.gaps_t = sector.transitions.gaps_t[kept_t]
        self.size = int(self.team.total(len(self.gaps_t)))
        """The pairs of all ranks."""
        self._magnetization = sector.magnetization
        self.has_metric = self._magnetization is not None

    def widened(self, vectors_vt: Array) -> Array:
        """On all pairs of the sector."""
        all_vt = np.zeros((len(vectors_vt), len(self.sector.transitions.gaps_t)), np.float32)
        all_vt[:, self.kept_t] = vectors_vt
        return all_vt

    def couple(self, vectors_vt: Array) -> Array:
        """γᵀKγ on a block of vectors."""
        return self._through_kernel(self.sector, vectors_vt)

    def couple_spins(self, vectors_vt: Array) -> Array:
        """S - 1."""
        assert self._magnetization
        return self._through_kernel(self._magnetization, vectors_vt / self.gaps_t) / self.gaps_t

    def metric(self, vectors_vt: Array) -> Array:
        """S. Where that is 1, the vectors themselves come back, and no copy."""
        return vectors_vt + self.couple_spins(vectors_vt) if self.has_metric else vectors_vt

    def _through_kernel(self, sector: Sector, vectors_vt: Array) -> Array:
        coupled_vt = np.zeros(vectors_vt.shape, np.float32)
        for block in blocks(len(vectors_vt) if sector.space.interacting else 0):
            potential_vm = sector.space.interact(sector.densities(self.widened(vectors_vt[block])))
            coupled_vt[block] = sector.amplitudes(potential_vm)[:, self.kept_t]
        return coupled_vt

    def apply(self, vectors_vt: Array) -> Array:
        images_vt = self.couple(vectors_vt)
        images_vt += self.gaps_t**2 * vectors_vt
        return images_vt

    def dots(self, left_vt: Array, right_vt: Array) -> Array:
        """[left, right], over all ranks."""
        return self.team.sum((left_vt @ right_vt.T).astype(float))

    def lengths(self, vectors_vt: Array) -> Array:
        """The same numbers on every rank."""
        squares_v = np.einsum("vt,vt->v", vectors_vt, vectors_vt, dtype=float)
        return np.sqrt(self.team.share(self.team.sum(squares_v)))


@dataclass(frozen=True)
class Wanted:
    """The lowest modes: no more than `count`, and none whose Ω² lies above the `ceiling`."""

    count: float = math.inf
    ceiling: float = math.inf

    def among(self, squares_n: Array) -> tuple[int, float]:
        """How many of some ascending Ω² are wanted, and the Ω² below which any further one would be."""
        below = int(np.searchsorted(squares_n, self.ceiling))
        if below < self.count:
            return below, self.ceiling
        return int(self.count), float(squares_n[int(self.count) - 1])


@dataclass(frozen=True, eq=False)
class Modes:
    """In ascending order."""

    squares_n: Array
    amplitudes_nt: Array
    """F, on this rank's pairs of the matrix."""
    duals_nt: Array
    """G."""
    residuals_n: Array
    """|M F - Ω² G| as an energy, which bounds the error of Ω."""
    converged: bool

    @classmethod
    def none(cls, pairs: int, converged: bool) -> "Modes":
        empty_nt = np.zeros((0, pairs), np.float32)
        return cls(np.zeros(0), empty_nt, empty_nt, np.zeros(0), converged)

    def changed(self, change: Callable[[Array], Array]) -> "Modes":
        """With F and G changed alike."""
        amplitudes_nt = change(self.amplitudes_nt)
        duals_nt = amplitudes_nt if self.duals_nt is self.amplitudes_nt else change(self.duals_nt)
        return replace(self, amplitudes_nt=amplitudes_nt, duals_nt=duals_nt)


class IndefiniteMetric(Exception):
    """S is not positive. All ranks raise it together."""

    def __str__(self) -> str:
        return "the ground state is unstable with this kernel: a magnetization would lower its energy"


def signed_root(squares_n: Array) -> Array:
    """Ω, with an imaginary one as a negative number."""
    return np.sign(squares_n) * np.sqrt(np.abs(squares_n))


def slope(squares_n: Array | float) -> Array:
    """dΩ²/dΩ = 2Ω, which turns an energy into a change of Ω²."""
    return 2 * np.maximum(np.sqrt(np.abs(squares_n)), _SLOWEST)


def instability(lowest_square: float, mode: str = "mode") -> str:
    """In words, or nothing for a stable ground state."""
    if not lowest_square < -(_IMAGINARY**2):
        return ""
    energy_eV = np.sqrt(-lowest_square) * HARTREE_EV
    return f"the ground state is unstable with this kernel: it has a {mode} at {energy_eV:.2g}i eV"
