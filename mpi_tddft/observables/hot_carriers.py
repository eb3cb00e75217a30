"""Hot carriers under steady light, by the golden rule in the screened potential v.

    rate of the pair i → a  ∝  (f_i - f_a) |<i|v|a>|² δ(Δ - ω)

With a Lorentzian for δ these rates add up to the absorption, but its tails then count the many pairs that only screen.
Here δ is a Gaussian, so that only resonant pairs count.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mpi_tddft.arrays import Array
from mpi_tddft.chi0.mulliken import state_shares
from mpi_tddft.observables.carrier_picture import carriers_figure
from mpi_tddft.observables.dipoles import LightObservable
from mpi_tddft.observables.observable import ENERGY_TAG, Finding, Reading, View, energy_tag
from mpi_tddft.parallel.team import Team
from mpi_tddft.plots.figures import Figure
from mpi_tddft.solvers.problem import Sector, Solution
from mpi_tddft.structure.sets import centre_sets
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")

_STEP_EV = 0.02
_REACH = 5.0
"""In widths of the Gaussian, beyond which it is below 4 × 10⁻⁶."""
_DETUNED = 2.0
"""A mean pair that is more widths than this from the photon shows that the particle has too few levels."""


@dataclass(frozen=True, eq=False)
class HotCarriers(Finding):
    """Distributions for each eV and excited pair, so that each has an area of 1. The axis n is a carrier's energy."""

    STEMS = f"hot_carriers_{ENERGY_TAG}"
    UNITS: ClassVar[Mapping[str, str]] = {"energies_n": "eV"} | dict.fromkeys(
        ("holes_n", "electrons_n", "holes_by_part", "electrons_by_part"), "1/eV"
    )
    PICTURES: ClassVar[Mapping[str, str]] = {"hot_carriers": "Run it with analysis.hot_carriers_eV set"}

    energy_eV: float
    """Of the photon."""
    energies_n: Array
    """In even steps, from the Fermi level."""
    holes_n: Array
    electrons_n: Array
    holes_by_part: dict[str, Array]
    """By layer, species, site and group, under the names of the partial spectra."""
    electrons_by_part: dict[str, Array]
    atoms_by_part: dict[str, Array]
    """The number of atoms in each part."""
    d_band_share: float
    """Of the holes."""
    cross_section_A2: float
    """For making a resonant pair. It is zero, as is all else, where no pair has the photon's energy."""

    @property
    def suffix(self) -> str:
        return f"_{energy_tag(self.energy_eV)}"

    @property
    def step_eV(self) -> float:
        return float(self.energies_n[1] - self.energies_n[0])

    @property
    def mean_hole_eV(self) -> float:
        return float(self.energies_n @ self.holes_n * self.step_eV)

    @property
    def mean_electron_eV(self) -> float:
        return float(self.energies_n @ self.electrons_n * self.step_eV)

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {"energy_eV": self.energies_n, "holes": self.holes_n, "electrons": self.electrons_n}
        for name, holes_n in self.holes_by_part.items():
            columns |= {f"holes_{name}": holes_n, f"electrons_{name}": self.electrons_by_part[name]}
        return {f"hot_carriers{self.suffix}": columns}

    def summary(self) -> dict[str, Any]:
        parts = {
            name: {
                "atoms": int(atoms),
                "holes": np.sum(self.holes_by_part[name]) * self.step_eV,
                "electrons": np.sum(self.electrons_by_part[name]) * self.step_eV,
            }
            for name, atoms in self.atoms_by_part.items()
        }
        return {
            "energy_eV": self.energy_eV,
            "cross_section_A2": self.cross_section_A2,
            "mean_hole_eV": self.mean_hole_eV,
            "mean_electron_eV": self.mean_electron_eV,
            "mean_pair_eV": self.mean_electron_eV - self.mean_hole_eV,
            "d_band_share": self.d_band_share,
            "parts": parts,
        }

    def remarks(self) -> dict[str, str]:
        means = f"holes at {self.mean_hole_eV:+.2f} eV and electrons at {self.mean_electron_eV:+.2f} eV on average"
        found = f"{means}, {self.d_band_share:.0%} of the holes in the d band" if self.cross_section_A2 else "none"
        return {f"Carriers, {self.energy_eV:g} eV": found}

    def draw(self, kind: str, view: View) -> Figure:
        return carriers_figure(self, view.scales)


@dataclass(frozen=True, eq=False)
class _Resonant:
    """The resonant pairs of one solved axis at one energy, in the order of their states."""

    energy_eV: float
    irrep: int
    axis: int
    source_t: Array
    target_t: Array
    roots_t: Array
    """Complex. Their squared sizes are the pairs' shares of Im α."""


