"""Mulliken's shares: the orbitals of a set hold Σ_a C_na (S C)_na of the state n, so that all sets add up to one."""

from functools import partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.gauge import fixed_states
from mpi_tddft.chi0.panels import PairVectors, Panel, PanelledMatrix
from mpi_tddft.ground_state.state import GroundState, panels
from mpi_tddft.orbitals.pair_operators import overlap_blocks, tabulate_pairs
from mpi_tddft.parallel.team import Team
from mpi_tddft.parallel.threads import thread_map


def state_shares(state: GroundState, members_Pa: Array, team: Team) -> Array:
    """[state, set] on every rank, with the states in the order of `energies_q`. An orbital may be a member in part.

    The ranks share out the lists of levels, and then their states. S is kept sparse.
    """
    pairs = state.pairs
    starts_q = np.cumsum([0, *map(len, state.energies_q)])
    own = team.span(len(pairs.first_p))
    (own_e,) = tabulate_pairs(pairs, np.arange(own.start, own.stop), overlap_blocks, 1)
    overlap = PairVectors(team.join(own_e)[None, None], pairs.start_p, 0)
    shares_nP = np.zeros((starts_q[-1], len(members_Pa)))
    parts = min(team.size, len(state.energies_q))
    for q in range(team.part(parts), len(state.energies_q), parts):
        irrep = q % state.filling.irreps
        states = team.split(parts).span(len(state.energies_q[q]))
        matrix = PanelledMatrix(pairs, irrep, irrep, 0, 1)
        # An adapted orbital lies evenly on the centres of its orbit.
        members_bP = (state.orbitals.matrices_q[irrep].power(2).T @ members_Pa.T.astype(float)).astype(np.float32)
        for run in panels(states.stop - states.start):
            some = slice(states.start + run.start, states.start + run.stop)
            vectors_an = fixed_states(state.vectors_q[q], state.energies_q[q], some).T.copy()
            in_panel = partial(_panel_shares, matrix, overlap, vectors_an, members_bP)
            shares_nP[starts_q[q] :][some] = sum(thread_map(in_panel, matrix.panels))
    return team.sum(shares_nP)


def _panel_shares(
    matrix: PanelledMatrix, overlap: PairVectors, vectors_an: Array, members_bP: Array, panel: Panel
) -> Array:
    orbitals_b = matrix.order_b[panel.columns]
    overlap_abv = np.zeros((len(panel.rows_a), len(orbitals_b), 1), np.float32)
    matrix.transfer(panel, overlap_abv, overlap, fold=True)
    populations_bn = (overlap_abv[:, :, 0].T @ vectors_an[panel.rows_a]) * vectors_an[orbitals_b]
    return populations_bn.T @ members_bP[orbitals_b]
