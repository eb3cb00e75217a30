"""The energy loss of a fast electron: -Im <V|χ|V> / π for each unit of energy.

χ is symmetric, so the real and the imaginary part of V do not mix. The loss is the sum over both, and over the irreps.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import Perturbation
from mpi_tddft.drives.line_potential import LineIntegrals, PathCharges
from mpi_tddft.drives.paths import Paths
from mpi_tddft.drives.span import Span, wavenumber_nodes
from mpi_tddft.observables.observable import Finding, Observable, Reading, View
from mpi_tddft.observables.spectrum import Spectrum
from mpi_tddft.orbitals.basis import Basis
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import COLOURS, Figure, draw_curves, new_figure
from mpi_tddft.settings.beam import BeamInput
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Drives, Sector, Solution
from mpi_tddft.units import HARTREE_EV, LIGHT_SPEED

_SPANNED = 0.1
"""The fixed potentials give each drive to this share of the solver's tolerance."""
_LOSS = "Loss probability (1/eV)"
_DECADES = 3
"""That a logarithmic scale of the loss shows, below the peak of its weakest path or of a map."""
_UNLIKE = 30.0
"""Paths whose peaks differ by more than this factor need a logarithmic scale."""
_UNEVEN = 4.0
"""Paths on a line are a scan if their steps differ by less than this factor."""


@dataclass(frozen=True, eq=False)
class Loss(Finding):
    """The axis P runs over the paths."""

    STEMS = "loss(_map)?"
    HAS_MEAN = True
    UNITS: ClassVar[Mapping[str, str]] = {"energies_w": "eV", "loss_Pw": "1/eV", "points_Px": "Angstrom"}
    PICTURES: ClassVar[Mapping[str, str]] = {
        "loss": "Run it with beam.points_A set",
        "loss_map": "Run it with several beam.points_A, and several energies",
    }

    energies_w: Array
    loss_Pw: Array
    """The probability for each eV and electron."""
    points_Px: Array
    """A point on each path, in Å."""
    direction_x: Array
    """A unit vector."""
    energy_keV: float
    speed_over_c: float

    def tables(self) -> dict[str, dict[str, Array]]:
        paths = {f"loss_{number}": loss_w for number, loss_w in enumerate(self.loss_Pw, 1)}
        return {"loss": {"energy_eV": self.energies_w} | paths}

    def summary(self) -> dict[str, Any]:
        return {
            "speed_over_c": self.speed_over_c,
            "points_A": self.points_Px,
            "peaks_eV": self.energies_w[self.loss_Pw.argmax(axis=1)],
            "peaks_per_eV": self.loss_Pw.max(axis=1),
        }

    def remarks(self) -> dict[str, str]:
        path, peak = divmod(int(self.loss_Pw.argmax()), len(self.energies_w))
        largest = f"{self.loss_Pw[path, peak]:.3g} per eV at {self.energies_w[peak]:g} eV"
        return {"Largest loss": f"{largest}, on path {path + 1} of {len(self.loss_Pw)}"}

    def draw(self, kind: str, view: View) -> Figure | None:
        if kind == "loss":
            return loss_figure(self, view.spectrum, view.name) if view.spectrum else None
        return loss_map_figure(self, view.name) if min(self.loss_Pw.shape) > 1 else None


class Beam(Perturbation):
    """Fast electrons on straight paths, without retardation. All paths of an irrep share one subspace."""

    checkpoint = "beam_"
    sharing_power = 0.35  # measured on scans of Ag55 and Ag147

    def __init__(self, job: Job, system: System) -> None:
        super().__init__(job, system)
        self._paths = Paths(job, system)
        self._integrals: LineIntegrals | None = None

    def drive_counts(self) -> dict[int, int]:
        return {irrep: len(drives) for irrep, drives in self._paths.drives_q.items()}

    def drives(self, sector: Sector) -> Drives:
        paths = self._paths
        basis = self.system.orbitals.basis
        extent = np.max(np.linalg.norm(basis.positions_cx, axis=1) + basis.reach_c)
        farthest = extent + np.linalg.norm(paths.feet_Px, axis=1).max()
        q_k, weights_wk = wavenumber_nodes(paths.wavenumbers(sector.energies_w), farthest)
        span = Span(sector.space.size, _SPANNED * self.job.response.reachable_tolerance, sector.team)
        for path, part in (paths.drives_q[sector.irrep][d] for d in sector.drives):
            charges = PathCharges(paths, path, part, q_k, partial(self._integrals_at, q_k))
            potential_km = paths.scale(path) * sector.space.potential_of(charges)
            span.add(np.array([sector.space.fold(potential_m) for potential_m in potential_km]))
        return span.drives(weights_wk)

    def _integrals_at(self, q_k: Array, basis: Basis) -> LineIntegrals:
        """They serve all paths and irreps."""
        if self._integrals is None or not np.array_equal(self._integrals.q_k, q_k):
            self._integrals = LineIntegrals(self._paths, basis, q_k)
        return self._integrals


