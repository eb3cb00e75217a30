"""Mulliken's shares: the orbitals of a set hold Σ_a C_na (S C)_na of the state n, so that all sets add up to one."""

from collections.abc import Callable

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.gauge import fixed_states
from mpi_tddft.chi0.operators import OrbitalOperators
from mpi_tddft.ground_state.state import GroundState, panels
from mpi_tddft.orbitals.pair_operators import overlap_blocks
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team

Shares = Callable[[int, Array], Array]
"""From an irrep and some of its states [state, adapted orbital] to [state, share]."""


def mulliken_shares(system: System, members_Pa: Array, team: Team) -> Shares:
    """The ranks prepare together, and then each asks alone. An orbital may be a member of a set in part."""
    overlap = OrbitalOperators(system, overlap_blocks, 1, team)

    def shares(irrep: int, vectors_na: Array) -> Array:
        # An adapted orbital lies evenly on the centres of its orbit.
        squares = [system.orbitals.matrices_q[own].power(2) for own, _ in system.components_in(irrep)]
        members_bP = np.concatenate([one_ab.T @ members_Pa.T.astype(float) for one_ab in squares], dtype=np.float32)
        return (vectors_na * overlap.apply(0, vectors_na, irrep, irrep)) @ members_bP

    return shares


def of_all_states(state: GroundState, shares: Shares, count: int, team: Team) -> Array:
    """So many shares of each state, in the order of `energies_q`. The ranks share out the lists, then their states."""
    starts_q = np.cumsum([0, *map(len, state.energies_q)])
    shares_nP = np.zeros((starts_q[-1], count))
    parts = min(team.size, len(state.energies_q))
    for q in range(team.part(parts), len(state.energies_q), parts):
        states = team.split(parts).span(len(state.energies_q[q]))
        for run in panels(states.stop - states.start):
            some = slice(states.start + run.start, states.start + run.stop)
            vectors_na = fixed_states(state.vectors_q[q], state.energies_q[q], some)
            shares_nP[starts_q[q] :][some] = shares(state.irrep(q), vectors_na)
    return team.sum(shares_nP)


def state_shares(state: GroundState, members_Pa: Array, team: Team) -> Array:
    """[state, set] on every rank."""
    return of_all_states(state, mulliken_shares(state, members_Pa, team), len(members_Pa), team)
