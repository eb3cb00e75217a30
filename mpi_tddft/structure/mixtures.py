"""Particles of several elements on one lattice: cores and random alloys."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from ase.data import atomic_numbers

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.ghosts import ghost_elements
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.parts import in_group, named_groups
from mpi_tddft.structure.sites import is_metal
from mpi_tddft.units import BOHR_A


def with_core(particle: Structure, element: str, diameter: float, size_of: Callable[[Array], float]) -> Structure:
    """The inner layers whose size is nearest to `diameter` become the group `core`, and the rest the group `shell`.

    `size_of` gives the diameter of atoms from their positions, in bohr. Whole layers keep the symmetry.
    """
    atom_c = ~particle.ghost_c
    whole = size_of(particle.positions_cx[atom_c])
    if diameter >= whole:
        raise InputError(
            f"a core of {diameter * BOHR_A:g} Å does not fit in a particle of {whole * BOHR_A:.1f} Å. "
            "Lower structure.core.diameter_A, or build a larger particle"
        )
    layers = np.unique(particle.layer_c[atom_c])
    if len(layers) == 1:
        raise InputError("all atoms of this particle lie on its surface, so it has no core. Build a larger one")
    cores = [atom_c & (particle.layer_c <= layer) for layer in layers[:-1]]
    core_c = min(cores, key=lambda core_c: abs(size_of(particle.positions_cx[core_c]) - diameter))
    numbers_c = np.where(core_c, atomic_numbers[element], particle.numbers_c)
    return in_group(replace(particle, numbers_c=numbers_c), np.where(core_c, "core", "shell"))


def alloyed(particle: Structure, shares: Mapping[str, float], seed: int) -> Structure:
    """These shares of the metal atoms outside any core become other elements, and the ghosts follow their atoms.

    The seed fixes one order of the sites. So along a series of shares, each alloy is the one before with more atoms
    replaced.
    """
    atom_c = ~particle.ghost_c
    open_c = atom_c & is_metal(particle.numbers_c)
    open_c[np.array(named_groups(particle).get("core", ()), int) - 1] = False
    if not open_c.any():
        raise InputError("structure.alloy replaces metal atoms, and the structure has none. Remove it")
    order = np.random.RandomState(seed).permutation(np.flatnonzero(open_c))  # NumPy keeps this generator as it is
    elements = sorted(shares)
    # Rounding the running sum keeps each count, and that of the atoms that stay, within one atom of its share.
    ends = np.floor(len(order) * np.cumsum([shares[element] for element in elements]) + 0.5).astype(int)
    numbers_c = particle.numbers_c.copy()
    for element, centres in zip(elements, np.split(order, ends), strict=False):
        numbers_c[centres] = atomic_numbers[element]
    positions_cx = particle.positions_cx
    numbers_c[~atom_c] = ghost_elements(numbers_c[atom_c], positions_cx[atom_c], positions_cx[~atom_c])
    return replace(particle, numbers_c=numbers_c)
