"""The near field of light at some points, and the charge that it moves onto each group, against the energy.

Both are observers of the response to light. A field's is the potential of a point dipole, and a charge's is 1 on the
group. The response to a direction is a sum of images of the solved axes, so each is observed where those images lie.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.places import Places
from mpi_tddft.drives.point_dipoles import PointDipoles
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.near_field_results import NearField
from mpi_tddft.observables.observable import Reading
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import BLOCK, Sector, Solution
from mpi_tddft.structure.sets import centre_sets
from mpi_tddft.structure.sites import with_ghosts
from mpi_tddft.symmetry.directions import Directions, plan_directions
from mpi_tddft.symmetry.irreps import characters
from mpi_tddft.units import FORCE_EV_A

MOST_OBSERVERS = 96
"""An observer takes the memory of a vector of the subspace. With more than these, only a sample of the points watches
the convergence, and all are then read from the induced density, at one product with χ0 for each energy."""
_KEY = "analysis.field_points_A"


def _operations(directions: Directions, axes: list[int]) -> list[int]:
    """Those that turn some solved axes into the user's directions."""
    return sorted({image.operation for images in directions.images.values() for image in images if image.axis in axes})


def _stride(job: Job, operations: int) -> int:
    """Every so many-th point has observers."""
    return -(-3 * operations * len(job.analysis.field_points_A) // MOST_OBSERVERS)


def _group_shares(job: Job, system: System) -> dict[str, Array]:
    """Each centre's share in each group. A ghost that no group names counts with its nearest atoms."""
    structure = system.structure
    sets = centre_sets(structure, (), job.analysis.groups)
    shares_cP = (
        np.array([sets[f"group_{name}"] for name in job.analysis.groups], float).reshape(-1, len(system.kinds_c)).T
    )
    unnamed_c = structure.ghost_c & ~shares_cP.any(axis=1)
    shares_cP[unnamed_c] = with_ghosts(structure, shares_cP)[unnamed_c]
    return dict(zip(job.analysis.groups, shares_cP.T, strict=True))


class FieldPoints(LightObservable):
    finding = NearField
    needs_true_states = True

    def __init__(self, job: Job, state: GroundState, detailed_eV: list[float]) -> None:
        super().__init__(job, state, detailed_eV)
        self._places = Places(job.analysis.field_points_A, state, _KEY)
        self._groups = _group_shares(job, state)
        # The solver holds observers to a share of α. So each is scaled until its response is about as large.
        self._moments_P = 1 / self._places.couplings_Pc.mean(axis=1)
        self._length = 1 + np.ptp(state.symmetry.positions_cx, axis=0).max()

    @staticmethod
    def demands(job: Job, system: System) -> tuple[int, int]:
        points = len(Places(job.analysis.field_points_A, system, _KEY).points_Px)
        directions = plan_directions(system.symmetry, job.response.directions)
        axes = max(directions.axes_q.values(), key=lambda axes: len(_operations(directions, axes)))
        operations = len(_operations(directions, axes))
        stride = _stride(job, operations)
        return operations * (3 * -(-points // stride) + len(job.analysis.groups)) // len(axes), stride > 1

    def _dipoles(self, place: int, operation: int) -> PointDipoles:
        """Those that observe the user's x, y and z at a point, in the image of a solved axis under an operation."""
        symmetry = self.state.symmetry
        turn_xx = symmetry.point_group_oxx[operation]
        moments_fx = self._moments_P[place] * symmetry.rotation_xx.T @ turn_xx
        return PointDipoles(self._places.points_Px[place] @ turn_xx, moments_fx)

    def _operators(self, sector: Sector, stride: int = 1) -> Iterator[Array]:
        """For each operation, the three potentials of each point and then that of each group."""
        space = sector.space
        symmetry = self.state.symmetry
        places = np.sort(np.argsort(self._moments_P, kind="stable")[::stride])  # a sample begins with the nearest
        for operation in _operations(self.directions, self.axes(sector)):
            for place in places:
                yield from self._dipoles(place, operation).vectors(space)
            for share_c in self._groups.values():
                turned_c = share_c[symmetry.point_images_oc[operation]]
                part_c = characters(symmetry)[sector.irrep] @ turned_c[symmetry.images_sc] / len(symmetry.images_sc)
                yield space.fold(self._length * part_c[space.sites.centre_m] * space.sites.moments_mx[:, 0])

    def _stride(self, sector: Sector) -> int:
        return _stride(self.job, len(_operations(self.directions, self.axes(sector))))

    def observers(self, sector: Sector) -> Iterator[Array]:
        return map(sector.amplitudes, _in_blocks(self._operators(sector, self._stride(sector))))

    def _from_densities(self, sector: Sector, solution: Solution) -> Array:
        """The response of all operators, as [energy, drive, operator]."""
        shape = len(sector.energies_w), len(sector.drives)
        induced = chain.from_iterable(solution.induced(w, d) for w, d in np.ndindex(shape))
        density_vm = np.concatenate([sector.densities(block_vt) for block_vt in _in_blocks(induced)])
        found_vP = np.hstack([density_vm @ block_fm.T for block_fm in _in_blocks(self._operators(sector))])
        found_wdzP = -sector.team.sum(found_vP.astype(float)).reshape(*shape, 2, -1)
        return found_wdzP[:, :, 0] + 1j * found_wdzP[:, :, 1]

    def read(self, sector: Sector, solution: Solution) -> Array:
        """These axes' share of the scaled responses, as [energy, user's direction, operator]."""
        axes = self.axes(sector)
        operations = _operations(self.directions, axes)
        observed_wdP = solution.observed_wdP if self._stride(sector) == 1 else self._from_densities(sector, solution)
        points = len(self._moments_P)
        width = 3 * points + len(self._groups)
        observed_wdoP = observed_wdP.reshape(len(sector.energies_w), len(axes), len(operations), width)
        found_wdP = np.zeros((len(sector.energies_w), len(self.directions.images), width), complex)
        for number, images in enumerate(self.directions.images.values()):
            for image in (image for image in images if image.axis in axes):
                dipoles = (self._dipoles(place, image.operation) for place in range(points))
                wall_P = np.concatenate([sector.space.ambient.to_light(one, image.axis) for one in dipoles])
                own_wP = observed_wdoP[:, axes.index(image.axis), operations.index(image.operation)]
                found_wdP[:, number] += image.factor * (own_wP + np.pad(wall_P, (0, len(self._groups))))
        return found_wdP

    def assemble(self, readings: list[Reading], world: Team) -> NearField:
        directions = self.job.response.directions
        found_wdP = self.on_spectrum(readings, [reading.value for reading in readings])
        fields_wdP, charges_wdP = np.split(found_wdP, [3 * len(self._moments_P)], axis=2)
        induced_wdPx = fields_wdP.reshape(*found_wdP.shape[:2], -1, 3) / self._moments_P[:, None]
        applied_dx = np.eye(3)[["xyz".index(direction) for direction in directions]]
        return NearField(
            energies_w=self.job.response.energies_eV(),
            points_Px=self._places.users_points_Px,
            directions=directions,
            field_Pdwx=induced_wdPx.transpose(2, 1, 0, 3) + applied_dx[:, None],
            charges=dict(zip(self._groups, charges_wdP.T / (self._length * FORCE_EV_A), strict=True)),
        )


def _in_blocks(vectors: Iterator[Array]) -> Iterator[Array]:
    while block := list(islice(vectors, BLOCK)):
        yield np.array(block)
