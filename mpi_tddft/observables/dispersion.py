"""The van der Waals coefficient of two like particles, from α at imaginary frequencies.

    E = -C6 / R⁶          C6 = (3/π) ∫ ᾱ(iξ)² dξ

ᾱ(iξ) is real and falls smoothly, so a few nodes give the integral, and one small subspace serves them all.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.drives.light import Light
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.observable import Finding, Reading, View
from mpi_tddft.orbitals.bessel import gauss
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import COLOURS, Figure, new_figure
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.symmetry.directions import Directions, plan_directions
from mpi_tddft.units import HARTREE_EV

_NODES = 16
_MIDDLE_EV = 6.0
"""Half of the nodes lie below this. A single line anywhere from 0.5 to 60 eV is then integrated to 10⁻⁴."""


def imaginary_rule() -> tuple[Array, Array]:
    """Nodes and weights in eV, from Gauss's rule for t in ξ = middle × t / (1 - t)."""
    t_w, weights_w = gauss(_NODES, 0.0, 1.0)
    return _MIDDLE_EV * t_w / (1 - t_w), _MIDDLE_EV * weights_w / (1 - t_w) ** 2


@dataclass(frozen=True, eq=False)
class Dispersion(Finding):
    STEMS = "c6"
    UNITS: ClassVar[Mapping[str, str]] = {"energies_w": "eV", "weights_w": "eV", "mean_alpha_w": "bohr^3"}
    PICTURES: ClassVar[Mapping[str, str]] = {"c6": "Run it with analysis.c6 = true"}

    energies_w: Array
    """ξ. They are the same in every job, so two results give the coefficient of unlike particles."""
    weights_w: Array
    mean_alpha_w: Array

    @property
    def coefficient(self) -> float:
        """C6 in hartree bohr⁶."""
        return float(3 / np.pi * self.weights_w @ self.mean_alpha_w**2 / HARTREE_EV)

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {"imaginary_energy_eV": self.energies_w, "weight_eV": self.weights_w, "mean_alpha": self.mean_alpha_w}
        return {"c6": columns}

    def summary(self) -> float:
        return self.coefficient

    def remarks(self) -> dict[str, str]:
        return {"C6": f"{self.coefficient:.5g} hartree bohr^6"}

    def draw(self, kind: str, view: View) -> Figure:
        figure = new_figure(5.6, 3.7)
        axes = figure.subplots()
        axes.semilogx(self.energies_w, self.mean_alpha_w, "o-", color=COLOURS[0], linewidth=1.3, markersize=4)
        axes.set(xlabel="Imaginary energy ξ (eV)", ylabel="Mean α(iξ) (bohr³)", ylim=(0, None))
        axes.set_title(f"{view.name}, C₆ = {self.coefficient:.5g} hartree bohr⁶", parse_math=False, fontsize=10)
        axes.tick_params(which="both", direction="in", top=True, right=True)
        return figure


class ImaginaryLight(Light):
    """Uniform fields at the frequencies iξ, along all axes whatever the spectrum's directions."""

    checkpoint = "c6_"

    @property
    def directions(self) -> str:
        return "xyz"

    def energies_eV(self) -> Array:
        return imaginary_rule()[0]

    def frequencies(self, energies_w: Array) -> Array:
        return 1j * energies_w / HARTREE_EV


class VanDerWaals(LightObservable):
    finding = Dispersion
    perturbation = ImaginaryLight
    needs_true_states = True

    @cached_property
    def directions(self) -> Directions:
        return plan_directions(self.state.symmetry, "xyz")

    def observers(self, sector: Sector) -> Iterator[Array]:
        """The dipoles along all axes of the irrep, some of which other tasks may solve."""
        dipoles_mx = sector.space.sites.moments_mx[:, 1:]
        axes = self.directions.axes_q[sector.irrep]
        yield sector.amplitudes(np.array([sector.space.fold(dipoles_mx[:, axis]) for axis in axes]))

    def read(self, sector: Sector, solution: Solution) -> Array:
        """These drives' share of ᾱ."""
        shares_dx = np.zeros((len(sector.drives), 3))
        for share_x, axis in zip(shares_dx, self.axes(sector), strict=True):
            share_x += sum(weights_x for _, weights_x in self.directions.shares(axis))
        return np.einsum("wdP,dP->w", solution.observed_wdP.real, shares_dx[:, self.directions.axes_q[sector.irrep]])

    def assemble(self, readings: list[Reading], world: Team) -> Dispersion:
        energies_w, weights_w = imaginary_rule()
        mean_alpha_w = self.on_spectrum(readings, [reading.value for reading in readings], energies_w)
        return Dispersion(energies_w, weights_w, mean_alpha_w)
