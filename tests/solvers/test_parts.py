"""The pieces of the response, each against the dense arithmetic that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ortho_group

import mpi_tddft
from mpi_tddft.arithmetic.amplitudes import AmplitudeStack
from mpi_tddft.chi0 import panels
from mpi_tddft.chi0.gauge import fixed_states
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.parallel.team import ALONE
from mpi_tddft.solvers.bordered import BorderedSystems
from mpi_tddft.symmetry.irreps import characters, irrep_of

RANDOM = np.random.default_rng(1)


def test_bordered_systems_solve_what_lapack_solves():
    matrix = RANDOM.normal(size=(2, 9, 9)) + 1j * RANDOM.normal(size=(2, 9, 9))
    matrix, right, mix = matrix + matrix.mT, RANDOM.normal(size=(2, 9, 4)) + 0j, RANDOM.normal(size=(2, 3, 2))
    systems = BorderedSystems(mix)
    responses = sum(systems.append(matrix[:, a:b, :b], right[:, a:b]) for a, b in ((0, 2), (2, 3), (3, 9)))
    exact = -np.linalg.solve(matrix, right[:, :, :2] @ mix.mT)
    assert systems.solve(1, 2) == pytest.approx(exact[1, :, 2], abs=1e-12)
    assert responses == pytest.approx(exact.mT @ right, abs=1e-12)


@pytest.mark.parametrize(
    ("fine", "coarse", "limit"), [(np.float32, False, 1e-6), (np.int16, False, 6e-5), (np.int16, True, 0.02)]
)
def test_packed_amplitudes_keep_their_moments_and_combinations(fine, coarse, limit):
    counts = np.array([3, 0, 70, 2100])
    amplitudes = (RANDOM.normal(size=(67, counts.sum())) * np.repeat([1e-6, 1, 1e3, 1], counts)).astype(np.float32)
    stack, place = AmplitudeStack(counts, np.array([0, 0, 0, coarse], bool), fine), RANDOM.uniform(-1, 1, counts.sum())
    stack.extend(amplitudes[:5].copy())
    stack.extend(amplitudes[5:].copy())
    moments = stack.moments(amplitudes[:3], place.astype(np.float32)).reshape(67, 3, 4, 4)
    weights, combined = RANDOM.normal(size=(3, 67)), np.zeros((3, counts.sum()), np.float32)
    stack.add_combinations(weights, combined)
    for number, pairs in enumerate(np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1])):
        own = amplitudes[:, pairs].astype(float)
        exact = np.einsum("vt,nt,tp->vnp", own, own[:3], np.vander(place[pairs], 4, increasing=True))
        assert np.linalg.norm(moments[:, :, number] - exact) <= limit * np.linalg.norm(exact)
        assert np.linalg.norm(combined[:, pairs] - weights @ own) <= limit * np.linalg.norm(weights @ own)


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
    transitions = Transitions(state, irrep, np.array([0.0, 0.7, 50.0]), np.arange(len(pairs.first_p)), ALONE)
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
