"""The dipole moment of a ground state, from two-centre integrals, so that no grid enters.

μ = Σ Z R - Σ ρ_ab <a|r|b>          <a|r|b> = B S_ab + <a|r - B|b>, with B the centre of b
"""

from functools import lru_cache

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.position import times_position
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import Team

_BATCH = 256
"""Pairs whose integrals are held at a time."""


@lru_cache(maxsize=64)
def _table(first: tuple[Radial, ...], second: tuple[Radial, ...]) -> tuple[TwoCentre, Array]:
    radials, expansion_xab = times_position(second)
    return TwoCentre(first, radials, "overlap"), expansion_xab


def dipole_moment(system: System, density_ue: Array, team: Team) -> Array:
    """In e bohr, in the user's frame and about the user's origin."""
    pairs, symmetry = system.pairs, system.symmetry
    valence_c = np.array([species.valence for species in system.species])[system.kinds_c]
    # About the middle of the ions, a rounding error in the number of electrons has no dipole.
    middle_x = valence_c @ symmetry.positions_cx / valence_c.sum()
    density_e = density_ue.sum(axis=0, dtype=float)
    electrons_x = np.zeros(3)
    for one, two, run in pairs.runs(team):
        overlap, expansion_xab = _table(system.species[one].orbitals, system.species[two].orbitals)
        for start in range(run.start, run.stop, _BATCH):
            batch = slice(start, min(start + _BATCH, run.stop))
            integrals_xpab = overlap(pairs.offsets_px[batch]) @ expansion_xab[:, None]
            moments_xp = np.einsum("xpab,pab->xp", integrals_xpab, pairs.blocks(density_e, batch))
            arms_px = symmetry.positions_cx[pairs.second_p[batch]] - middle_x
            electrons_x += moments_xp[1:].sum(axis=1) + moments_xp[0] @ arms_px
    # Each pair stands for its images, whose dipoles have the operations' signs.
    electrons_x = team.sum(electrons_x) * symmetry.signs_sx.mean(axis=0)
    charge = system.structure.charge
    return (charge * middle_x - electrons_x) @ symmetry.rotation_xx + charge * symmetry.origin_x
