"""Circular dichroism, from the magnetic dipole that an electric field induces. It needs no solve of its own.

    Σ_n R_n / (ω_n² - z²) = (1/2c) Σ_x Σ_ia (f_i - f_a) <i|(r × ∇)_x|a> <i|v_x|a> / (Δ² - z²)

Here v_x is the screened potential of a field along x. An amplitude γ holds √(2Δ(f_i - f_a)), so the inner sum is the
response of an observer with the amplitudes γ[r × ∇] / 2Δ.

Moving the origin by d subtracts d × ∇. The responses to ∇ therefore tell how the spectrum depends on the origin.
The magnetic dipole of `chi0/magnetic.py` gives a second spectrum, which does not.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.magnetic import invariant_amplitudes, invariant_footprint, moving_amplitudes
from mpi_tddft.footprint import Footprint
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.observable import Finding, Reading, View
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure, draw_curves, new_figure
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

ROTATORY_CGS = 64604.8
"""The atomic unit of rotatory strength, (e a₀)², in 10⁻⁴⁰ cgs."""
_SHIFT = 1 / BOHR_A
"""The shift of the origin whose effect is reported."""
_STRENGTH_PER_DELTA_EPSILON = 22.965
"""R = 3000 ln(10) hc / (32π³ N_A) × ∫ Δε dE/E, with R in 10⁻⁴⁰ cgs and Δε in L/(mol cm)."""


@dataclass(frozen=True, eq=False)
class Dichroism(Finding):
    """Left- less right-handed absorption."""

    STEMS = "dichroism"
    UNITS: ClassVar[Mapping[str, str]] = {
        "energies_w": "eV",
        "rotatory_w": "1e-40 cgs/eV",
        "origin_x": "Angstrom",
        "rotatory_invariant_w": "1e-40 cgs/eV",
    }
    PICTURES: ClassVar[Mapping[str, str]] = {"dichroism": "Run it with response.circular_dichroism = true"}
    MEASURED = "dichroism"
    HAS_MEAN = True

    energies_w: Array
    rotatory_w: Array
    """The rotatory strength in 10⁻⁴⁰ cgs per eV, in the length gauge."""
    origin_x: Array
    """Of the magnetic dipole, in Å."""
    origin_shift: float
    """The most that moving the origin by 1 Å changes the spectrum, over its peak. A complete basis gives zero."""
    zero_because: str = ""
    """The symmetry that forbids dichroism, if there is one."""
    rotatory_invariant_w: Array | None = None
    """The same without an origin. Results of earlier versions lack it."""

    @property
    def delta_epsilon_w(self) -> Array:
        """ε(left) - ε(right) in L/(mol cm), for a mole of particles."""
        return self.energies_w * self.rotatory_w / _STRENGTH_PER_DELTA_EPSILON

    @property
    def delta_epsilon_invariant_w(self) -> Array | None:
        if self.rotatory_invariant_w is None:
            return None
        return self.energies_w * self.rotatory_invariant_w / _STRENGTH_PER_DELTA_EPSILON

    @property
    def shown_w(self) -> Array:
        """The Δε of the pictures and of the screen."""
        invariant_w = self.delta_epsilon_invariant_w
        return self.delta_epsilon_w if invariant_w is None else invariant_w

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {"energy_eV": self.energies_w, "rotatory_per_eV": self.rotatory_w}
        columns["delta_epsilon"] = self.delta_epsilon_w
        if self.rotatory_invariant_w is not None:
            columns |= {"rotatory_invariant_per_eV": self.rotatory_invariant_w, "delta_epsilon_invariant": self.shown_w}
        return {"dichroism": columns}

    def _peak(self, values_w: Array) -> tuple[float | None, float]:
        """The energy and the value of the largest size."""
        peak = np.abs(values_w).argmax()
        return self.energies_w[peak] if values_w.any() else None, values_w[peak]

    def summary(self) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        entries["peak_eV"], entries["peak_delta_epsilon"] = self._peak(self.delta_epsilon_w)
        if self.rotatory_invariant_w is not None:
            entries["peak_invariant_eV"], entries["peak_delta_epsilon_invariant"] = self._peak(self.shown_w)
        entries |= {"origin_A": self.origin_x, "origin_shift": self.origin_shift}
        return entries | {"zero_because": self.zero_because or None}

    def remarks(self) -> dict[str, str]:
        if self.zero_because:
            return {"Dichroism": f"zero, because {self.zero_because}"}
        peak = np.abs(self.shown_w).argmax()
        largest = f"{self.shown_w[peak]:+.3g} L/(mol cm) at {self.energies_w[peak]:g} eV"
        if self.rotatory_invariant_w is None:
            return {"Dichroism": f"{largest}; an origin 1 Angstrom away moves it by up to {self.origin_shift:.0%}"}
        return {"Dichroism": f"{largest}, for any origin; {self.delta_epsilon_w[peak]:+.3g} in the length gauge"}

    def draw(self, kind: str, view: View) -> Figure:
        assert view.spectrum
        figure = new_figure(5.6, 3.7)
        axes = figure.subplots()
        curve = view.spectrum.smooth(self.shown_w)
        draw_curves(axes, {"calculated": curve} | view.scales.beside(*curve, per_molar=1.0), scales=view.scales)
        axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        axes.set_ylabel("Circular dichroism Δε (L mol⁻¹ cm⁻¹)")
        axes.set_title(view.name, parse_math=False, fontsize=10)
        if self.zero_because:
            axes.set_ylim(-1, 1)
            axes.text(0.5, 0.7, f"Zero: {self.zero_because}", transform=axes.transAxes, ha="center", size=8)
        return figure


def achirality(point_group_oxx: Array) -> str:
    """The improper operation that makes a particle its own mirror image, in words. Empty for a chiral one."""
    traces_o = np.trace(point_group_oxx[np.linalg.det(point_group_oxx) < 0], axis1=1, axis2=2)
    if not len(traces_o):
        return ""
    names = {-3: "a centre of inversion", 1: "a mirror plane"}
    found = [name for trace, name in names.items() if np.isclose(traces_o, trace, atol=1e-3).any()]
    return f"the particle has {found[0] if found else 'an axis of improper rotation'}, so it is its own mirror image"


class CircularDichroism(LightObservable):
    """Under proper rotations r × ∇ turns as r does, so an irrep holds the same components of both."""

    finding = Dichroism
    needs_true_states = True  # a nearly achiral particle's signal is a small difference, a tenth of which is noise
    odd_in_time = True

    @staticmethod
    def demands(job: Job, system: System) -> tuple[int, int]:
        return 3, 0

    @staticmethod
    def footprint(job: Job, system: System) -> Footprint | None:
        return None if achirality(system.symmetry.point_group_oxx) else invariant_footprint(system)

    @cached_property
    def _zero_because(self) -> str:
        return achirality(self.state.symmetry.point_group_oxx)

    def observers(self, sector: Sector) -> Iterator[Array]:
        """The irrep's components of r × ∇, those of ∇, and those of the invariant magnetic dipole."""
        if self._zero_because:
            return
        symmetry = self.state.symmetry
        axes = self.directions.axes_q[sector.irrep]
        origin_x = symmetry.rotation_xx @ (self.origin_x - symmetry.origin_x)
        yield moving_amplitudes(sector.transitions, sector.space.pairs_p, origin_x, axes + [3 + x for x in axes])
        yield invariant_amplitudes(sector.transitions, sector.space.pairs_p, axes)

    def read(self, sector: Sector, solution: Solution) -> Array:
        """The responses [energy, solved axis, operator, component] in the symmetry frame."""
        responses = np.zeros((len(sector.energies_w), 3, 3, 3), complex)
        if self._zero_because:
            return responses
        components = self.directions.axes_q[sector.irrep]
        for d, axis in enumerate(self.axes(sector)):
            responses[:, axis][:, :, components] = solution.observed_wdP[:, d].reshape(-1, 3, len(components))
        return responses

    def assemble(self, readings: list[Reading], world: Team) -> Dichroism:
        solved = self.on_spectrum(readings, [one.value for one in readings])
        energies_w = self.job.response.energies_eV()
        # The density of rotatory strength is (2ω/π) Im of the sum above.
        factors_w = energies_w / HARTREE_EV / (np.pi * LIGHT_SPEED) * ROTATORY_CGS / HARTREE_EV
        angular_wxx, gradient_wxx, invariant_wxx = (
            factors_w[:, None, None] * self._tensor(solved[:, :, n].imag) for n in range(3)
        )
        rotatory_w = np.trace(angular_wxx, axis1=1, axis2=2)
        # Σ_x (d × ∇)_x is d times the vector that the antisymmetric part of the tensor stands for.
        slopes_w = np.linalg.norm(gradient_wxx - gradient_wxx.mT, axis=(1, 2)) / np.sqrt(2)
        shift = float(_SHIFT * slopes_w.max() / np.abs(rotatory_w).max()) if rotatory_w.any() else 0.0
        invariant_w = np.trace(invariant_wxx, axis1=1, axis2=2)
        return Dichroism(energies_w, rotatory_w, self.origin_x * BOHR_A, shift, self._zero_because, invariant_w)

    def _tensor(self, solved_wxx: Array) -> Array:
        """[energy, direction of the field, component] in the user's frame, from the solved axes."""
        symmetry = self.state.symmetry
        whole_wxx = np.zeros_like(solved_wxx)
        for direction, images in self.directions.images.items():
            for image in images:
                turn_xx = symmetry.point_group_oxx[image.operation].T @ symmetry.rotation_xx
                whole_wxx[:, "xyz".index(direction)] += image.factor * solved_wxx[:, image.axis] @ turn_xx
        return whole_wxx
