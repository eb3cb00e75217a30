"""The centres of a particle with their orbitals: all that is known before any state is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.adapted import Adapted
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.orbitals.spinors import SpinorBlock, spinor_blocks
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
