"""The first, wild steps of an SCF of magnetic atoms: go downhill in the free energy.

In an open d shell a step fills and empties whole levels, and moves the others by tens of eV. Pulay's mixing takes the
residual to be linear, so it then wanders, and stops at any state that is self-consistent, be it a saddle. The energy
stays nearly quadratic in the density matrix ρ, however, and H_out is its gradient. A blend Σ c ρ of past steps, with
c ≥ 0 and Σ c = 1, is again a density matrix, and its free energy is about

    F(c) = Σ_k c_k F_k - ¼ Σ_kl c_k c_l Tr (ρ_k - ρ_l) (H_k - H_l)

The next input is Σ c H for the c that make this least. Mixing ends faster, and takes over once the steps are calm.

Each rank works on its even share of the elements of every pair vector.
"""

import numpy as np
from scipy.optimize import minimize

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.units import HARTREE_EV

_TRANSITION_METALS = (*range(21, 29), *range(39, 47), *range(57, 79), *range(89, 111))
"""Groups 3 to 10 and the f block, whose d or f levels lie at the Fermi level."""
_MOST_ATOMS = 3
"""Among more atoms the levels form bands, and charge sloshes between them. Only the mixing damps that."""
_CALM = 1.0 / HARTREE_EV
"""A step that is off by less has moved a tenth of an electron within such a shell, at most."""
_HISTORY = 16
"""Steps that are kept. They are as many as in the mixing."""
_MOST_STEPS = 40
"""Levels that share electrons at a low temperature may never calm down in this way."""
_HELD_STEPS = 3
"""The first steps keep the starting moment. One step can lose it, and no blend of such steps brings it back."""


def starts_wildly(system: System) -> bool:
    """Whether this is an atom with an open d or f shell, or a small molecule of one."""
    numbers = system.structure.numbers_c[~system.structure.ghost_c]
    return len(numbers) <= _MOST_ATOMS and bool(np.isin(numbers, _TRANSITION_METALS).any())


class Descent:
    """Proposes the next input Hamiltonian."""

    def __init__(self, team: Team, from_atoms: bool) -> None:
        """An SCF that does not start `from_atoms` has the moment of its guess, and may be calm at once."""
        self._team = team
        self._held_steps = _HELD_STEPS if from_atoms else 0
        self._steps = 0
        self._densities_H: list[Array] = []
        self._outputs_H: list[Array] = []
        self._energies_H: list[float] = []
        self._traces_HH = np.zeros((0, 0))
        self._shares_H = np.zeros(0)

    @property
    def holds_moment(self) -> bool:
        """Whether the next step is to be filled with the moment of the start."""
        return self._steps < self._held_steps

    def is_over(self, error: float) -> bool:
        """After a step that was off by `error`."""
        return not self.holds_moment and (error < _CALM or self._steps >= _MOST_STEPS)

    def __call__(self, density_ue: Array, output_ue: Array, energy: float) -> Array:
        self._steps += 1
        self._remember(density_ue, output_ue, energy)
        input_ue = np.zeros(output_ue.shape)
        self._shares_H = self._team.share(self._best_shares())
        for share, past_ue in zip(self._shares_H, self._outputs_H, strict=True):
            input_ue += share * past_ue
        return input_ue

    def _remember(self, density_ue: Array, output_ue: Array, energy: float) -> None:
        if len(self._energies_H) == _HISTORY:
            least = int(self._shares_H.round(6).argmin())  # the oldest of those without a share
            del self._densities_H[least], self._outputs_H[least], self._energies_H[least]
            self._traces_HH = np.delete(np.delete(self._traces_HH, least, 0), least, 1)
        self._densities_H.append(density_ue.astype(np.float32))
        self._outputs_H.append(output_ue.astype(np.float32))
        self._energies_H.append(energy)
        pasts = zip(self._densities_H, self._outputs_H, strict=True)
        traces_H = np.array([np.vdot(density_ue - one_ue, output_ue - two_ue) for one_ue, two_ue in pasts], float)
        self._traces_HH = np.pad(self._traces_HH, (0, 1))
        self._traces_HH[-1] = self._traces_HH[:, -1] = self._team.sum(traces_H)

    def _best_shares(self) -> Array:
        """The c, from a search that starts at the lowest step. It is in eV, which suits the search's first stride."""
        energies_H = (np.array(self._energies_H) - min(self._energies_H)) * HARTREE_EV
        traces_HH = self._traces_HH * HARTREE_EV

        def free_energy(shares_H: Array) -> tuple[float, Array]:
            pulls_H = traces_HH @ shares_H
            return float(shares_H @ (energies_H - pulls_H / 4)), energies_H - pulls_H / 2

        start_H = np.eye(len(energies_H))[energies_H.argmin()]
        whole = {"type": "eq", "fun": lambda shares_H: shares_H.sum() - 1, "jac": np.ones_like}
        bounds = [(0, 1)] * len(start_H)
        return minimize(free_energy, start_H, jac=True, method="SLSQP", bounds=bounds, constraints=whole, tol=1e-10).x
