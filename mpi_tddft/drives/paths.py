"""The straight paths of a beam, and which parts of their potentials must be solved in each irrep.

An electron of speed v along z, at ρ = b, has at the frequency ω the potential

    V = (2/v) K₀(q |ρ - b|) exp(iqz),   q = ω/v.

Its real and its imaginary part are two drives. With z counted from the point nearest to the centre of symmetry, the
first is even in z and the second odd.
"""

import numpy as np
from scipy.special import k0, k1

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.symmetry.irreps import characters
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

_SAME_PLACE = 1e-3
"""In bohr. Paths this near count as one."""
_SAME_DIRECTION = 1e-4
_ATOM_SIZE = 2.0
"""In bohr. The field of a path that meets an atom is taken at this distance, where it sets the drive's scale."""
_FAINTEST = 1e-100
"""A field below this is not scaled up, for its square would underflow."""


class Paths:
    """The axis P runs over the paths. Vectors are in the symmetry frame, unless they are called the user's."""

    def __init__(self, job: Job, system: System) -> None:
        given = job.beam
        self._symmetry = system.symmetry
        self.users_points_Px = np.array(given.points_A, float)
        if given.scan_paths:
            self.users_points_Px = np.linspace(self.users_points_Px[0], self.users_points_Px[1], given.scan_paths)
        direction_x = np.array(given.direction) / np.abs(given.direction).max()
        self.users_direction_x = direction_x / np.linalg.norm(direction_x)
        self.direction_x = self._symmetry.rotation_xx @ self.users_direction_x
        points_Px = (self.users_points_Px / BOHR_A - self._symmetry.origin_x) @ self._symmetry.rotation_xx.T
        self.feet_Px = self.across(points_Px)
        """The point of each path that is nearest to the centre of symmetry."""
        kinetic = 1000 * given.energy_keV / HARTREE_EV / LIGHT_SPEED**2  # over the energy at rest
        self.speed = LIGHT_SPEED * np.sqrt(kinetic * (kinetic + 2)) / (kinetic + 1)
        self.atoms_cx = self._symmetry.positions_cx[~system.structure.ghost_c]
        energies_w = job.response.energies_eV()
        self._lowest_eV = min(energies_w[energies_w > 0], default=job.response.step_eV)
        self.solved_as_P = np.array([self._first_image(foot_x) for foot_x in self.feet_Px])
        """Paths that the point group exchanges have one loss, so only the first of them is solved."""
        self.drives_q = self._drives()
        """For each irrep with any, the path of each drive, and 0 for its real or 1 for its imaginary part."""

    def across(self, vectors_gx: Array) -> Array:
        """The vectors without their parts along the paths."""
        return vectors_gx - np.outer(vectors_gx @ self.direction_x, self.direction_x)

    def distances(self, path: int, points_gx: Array) -> Array:
        return np.linalg.norm(self.across(points_gx) - self.feet_Px[path], axis=1)

    def wavenumbers(self, energies_w: Array) -> Array:
        """q. At ω = 0, where K₀ has no limit and nothing is lost, that of the next energy stands in."""
        return np.maximum(energies_w, self._lowest_eV) / HARTREE_EV / self.speed

    def scale(self, path: int) -> float:
        """The factor that gives K₀ exp(iqz) about a unit field on the atoms. Near and far paths then converge alike."""
        q = self.wavenumbers(np.zeros(1))[0]
        reduced_c = q * np.hypot(self.distances(path, self.atoms_cx), _ATOM_SIZE)
        return 1 / max(q * np.sqrt(np.mean(k0(reduced_c) ** 2 + k1(reduced_c) ** 2)), _FAINTEST)

    def _senses(self, operations_oxx: Array, foot_x: Array, onto_x: Array) -> Array:
        """1 for an operation that takes one path onto another, -1 if it also reverses the beam, and else 0."""
        turned_ox = operations_oxx @ self.direction_x
        parallel_o = np.linalg.norm(self.across(turned_ox), axis=1) < _SAME_DIRECTION
        meets_o = np.linalg.norm(operations_oxx @ foot_x - onto_x, axis=1) < _SAME_PLACE
        return np.rint(turned_ox @ self.direction_x) * (parallel_o & meets_o)

    def _first_image(self, foot_x: Array) -> int:
        """A reversed beam has the conjugate potential, and so the same loss."""
        operations_oxx = self._symmetry.point_group_oxx
        return next(n for n, other_x in enumerate(self.feet_Px) if self._senses(operations_oxx, foot_x, other_x).any())

    def _drives(self) -> dict[int, list[tuple[int, int]]]:
        """A part lies only in the irreps that have its own signs under the operations that keep its path."""
        operations_sxx = self._symmetry.signs_sx[:, None] * np.eye(3)
        drives_q = {}
        senses = {int(P): self._senses(operations_sxx, self.feet_Px[P], self.feet_Px[P]) for P in self.solved_as_P}
        for irrep, characters_s in enumerate(characters(self._symmetry)):
            drives_q[irrep] = [
                (path, part)
                for part in (0, 1)
                for path, senses_s in senses.items()
                if np.all((characters_s == senses_s**part) | (senses_s == 0))
            ]
        return {irrep: drives for irrep, drives in drives_q.items() if drives}
