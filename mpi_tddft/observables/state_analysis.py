"""What each excited state is: its strengths, its leading pairs, and where its hole and its electron lie.

With the amplitudes F and G of a state at Ω, the dipoles d_x and the magnetic dipoles m_x of `chi0/magnetic.py`,

    f = Σ_x (γ[d_x] · F)² / 3          μ_x = -γ[x] · F / √(2Ω)          R = Σ_x (γ[m_x] / 2Δ · G) (γ[d_x] · F) / 2c

In a medium d_x is the potential inside the cavity, as it is in the spectrum, while μ stays the state's own dipole.
It radiates at the rate 2 √ε Ω² f / c³.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.magnetic import invariant_amplitudes, invariant_footprint, moving_amplitudes
from mpi_tddft.chi0.mulliken import Shares, mulliken_shares
from mpi_tddft.chi0.natural import PairOrder
from mpi_tddft.footprint import Footprint
from mpi_tddft.ground_state.frontier import SPINS, name_of, steps_from_homo
from mpi_tddft.observables.dichroism import ROTATORY_CGS, achirality
from mpi_tddft.observables.searches import Found, Search, StateObservable, ranking
from mpi_tddft.observables.states import LEADING, States
from mpi_tddft.orbitals.origin import partial_origin
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.modes import Modes, signed_root
from mpi_tddft.solvers.problem import Sector
from mpi_tddft.structure.sets import centre_sets
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.symmetry.labels import group_name, irrep_names
from mpi_tddft.units import ATOMIC_TIME_NS, HARTREE_EV, LIGHT_SPEED

_AT_ONCE = 16
"""The states whose natural orbitals a rank holds at a time."""
_FAINT = 5e-4
"""A pair with less weight is not named."""
_DARK = 1e-8
"""A smaller oscillator strength is single precision's rounding of zero, and gives no lifetime."""


@dataclass(frozen=True, eq=False)
class _Rows:
    """Of the states of one search, in atomic units and in the symmetry frame."""

    residuals_n: Array
    strengths_n: Array
    dipoles_nx: Array
    rotatory_n: Array
    """[state, length gauge or invariant]."""
    leading_nt: Array
    """[state, pair, weight or source or target]."""
    shares_nP: Array
    """[state, hole or electron, set]."""


