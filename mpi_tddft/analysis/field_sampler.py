"""The induced density, its potential and the field enhancement, on a cubic grid in the user's frame."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from mpi_tddft.analysis.data import InducedField
from mpi_tddft.analysis.medium import MediumPotential
from mpi_tddft.arrays import Array
from mpi_tddft.grids.mesh import Mesh, mirror_operations
from mpi_tddft.grids.mesh_functions import MeshOrbitals
from mpi_tddft.grids.poisson import coulomb_potential
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.spaces.grid import resolving_spacing
from mpi_tddft.symmetry.directions import Directions, Image
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.terms.term import Continuum
from mpi_tddft.units import BOHR_A, HARTREE_EV


class FieldSampler:
    """Densities are evaluated from the orbitals on a fine mesh, which the ranks share, and resampled on rank 0."""

    def __init__(self, state: GroundState, directions: Directions, origin_x: Array, spacing: float, team: Team) -> None:
        self._state, self._directions, self._origin_x, self._spacing = state, directions, origin_x, spacing
        positions_cx, reach_c = state.structure.positions_cx, state.orbitals.basis.reach_c[:, None]
        low_x, high_x = (positions_cx - reach_c).min(axis=0), (positions_cx + reach_c).max(axis=0)
        counts_x = np.ceil((high_x - low_x) / spacing).astype(int) + 1
        self._first_x = (low_x + high_x - (counts_x - 1) * spacing) / 2
        self._axes = [first + spacing * np.arange(count) for first, count in zip(self._first_x, counts_x, strict=True)]
        corners_cx = np.array(list(product(*(axis[[0, -1]] for axis in self._axes)))) - state.symmetry.origin_x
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
        self._medium: MediumPotential | None = None

    def immerse(self, medium: Continuum) -> None:
        """Let the potential and the enhancement include the polarization of a medium."""
        self._medium = MediumPotential(self._state, medium, self._mesh)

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
        width = 0.6 * np.sqrt(max((self._spacing / mesh.spacing) ** 2 - 1, 0.0))
        turn_xx = self._turn(image) / mesh.spacing
        offsets = np.ix_(*(axis - origin for axis, origin in zip(self._axes, mesh.symmetry.origin_x, strict=True)))
        places = [
            sum(t * o for t, o in zip(row, offsets, strict=True)) - first / mesh.spacing
            for row, first in zip(turn_xx, first_x, strict=True)
        ]
        return image.factor * map_coordinates(
            gaussian_filter(field, width), np.array(places, np.float32), mode="nearest"
        )

    def __call__(self, energy_eV: float, densities_x: Mapping[int, Array]) -> list[InducedField]:
        """On rank 0, a field for each direction, from the solved axes' induced electrons as [re and im, element]."""
        solved: dict[int, list[Array]] = {}
        for axis, parts_ze in densities_x.items():
            irrep = axis_irreps(self._state.symmetry)[axis]
            charges = [-self._orbitals.density(part_e, irrep) for part_e in parts_ze]
            potentials = [coulomb_potential(self._mesh, charge, irrep) for charge in charges]
            if self._medium:
                potentials = list(potentials + self._medium(np.array(charges), axis))
            solved[axis] = [self._whole(slab, irrep) for slab in (*charges, *potentials)]
        fields = []
        for direction, images in self._directions.images.items() if self._mesh.team.rank == 0 else ():
            parts = [np.sum([self._resample(solved[i.axis][part], i) for i in images], axis=0) for part in range(4)]
            fields.append(self._field(energy_eV, direction, parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]))
        return fields

    def _field(self, energy_eV: float, direction: str, density_ggg: Array, potential_ggg: Array) -> InducedField:
        along = "xyz".index(direction)
        squares_ggg = sum(
            np.abs((x == along) - np.gradient(potential_ggg, self._spacing, axis=x)) ** 2 for x in range(3)
        )
        density_ggg = density_ggg / (BOHR_A**2 * HARTREE_EV)
        offsets = np.ix_(*(axis - origin for axis, origin in zip(self._axes, self._origin_x, strict=True)))
        radii_ggg = np.sqrt(sum(offset**2 for offset in offsets))
        shell_g = (radii_ggg / self._spacing).astype(int).ravel()
        count = int(max(np.abs(offset).max() for offset in offsets) / self._spacing)
        # The profile is the amplitude of cos θ in each shell: the part of the density that carries the dipole.
        weighted_g = (3 * density_ggg * offsets[along] / np.maximum(radii_ggg, 1e-9)).ravel()
        sums_r = np.bincount(shell_g, weighted_g.real) + 1j * np.bincount(shell_g, weighted_g.imag)
        radii_r = (np.arange(count) + 0.5) * self._spacing
        profile_r = sums_r[:count] * self._spacing**2 / (4 * np.pi * radii_r**2)
        return InducedField(
            energy_eV=energy_eV,
            direction=direction,
            origin_x=self._first_x * BOHR_A,
            spacing_A=self._spacing * BOHR_A,
            density_ggg=density_ggg.astype(np.complex64),
            potential_ggg=(potential_ggg * BOHR_A).astype(np.complex64),
            enhancement_ggg=np.sqrt(squares_ggg).astype(np.float32),
            radii_r=radii_r * BOHR_A,
            profile_r=profile_r,
        )
