"""Induced densities at some energies. Groups hand in their density matrices, and all ranks put them on the grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy.spatial.transform import Rotation

from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import solved_axes
from mpi_tddft.export import NOT_CONVERGED
from mpi_tddft.files import atomic
from mpi_tddft.footprint import Footprint
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.field_sampler import FieldSampler
from mpi_tddft.observables.observable import ENERGY_TAG, Finding, Reading, View, energy_tag
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure, new_figure
from mpi_tddft.plots.isosurfaces import NEGATIVE, POSITIVE, render
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.model import response_model
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.structure.model import Structure
from mpi_tddft.units import BOHR_A, HARTREE_EV

_MARGIN_A = 4.5
"""How much of the vacuum round the atoms a slice shows."""


@dataclass(frozen=True, eq=False)
class InducedField(Finding):
    """The response to a field along one direction at one energy, on a cubic grid."""

    STEMS = f"(density|potential|enhancement|profile|isosurface)_{ENERGY_TAG}(_[xyz])?(_re|_im)?"
    UNITS: ClassVar[Mapping[str, str]] = {
        "origin_x": "Angstrom",
        "radii_r": "Angstrom",
        "density_ggg": "e/Angstrom^3 per V/Angstrom",
        "potential_ggg": "V per V/Angstrom",
        "enhancement_ggg": "1",
    }
    PICTURES: ClassVar = dict.fromkeys(("density", "isosurface"), "Run it with analysis.densities_eV set")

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
    """The complex radial profile of the density."""

    @property
    def suffix(self) -> str:
        return f"_{energy_tag(self.energy_eV)}_{self.direction}"

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {"radius_A": self.radii_r, "re_density": self.profile_r.real, "im_density": self.profile_r.imag}
        return {f"profile{self.suffix}": columns}

    def draw(self, kind: str, view: View) -> Figure:
        return (slice_figure if kind == "density" else isosurface_figure)(self, view.structure)

    def write(self, folder: Path, view: View) -> None:
        """Cube files in atomic units per atomic unit of field: their dipole is α in bohr³."""
        from ase import Atoms
        from ase.io.cube import write_cube

        super().write(folder, view)
        structure = view.structure
        real_c = ~structure.ghost_c
        box_x = np.array(self.density_ggg.shape) * self.spacing_A
        atoms = Atoms(structure.numbers_c[real_c], structure.positions_cx[real_c] * BOHR_A, cell=box_x)
        density_ggg = self.density_ggg * (BOHR_A**2 * HARTREE_EV)
        potential_ggg = self.potential_ggg / BOHR_A
        cubes = {
            f"density{self.suffix}_re": density_ggg.real,
            f"density{self.suffix}_im": density_ggg.imag,
            f"potential{self.suffix}_re": potential_ggg.real,
            f"potential{self.suffix}_im": potential_ggg.imag,
            f"enhancement{self.suffix}": self.enhancement_ggg,
        }
        for name, values_ggg in cubes.items():
            comment = f"mpi-tddft {name}, in atomic units for a unit field"
            comment += "" if view.converged else f". {NOT_CONVERGED}"
            with atomic(folder / f"{name}.cube") as path, open(path, "w") as file:
                write_cube(file, atoms, values_ggg, origin=self.origin_x, comment=comment)


class InducedFields(LightObservable):
    finding = InducedField
    stage = "densities"
    collective = True

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint:
        """Rank 0 keeps every cube, at 20 bytes a point, and takes 2.6 µs to write one."""
        energies = len(job.analysis.densities_eV)
        points, sampler = FieldSampler.footprint(system, job.analysis.cube_spacing_A / BOHR_A, solved_axes(job, system))
        cubes = energies * len(job.response.directions) * points
        return Footprint(20 * cubes, sampler.passing, energies * sampler.seconds + 2.6e-6 * cubes)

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
        model = response_model(self.job, self.state, self.state.functional)
        sample = FieldSampler(self.state, self.directions, self.job.analysis.cube_spacing_A / BOHR_A, model, world)
        fields = []
        for energy in self.detailed_eV:
            found = {axis: parts_ze for reading in readings for at, axis, parts_ze in reading.value if at == energy}
            fields += [self._field(sample, energy, *one) for one in sample(world.share(found))]
        return tuple(fields)

    def _field(self, sample: FieldSampler, energy_eV: float, direction: str, parts: list[Array]) -> InducedField:
        spacing = sample.spacing
        density_ggg = parts[0] + 1j * parts[1]
        potential_ggg = parts[2] + 1j * parts[3]
        along = "xyz".index(direction)
        squares_ggg = sum(np.abs((x == along) - np.gradient(potential_ggg, spacing, axis=x)) ** 2 for x in range(3))
        density_ggg = density_ggg / (BOHR_A**2 * HARTREE_EV)
        offsets = np.ix_(*(axis - origin for axis, origin in zip(sample.axes, self.origin_x, strict=True)))
        radii_ggg = np.sqrt(sum(offset**2 for offset in offsets))
        shell_g = (radii_ggg / spacing).astype(int).ravel()
        count = int(max(np.abs(offset).max() for offset in offsets) / spacing)
        # The profile is the amplitude of cos θ in each shell: the part of the density that carries the dipole.
        weighted_g = (3 * density_ggg * offsets[along] / np.maximum(radii_ggg, 1e-9)).ravel()
        sums_r = np.bincount(shell_g, weighted_g.real) + 1j * np.bincount(shell_g, weighted_g.imag)
        radii_r = (np.arange(count) + 0.5) * spacing
        profile_r = sums_r[:count] * spacing**2 / (4 * np.pi * radii_r**2)
        return InducedField(
            energy_eV=energy_eV,
            direction=direction,
            origin_x=sample.first_x * BOHR_A,
            spacing_A=spacing * BOHR_A,
            density_ggg=density_ggg.astype(np.complex64),
            potential_ggg=(potential_ggg * BOHR_A).astype(np.complex64),
            enhancement_ggg=np.sqrt(squares_ggg).astype(np.float32),
            radii_r=radii_r * BOHR_A,
            profile_r=profile_r,
        )


def _frame(induced: InducedField, structure: Structure) -> tuple[Array, Array, list[int]]:
    """The atoms in Å, their numbers, and the axes that point right (the field), up (the wider) and at the viewer."""
    positions_cx = structure.positions_cx[~structure.ghost_c] * BOHR_A
    right = "xyz".index(induced.direction)
    others = sorted({0, 1, 2} - {right}, key=lambda axis: -round(np.ptp(positions_cx[:, axis]), 1))
    return positions_cx, structure.numbers_c[~structure.ghost_c], [right, *others]


def _saturation(values_gg: Array) -> float:
    """The end of the colour scale. The few points at the d shells would otherwise hide the charge on the surface."""
    sizes_gg = abs(values_gg)
    return float(np.quantile(sizes_gg[sizes_gg >= 0.01 * sizes_gg.max()], 0.97)) or 1.0


def slice_figure(induced: InducedField, structure: Structure) -> Figure:
    """The density and the field enhancement in a plane through the centre that holds the applied field."""
    from matplotlib.ticker import MaxNLocator

    positions_cx, _, (right, up, normal) = _frame(induced, structure)
    shape = induced.density_ggg.shape
    spacing = induced.spacing_A
    depth = positions_cx[:, normal].mean()
    place = np.clip((depth - induced.origin_x[normal]) / spacing, 0, shape[normal] - 1)
    weights_g = np.maximum(1 - abs(np.arange(shape[normal]) - place), 0)
    density_gg, enhancement_gg = (
        values_ggg.transpose(up, right, normal) @ weights_g
        for values_ggg in (induced.density_ggg, induced.enhancement_ggg)
    )
    left, bottom = induced.origin_x[[right, up]] - spacing / 2
    extent = (left, left + shape[right] * spacing, bottom, bottom + shape[up] * spacing)
    near_cx = positions_cx[abs(positions_cx[:, normal] - depth) < 0.8]
    xlim, ylim = (
        (max(low, positions_cx[:, axis].min() - _MARGIN_A), min(high, positions_cx[:, axis].max() + _MARGIN_A))
        for axis, (low, high) in ((right, extent[:2]), (up, extent[2:]))
    )

    figure = new_figure(10, 1.5 + 2.8 * np.clip(np.ptp(ylim) / np.ptp(xlim), 0.3, 1.6))
    panels = (
        ("Re δρ (e/Å³ per V/Å)", density_gg.real, True),
        ("Im δρ (e/Å³ per V/Å)", density_gg.imag, True),
        ("Field enhancement", enhancement_gg, False),
    )
    for axes, (label, values_gg, signed) in zip(figure.subplots(1, 3), panels, strict=True):
        limit = _saturation(values_gg) if signed else values_gg.max() or 1.0
        scale = {"cmap": "RdBu_r", "vmin": -limit} if signed else {"cmap": "inferno", "vmin": 0}
        image = axes.imshow(values_gg, origin="lower", extent=extent, interpolation="bicubic", vmax=limit, **scale)
        axes.scatter(near_cx[:, right], near_cx[:, up], s=9, color="0.2", edgecolors="white", linewidths=0.4)
        axes.set(xlabel=f"{'xyz'[right]} (Å)", ylabel=f"{'xyz'[up]} (Å)", xlim=xlim, ylim=ylim)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        extend = "both" if signed else "neither"
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10])
        figure.colorbar(image, ax=axes, location="bottom", label=label, shrink=0.85, extend=extend, ticks=ticks)
    figure.axes[1].set_title(f"{induced.energy_eV:g} eV, field along {induced.direction}", fontsize=10)
    return figure


def isosurface_image(induced: InducedField, structure: Structure, level: float, imaginary: bool) -> Array:
    """The surfaces where one part of the density is ± `level` times its largest value. The field points right."""
    positions_cx, numbers_c, order = _frame(induced, structure)
    view_xx = np.eye(3)[order]
    view_xx[2] = np.cross(view_xx[0], view_xx[1])
    view_xx = Rotation.from_euler("yx", (12, 15), degrees=True).as_matrix() @ view_xx
    parts = [part / (level * abs(part).max() or 1.0) for part in (induced.density_ggg.real, induced.density_ggg.imag)]
    # One box holds both parts, so that the particle has the same size in each.
    inside_gx = induced.origin_x + induced.spacing_A * np.argwhere(np.abs(parts).max(axis=0) >= 1)
    seen_gx = np.vstack([inside_gx, positions_cx]) @ view_xx.T
    return render(parts[imaginary], (induced.origin_x, induced.spacing_A), positions_cx, numbers_c, view_xx, seen_gx)


def isosurface_figure(induced: InducedField, structure: Structure, level: float = 0.1) -> Figure:
    """The isosurfaces of the real and of the imaginary part."""
    from matplotlib.patches import Patch

    figure = new_figure(7.2, 4.4)
    for axes, name in zip(figure.subplots(1, 2), ("Re", "Im"), strict=True):
        axes.imshow(isosurface_image(induced, structure, level, name == "Im"), origin="lower")
        axes.set_title(f"{name} δρ at {induced.energy_eV:g} eV, field along {induced.direction} →", fontsize=10)
        axes.set_axis_off()
    keys = [
        Patch(color=c, label=f"{sign}{level:.0%} of the largest value")
        for sign, c in zip("+−", (POSITIVE, NEGATIVE), strict=True)
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure
