"""The molecules and ions in a cell, each made whole across its faces."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from ase import Atoms

from mpi_tddft.arrays import Array
from mpi_tddft.structure.checks import radii
from mpi_tddft.structure.periodic import CONTACT, REACH, Neighbours, lattice
from mpi_tddft.structure.pieces import BOND_SLACK, components, hill, longest_bond, members
from mpi_tddft.structure.sites import is_metal
from mpi_tddft.units import BOHR_A

_ALKALIS = (3, 11, 19, 37, 55)
_METAL_SLACK = 0.2 / BOHR_A
"""Between two metal atoms that have ligands, more is a contact such as gold's of 3.0 Å between molecules."""
_CAGE = 3.8 / BOHR_A
"""The metal atoms round a trapped anion lie within this."""
_CAGE_ATOMS = 6
_OFF_CENTRE = 0.3
"""The mean of the directions to the atoms of a cage is shorter than this. On top of a surface it is above 0.6."""


@dataclass(frozen=True, eq=False)
class Molecule:
    centres: Array
    positions_cx: Array
    """In bohr, and whole."""
    formula: str
    electrons: int
    endless: bool
    """Whether it is bonded to its own image. It then stands for one cell's part of a chain, a layer or a framework."""


class Packing:
    """Atoms in a cell, or in none."""

    def __init__(self, atoms: Atoms, source: str) -> None:
        self.numbers_c = atoms.numbers
        self._place = atoms.positions / BOHR_A, lattice(atoms), source
        radii_c = radii(self.numbers_c)
        reach = max(2 * radii_c.max() + CONTACT, float(longest_bond(2 * radii_c.max())), _CAGE)
        self._near = Neighbours.within(reach, *self._place)
        self._sums_p = radii_c[self._near.first_p] + radii_c[self._near.second_p]
        self._gaps_p = self._near.distances_p - self._sums_p

    def has_vacuum(self) -> bool:
        """Whether empty space parts the contents from their images, as round a model in a box."""
        near = Neighbours.within(REACH, *self._place)
        return not near.joined(np.ones(len(near.first_p), bool))[2].any()

    def is_one_molecule(self) -> bool:
        """Whether all atoms are bonded, and none touches an image."""
        return len(next(self.divisions())) == 1 and not self._near.joined(self._gaps_p < CONTACT)[2].any()

    def pieces(self) -> list[Molecule]:
        """By bonds of every kind, as a job lists its fragments."""
        return self._molecules(self._near.distances_p < longest_bond(self._sums_p))

    def divisions(self) -> Iterator[list[Molecule]]:
        """The ways to divide a crystal into molecules, the usual one first. Each list has most electrons first."""
        one, other = self._near.first_p, self._near.second_p
        metal_c = is_metal(self.numbers_c)
        alkali_c = np.isin(self.numbers_c, _ALKALIS)
        bonded_p = self._with_one_bond_for_hydrogen(self._gaps_p < BOND_SLACK)
        to_ligand_p = bonded_p & (metal_c[one] != metal_c[other])
        ligated_c = metal_c & np.isin(np.arange(len(metal_c)), [one[to_ligand_p], other[to_ligand_p]])
        core_c = metal_c & ~ligated_c
        bonded_p |= core_c[one] & core_c[other] & (self._near.distances_p < longest_bond(self._sums_p))
        # Except in a metal, an alkali atom is a counter-ion, however near it lies.
        covalent_p = bonded_p & (metal_c.all() | ~(alkali_c[one] | alkali_c[other]))
        yield self._molecules(self._with_guests(covalent_p))

        contact_p = ligated_c[one] & ligated_c[other] & (self._gaps_p > _METAL_SLACK)
        yield self._molecules(self._with_guests(covalent_p & ~contact_p))
        yield self._molecules(bonded_p)
        yield self.pieces()

    def _with_one_bond_for_hydrogen(self, bonded_p: Array) -> Array:
        """The shortest, and to a heavier atom if there is one. Any other is a hydrogen bond or a misplaced atom."""
        one, other = self._near.first_p, self._near.second_p
        hydrogen_c = self.numbers_c == 1
        costs_p = np.where(bonded_p, self._near.distances_p + REACH * (hydrogen_c[one] & hydrogen_c[other]), np.inf)
        least_c = np.full(len(hydrogen_c), np.inf)
        np.minimum.at(least_c, np.append(one, other), np.tile(costs_p, 2))
        best_p = (hydrogen_c[one] & (costs_p == least_c[one])) | (hydrogen_c[other] & (costs_p == least_c[other]))
        return bonded_p & (best_p | ~(hydrogen_c[one] | hydrogen_c[other]))

    def _with_guests(self, bonded_p: Array) -> Array:
        """An atom in a cage of one molecule's metal atoms belongs to that molecule, however long its bonds are."""
        near, linked_p = self._near, bonded_p.copy()
        piece_c = components(len(self.numbers_c), near.first_p[bonded_p], near.second_p[bonded_p])
        metal_c = is_metal(self.numbers_c)
        apart_p = (piece_c[near.first_p] != piece_c[near.second_p]) & (near.distances_p < _CAGE)
        pairs = np.flatnonzero(apart_p & (metal_c[near.first_p] != metal_c[near.second_p]))
        ones, others = near.first_p[pairs], near.second_p[pairs]
        lines_px = near.positions_cx[others] + near.steps_px[pairs] @ near.vectors - near.positions_cx[ones]
        directions_px = lines_px * (np.where(metal_c[ones], -1, 1) / near.distances_p[pairs])[:, None]
        guests_p = np.where(metal_c[ones], others, ones)
        hosts_p = piece_c[np.where(metal_c[ones], ones, others)]
        for cage in members(np.unique(guests_p * len(piece_c) + hosts_p, return_inverse=True)[1]):
            if len(cage) >= _CAGE_ATOMS and np.linalg.norm(directions_px[cage].mean(axis=0)) < _OFF_CENTRE:
                linked_p[pairs[cage]] = True
        return linked_p

    def _molecules(self, linked_p: Array) -> list[Molecule]:
        piece_c, whole_cx, endless = self._near.joined(linked_p)
        found = [
            Molecule(centres, whole_cx[centres], hill(self.numbers_c[centres]), self.numbers_c[centres].sum(), no_end)
            for centres, no_end in zip(members(piece_c), endless, strict=True)
        ]
        return sorted(found, key=lambda molecule: (-molecule.electrons, molecule.centres[0]))
