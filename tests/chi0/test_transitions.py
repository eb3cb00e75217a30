"""The states and amplitudes of χ0, against the dense arithmetic that they stand for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ortho_group

import mpi_tddft
from mpi_tddft.chi0 import panels
from mpi_tddft.chi0.blocks import PairBlock, pair_blocks
from mpi_tddft.chi0.gauge import fixed_states
from mpi_tddft.chi0.merging import Merging
from mpi_tddft.chi0.transitions import Transitions, Work
from mpi_tddft.ground_state.adaptation import without_symmetry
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
        state, pair_blocks(state, irrep), np.array([0, 0.7, 50]), np.arange(len(pairs.first_p)), ALONE, Work()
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


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("irrep", [0, 2])
def test_a_block_gives_the_same_whichever_side_meets_the_potential(water_job, irrep, sign):
    state = mpi_tddft.load_ground_state(water_job.parent / "state")
    true = pair_blocks(state, irrep)
    halves = [(block, part) for block in true for part in (slice(1), slice(1, None))]
    mixed = [PairBlock(block.sources.part(part), block.targets, flipped=part.start is None) for block, part in halves]
    operator = state.pairs.symmetrize(RANDOM.normal(size=state.pairs.size), irrep)[None, None]
    kept = state.orbitals.basis.l_a == 1
    found = []
    for blocks in (true, mixed):
        transitions = Transitions(state, blocks, np.array([0, 50]), np.arange(len(state.pairs.first_p)), ALONE, Work())
        order = np.lexsort(transitions.of_states(np.arange(state.orbitals.basis.size)))
        amplitudes = transitions.amplitudes(operator, kept, sign)
        density = state.pairs.symmetrize(transitions.density(amplitudes).ravel(), irrep)
        found.append(np.append(amplitudes[0, order], density))
    assert found[1] == pytest.approx(found[0], abs=1e-5 * float(np.abs(found[0]).max()))


def test_merged_states_keep_the_projector_s_trace_and_leave_resonant_ones_alone(water_job):
    state = mpi_tddft.load_ground_state(water_job.parent / "state")
    true = pair_blocks(without_symmetry(state, ALONE).pooled(ALONE, None), 0)
    all_na = true[0].targets.vectors(slice(0, len(true[0].targets)))
    for block in Merging(100, highest=0.4).blocks(true):
        targets = block.targets
        signs_nn = targets.vectors(slice(0, len(targets))) @ np.linalg.pinv(all_na)
        assert np.abs(signs_nn).sum(axis=0) == pytest.approx(1, abs=1e-3)
        assert np.abs(signs_nn).sum(axis=1) == pytest.approx(targets.members_n, abs=1e-3)
        assert targets.members_n.max() > 1
        assert (targets.members_n[targets.energies_n - block.sources.energies_n.max() < 0.47] == 1).all()
