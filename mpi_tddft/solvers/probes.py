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
_SCRAMBLE = np.uint32(2654435762)
"""2³² over the golden ratio, made even. Its multiples plus one are odd, and differ in all leading bits."""


def probes(sector: Sector, typical_t: Array) -> Iterator[Array]:
    """Blocks of potentials. A pair's signs follow from its two states, so they are the same on any ranks."""
    generator = np.random.default_rng(0)
    keys_q = [generator.integers(0, 2**32, len(levels), np.uint32) for levels in sector.transitions.state.energies_q]
    source_t, target_t = sector.transitions.of_states(np.concatenate(keys_q))
    bits_t = source_t * target_t  # modulo 2³², so the leading bits depend on all of both keys
    bits_t *= 1 + _SCRAMBLE * sector.transitions.turn_t
    size_t = np.sqrt(typical_t)
    for block in blocks(PROBES if sector.space.interacting else 0):
        signed = [np.where(bits_t & np.uint32(2 ** (31 - bit)), size_t, -size_t) for bit in range(PROBES)[block]]
        yield sector.space.interact(sector.densities(np.array(signed)))
