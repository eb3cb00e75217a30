"""The states and amplitudes of χ0, against the dense arithmetic that they stand for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ortho_group

import mpi_tddft
from mpi_tddft.chi0 import panels
from mpi_tddft.chi0.blocks import pair_blocks
from mpi_tddft.chi0.gauge import fixed_states
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.symmetry.irreps import characters, irrep_of

RANDOM = np.random.default_rng(1)


def test_states_do_not_depend_on_the_eigensolver_s_choices():
    energies, vectors = np.array([0.0, 1, 1, 1, 2, 3]), RANDOM.normal(size=(6, 6))
    other = vectors * [[-1], [1], [1], [1], [1], [-1]]
    other[1:4] = ortho_group.rvs(3, random_state=1) @ other[1:4]
    parts = [fixed_states(other, energies, states) for states in (slice(0, 2), slice(2, 2), slice(2, 6))]
    assert np.concatenate(parts) == pytest.approx(fixed_states(vectors, energies, slice(0, 6)), abs=1e-5)


@pytest.mark.parametrize("irrep", [0, 2])
def test_amplitudes_by_panels_are_the_dense_ones_and_densities_their_adjoint(water_job, irrep, monkeypatch):
    monkeypatch.setattr(panels, "_WIDEST", 2)
    state = mpi_tddft.load_ground_state(water_job.parent / "state")
    state = replace(state, vectors_q=tuple(fixed_states(v, e, slice(0, len(e))) for v, e in levels(state)))
    pairs, table = state.pairs, characters(state.symmetry)
    transitions = Transitions(
        state, pair_blocks(state, irrep), np.array([0, 0.7, 50]), np.arange(len(pairs.first_p)), ALONE
    )
    operator = pairs.symmetrize(RANDOM.normal(size=pairs.size), irrep)
    exact = []
    for q, (sources, energies) in enumerate(levels(state)):
        other = irrep_of(state.symmetry, table[q] * table[irrep])
        dense = pairs.fold(operator, q, other, slice(0, len(energies)))
        gaps, drops = (
            state.energies_q[other] - energies[:, None],
            state.occupations_q[q][:, None] - state.occupations_q[other],
        )
        exact += list(
            (sources @ dense @ state.vectors_q[other].T * np.sqrt(2 * gaps * drops))[(gaps > 0) & (drops > 1e-7)]
        )
    (found,) = transitions.amplitudes(operator[None, None])
    assert np.sort(found) == pytest.approx(np.sort(exact), abs=1e-5 * np.abs(exact).max())
    weights = RANDOM.normal(size=len(found))
    assert transitions.density(weights[None]).ravel() @ operator == pytest.approx(weights @ found, rel=1e-4)


def levels(state):
    return zip(state.vectors_q, state.energies_q, strict=True)
