"""A point emitter at several places, and which parts of its potential must be solved in each irrep."""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import Perturbation
from mpi_tddft.drives.places import Places
from mpi_tddft.drives.point_dipoles import PointDipoles
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Drives, Sector
from mpi_tddft.symmetry.irreps import characters

_SAME_PLACE = 1e-3
"""In bohr. Places this near count as one."""
_SAME_DIRECTION = 1e-4


class Emitters(Perturbation):
    """One drive for each place P. All places of an irrep share one subspace."""

    checkpoint = "emitter_"
    sharing_power = 0.35  # measured on 64 places round Ag13

    def __init__(self, job: Job, system: System) -> None:
        super().__init__(job, system)
        self.places = Places(job.emitter.points_A, system, "emitter.points_A")
        direction_x = np.array(job.emitter.direction) / np.abs(job.emitter.direction).max()
        self.users_direction_x = direction_x / np.linalg.norm(direction_x)
        self.direction_x = system.symmetry.rotation_xx @ self.users_direction_x
        self.scales_P = 1 / np.sqrt(np.mean(self.places.couplings_Pc**2, axis=1))
        """The moment that gives about a unit field on the atoms. Near and far places then converge alike."""
        self.solved_as_P = np.array([self._first_image(point_x) for point_x in self.places.points_Px])
        """Emitters that the point group exchanges have the same rates, so only the first of them is solved."""
        solved = np.unique(self.solved_as_P).tolist()
        in_irrep = [[P for P in solved if self._has_part(P, signs_s)] for signs_s in characters(system.symmetry)]
        self._places_q = {irrep: places for irrep, places in enumerate(in_irrep) if places}

    def _first_image(self, point_x: Array) -> int:
        """A reversed dipole has the same rates."""
        operations_oxx = self.system.symmetry.point_group_oxx
        across_o = np.linalg.norm(np.cross(operations_oxx @ self.direction_x, self.direction_x), axis=1)
        images_ox = operations_oxx[across_o < _SAME_DIRECTION] @ point_x
        distances_Po = np.linalg.norm(self.places.points_Px[:, None] - images_ox, axis=2)
        return int(np.argmax(distances_Po.min(axis=1) < _SAME_PLACE))

    def _has_part(self, place: int, characters_s: Array) -> bool:
        """Whether the images of the dipole that stay at its place, with the signs of an irrep, leave any moment."""
        signs_sx = self.system.symmetry.signs_sx
        point_x = self.places.points_Px[place]
        stays_s = np.linalg.norm(signs_sx * point_x - point_x, axis=1) < _SAME_PLACE
        return bool(np.linalg.norm((characters_s * stays_s) @ signs_sx * self.direction_x) > _SAME_DIRECTION)

    def drive_counts(self) -> dict[int, int]:
        return {irrep: len(places) for irrep, places in self._places_q.items()}

    def solved_in(self, sector: Sector) -> list[int]:
        """The place of each of the sector's drives."""
        return [self._places_q[sector.irrep][d] for d in sector.drives]

    def dipole(self, place: int) -> PointDipoles:
        return PointDipoles(self.places.points_Px[place], self.scales_P[place] * self.direction_x[None])

    def drives(self, sector: Sector) -> Drives:
        potentials_dm = np.concatenate([self.dipole(place).vectors(sector.space) for place in self.solved_in(sector)])
        return Drives.constant(potentials_dm, len(sector.energies_w))
