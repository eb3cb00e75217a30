"""The induced density and its potential, on a cubic grid in the user's frame."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from mpi_tddft.arrays import Array
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.mesh import Mesh, mirror_operations
from mpi_tddft.grids.mesh_functions import MeshOrbitals
from mpi_tddft.grids.poisson import coulomb_potential
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.spaces.grid import resolving_spacing
from mpi_tddft.symmetry.directions import Directions, Image
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.terms.term import Model


def _box(system: System) -> tuple[Array, Array]:
    """The corners of the box that holds all orbitals."""
    reach_c = system.orbitals.basis.reach_c[:, None]
    return (system.structure.positions_cx - reach_c).min(axis=0), (system.structure.positions_cx + reach_c).max(axis=0)


class FieldSampler:
    """Densities are evaluated from the orbitals on a fine mesh, which the ranks share, and resampled on rank 0."""

    def __init__(self, state: GroundState, directions: Directions, spacing: float, model: Model, team: Team) -> None:
        self._state = state
        self._directions = directions
        self.spacing = spacing
        low_x, high_x = _box(state)
        counts_x = np.ceil((high_x - low_x) / spacing).astype(int) + 1
        self.first_x = (low_x + high_x - (counts_x - 1) * spacing) / 2
        self.axes = [first + spacing * np.arange(count) for first, count in zip(self.first_x, counts_x, strict=True)]
        corners_cx = np.array(list(product(*(axis[[0, -1]] for axis in self.axes)))) - state.symmetry.origin_x
        seen_cx = np.concatenate([corners_cx @ self._turn(i).T for own in directions.images.values() for i in own])
        fine = resolving_spacing(state)
        axes = [
            (np.arange(np.floor(seen.min() / fine) - 8, np.ceil(seen.max() / fine) + 8) + 0.5) * fine
            if mirror is None
            else (np.arange(np.ceil(np.abs(seen).max() / fine) + 8) + 0.5) * fine
            for seen, mirror in zip(seen_cx.T, mirror_operations(state.symmetry), strict=True)
        ]
        self._mesh = Mesh(fine, axes, state.symmetry, even_bounds(len(axes[0]), team.size), team)
        self._orbitals = MeshOrbitals(state.pairs, self._mesh)
        self._medium = model.medium.on_mesh(state, self._mesh) if model.medium else None

    @staticmethod
    def footprint(system: System, spacing: float, axes: int) -> tuple[float, Footprint]:
        """The points of a cube, and the cost of one energy. A point of the fine mesh takes 0.6 µs for each field."""
        sides_x = np.ptp(_box(system), axis=0)
        points = float(np.prod(sides_x / spacing + 1))
        fine = float(np.prod(sides_x / resolving_spacing(system)))
        seconds = 0.6e-6 * 2 * axes * fine / len(system.symmetry.signs_sx)
        return points, Footprint(passing=4 * (4 * axes + 3) * fine + 100 * points, seconds=seconds)

    def _turn(self, image: Image) -> Array:
        """From the user's frame to where the solved axis has the response that the image has there."""
        symmetry = self._state.symmetry
        return symmetry.point_group_oxx[image.operation].T @ symmetry.rotation_xx

    def _whole(self, slab: Array, irrep: int) -> Array:
        """On rank 0, the field with its mirror images."""
        field = np.concatenate(self._mesh.team.gather(slab) or [slab[:0]])
        for axis, parity in enumerate(self._mesh.parities(irrep)):
            field = np.concatenate([parity * np.flip(field, axis), field], axis) if parity else field
        return field

    def _resample(self, field: Array, image: Image) -> Array:
        mesh = self._mesh
        first_x = np.array([-axis[-1] if p else axis[0] for axis, p in zip(mesh.axes, mesh.parities(0), strict=True)])
        # Smoothing to the coarser spacing keeps the charge and the dipole, which plain sampling would not.
        width = 0.6 * np.sqrt(max((self.spacing / mesh.spacing) ** 2 - 1, 0.0))
        turn_xx = self._turn(image) / mesh.spacing
        offsets = np.ix_(*(axis - origin for axis, origin in zip(self.axes, mesh.symmetry.origin_x, strict=True)))
        places = [
            sum(t * o for t, o in zip(row, offsets, strict=True)) - first / mesh.spacing
            for row, first in zip(turn_xx, first_x, strict=True)
        ]
        return image.factor * map_coordinates(
            gaussian_filter(field, width), np.array(places, np.float32), mode="nearest"
        )

    def __call__(self, densities_x: Mapping[int, Array]) -> Iterator[tuple[str, list[Array]]]:
        """From the solved axes' induced electrons as [real and imaginary part, element].

        On rank 0 each direction follows, with the two parts of its charge density and then those of its potential.
        """
        solved: dict[int, list[Array]] = {}
        for axis, parts_ze in densities_x.items():
            irrep = axis_irreps(self._state.symmetry)[axis]
            charges = [-self._orbitals.density(part_e, irrep) for part_e in parts_ze]
            potentials = [coulomb_potential(self._mesh, charge, irrep) for charge in charges]
            if self._medium:
                potentials = list(potentials + self._medium(np.array(charges), axis))
            solved[axis] = [self._whole(slab, irrep) for slab in (*charges, *potentials)]
        for direction, images in self._directions.images.items() if self._mesh.team.rank == 0 else ():
            yield direction, [np.sum([self._resample(solved[i.axis][n], i) for i in images], axis=0) for n in range(4)]