class CarrierRates(LightObservable):
    finding = HotCarriers
    stage = "analysis"
    collective = True

    @property
    def _width_eV(self) -> float:
        return max(self.job.response.broadening_eV, _STEP_EV)

    def read(self, sector: Sector, solution: Solution) -> list[_Resonant]:
        """The induced amplitude is γ[v] / (z² - Δ²), and a pair's share of Im α is |γ[v]|² π δ(Δ - ω) / 2Δ."""
        numbers_n = np.arange(sum(map(len, self.state.energies_q)), dtype=np.int32)
        found = []
        wanted = self.detailed(sector)
        width = self._width_eV / HARTREE_EV
        gaps_t = sector.transitions.gaps_t
        for w, (d, axis) in product(wanted, enumerate(self.axes(sector))):
            frequency = (sector.energies_w[w] + 1j * self.job.response.broadening_eV) / HARTREE_EV
            near = np.flatnonzero(np.abs(gaps_t - np.float32(frequency.real)) < _REACH * width)
            real_t, imaginary_t = solution.induced(w, d)[:, near]
            near_gaps_t = gaps_t[near].astype(float)
            screened_t = (real_t + 1j * imaginary_t) * (frequency**2 - near_gaps_t**2)
            delta_t = np.exp(-0.5 * ((near_gaps_t - frequency.real) / width) ** 2) / (width * np.sqrt(2 * np.pi))
            roots_t = sector.team.join(screened_t * np.sqrt(np.pi * delta_t / (2 * near_gaps_t)))
            source_t, target_t = (sector.team.join(side_t[near]) for side_t in sector.transitions.of_states(numbers_n))
            order = np.lexsort((sector.team.join(sector.transitions.turn_t[near]), target_t, source_t))
            energy = float(sector.energies_w[w])
            found.append(_Resonant(energy, sector.irrep, axis, source_t[order], target_t[order], roots_t[order]))
        return found

    def assemble(self, readings: list[Reading], world: Team) -> tuple[HotCarriers, ...]:
        state = self.state
        basis = self.state.orbitals.basis
        sets = centre_sets(state.structure, ("layer", "species", "site"), self.job.analysis.groups)
        # The states of a degenerate level are filled alike, so a set counts as the mean of its images.
        members_Pa = [
            member_c[state.symmetry.point_images_oc].mean(axis=0)[basis.centre_a] for member_c in sets.values()
        ]
        filled_d_y = [
            any(f.l == 2 and n for f, n in zip(y.orbitals, y.populations, strict=True)) for y in state.species
        ]
        d_band_a = (basis.l_a == 2) & np.array(filled_d_y)[state.kinds_c[basis.centre_a]]
        shares_nP = state_shares(state, np.array([d_band_a, *members_Pa]), world)
        atoms = {name: np.sum(member_c[~state.structure.ghost_c]) for name, member_c in sets.items()}
        if not readings:
            return ()
        found = []
        for energy in self.detailed_eV:
            resonant = [one for reading in readings for one in reading.value if one.energy_eV == energy]
            found.append(self._carriers(energy, self._populations(resonant), shares_nP, atoms))
            self._check(found[-1])
        return tuple(found)

    def _populations(self, resonant: list[_Resonant]) -> Array:
        """[hole or electron, state]: Im α of the resonant pairs, as the mean over the chosen directions.

        The rates form a tensor between the axes, like α, and so have the same weights in that mean.
        """
        states = sum(map(len, self.state.energies_q))
        populations = np.zeros((2, states))
        for one, other in product(resonant, repeat=2):
            if one.irrep == other.irrep:
                weight = sum(weights_x[other.axis] for _, weights_x in self.directions.shares(one.axis))
                rates_t = weight * (one.roots_t * other.roots_t.conj()).real
                populations += [np.bincount(side_t, rates_t, states) for side_t in (one.source_t, one.target_t)]
        return populations

    def _carriers(self, energy_eV: float, populations: Array, shares_nP: Array, atoms: dict[str, Array]) -> HotCarriers:
        """The first column of the shares is the d band, and the others are the parts that `atoms` names."""
        total = populations[0].sum()
        holes_n, electrons_n = populations / (total or 1.0)
        # Pairs reach beyond the photon by their own width and by the tails of the occupations, and are then smoothed.
        margin = 2 * _REACH * self._width_eV + 20 * self.state.temperature * HARTREE_EV
        steps = int(np.ceil((energy_eV + margin) / _STEP_EV))
        axis = np.round(_STEP_EV * np.arange(-steps, steps + 1), 10)
        whole_and_parts_Pn = np.vstack([np.ones(len(shares_nP)), shares_nP.T[1:]])
        holes, electrons = (self._spread(axis, whole_and_parts_Pn * side_n) for side_n in (holes_n, electrons_n))
        return HotCarriers(
            energy_eV,
            axis,
            holes[0],
            electrons[0],
            holes_by_part=dict(zip(atoms, holes[1:], strict=True)),
            electrons_by_part=dict(zip(atoms, electrons[1:], strict=True)),
            atoms_by_part=atoms,
            d_band_share=float(holes_n @ shares_nP[:, 0]),
            cross_section_A2=float(self.cross_section(energy_eV, 1j * total)),
        )

    def _spread(self, axis: Array, weights_Pn: Array) -> Array:
        """Densities on the axis. A state is shared between its two nearest points, which keeps its mean energy."""
        heights_n = np.concatenate(self.state.filling.heights_q) * HARTREE_EV
        rest_n, lower_n = np.modf(np.clip((heights_n - axis[0]) / _STEP_EV, 0, len(axis) - 2))
        points = np.concatenate([lower_n, lower_n + 1]).astype(int)
        rows = [np.bincount(points, np.append(w_n * (1 - rest_n), w_n * rest_n), len(axis)) for w_n in weights_Pn]
        return gaussian_filter1d(np.array(rows), self._width_eV / _STEP_EV, truncate=_REACH) / _STEP_EV

    def _check(self, carriers: HotCarriers) -> None:
        photon = carriers.energy_eV
        pair = carriers.mean_electron_eV - carriers.mean_hole_eV
        if not carriers.cross_section_A2:
            reach = _REACH * self._width_eV
            log.warning("light of %g eV makes no hot carriers: it drives no pair within %.2g eV of it", photon, reach)
        elif abs(pair - photon) > _DETUNED * self._width_eV:
            log.warning("few pairs resonate with light of %g eV: its hot carriers are pairs of %.2f eV", photon, pair)
