"""The induced density and its potential, on a cubic grid in the user's frame."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.mesh import Mesh, mirror_operations
from mpi_tddft.grids.mesh_functions import MeshOrbitals
from mpi_tddft.grids.poisson import coulomb_potential
from mpi_tddft.grids.resampling import FIELDS, Splines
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


def cube_axes(system: System, spacing: float) -> list[Array]:
    """The points of a cube along x, y and z."""
    low_x, high_x = _box(system)
    counts_x = np.ceil((high_x - low_x) / spacing).astype(int) + 1
    first_x = (low_x + high_x - (counts_x - 1) * spacing) / 2
    return [first + spacing * np.arange(count) for first, count in zip(first_x, counts_x, strict=True)]


class FieldSampler:
    """Densities are evaluated from the orbitals on a fine mesh, which the ranks share, and resampled on rank 0."""

    def __init__(self, state: GroundState, directions: Directions, spacing: float, model: Model, team: Team) -> None:
        self._state = state
        self._directions = directions
        self.spacing = spacing
        self.axes = cube_axes(state, spacing)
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
    def footprint(system: System, axes: int) -> Footprint:
        """Of one energy. A point of the fine mesh takes 0.6 µs for each part of a density."""
        fine = float(np.prod(np.ptp(_box(system), axis=0) / resolving_spacing(system)))
        halved = fine / 2 ** sum(mirror is not None for mirror in mirror_operations(system.symmetry))
        seconds = 0.6e-6 * 2 * axes * fine / len(system.symmetry.signs_sx)
        return Footprint(passing=4 * (FIELDS * (axes + 2) + 3) * halved, seconds=seconds)

    def _turn(self, image: Image) -> Array:
        """From the user's frame to where the solved axis has the response that the image has there."""
        symmetry = self._state.symmetry
        return symmetry.point_group_oxx[image.operation].T @ symmetry.rotation_xx

    def solved(self, densities_x: Mapping[int, Array]) -> dict[int, Splines]:
        """On rank 0, the solved axes' fields, from their induced electrons as [real and imaginary part, element]."""
        mesh = self._mesh
        splines = {}
        for axis, parts_ze in densities_x.items():
            irrep = axis_irreps(self._state.symmetry)[axis]
            charges = [-self._orbitals.density(part_e, irrep) for part_e in parts_ze]
            potentials = [coulomb_potential(mesh, charge, irrep) for charge in charges]
            if self._medium:
                potentials = list(potentials + self._medium(np.array(charges), axis))
            slabs = [mesh.team.gather(slab) for slab in (*charges, *potentials)]
            if mesh.team.rank == 0:
                splines[axis] = Splines(mesh, irrep, [np.concatenate(own) for own in slabs], self.spacing)
        return splines

    def sample(self, solved: Mapping[int, Splines], direction: str, axes: list[Array]) -> tuple[Array, Array]:
        """The complex charge density and potential for one direction, on the cube's axes or on a part of them."""
        fields = np.zeros((*map(len, axes), FIELDS), np.float32)
        first_x = np.array([axis[0] for axis in axes]) - self._state.symmetry.origin_x
        for image in self._directions.images[direction]:
            turn_xx = self._turn(image)
            solved[image.axis].add_to(fields, turn_xx @ first_x, self.spacing * turn_xx, image.factor)
        both = fields.view(np.complex64)
        return both[..., 0], both[..., 1]

    def on_cube(self, density_e: Array, irrep: int) -> Array:
        """On rank 0, one real density of any irrep. The directions must hold an image that is not turned."""
        mesh, symmetry = self._mesh, self._state.symmetry
        fields = np.zeros((*map(len, self.axes), FIELDS), np.float32)
        if slabs := mesh.team.gather(self._orbitals.density(density_e, irrep)):
            first_x = symmetry.rotation_xx @ (np.array([axis[0] for axis in self.axes]) - symmetry.origin_x)
            splines = Splines(mesh, irrep, [np.concatenate(slabs)] * FIELDS, self.spacing)
            splines.add_to(fields, first_x, self.spacing * symmetry.rotation_xx, 1.0)
        return fields[..., 0].copy()
