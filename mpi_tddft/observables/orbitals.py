"""Kohn-Sham orbitals by name, as cubes and as isosurfaces."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.blocks import StateList
from mpi_tddft.footprint import Footprint
from mpi_tddft.grids.cubes import write_cube
from mpi_tddft.grids.orbital_cubes import states_on_cube
from mpi_tddft.ground_state.frontier import SPINS, step_of, steps_from_homo
from mpi_tddft.observables.field_sampler import cube_axes
from mpi_tddft.observables.observable import Finding, Observable, Reading, View
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure
from mpi_tddft.plots.orbital_panels import panels_figure
from mpi_tddft.settings.job import Job
from mpi_tddft.symmetry.labels import irrep_names, spinor_names
from mpi_tddft.units import BOHR_A, HARTREE_EV

log = logging.getLogger("mpi_tddft")

_COARSE = 0.01
"""A cube whose norm is off by more than this does not resolve its orbital."""


@dataclass(frozen=True, eq=False)
class Orbital(Finding):
    STEMS = r"orbital_(HOMO|LUMO)([-+]\d+)?(_up|_down)?"
    UNITS: ClassVar[Mapping[str, str]] = {"origin_x": "Angstrom", "values_ggg": "bohr^-3/2"}
    PICTURES: ClassVar = {"orbital": "Run it with analysis.orbitals set, or add them with analyze --orbitals"}

    name: str
    """With spin, it ends in _up or _down."""
    energy_eV: float
    occupation: float
    irrep: str
    origin_x: Array
    """The first grid point."""
    spacing_A: float
    values_ggg: Array

    @property
    def suffix(self) -> str:
        return f"_{self.name}"

    def summary(self) -> dict[str, Any]:
        return {"name": self.name, "energy_eV": self.energy_eV, "occupation": self.occupation, "irrep": self.irrep}

    def draw(self, kind: str, view: View) -> Figure:
        letter, rest = self.irrep[0].lower(), self.irrep[1:]  # the irreps of orbitals are written in lower case
        irrep = (f", {letter}{rest}" if "'" in rest else f", $\\mathrm{{{letter}_{{{rest}}}}}$") if rest else ""
        title = f"{self.name.replace('_', ' ')}{irrep}, {self.energy_eV:.2f} eV".replace("-", "−")
        return panels_figure([[(title, self.values_ggg)]], self.origin_x, self.spacing_A, view.structure)

    def write(self, folder: Path, view: View) -> None:
        comment = f"mpi-tddft orbital {self.name} at {self.energy_eV:.4f} eV, in atomic units"
        grid = self.origin_x / BOHR_A, self.spacing_A / BOHR_A
        write_cube(folder / f"orbital{self.suffix}.cube", self.values_ggg, *grid, view.structure, comment)


def cubes_footprint(job: Job, system: System, cubes: int) -> Footprint:
    """Rank 0 keeps them. A point takes 0.5 µs for the orbitals that reach it, and 0.05 µs for each cube."""
    points = math.prod(map(len, cube_axes(system, job.analysis.cube_spacing_A / BOHR_A)))
    return Footprint(kept=4 * cubes * points, seconds=1e-6 * (0.5 + 0.05 * cubes) * points)


def orbital_cubes(job: Job, system: System, vectors_nka: Array, world: Team) -> tuple[Array, float, Array]:
    """The first point and the spacing in Å, and on rank 0 the cubes of some states [state, component, orbital].

    They have unit norm. A spinor has no sign, and its cube holds its size.
    """
    spacing_A = job.analysis.cube_spacing_A
    axes = cube_axes(system, spacing_A / BOHR_A)
    values_nggg = states_on_cube(system, axes, np.concatenate(vectors_nka), world)
    if system.spin_orbit:
        values_nggg = np.linalg.norm(values_nggg.reshape(*vectors_nka.shape[:2], *values_nggg.shape[1:]), axis=1)
    norms_n = np.einsum("nijk,nijk->n", values_nggg, values_nggg, dtype=float) * (spacing_A / BOHR_A) ** 3
    if world.rank == 0 and (error := np.abs(norms_n - 1).max()) > _COARSE:
        log.warning(
            f"the norm of an orbital's cube is off by {error:.1%}. For integrals, lower analysis.cube_spacing_A"
        )
    return BOHR_A * np.array([axis[0] for axis in axes]), spacing_A, values_nggg


class NamedOrbitals(Observable):
    """With spin, a name stands for the orbital of each channel that has it."""

    finding = Orbital
    stage = "pictures"
    collective = True

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint:
        return cubes_footprint(job, system, len(job.analysis.orbitals))

    def assemble(self, readings: list[Reading], world: Team) -> tuple[Orbital, ...]:
        state = self.state
        steps_un = steps_from_homo(state)
        places = [(q, n) for q, energies_n in enumerate(state.energies_q) for n in range(len(energies_n))]
        levels = {}
        for name in self.job.analysis.orbitals:
            for q, n in (places[number] for number in np.flatnonzero(steps_un == step_of(name))):
                level = StateList(state, q, range(n, n + 1))
                levels[name + f"_{SPINS[level.channel]}" * (state.channels > 1)] = level
        vectors_nka = [state.on_orbitals(one.irrep, one.vectors(slice(0, 1))[0]) for one in levels.values()]
        origin_x, spacing_A, values_nggg = orbital_cubes(self.job, state, np.array(vectors_nka), world)
        grid = origin_x, spacing_A
        names_q = (spinor_names if state.spin_orbit else irrep_names)(state.symmetry)
        return tuple(
            Orbital(name, HARTREE_EV * level.energies_n[0], level.occupations_n[0], names_q[level.irrep], *grid, values)
            for (name, level), values in zip(levels.items(), values_nggg, strict=True)
        )