class EnergyLoss(Observable):
    finding = Loss
    perturbation = Beam

    @staticmethod
    def without_repeats(job: Job) -> Job:
        return job.model_copy(update={"beam": BeamInput()})

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.job, self.state)

    def read(self, sector: Sector, solution: Solution) -> Array:
        """These drives' share of the loss per eV, as [energy, path]."""
        paths = self._paths
        loss_wP = np.zeros((len(sector.energies_w), len(paths.feet_Px)))
        for d, number in enumerate(sector.drives):
            path, _ = paths.drives_q[sector.irrep][number]
            strength = 2 / paths.speed / paths.scale(path)
            loss_wP[:, path] += strength**2 * solution.alpha_wdd[:, d, d].imag / (np.pi * HARTREE_EV)
        return loss_wP

    def assemble(self, readings: list[Reading], world: Team) -> Loss:
        paths = self._paths
        solved_wP = self.on_spectrum(readings, [reading.value for reading in readings])
        return Loss(
            self.job.response.energies_eV(),
            solved_wP.T[paths.solved_as_P],
            paths.users_points_Px,
            paths.users_direction_x,
            self.job.beam.energy_keV,
            float(paths.speed / LIGHT_SPEED),
        )


def scan_positions(loss: Loss) -> tuple[Array, str]:
    """Where each path lies along a line scan, and the label of that axis. Other paths are known by their numbers."""
    across_Px = loss.points_Px - np.outer(loss.points_Px @ loss.direction_x, loss.direction_x)
    offsets_Px = across_Px - across_Px[0]
    farthest_x = offsets_Px[np.linalg.norm(offsets_Px, axis=1).argmax()]
    line_x = farthest_x / (np.linalg.norm(farthest_x) or 1.0)
    positions_P = offsets_Px @ line_x
    steps = np.diff(np.sort(positions_P))
    even = len(steps) and 0 < steps.max() < _UNEVEN * steps.min()
    if not even or not np.allclose(offsets_Px, np.outer(positions_P, line_x), atol=0.01):
        return np.arange(1.0, len(across_Px) + 1), "Path"
    if np.abs(line_x).max() > 0.9999:
        axis = np.abs(line_x).argmax()
        return across_Px[:, axis], f"${'xyz'[axis]}$ of the path (Å)"
    return positions_P, "Distance from the first path (Å)"


def loss_figure(loss: Loss, spectrum: Spectrum, name: str) -> Figure:
    """A curve for each path. Many are told apart by a colour scale of their positions."""
    from matplotlib import cm, colors

    figure = new_figure(5.6, 3.7)
    axes = figure.subplots()
    curves = {
        f"{number}: ({', '.join(f'{x + 0.0:.3g}' for x in point_x)}) Å": spectrum.smooth(loss_w)
        for number, (point_x, loss_w) in enumerate(zip(loss.points_Px, loss.loss_Pw, strict=True), 1)
    }
    draw_curves(axes, curves)
    if len(curves) > len(COLOURS) and (legend := axes.get_legend()):
        legend.remove()
        positions_P, label = scan_positions(loss)
        colours = cm.ScalarMappable(colors.Normalize(positions_P.min(), positions_P.max()), "viridis")
        for line, colour in zip(axes.lines, colours.to_rgba(positions_P), strict=False):
            line.set(color=colour, linewidth=0.9)
        figure.colorbar(colours, ax=axes, label=label)
    peaks_P = loss.loss_Pw.max(axis=1)
    if 0 < _UNLIKE * peaks_P.min() < peaks_P.max():
        axes.set(ylim=(peaks_P.min() / 10 ** (_DECADES - 1), 3 * peaks_P.max()), yscale="log")
    else:
        axes.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
    axes.set(xlabel="Energy loss (eV)", ylabel=_LOSS)
    axes.set_title(f"{name}, {loss.energy_keV:g} keV", parse_math=False, fontsize=10)
    return figure


def loss_map_figure(loss: Loss, name: str) -> Figure:
    """The loss against the position of the path and the energy."""
    from matplotlib.colors import LogNorm

    figure = new_figure(5.6, 3.9)
    axes = figure.subplots()
    positions_P, label = scan_positions(loss)
    peak = loss.loss_Pw.max() or 1.0
    order = np.argsort(positions_P)
    scale = LogNorm(peak / 10 ** (_DECADES - 1), peak, clip=True)
    shown_wP = np.maximum(loss.loss_Pw[order].T, peak / 10**_DECADES)
    mesh = axes.pcolormesh(positions_P[order], loss.energies_w, shown_wP, norm=scale, cmap="magma", rasterized=True)
    figure.colorbar(mesh, ax=axes, label=_LOSS)
    axes.set(xlabel=label, ylabel="Energy loss (eV)")
    if label == "Path":
        axes.locator_params(axis="x", integer=True)
    axes.set_title(f"{name}, {loss.energy_keV:g} keV", parse_math=False, fontsize=10)
    return figure
