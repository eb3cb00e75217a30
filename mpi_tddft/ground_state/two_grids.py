"""H_out from a coarse mesh, corrected now and then on the true one.

A coarse mesh gives a poor H_out, but a good account of how H_out changes with the density matrix ρ. So with ρ0 the last
ρ that was put on the true mesh, or at first the neutral atoms,

    H_out(ρ) ≈ H_coarse(ρ) + [H_true(ρ0) - H_coarse(ρ0)]

The error is a small share of how far H_coarse has moved since ρ0. The true mesh is asked again once the SCF's own error
has fallen to that, and only it can end an SCF. So the coarse mesh decides the cost, and not the result.

Pair vectors here are a rank's even share of the elements.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.scf_grid import ScfGrid
from mpi_tddft.ground_state.interactions import Evaluation, Interactions
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.terms.term import Electrons, States, Term

_WIDER = 2.3
"""The coarse spacing over the true one, which leaves a twelfth of the points ..."""
_WIDEST = 0.6
"""... up to this, in bohr, beyond which a d shell or an oxygen atom slips through the mesh."""
_WORTHWHILE = 1.4
"""A mesh that cannot be made wider by this factor gets no coarse one."""
_DOMINANT = 4.0
"""Nor does a particle whose Σ n³ over the irreps is this many times the `overlaps` of its true mesh. Its levels then
take longer than the mesh, and the few more steps that a coarse one needs cost about as much as it saves."""
_COMPARABLE = 0.5
"""From this ratio on, a step costs more than a vain look at the true mesh, so that is asked whenever it may agree."""
_FIRST_SHARE = 0.025
"""The error as a share of the move, until it has been measured."""
_USELESS_SHARE = 0.3
"""A coarse mesh that errs by more is given up."""
_MOST_STEPS = 15
"""On the coarse mesh in a row, so that an SCF which fails only there is still corrected."""


def coarse_spacing(system: System, spacing: float, overlaps: float) -> float | None:
    """That of the coarse mesh, if one pays. The `overlaps` are those of the true mesh's `Blocks`."""
    coarse = min(_WIDER * spacing, _WIDEST)
    return coarse if coarse >= _WORTHWHILE * spacing and _cubes(system) < _DOMINANT * overlaps else None


def _cubes(system: System) -> float:
    return float(np.sum(np.array(system.block_widths, float) ** 3))


def largest(shard_ue: Array, team: Team) -> float:
    """The largest size of an element on any rank."""
    return float(team.join(np.array([np.abs(shard_ue).max(initial=0.0)]), [1] * team.size).max())


@dataclass(frozen=True, eq=False)
class Output:
    """The terms' answer for some electrons."""

    energy: float
    hamiltonian_ue: Array
    evaluation: Evaluation | None = None
    """Only an answer of the true mesh has one."""
    correction_ue: Array | float = 0.0
    """By how much the true mesh corrected the estimate."""


@dataclass(frozen=True, eq=False)
class _Anchor:
    """ρ0, with the coarse mesh's H_out for it, and what the true mesh added to that and to the energy."""

    density_ue: Array | None
    coarse_ue: Array
    offset_ue: Array
    energy_offset: float

    @classmethod
    def of(cls, density_ue: Array | None, coarse: Output, true: Output) -> "_Anchor":
        offset_ue = true.hamiltonian_ue - coarse.hamiltonian_ue
        return cls(density_ue, coarse.hamiltonian_ue, offset_ue, true.energy - coarse.energy)


class TwoGrids:
    """The terms of one geometry on both meshes. `start` comes first."""

    def __init__(self, system: System, terms: Sequence[Term], spacing: float, team: Team) -> None:
        self._team, self._own = team, team.span(system.pairs.size)
        self.true = Interactions(terms, ScfGrid(system, spacing, team))
        coarse = coarse_spacing(system, spacing, self.true.grid.orbitals.overlaps)
        self._coarse = Interactions(terms, ScfGrid(system, coarse, team)) if coarse else None
        self._share, self._steps = _FIRST_SHARE, 0
        self._is_eager = _cubes(system) > _COMPARABLE * self.true.grid.orbitals.overlaps

    def start(self, shares_uc: Array) -> Array:
        """H_out of the neutral atoms, of which each channel has these shares."""

        def of_atoms(interactions: Interactions) -> Output:
            density_ug = np.array([interactions.grid.atoms_density(share_c) for share_c in shares_uc])
            return self._evaluate(interactions, Electrons(density_ug, shares_uc=shares_uc))

        true = of_atoms(self.true)
        if self._coarse:
            self._anchor = _Anchor.of(None, of_atoms(self._coarse), true)
        return true.hamiltonian_ue

    def __call__(self, states: States, input_ue: Array, tolerance: float) -> Output:
        """The estimate, unless it is as near to the input as its own error, or within `tolerance` of it."""
        if self._coarse is None:
            return self._of_states(self.true, states)
        coarse = replace(self._of_states(self._coarse, states), evaluation=None)
        density_ue = states.density_ue[:, self._own]
        estimate = self._estimate(coarse, density_ue)
        move = largest(coarse.hamiltonian_ue - self._anchor.coarse_ue, self._team)
        self._steps += 1
        doubt = self._share * move
        hopeful = tolerance if self._is_eager else tolerance - doubt
        is_telling = largest(estimate.hamiltonian_ue - input_ue, self._team) > max(doubt, hopeful)
        if is_telling and self._steps <= _MOST_STEPS:
            return estimate
        true = self._of_states(self.true, states)
        correction_ue = true.hamiltonian_ue - estimate.hamiltonian_ue
        self._anchor, self._steps = _Anchor.of(density_ue.copy(), coarse, true), 0
        self._share = largest(correction_ue, self._team) / max(move, np.finfo(float).eps)
        if self._share > _USELESS_SHARE:
            self._coarse = None
        return replace(true, correction_ue=correction_ue)

    def _of_states(self, interactions: Interactions, states: States) -> Output:
        density_ug = np.array([interactions.grid.orbitals.density(density_e, 0) for density_e in states.density_ue])
        return self._evaluate(interactions, Electrons(density_ug, states))

    def _evaluate(self, interactions: Interactions, electrons: Electrons) -> Output:
        evaluation, hamiltonian_ue = interactions(electrons)
        return Output(evaluation.energy, hamiltonian_ue, evaluation)

    def _estimate(self, coarse: Output, density_ue: Array) -> Output:
        """The energy is corrected to first order in ρ - ρ0, once ρ0 is a density matrix and not the neutral atoms."""
        anchor = self._anchor
        energy = coarse.energy + anchor.energy_offset
        if anchor.density_ue is not None:
            energy += self._team.total(float(np.vdot(density_ue - anchor.density_ue, anchor.offset_ue)))
        return Output(energy, coarse.hamiltonian_ue + anchor.offset_ue)
