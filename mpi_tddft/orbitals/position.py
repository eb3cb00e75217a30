"""The position operator on orbitals, which turns their dipoles into overlaps."""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.harmonics import gaunt
from mpi_tddft.orbitals.species import Radial


def times_position(orbitals: tuple[Radial, ...]) -> tuple[list[Radial], Array]:
    """Radial functions, and [1 x y z, function, orbital], that expand each orbital times 1, x, y and z.

    x R Y_h = √(4π/3) Σ Gaunt(h, x, H) r R Y_H, where the l of H is one more or one less than that of h.
    """
    radials, parents = list(orbitals), list(range(len(orbitals)))
    for number, f in enumerate(orbitals):
        radials.append(Radial(f.l + 1, f.cutoff, f.reduced_r))
        if f.l > 0:
            radials.append(Radial(f.l - 1, f.cutoff, f.reduced_r * np.linspace(0, f.cutoff, len(f.reduced_r)) ** 2))
        parents += [number] * (len(radials) - len(parents))
    radial_b, harmonic_b = labels(orbitals)
    radial_a, harmonic_a = labels(radials)
    gaunt_hxh = gaunt(max(f.l for f in orbitals), 1)[:, [3, 1, 2]]  # the harmonics of x, y and z
    coupling_xab = gaunt_hxh[harmonic_b][:, :, harmonic_a].transpose(1, 2, 0) * np.sqrt(4 * np.pi / 3)
    derived_ab = (np.array(parents)[radial_a, None] == radial_b) & (radial_a >= len(orbitals))[:, None]
    return radials, np.array([np.eye(*derived_ab.shape), *(coupling_xab * derived_ab)])