class ExcitedStates(StateObservable):
    finding = States
    _mulliken: Shares | None = None

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint | None:
        return None if achirality(system.symmetry.point_group_oxx) else invariant_footprint(system)

    @cached_property
    def _sets(self) -> dict[str, Array]:
        return centre_sets(self.state.structure, ("species",), self.job.analysis.groups)

    def read_states(self, search: Search, sector: Sector, modes: Modes) -> _Rows:
        order = PairOrder(sector.transitions, search.irrep)
        leading_nt = _leading(order, modes, sector.team)
        shares_nP = self._shares(order, modes.amplitudes_nt, sector.team)
        return _Rows(modes.residuals_n, *self._strengths(search, sector, modes), leading_nt, shares_nP)

    def _strengths(self, search: Search, sector: Sector, modes: Modes) -> tuple[Array, Array, Array]:
        """Light does not reach a triplet, nor a state whose irrep holds no axis."""
        symmetry, space = self.state.symmetry, sector.space
        count = len(modes.squares_n)
        dipoles_nx = np.zeros((count, 3))
        rotatory_n = np.zeros((count, 2))
        axes = [x for x, irrep in enumerate(axis_irreps(symmetry)) if irrep == search.irrep]
        if search.triplet or not axes or not count:
            return np.zeros(count), dipoles_nx, rotatory_n

        def overlaps(amplitudes_xt: Array, modes_nt: Array = modes.amplitudes_nt) -> Array:
            return sector.team.sum((modes_nt @ amplitudes_xt.T).astype(float))

        def of_dipoles(moments_mx: Array) -> Array:
            return overlaps(sector.amplitudes(np.array([space.fold(moments_mx[:, 1 + x]) for x in axes])))

        driven_nx = of_dipoles(space.sites.moments_mx)
        energies_n = np.sqrt(np.abs(modes.squares_n)).clip(min=1e-12)
        dipoles_nx[:, axes] = -of_dipoles(space.bare_sites.moments_mx) / np.sqrt(2 * energies_n[:, None])
        if not achirality(symmetry.point_group_oxx):
            origin_x = symmetry.rotation_xx @ (partial_origin(self.state) - symmetry.origin_x)
            length_nx = overlaps(moving_amplitudes(sector.transitions, space.pairs_p, origin_x, axes), modes.duals_nt)
            invariant_nx = overlaps(invariant_amplitudes(sector.transitions, space.pairs_p, axes), modes.duals_nt)
            rotatory_n = np.einsum("gnx,nx->ng", [length_nx, invariant_nx], driven_nx) / (2 * LIGHT_SPEED)
        return np.sum(driven_nx**2, axis=1) / 3, dipoles_nx, rotatory_n

    def _shares(self, order: PairOrder, amplitudes_nt: Array, team: Team) -> Array:
        """Mulliken's shares of the natural orbitals, weighted."""
        members_Pa = np.array(list(self._sets.values()))[:, self.state.orbitals.basis.centre_a]
        self._mulliken = mulliken = self._mulliken or mulliken_shares(self.state, members_Pa, team)
        shares_nP = np.zeros((len(amplitudes_nt), 2, len(members_Pa)))
        weights_n = np.zeros(len(amplitudes_nt))
        for first in range(0, len(amplitudes_nt), _AT_ONCE * team.size):
            for natural in order.natural_orbitals(amplitudes_nt[first : first + _AT_ONCE * team.size]):
                holes_kP = mulliken(natural.block.sources.irrep, natural.holes_ka)
                electrons_kP = mulliken(natural.block.targets.irrep, natural.electrons_ka)
                both_kP = np.stack([holes_kP, electrons_kP], axis=1)
                np.add.at(shares_nP, first + natural.mode_k, natural.weights_k[:, None, None] * both_kP)
                np.add.at(weights_n, first + natural.mode_k, natural.weights_k)
        return team.sum(shares_nP) / team.sum(weights_n)[:, None, None]

    def assemble(self, readings: list[Any], world: Team) -> States:
        found: list[Found] = readings
        state, count = self.state, self.job.states.count
        ranks_n = ranking(found)
        squares_n = np.concatenate([one.squares_n for one in found])[ranks_n]
        energies_n = HARTREE_EV * signed_root(squares_n)
        if count and np.any(energies_n[count:] - energies_n[count - 1] < self.job.states.tolerance_eV):
            self.summary["notes"] = [
                f"the list of states ends within a degenerate level, at {energies_n[count - 1]:.3f} eV. "
                "Raise states.count to get all its strength"
            ]
        ranks_n = ranks_n[:count]
        searches = [one.search for one in found for _ in one.squares_n]
        parts = (np.concatenate([getattr(one.value, entry.name) for one in found]) for entry in fields(_Rows))
        rows = _Rows(*(part_n[ranks_n] for part_n in parts))
        names_q = irrep_names(state.symmetry)
        labels = [
            (names_q[searches[n].irrep], *map(self._pair_name, leading_t))
            for n, leading_t in zip(ranks_n, rows.leading_nt, strict=True)
        ]
        kinds = [("irrep", "U3"), *((f"pair_{place + 1}", "U40") for place in range(LEADING))]
        singlet = 1 if state.channels == 1 and not state.spin_orbit else 0
        return States(
            energies_n=energies_n[:count],
            strengths_n=rows.strengths_n,
            multiplicities_n=np.array([3 if searches[n].triplet else singlet for n in ranks_n], int),
            dipoles_nx=rows.dipoles_nx @ state.symmetry.rotation_xx,
            rotatory_n=ROTATORY_CGS * rows.rotatory_n[:, 0],
            rotatory_invariant_n=ROTATORY_CGS * rows.rotatory_n[:, 1],
            residuals_n=HARTREE_EV * rows.residuals_n,
            labels_n=np.array(labels, kinds),
            weights_nt=np.where(rows.leading_nt[:, :, 0] < _FAINT, 0, rows.leading_nt[:, :, 0]),
            holes=dict(zip(self._sets, rows.shares_nP[:, 0].T, strict=True)),
            electrons=dict(zip(self._sets, rows.shares_nP[:, 1].T, strict=True)),
            group=group_name(state.symmetry),
            unstable=any(one.unstable for one in found),
            lifetimes_n=_lifetimes(squares_n[:count], rows.strengths_n, self.job.medium.epsilon),
        )

    @cached_property
    def _steps_un(self) -> Array:
        return steps_from_homo(self.state)

    def _pair_name(self, pair: Array) -> str:
        weight, source, target = pair
        if weight < _FAINT:
            return ""
        steps_un = self._steps_un
        spin = f" ({SPINS[int(source) // steps_un.shape[1]]})" if len(steps_un) > 1 else ""
        return f"{name_of(steps_un.flat[int(source)])} -> {name_of(steps_un.flat[int(target)])}{spin}"


def _lifetimes(squares_n: Array, strengths_n: Array, epsilon: float) -> Array:
    """In ns."""
    rates_n = 2 * np.sqrt(epsilon) * squares_n * strengths_n / LIGHT_SPEED**3
    radiates_n = (strengths_n > _DARK) & (squares_n > 0)
    return np.divide(ATOMIC_TIME_NS, rates_n, out=np.full(len(rates_n), np.inf), where=radiates_n)


def _leading(order: PairOrder, modes: Modes, team: Team) -> Array:
    """The pairs of levels with the largest weights F G, summed over their phases. Each rank names its own first."""
    own_n = []
    for amplitudes_t, duals_t in zip(modes.amplitudes_nt, modes.duals_nt, strict=True):
        weights_t = amplitudes_t * duals_t
        strong_t = np.flatnonzero(weights_t >= _FAINT / order.phases)
        own_n.append((weights_t[strong_t], order.sources_t[strong_t], order.targets_t[strong_t]))
    leading_nt = np.zeros((len(own_n), LEADING, 3))
    for leading_t, by_rank in zip(leading_nt, zip(*team.collect(own_n), strict=True), strict=True):
        weights_t, *sides = map(np.concatenate, zip(*by_rank, strict=True))
        levels_t, same_t = np.unique(np.transpose(sides), axis=0, return_inverse=True)
        sums_t = np.bincount(same_t.ravel(), weights_t)
        best_t = np.argsort(-sums_t, kind="stable")[:LEADING]
        leading_t[: len(best_t)] = np.column_stack([sums_t[best_t], levels_t[best_t]])
    return leading_nt
