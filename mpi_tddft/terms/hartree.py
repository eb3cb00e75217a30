"""Electrostatics: the electrons among themselves, with the ions, and the ions among themselves.

Let n0 be the sum of the neutral atoms' densities, and V0 their short-ranged potential, which is the local
pseudopotential plus the potential of n0. With δn = n - n0,

    E = E0 + ∫ δn V0 + ½ ∬ δn δn' / |r - r'|          v = V0 + ∫ δn' / |r - r'|          K = 1 / |r - r'|

E0, the energy of the neutral atoms, is a sum over pairs that needs no grid.
"""

from functools import cache

import numpy as np
from scipy.spatial import KDTree

from mpi_tddft.arrays import Array
from mpi_tddft.grids.poisson import coulomb_potential
from mpi_tddft.grids.scf_grid import ScfGrid
from mpi_tddft.grids.spheres import sphere_forces, superpose
from mpi_tddft.orbitals.species import Species
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import Team
from mpi_tddft.spaces.space import Space
from mpi_tddft.terms.term import Contribution, Electrons, Evaluate, Model, Term

_STEP = 1e-4
"""In bohr, for central differences of E0. Their error, step² / 6 times the third derivative, is below 10⁻⁸."""
_SAME_PLACE = 0.01
"""In bohr. A shorter distance is that of an atom from itself, moved by `_STEP` at most."""


class Hartree(Term):
    name = "hartree"

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._atom_pair = cache(lambda one, two: _AtomPair(model.species[one], model.species[two]))

    def in_scf(self, grid: ScfGrid) -> Evaluate:
        mesh, system = grid.mesh, grid.system
        potentials = system.spheres([species.neutral_potential for species in system.species])
        neutral_potential_g = superpose(mesh, potentials, dtype=np.float32)
        neutral_energy, neutral_forces_cx = self._neutral_atoms(system, grid.team)

        def evaluate(electrons: Electrons) -> Contribution:
            if electrons.states is None:  # the neutral atoms themselves
                return Contribution(neutral_energy, neutral_potential_g)
            change_g = electrons.density_ug.sum(axis=0)
            change_g -= grid.neutral_density_g
            potential_g = coulomb_potential(mesh, change_g, 0)
            energy = mesh.integrate(change_g, potential_g) / 2 + mesh.integrate(change_g, neutral_potential_g)
            potential_g += neutral_potential_g

            def forces() -> Array:
                """V0 moves with the atoms, and so does the n0 in δn."""
                moving_potentials_cx = sphere_forces(mesh, potentials, change_g)
                return neutral_forces_cx + moving_potentials_cx - sphere_forces(mesh, grid.atoms, potential_g)

            return Contribution(neutral_energy + energy, potential_g, forces=forces)

        return evaluate

    def _neutral_atoms(self, system: System, team: Team) -> tuple[float, Array]:
        """E0, and this rank's share of its forces. Atoms whose potentials do not overlap do not interact."""
        positions_cx, kinds_c = system.symmetry.positions_cx, system.kinds_c
        reach = 2 * max(species.neutral_potential.cutoff for species in system.species if species.neutral_potential)
        tree, orbit_sizes_c = KDTree(positions_cx), system.symmetry.orbit_sizes_c
        energy, forces_cx = 0.0, np.zeros(positions_cx.shape)
        for atom in system.distinct_atoms[team.rank :: team.size]:
            near = np.array(tree.query_ball_point(positions_cx[atom], reach))
            near = near[~system.structure.ghost_c[near]]
            for kind in np.unique(kinds_c[near]):
                pair = self._atom_pair(kinds_c[atom], kind)
                offsets_px = positions_cx[near[kinds_c[near] == kind]] - positions_cx[atom]
                energy += orbit_sizes_c[atom] * pair(offsets_px).sum() / 2  # each pair is met from both ends
                for x, step_x in enumerate(_STEP * np.eye(3)):
                    rise = (pair(offsets_px + step_x) - pair(offsets_px - step_x)).sum()
                    forces_cx[atom, x] += orbit_sizes_c[atom] * rise / (2 * _STEP)
        return team.total(energy), forces_cx

    def add_to_kernel(self, space: Space) -> None:
        space.kernel.add_coulomb()


class _AtomPair:
    """The energy of two neutral atoms, Z Z'/R + ∫ n0 V0' + ∫ n0' V0 - (n0|n0'). At R = 0, twice an atom's own."""

    def __init__(self, one: Species, two: Species) -> None:
        assert one.neutral_density and one.neutral_potential and two.neutral_density and two.neutral_potential
        self._charges = one.valence * two.valence
        self._repulsion = TwoCentre([one.neutral_density], [two.neutral_density], "coulomb")
        self._first_in_second = TwoCentre([one.neutral_density], [two.neutral_potential], "overlap")
        self._second_in_first = TwoCentre([two.neutral_density], [one.neutral_potential], "overlap")

    def __call__(self, offsets_px: Array) -> Array:
        distances_p = np.linalg.norm(offsets_px, axis=1)
        ions_p = self._charges / np.where(distances_p > _SAME_PLACE, distances_p, np.inf)
        tables_pab = self._first_in_second(offsets_px) + self._second_in_first(offsets_px) - self._repulsion(offsets_px)
        return ions_p + 4 * np.pi * tables_pab[:, 0, 0]  # the tables hold Y_00 = 1/√(4π) twice
