"""χ0 of spinors between the charge and the magnetization, as a sum over excitations and de-excitations.

A potential has real elements a between two spinors, and a field on the spin imaginary ones i b. The one is even in time
and the other odd, so χ0 couples them by a factor z/Δ. With the magnetization and its field both counted in units of -i,

    χ0 = Σ [a a' + b b' + (z/Δ) (a b' + b a')] / (z² - Δ²) = Σ_± γ_± γ'_± g_±

    γ_± = (a ± b) / √(2Δ)          g_± = ±1 / (z ∓ Δ)

The second form is that of χ0 without the coupling, with twice the pairs and another g. So it needs no other solver.
"""

import numpy as np

from mpi_tddft.arithmetic.matrix_product import Multiply, in_floats
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.transitions import Transitions


class SignedTransitions(Transitions):
    """All pairs with +, and then all with -. The channels are the charge, and the magnetization along x, y and z."""

    def __init__(self, charge: Transitions) -> None:
        self._charge = charge
        self.state = charge.state
        self.team = charge.team
        self.work = charge.work
        self.gaps_t = np.tile(charge.gaps_t, 2)
        self.counts_B = np.tile(charge.counts_B, 2)
        self._scale_t = 1 / np.sqrt(2 * charge.gaps_t)

    @property
    def limits_B(self) -> Array:
        return np.tile(self._charge.limits_B, (2, 1))

    def poles(self, frequency: complex | Array, gaps: Array) -> Array:
        up, down = np.split(gaps, 2, axis=-1)
        return np.concatenate([1 / (frequency - up), -1 / (frequency + down)], axis=-1)

    def of_states(self, values_n: Array) -> tuple[Array, Array]:
        source_t, target_t = self._charge.of_states(values_n)
        return np.tile(source_t, 2), np.tile(target_t, 2)

    @property
    def turn_t(self) -> Array:
        turn_t = self._charge.turn_t
        return np.concatenate([2 * turn_t, 2 * turn_t + 1])

    @property
    def merged_t(self) -> Array:
        return np.tile(self._charge.merged_t, 2)

    def signed(self, even_vt: Array | float, odd_vt: Array | float) -> Array:
        """γ_± from a and b."""
        return np.hstack([(even_vt + odd_vt) * self._scale_t, (even_vt - odd_vt) * self._scale_t])

    def unsigned(self, amplitudes_vt: Array) -> tuple[Array, Array]:
        """The adjoint of `signed`."""
        up_vt, down_vt = np.split(amplitudes_vt, 2, axis=1)
        return (up_vt + down_vt) * self._scale_t, (up_vt - down_vt) * self._scale_t

    def amplitudes(
        self,
        operator_vue: Array,
        source_filter_a: Array | None = None,
        transpose_sign: int = 1,
        multiply: Multiply = in_floats,
    ) -> Array:
        how = source_filter_a, transpose_sign, multiply
        even_vt = self._charge.amplitudes(operator_vue[:, :1], *how)
        return self.signed(even_vt, self._charge.magnetic.amplitudes(operator_vue[:, 1:], *how))

    def density(self, amplitudes_vt: Array, multiply: Multiply = in_floats) -> Array:
        even_vt, odd_vt = self.unsigned(amplitudes_vt)
        return np.hstack([self._charge.density(even_vt, multiply), self._charge.magnetic.density(odd_vt, multiply)])
