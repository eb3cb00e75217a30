"""The radial equation near a nucleus, on a logarithmic grid.

With u = rR and the mass M = 1 + (E − V) / 2c², the scalar-relativistic equation of Koelling and Harmon is

    u' = u / r + 2 M w        w' = −w / r + [l(l + 1) / (2 M r²) + V − E] u

and 1 / c² = 0 makes it Schrödinger's. Dirac's equation for the large component u and the small one w / c is

    u' = −κ u / r + 2 M w     w' = κ w / r + (V − E) u

with κ = −(l + 1) for j = l + 1/2 and κ = l for j = l − 1/2. So the first is Dirac's with κ = −1, plus a barrier.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.atom.grid import RadialGrid
from mpi_tddft.units import LIGHT_SPEED

_DECAY = 30.0
"""A bound state is followed until it has fallen by this many powers of e."""


@dataclass(frozen=True, eq=False)
class State:
    energy: float
    wave_r: Array
    """u = rR."""
    probability_r: Array
    """u², plus the square of the small component."""


@njit(cache=True)
def _march(
    kappa: float, upper_r: Array, lower_r: Array, step: float, wave: float, partner: float
) -> tuple[Array, Array]:
    """Integrate u' = upper w − κ u and w' = lower u + κ w in ln r, by the implicit Adams rule of sixth order."""
    count = len(upper_r)
    wave_r, partner_r = np.empty(count), np.empty(count)
    wave_r[0], partner_r[0] = wave, partner
    adams = (475 / 1440, 1427 / 1440, -798 / 1440, 482 / 1440, -173 / 1440, 27 / 1440)
    trapezoid = (0.5, 0.5, 0.0, 0.0, 0.0, 0.0)
    for i in range(1, count):
        weights = adams if i >= 5 else trapezoid
        wave, partner = wave_r[i - 1], partner_r[i - 1]
        for back in range(1, min(i, 5) + 1):
            j = i - back
            wave += step * weights[back] * (upper_r[j] * partner_r[j] - kappa * wave_r[j])
            partner += step * weights[back] * (lower_r[j] * wave_r[j] + kappa * partner_r[j])
        own = step * weights[0]
        determinant = 1 - own * own * (kappa * kappa + upper_r[i] * lower_r[i])
        wave_r[i] = ((1 - own * kappa) * wave + own * upper_r[i] * partner) / determinant
        partner_r[i] = ((1 + own * kappa) * partner + own * lower_r[i] * wave) / determinant
    return wave_r, partner_r


@dataclass(frozen=True, eq=False)
class RadialEquation:
    grid: RadialGrid
    potential_r: Array
    relativistic: bool
    spin: float = 0.0
    """j − l. With ±1/2 the equation is Dirac's, and with zero it has no spin-orbit coupling. An s state has one j."""

    def bound(self, n: int, l: int, guess: float = -0.5) -> State | None:
        """The normalized state, or None if the potential does not bind it."""
        radii_r = self.grid.radii_r
        effective_r = self.potential_r + l * (l + 1) / (2 * radii_r**2)
        low, high = -(float(np.max(-self.potential_r * radii_r)) ** 2) / n**2 - 1, -1e-3
        energy = guess
        while high - low > 1e-13 * abs(low):
            if not low < energy < high:
                energy = -float(np.sqrt(low * high))
            allowed = np.flatnonzero(effective_r[:-10] < energy)
            if allowed.size == 0 or allowed[-1] < 10:
                low = energy
                continue
            turn = int(allowed[-1])
            wave_r, partner_r = self._outward(l, energy, turn + 1)
            excess = np.count_nonzero(wave_r[1:] * wave_r[:-1] < 0) - (n - l - 1)
            if excess:
                low, high = (low, energy) if excess > 0 else (energy, high)
                continue
            decay_r = np.cumsum(np.sqrt(2 * np.abs(effective_r[turn:] - energy)) * self.grid.steps_r[turn:])
            inward = slice(turn + min(int(np.searchsorted(decay_r, _DECAY)), len(decay_r) - 1), turn - 1, -1)
            upper_r, lower_r = self._couplings(l, energy, inward)
            tail_r, tail_partner_r = _march(self._kappa(l), upper_r, lower_r, -self._step, 0.0, -1.0)
            scale = wave_r[-1] / tail_r[-1]
            kink = wave_r[-1] * (partner_r[-1] - scale * tail_partner_r[-1])
            state = self._state(
                l, energy, np.r_[wave_r, scale * tail_r[-2::-1]], np.r_[partner_r, scale * tail_partner_r[-2::-1]]
            )
            norm = self.grid.integral(state.probability_r)
            correction = kink / norm
            if abs(correction) < 1e-12 * max(1.0, abs(energy)):
                return State(energy + correction, state.wave_r / np.sqrt(norm), state.probability_r / norm)
            low, high = (energy, high) if correction > 0 else (low, energy)
            energy += correction
        return None

    def scattering(self, l: int, energy: float, reach: float) -> State:
        """The regular solution at any energy, not normalized, and zero beyond `reach`."""
        return self._state(l, energy, *self._outward(l, energy, int(np.searchsorted(self.grid.radii_r, reach))))

    @property
    def _step(self) -> float:
        return float(self.grid.steps_r[0] / self.grid.radii_r[0])

    def _kappa(self, l: int) -> float:
        return -2 * self.spin * (l + self.spin + 0.5) if self.spin and l else -1.0

    def _barrier(self, l: int) -> int:
        """Dirac's equation has its centrifugal barrier in κ."""
        return 0 if self.spin else l * (l + 1)

    def _mass(self, energy: float, span: slice) -> Array:
        return 1 + (energy - self.potential_r[span]) * (self.relativistic / (2 * LIGHT_SPEED**2))

    def _couplings(self, l: int, energy: float, span: slice) -> tuple[Array, Array]:
        radii_r = self.grid.radii_r[span]
        upper_r = 2 * self._mass(energy, span) * radii_r
        return upper_r, self._barrier(l) / upper_r + radii_r * (self.potential_r[span] - energy)

    def _outward(self, l: int, energy: float, count: int) -> tuple[Array, Array]:
        upper_r, lower_r = self._couplings(l, energy, slice(count))
        kappa = self._kappa(l)
        power = np.sqrt(max(kappa**2 + upper_r[0] * lower_r[0], 0.0))
        return _march(kappa, upper_r, lower_r, self._step, 1.0, (power + kappa) / upper_r[0])

    def _state(self, l: int, energy: float, wave_r: Array, partner_r: Array) -> State:
        span = slice(len(wave_r))
        probability_r = wave_r**2
        if self.relativistic:
            angular_r = self._barrier(l) * (wave_r / (2 * self._mass(energy, span) * self.grid.radii_r[span])) ** 2
            probability_r += (partner_r**2 + angular_r) / LIGHT_SPEED**2
        padding_r = np.zeros(len(self.potential_r) - len(wave_r))
        return State(energy, np.r_[wave_r, padding_r], np.r_[probability_r, padding_r])
