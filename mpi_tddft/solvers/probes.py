"""Random potentials that measure a residual at every frequency at once.

A residual r leaves an error of about Σ_t |g_t| |γ_t[K r]|² in α. With random signs s_t, the potential
p = K Σ_t s_t √|g_t| γ_t has just that as the mean of |<p|r>|². For |g| it takes the mean over the frequencies.
"""

from collections.abc import Iterator

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.solvers.problem import Sector, blocks

PROBES = 12
"""Their mean has a scatter of about a third, which is small beside what the error gains in a few steps."""
_SAMPLED = 500
"""The most frequencies that enter the mean of |g|."""


def typical_poles(frequencies_w: Array, gaps_B: Array) -> Array:
    """The mean of |g| over the frequencies: how much a pair's amplitude matters."""
    sample_w = frequencies_w[:: max(1, len(frequencies_w) // _SAMPLED)]
    return np.mean(1 / np.abs(sample_w[:, None] ** 2 - gaps_B**2), axis=0).astype(np.float32)


def probes(sector: Sector, typical_t: Array) -> Iterator[Array]:
    """Blocks of potentials. A pair's signs follow from its two states, so they are the same on any ranks."""
    generator = np.random.default_rng(0)
    keys_q = [generator.integers(0, 2**32, len(levels), np.uint32) for levels in sector.transitions.state.energies_q]
    source_t, target_t = sector.transitions.of_states(np.concatenate(keys_q))
    bits_t = source_t * target_t  # modulo 2³², so the leading bits depend on all of both keys
    size_t = np.sqrt(typical_t)
    for block in blocks(PROBES if sector.space.interacting else 0):
        signed = [np.where(bits_t & np.uint32(2 ** (31 - bit)), size_t, -size_t) for bit in range(PROBES)[block]]
        yield sector.space.interact(sector.densities(np.array(signed)))
