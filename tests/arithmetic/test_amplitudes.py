"""The store of amplitudes, against the dense arithmetic that it stands for."""

import numpy as np
import pytest

from mpi_tddft.arithmetic.amplitudes import AmplitudeStack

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
    moments = stack.moments(amplitudes[:3], place.astype(np.float32)).transpose(1, 2, 0).reshape(67, 3, 4, 4)
    weights, combined = RANDOM.normal(size=(3, 67)), np.zeros((3, counts.sum()), np.float32)
    stack.add_combinations(weights, combined)
    for number, pairs in enumerate(np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1])):
        own = amplitudes[:, pairs].astype(float)
        exact = np.einsum("vt,nt,tp->vnp", own, own[:3], np.vander(place[pairs], 4, increasing=True))
        assert np.linalg.norm(moments[:, :, number] - exact) <= limit * np.linalg.norm(exact)
        assert np.linalg.norm(combined[:, pairs] - weights @ own) <= limit * np.linalg.norm(weights @ own)
