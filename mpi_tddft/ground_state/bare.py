"""The part of the Hamiltonian that does not depend on the electrons, and the overlap: two-centre integrals all.

    S = <a|b>          H0 = <a|-∇²/2|b> + Σ <a|p> E_p <p|b>

The p are the projectors of the nonlocal pseudopotential (Kleinman and Bylander, Phys. Rev. Lett. 48, 1425).
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.grids.pair_sampling import PairSampler
from mpi_tddft.ground_state.projections import Projections
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.species import Species
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import Team


class BareTables:
    """The tables between two kinds of centre. Each is made when it is first needed, and serves every geometry."""

    def __init__(self, species: tuple[Species, ...]) -> None:
        self.overlap = cache(lambda one, two: TwoCentre(species[one].orbitals, species[two].orbitals, "overlap"))
        self.kinetic = cache(lambda one, two: TwoCentre(species[one].orbitals, species[two].orbitals, "kinetic"))
        self.projection = cache(lambda one, two: TwoCentre(species[one].projectors, species[two].orbitals, "overlap"))


class BareHamiltonian:
    """S and H0 of one geometry. Each rank keeps its even share of the elements of these pair vectors."""

    def __init__(self, system: System, tables: BareTables, team: Team) -> None:
        self._system, self._tables, self._team = system, tables, team
        self._sampler = PairSampler(system.pairs)
        pairs, own = system.pairs, team.span(system.pairs.size)
        self.overlap_e = pairs.tabulate(tables.overlap, own)
        nonlocal_e = np.zeros(pairs.size)
        for one, energies_b in self._projections():
            matrix_ab = one.overlaps_ba.T @ (one.overlaps_ba * energies_b[:, None])
            self._sampler.add(nonlocal_e, 0, one.orbitals_a, matrix_ab)
        self.hamiltonian_e = pairs.tabulate(tables.kinetic, own) + pairs.symmetrize(team.sum(nonlocal_e), 0)[own]

    def _projections(self) -> Iterator[tuple[Projections, Array]]:
        """For this rank's share of the atoms that symmetry leaves, with E_p times the atoms that each stands for."""
        system = self._system
        orbit_sizes_c = system.symmetry.orbit_sizes_c
        for atom in system.distinct_atoms[self._team.rank :: self._team.size]:
            species = system.species[system.kinds_c[atom]]
            if species.projectors:
                energies_b = np.array(species.projector_energies)[labels(species.projectors)[0]]
                yield Projections(system, self._tables.projection, atom), energies_b * orbit_sizes_c[atom]

    def forces(self, density_e: Array, weighted_e: Array) -> Array:
        """-Tr ρ ∂H0/∂R + Tr W ∂S/∂R, with W = Σ f E |state><state|. This rank's share, before the group's average."""
        system, pairs = self._system, self._system.pairs
        forces_cx = np.zeros(system.symmetry.positions_cx.shape)
        for one, two, run in pairs.runs(self._team):
            offsets_px = pairs.offsets_px[run]
            slopes_px = self._tables.kinetic(one, two).gradient(offsets_px, pairs.blocks(density_e, run))
            slopes_px -= self._tables.overlap(one, two).gradient(offsets_px, pairs.blocks(weighted_e, run))
            np.add.at(forces_cx, pairs.first_p[run], slopes_px)
            np.subtract.at(forces_cx, pairs.second_p[run], slopes_px)
        for own, energies_b in self._projections():
            # The derivative of the energy by <p|a> is 2 E_p Σ_b <p|b> ρ_ba.
            weights_ba = own.overlaps_ba @ self._sampler.read(density_e, 0, own.orbitals_a)
            own.add_forces(2 * energies_b[:, None] * weights_ba, forces_cx)
        return forces_cx
