"""Induced densities at some energies. Groups hand in their density matrices, and all ranks put them on the grid."""

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, ClassVar

import h5py
import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import solved_axes
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.cubes import BYTES_PER_POINT, write_cube
from mpi_tddft.grids.resampling import Splines
from mpi_tddft.observables.density_pictures import frame, isosurface_figure, slice_figure
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.field_sampler import FieldSampler, cube_axes
from mpi_tddft.observables.observable import ENERGY_TAG, Finding, Reading, View, energy_tag
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure
from mpi_tddft.settings.analysis import CUBES
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.model import response_model
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.units import BOHR_A, HARTREE_EV

log = logging.getLogger("mpi_tddft")

_STORED = 20
"""The bytes of a point in memory and in `result.h5`: two complex numbers and a real one."""
_FILES = {"density": 2, "potential": 2, "enhancement": 1}
"""The cube files of each quantity."""


def _disk_bytes(points: float, cubes: Iterable[str]) -> float:
    """Of one field, in its cube files and in `result.h5`."""
    return points * (_STORED + BYTES_PER_POINT * sum(_FILES[name] for name in cubes))


@dataclass(frozen=True, eq=False)
class InducedField(Finding):
    """The response to a field along one direction at one energy, on a cubic grid or on one plane of it."""

    STEMS = f"(density|potential|enhancement|profile|slice|isosurface)_{ENERGY_TAG}(_[xyz])?(_re|_im)?"
    UNITS: ClassVar[Mapping[str, str]] = {
        "origin_x": "Angstrom",
        "radii_r": "Angstrom",
        "density_ggg": "e/Angstrom^3 per V/Angstrom",
        "potential_ggg": "V per V/Angstrom",
        "enhancement_ggg": "1",
    }
    PICTURES: ClassVar[Mapping[str, str]] = {
        "density": "Run it with analysis.densities_eV set",
        "isosurface": "Run it with analysis.densities_eV set, and without analysis.slice_only",
    }

    energy_eV: float
    direction: str
    origin_x: Array
    """The first grid point, in Å."""
    spacing_A: float
    density_ggg: Array
    """The complex induced charge density in e/Å³ per V/Å. Its dipole is α."""
    potential_ggg: Array
    """The complex induced potential in V per V/Å."""
    enhancement_ggg: Array
    """The size of the total field over that of the applied one."""
    radii_r: Array
    """In Å."""
    profile_r: Array
    """The complex radial profile of the density. A slice has none."""
    cubes: str = " ".join(CUBES)
    """The quantities that get cube files."""

    @property
    def is_slice(self) -> bool:
        return 1 in self.density_ggg.shape

    @property
    def suffix(self) -> str:
        return f"_{energy_tag(self.energy_eV)}_{self.direction}"

    def tables(self) -> dict[str, dict[str, Array]]:
        if not self.is_slice:
            profile = {"re_density": self.profile_r.real, "im_density": self.profile_r.imag}
            return {f"profile{self.suffix}": {"radius_A": self.radii_r} | profile}
        points_xg = self.origin_x[:, None] + self.spacing_A * np.indices(self.density_ggg.shape).reshape(3, -1)
        columns = {f"{name}_A": points_g.round(6) for name, points_g in zip("xyz", points_xg, strict=True)}
        for name, values_ggg in (("density", self.density_ggg), ("potential", self.potential_ggg)):
            columns |= {f"re_{name}": values_ggg.real.ravel(), f"im_{name}": values_ggg.imag.ravel()}
        return {f"slice{self.suffix}": columns | {"enhancement": self.enhancement_ggg.ravel()}}

    def summary(self) -> dict[str, Any]:
        return {
            "energy_eV": self.energy_eV,
            "direction": self.direction,
            "points": self.density_ggg.shape,
            "cubes": self.cubes.split(),
            "disk_mb": round(_disk_bytes(self.density_ggg.size, self.cubes.split()) / 1e6, 1),
        }

    def draw(self, kind: str, view: View) -> Figure | None:
        if kind == "density":
            return slice_figure(self, view.structure)
        return None if self.is_slice else isosurface_figure(self, view.structure)

    def store(self, group: h5py.Group) -> None:
        super().store(group)
        if self.cubes == InducedField.cubes:  # the group is then as every release has written it
            del group.attrs["cubes"]

    def _in_atomic_units(self, quantity: str) -> dict[str, Array]:
        """What each of a quantity's cube files holds, by the end of its name."""
        if quantity == "enhancement":
            return {"": self.enhancement_ggg}
        if quantity == "density":
            values_ggg = self.density_ggg * (BOHR_A**2 * HARTREE_EV)
        else:
            values_ggg = self.potential_ggg / BOHR_A
        return {"_re": values_ggg.real, "_im": values_ggg.imag}

    def write(self, folder: Path, view: View) -> None:
        """Cube files in atomic units per atomic unit of field: their dipole is α in bohr³."""
        super().write(folder, view)
        grid = self.origin_x / BOHR_A, self.spacing_A / BOHR_A
        for quantity in self.cubes.split():
            for ending, values_ggg in self._in_atomic_units(quantity).items():
                name = f"{quantity}{self.suffix}{ending}"
                comment = f"mpi-tddft {name}, in atomic units for a unit field"
                write_cube(folder / f"{name}.cube", values_ggg, *grid, view.structure, comment, view.converged)


def _extent(job: Job, system: System) -> tuple[int, int, tuple[str, ...]]:
    """The number of fields, the points of each, and the quantities that get cube files."""
    given = job.analysis
    counts = sorted(map(len, cube_axes(system, given.cube_spacing_A / BOHR_A)))
    fields = len(given.densities_eV) * len(job.response.directions)
    return (fields, math.prod(counts[1:]), ()) if given.slice_only else (fields, math.prod(counts), given.cubes)


