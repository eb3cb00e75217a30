"""The store of amplitudes, against the dense arithmetic that it stands for."""

import numpy as np
import pytest

from mpi_tddft.arithmetic.amplitudes import EARLY, AmplitudeStack

RANDOM = np.random.default_rng(1)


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


@pytest.mark.parametrize(("coarse", "noise"), [(False, 0.025), (True, 0.4)])
def test_halved_amplitudes_are_noisy_but_unbiased(coarse, noise):
    """One large amplitude in each run leaves the others below a step of 4 bits, where the nearest integer is zero."""
    pairs = 100_001
    amplitudes = np.random.default_rng(0).normal(size=(EARLY + 3, pairs)).astype(np.float32)
    amplitudes[:, ::64] = 40
    stack, given = AmplitudeStack(np.array([pairs]), np.array([coarse]), np.int16, True), amplitudes.copy()
    stack.extend(given)
    kept, late = np.zeros((3, pairs), np.float32), amplitudes[EARLY:]
    stack.add_combinations(np.eye(EARLY + 3)[EARLY:], kept)
    assert np.array_equal(given[EARLY:], late)
    assert noise / 2 < np.linalg.norm(kept - late) / np.linalg.norm(late) < noise * 1.25
    small = np.where(late == 40, 0, late)
    moments = stack.moments(small, np.zeros(pairs, np.float32))[EARLY:, :, 0]
    assert np.diag(moments) == pytest.approx(np.sum(small**2, axis=1), rel=noise / 20)
