"""The decay of a point emitter beside the particle.

A unit dipole p induces the dipole p' in the particle, and at its own place the field G along p. Without the particle
it would radiate at the rate Γ₀ = 4 √ε ω³ / 3c³. Over that,

    radiative = |p + p'|²          nonradiative = 2 Im G / Γ₀          shift of its frequency = -Re G / Γ₀

G is a sum over the irreps, and p' over those of x, y and z.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.emitters import Emitters
from mpi_tddft.observables.observable import Finding, Observable, Reading, View
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure, new_figure
from mpi_tddft.plots.points import draw_points, label_points
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.symmetry.irreps import axis_irreps
from mpi_tddft.units import HARTREE_EV, LIGHT_SPEED

_LOWEST_EV = 0.5
"""Unless a range is asked for, the picture begins here. Below, the factor 1/ω³ would fill it."""


@dataclass(frozen=True, eq=False)
class EmitterRates(Finding):
    """The axis P runs over the places. At 0 eV nothing is emitted, and all but the radiative rate are NaN."""

    STEMS = "emitter"
    UNITS: ClassVar[Mapping[str, str]] = {"energies_w": "eV", "points_Px": "Angstrom"}
    PICTURES: ClassVar[Mapping[str, str]] = {"emitter": "Run it with emitter.points_A set"}

    energies_w: Array
    points_Px: Array
    direction_x: Array
    """A unit vector."""
    radiative_Pw: Array
    nonradiative_Pw: Array
    shift_Pw: Array
    """These three are over the radiative rate without the particle."""
    quantum_yield_Pw: Array

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {"energy_eV": self.energies_w}
        for name in ("radiative", "nonradiative", "quantum_yield", "shift"):
            columns |= {f"{name}_{n}": values_w for n, values_w in enumerate(getattr(self, f"{name}_Pw"), 1)}
        return {"emitter": columns}

    def summary(self) -> dict[str, Any]:
        peaks = np.arange(len(self.points_Px)), self.radiative_Pw.argmax(axis=1)
        return {
            "points_A": self.points_Px,
            "peaks_eV": self.energies_w[peaks[1]],
            "radiative": self.radiative_Pw[peaks],
            "nonradiative": self.nonradiative_Pw[peaks],
            "quantum_yield": self.quantum_yield_Pw[peaks],
        }

    def remarks(self) -> dict[str, str]:
        place, w = divmod(int(self.radiative_Pw.argmax()), len(self.energies_w))
        rate = f"radiates up to {self.radiative_Pw[place, w]:.3g} times as fast, at {self.energies_w[w]:g} eV"
        where = f"place {place + 1} of {len(self.points_Px)}"
        return {"Emitter": f"{rate} and {where}, with a quantum yield of {self.quantum_yield_Pw[place, w]:.2g}"}

    def draw(self, kind: str, view: View) -> Figure | None:
        if not view.spectrum or not self.energies_w.any():
            return None
        lowest = self.energies_w[self.energies_w > 0][0]
        if not view.scales.range and self.energies_w[-1] > 2 * _LOWEST_EV:
            lowest = _LOWEST_EV
        figure = new_figure(8.4, 5.6)
        panels = (
            ("Radiative rate / Γ₀", self.radiative_Pw),
            ("Nonradiative rate / Γ₀", self.nonradiative_Pw),
            ("Quantum yield", self.quantum_yield_Pw),
            ("Shift / Γ₀", self.shift_Pw),
        )
        for axes, (label, values_Pw) in zip(figure.subplots(2, 2).flat, panels, strict=True):
            smoothed = map(view.spectrum.smooth, values_Pw)
            curves = [(fine_w[fine_w >= lowest], values_w[fine_w >= lowest]) for fine_w, values_w in smoothed]
            draw_points(axes, curves, label, view.scales, logarithmic=True)
        label_points(figure, self.points_Px)
        direction = ", ".join(f"{x + 0.0:.2g}" for x in self.direction_x)
        figure.axes[0].set_title(f"{view.name}, dipole along ({direction})", parse_math=False, fontsize=10)
        return figure


class Emission(Observable):
    finding = EmitterRates
    perturbation = Emitters
    needs_true_states = True

    @cached_property
    def _emitters(self) -> Emitters:
        return Emitters(self.job, self.state)

    def _axes(self, sector: Sector) -> list[int]:
        """Those along which the irrep's densities have a dipole."""
        return [axis for axis, irrep in enumerate(axis_irreps(self.state.symmetry)) if irrep == sector.irrep]

    def observers(self, sector: Sector) -> Iterator[Array]:
        if axes := self._axes(sector):
            dipoles_mx = sector.space.sites.moments_mx[:, 1:]
            yield sector.amplitudes(np.array([sector.space.fold(dipoles_mx[:, axis]) for axis in axes]))

    def read(self, sector: Sector, solution: Solution) -> Array:
        """These drives' shares of G and then of p', as [energy, place, 1 + x]. A cavity's wall adds its own."""
        emitters = self._emitters
        ambient = sector.space.ambient
        axes = self._axes(sector)
        found_wPx = np.zeros((len(sector.energies_w), len(emitters.scales_P), 4), complex)
        for d, place in enumerate(emitters.solved_in(sector)):
            dipole = emitters.dipole(place)
            scale = emitters.scales_P[place]
            found_wPx[:, place, 0] = (solution.alpha_wdd[:, d, d] + ambient.to_itself(dipole, sector.irrep)) / scale**2
            for number, axis in enumerate(axes):
                induced_w = solution.observed_wdP[:, d, number] + ambient.to_light(dipole, axis)
                found_wPx[:, place, 1 + axis] = induced_w / scale
        return found_wPx

    def assemble(self, readings: list[Reading], world: Team) -> EmitterRates:
        emitters = self._emitters
        energies_w = self.job.response.energies_eV()
        found_wPx = self.on_spectrum(readings, [reading.value for reading in readings])[:, emitters.solved_as_P]
        field_Pw = found_wPx[:, :, 0].T
        radiative_Pw = np.sum(np.abs(emitters.direction_x + found_wPx[:, :, 1:]) ** 2, axis=2).T
        wavenumbers_w = np.where(energies_w > 0, energies_w, np.nan) / HARTREE_EV / LIGHT_SPEED
        free_w = 4 / 3 * self.job.medium.epsilon**0.5 * wavenumbers_w**3
        nonradiative_Pw = 2 * field_Pw.imag / free_w
        own_loss = 1 / self.job.emitter.intrinsic_yield - 1
        return EmitterRates(
            energies_w=energies_w,
            points_Px=emitters.places.users_points_Px,
            direction_x=emitters.users_direction_x,
            radiative_Pw=radiative_Pw,
            nonradiative_Pw=nonradiative_Pw,
            shift_Pw=-field_Pw.real / free_w,
            quantum_yield_Pw=radiative_Pw / (radiative_Pw + nonradiative_Pw + own_loss),
        )
