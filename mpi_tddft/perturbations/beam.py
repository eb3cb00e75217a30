"""Fast electrons on straight paths, without retardation. `analysis/paths.py` gives their potential."""

from typing import Any

import numpy as np

from mpi_tddft.analysis.analysis import Analysis
from mpi_tddft.analysis.loss import EnergyLoss
from mpi_tddft.analysis.paths import Paths
from mpi_tddft.arrays import Array
from mpi_tddft.medium.cavity import Cavity
from mpi_tddft.orbitals.system import System
from mpi_tddft.perturbations.line_potential import LineIntegrals, at_points
from mpi_tddft.perturbations.perturbation import Perturbation
from mpi_tddft.perturbations.span import Span, wavenumber_nodes
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Drives
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.spaces.extended import bare_sites_of, cavity_of
from mpi_tddft.symmetry.irreps import characters

_SPANNED = 0.1
"""The fixed potentials give each drive to this share of the solver's tolerance."""
_SMEARING = 0.5
"""The width of a path over the spacing of the points that sample it."""
_ATOM_WIDTH = 1.0
"""In bohr. A path is smeared by this where only its mean potential on the atoms is asked for."""


class Beam(Perturbation):
    """All paths of an irrep share one subspace."""

    checkpoint = "beam_"

    def __init__(self, job: Job, system: System) -> None:
        super().__init__(job, system)
        self._paths = Paths(job, system)
        self._integrals: LineIntegrals | None = None

    @staticmethod
    def wanted(job: Job) -> bool:
        return bool(job.beam.points_A)

    def drive_counts(self) -> dict[int, int]:
        return {irrep: len(drives) for irrep, drives in self._paths.drives_q.items()}

    def analyses(self) -> list[type[Analysis]]:
        return [EnergyLoss]

    def drives(self, sector: Sector) -> Drives:
        paths, basis = self._paths, self.system.orbitals.basis
        extent = np.max(np.linalg.norm(basis.positions_cx, axis=1) + basis.reach_c)
        farthest = extent + np.linalg.norm(paths.feet_Px, axis=1).max()
        q_k, weights_wk = wavenumber_nodes(paths.wavenumbers(sector.energies_w), farthest)
        span = Span(len(sector.space.places_m), _SPANNED * self.job.response.tolerance, sector.team)
        for path, part in (paths.drives_q[sector.irrep][d] for d in sector.drives):
            potential_km = paths.scale(path) * self._potential(sector, path, np.imag if part else np.real, q_k)
            span.add(np.array([sector.space.fold(potential_m) for potential_m in potential_km]))
        return span.drives(weights_wk)

    def _potential(self, sector: Sector, path: int, part: Any, q_k: Array) -> Array:
        """The real or imaginary `part` of K₀ exp(iqz) on the space's sites, as [wavenumber, site].

        A constant drives nothing, but far from a path it is most of K₀. So the mean on the atoms is taken off.
        """
        mean_k = at_points(self._paths, path, q_k, self._paths.atoms_cx, _ATOM_WIDTH).mean(axis=1, keepdims=True)
        vacuum_km, cavity = part(self._in_vacuum(sector, path, q_k, mean_k)), cavity_of(sector.space)
        if cavity is None:
            return vacuum_km
        spacing = np.sqrt(np.median(cavity.surface.full_areas_g))
        surface_kg = part(at_points(self._paths, path, q_k, cavity.points_gx, _SMEARING * spacing) - mean_k)
        if self._enters(cavity, path, spacing):
            return vacuum_km + cavity.reaction(surface_kg, sector.irrep)
        return (vacuum_km + cavity.change(surface_kg, sector.irrep)) / cavity.epsilon

    def _in_vacuum(self, sector: Sector, path: int, q_k: Array, mean_k: Array) -> Array:
        space: Any = sector.space
        if hasattr(space, "functions"):  # `fold` then takes the irrep's part
            if self._integrals is None or not np.array_equal(self._integrals.q_k, q_k):
                self._integrals = LineIntegrals(self._paths, space.functions.basis, q_k)
            return self._integrals(path) - mean_k * space.functions.moments_mx[:, 0]
        symmetry, points_gx = self.system.symmetry, bare_sites_of(space).moments_mx[:, 1:]
        potential_kg, width = np.zeros((len(q_k), len(points_gx)), complex), _SMEARING * space.mesh.spacing
        for signs_x, character in zip(symmetry.signs_sx, characters(symmetry)[sector.irrep], strict=True):
            potential_kg += character * (at_points(self._paths, path, q_k, points_gx * signs_x, width) - mean_k)
        return potential_kg / len(symmetry.signs_sx)

    def _enters(self, cavity: Cavity, path: int, spacing: float) -> bool:
        heights_g = cavity.points_gx @ self._paths.direction_x
        along_gx = np.outer(np.arange(heights_g.min(), heights_g.max(), spacing), self._paths.direction_x)
        return bool(cavity.holds(self._paths.feet_Px[path] + along_gx).any())
