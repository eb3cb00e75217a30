"""The GLLB-SC potential (Kuisma, Ojanen, Enkovaara and Rantala, Phys. Rev. B 82, 115106).

    v = 2 ε_x + K Σ f √(ε_ref - ε) |ψ|² / n + v_c

ε_x is PBEsol's exchange energy per electron, and v_c its correlation potential. `terms/gllb.py` puts it on the mesh.
"""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.units import HARTREE_EV

EXCHANGE, CORRELATION = "GGA_X_PBE_SOL", "GGA_C_PBE_SOL"
K = 8 * np.sqrt(2) / (3 * np.pi**2)
"""Makes the potential exact for the uniform electron gas."""
_SMOOTHING = 0.05 / HARTREE_EV
"""The root's slope is infinite at zero, where rounding would split degenerate levels. It is rounded off this close."""


def root(depths_n: Array) -> Array:
    """√(ε_ref - ε), which is zero above ε_ref, and starts from there with no slope."""
    depths_n = np.maximum(depths_n, 0.0)
    return np.sqrt(depths_n) * -np.expm1(-((depths_n / _SMOOTHING) ** 2))
