"""The centres of a particle with their orbitals: all that is known before any state is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.orbitals.spinors import Components, SpinorBlock, spinor_blocks, unit_irreps
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.frame import Symmetry
from mpi_tddft.symmetry.irreps import representatives


@dataclass(frozen=True, eq=False)
class System:
    """Centres and their orbitals, in the symmetry frame."""

    structure: Structure
    species: tuple[Species, ...]
    kinds_c: Array
    symmetry: Symmetry

    @property
    def electrons(self) -> float:
        return sum(self.species[kind].valence for kind in self.kinds_c) - self.structure.charge

    @property
    def spin_orbit(self) -> bool:
        """Whether its states are spinors."""
        return any(species.spin_orbit_energies is not None for species in self.species)

    @cached_property
    def spinor_blocks(self) -> list[SpinorBlock]:
        return spinor_blocks(self.orbitals)

    @cached_property
    def block_irreps(self) -> list[int]:
        """The irrep of each block of levels, which for spinors is that of their first component."""
        if self.spin_orbit:
            return [block.irreps[0] for block in self.spinor_blocks]
        return list(range(len(self.symmetry.signs_sx)))

    @cached_property
    def _components_q(self) -> list[Components]:
        sizes_q = self.orbitals.sizes_q.tolist()
        if self.spin_orbit:
            return [SpinorBlock(self.orbitals, unit_irreps(self.symmetry, q)).components for q in range(len(sizes_q))]
        return [[(irrep, slice(0, size))] for irrep, size in enumerate(sizes_q)]

    def components_in(self, irrep: int) -> Components:
        """Of a state of this irrep: itself, or the four of a spinor whose first lies there."""
        return self._components_q[irrep]

    def width_in(self, irrep: int) -> int:
        """The length of such a state's vector."""
        return self._components_q[irrep][-1][1].stop

    @property
    def block_widths(self) -> list[int]:
        """The sizes of the eigenproblems of one spin channel."""
        return [self.width_in(irrep) for irrep in self.block_irreps]

    def on_orbitals(self, irrep: int, vector_a: Array) -> Array:
        """Such a state as [component, orbital], without symmetry."""
        return np.array([self.orbitals.matrices_q[own] @ vector_a[part] for own, part in self.components_in(irrep)])

    @cached_property
    def orbitals(self) -> Adapted:
        radials_y = tuple(species.orbitals for species in self.species)
        return Adapted(Basis(radials_y, self.kinds_c, self.symmetry.positions_cx), self.symmetry)

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs(self.orbitals)

    @cached_property
    def distinct_atoms(self) -> Array:
        """The first atom of each orbit. Ghosts are left out."""
        centres = representatives(self.symmetry)
        return centres[~self.structure.ghost_c[centres]]

    @cached_property
    def cores(self) -> Basis:
        """The partial core densities."""
        return self.spheres([species.core for species in self.species])

    def shifted(self, shifts_cx: Array) -> "System":
        """With its centres moved. The shifts are in the symmetry frame, and must keep the symmetry."""
        symmetry = replace(self.symmetry, positions_cx=self.symmetry.positions_cx + shifts_cx)
        positions_cx = symmetry.positions_cx @ symmetry.rotation_xx + symmetry.origin_x
        return System(replace(self.structure, positions_cx=positions_cx), self.species, self.kinds_c, symmetry)

    def spheres(self, radials_y: Sequence[Radial | None]) -> Basis:
        """A spherical function, or none, for each kind of centre, as s functions on the centres."""
        shells_y = tuple((radial,) if radial else () for radial in radials_y)
        return Basis(shells_y, self.kinds_c, self.symmetry.positions_cx)