def describe_fields(job: Job, system: System) -> str:
    """What the job's densities take on disk, for the plan and the log."""
    fields, points, cubes = _extent(job, system)
    files = fields * sum(_FILES[name] for name in cubes)
    megabytes = fields * _disk_bytes(points, cubes) / 1e6
    size = f"{fields} field(s) of {points:,} points, {files} cube file(s), {megabytes:,.0f} MB on disk"
    return f"{size}. For less, set analysis.cubes or analysis.slice_only" if files else size


class InducedFields(LightObservable):
    finding = InducedField
    stage = "densities"
    collective = True

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint:
        """Rank 0 keeps every field. A point takes 0.2 µs to work out, and a byte 3 ns to write."""
        fields, points, cubes = _extent(job, system)
        sampler = FieldSampler.footprint(system, solved_axes(job, system))
        seconds = fields * (0.2e-6 * points + 3e-9 * _disk_bytes(points, cubes))
        seconds += len(job.analysis.densities_eV) * sampler.seconds
        return Footprint(_STORED * fields * points, sampler.passing + 60 * points, seconds)

    def read(self, sector: Sector, solution: Solution) -> list[tuple[float, int, Array]]:
        """The energy, the solved axis, and the induced density as [real and imaginary part, element]."""
        found = []
        for w, (d, axis) in product(self.detailed(sector), enumerate(self.axes(sector))):
            own_zue = sector.transitions.density(solution.induced(w, d))
            density_ze = np.zeros((2, self.state.pairs.size), np.float32)
            density_ze[:, sector.transitions.elements_e] = own_zue.sum(axis=1)
            found.append((float(sector.energies_w[w]), axis, sector.team.sum(density_ze, root=0)))
        return found

    def assemble(self, readings: list[Reading], world: Team) -> tuple[InducedField, ...]:
        log.info("Densities: %s", describe_fields(self.job, self.state))
        model = response_model(self.job, self.state, self.state.functional)
        sampler = FieldSampler(self.state, self.directions, self.job.analysis.cube_spacing_A / BOHR_A, model, world)
        fields = []
        for number, energy in enumerate(self.detailed_eV, 1):
            log.info("Density %d of %d, at %g eV", number, len(self.detailed_eV), energy, extra={"progress": True})
            found = {axis: parts_ze for reading in readings for at, axis, parts_ze in reading.value if at == energy}
            solved = sampler.solved(world.share(found))
            if world.rank == 0:
                fields += [self._field(sampler, solved, energy, direction) for direction in self.directions.images]
            del solved  # or those of two energies would be held
        return tuple(fields)

    def _field(
        self, sampler: FieldSampler, solved: dict[int, Splines], energy_eV: float, direction: str
    ) -> InducedField:
        given = self.job.analysis
        spacing = sampler.spacing
        along = "xyz".index(direction)
        axes = list(sampler.axes)
        kept = [slice(None)] * 3
        if given.slice_only:  # the field across the plane needs the planes beside it
            atoms_cx, _, (_, _, normal) = frame(direction, self.state.structure)
            axes[normal] = atoms_cx[:, normal].mean() / BOHR_A + spacing * np.arange(-1, 2)
            kept[normal] = slice(1, 2)
        density_ggg, potential_ggg = sampler.sample(solved, direction, axes)
        density_ggg = density_ggg[*kept] / (BOHR_A**2 * HARTREE_EV)
        offsets = [axis - origin for axis, origin in zip(axes, self.origin_x, strict=True)]
        radii_r, profile_r = np.zeros((2, 0)) if given.slice_only else _profile(density_ggg, offsets, along, spacing)
        return InducedField(
            energy_eV=energy_eV,
            direction=direction,
            origin_x=np.array([axis[part][0] for axis, part in zip(axes, kept, strict=True)]) * BOHR_A,
            spacing_A=spacing * BOHR_A,
            density_ggg=density_ggg,
            potential_ggg=potential_ggg[*kept] * BOHR_A,
            enhancement_ggg=_enhancement(potential_ggg, along, spacing)[*kept],
            radii_r=radii_r * BOHR_A,
            profile_r=profile_r,
            cubes="" if given.slice_only else " ".join(given.cubes),
        )


def _enhancement(potential_ggg: Array, along: int, spacing: float) -> Array:
    """|unit field - ∇ potential|."""
    squares_ggg = np.zeros(potential_ggg.shape, np.float32)
    for part_ggg, applied_x in ((potential_ggg.real, np.eye(3)[along].tolist()), (potential_ggg.imag, [0.0] * 3)):
        for applied, slope_ggg in zip(applied_x, np.gradient(part_ggg.copy(), spacing), strict=True):
            squares_ggg += (applied - slope_ggg) ** 2
    return np.sqrt(squares_ggg)


def _profile(density_ggg: Array, offsets: list[Array], along: int, spacing: float) -> tuple[Array, Array]:
    """Radii, and the amplitude of cos θ in each shell: the part of the density that carries the dipole."""
    places = np.ix_(*((offset / spacing).astype(np.float32) for offset in offsets))
    radii_ggg = np.sqrt(sum(place**2 for place in places))
    shell_g = radii_ggg.astype(int).ravel()
    count = int(max(np.abs(offset).max() for offset in offsets) / spacing)
    weighted_g = (density_ggg * (3 * places[along] / np.maximum(radii_ggg, 1e-9))).ravel()
    sums_r = np.bincount(shell_g, weighted_g.real) + 1j * np.bincount(shell_g, weighted_g.imag)
    radii_r = (np.arange(count) + 0.5) * spacing
    return radii_r, sums_r[:count] * spacing**2 / (4 * np.pi * radii_r**2)
