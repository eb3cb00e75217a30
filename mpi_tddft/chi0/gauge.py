"""Eigenvectors that do not depend on how they were computed.

An eigensolver picks the sign of each state, and a basis among degenerate ones, and picks them differently on other
numbers of ranks. No result depends on that, but the random probes would, and with them the solver's path.
"""

from itertools import pairwise

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.state import Rows

_DEGENERATE = 3e-6
"""In hartree. The rounding of an SCF parts equal levels by up to this, and mixing them moves a line by no more."""
_HIGH, _MOST_GROWTH = 0.3, 4.0
"""From this energy to so many times it, that rounding grows as the square. Such levels only screen a usual spectrum."""


def fixed_states(vectors: Rows, energies_n: Array, states: slice) -> Array:
    """Some states [state, orbital] in single precision, with their signs and bases fixed by two constant vectors."""
    least_n = _DEGENERATE * np.clip(energies_n / _HIGH, 1, _MOST_GROWTH) ** 2
    starts = np.append(np.flatnonzero(np.diff(energies_n, prepend=-np.inf) > least_n), len(energies_n))
    first = starts[starts <= states.start][-1]
    last = starts[starts >= states.stop][0]
    vectors_na = np.array(vectors[slice(first, last)], np.float32)
    weights_a, direction_a = np.random.default_rng(0).standard_normal((2, vectors_na.shape[1]), np.float32)
    for start, stop in pairwise(starts[(starts >= first) & (starts <= last)] - first):
        if stop - start > 1:
            level_na = vectors_na[start:stop]
            level_na[:] = np.linalg.eigh((level_na * weights_a) @ level_na.T)[1].T @ level_na
    vectors_na[vectors_na @ direction_a < 0] *= -1
    return vectors_na[states.start - first : states.stop - first]
