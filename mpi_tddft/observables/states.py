"""The table of excited states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.observables.observable import Finding, View
from mpi_tddft.plots.figures import Axes, Figure, new_figure
from mpi_tddft.plots.scales import Scales
from mpi_tddft.plots.sticks import BRIGHT, draw_sticks, sticks_under
from mpi_tddft.units import HC_EV_NM

LEADING = 3
"""The pairs that are named for each state."""


@dataclass(frozen=True, eq=False)
class States(Finding):
    """In ascending order. A degenerate level has an entry for each of its states, and a triplet has one."""

    STEMS = "states"
    UNITS: ClassVar[Mapping[str, str]] = {
        "energies_n": "eV",
        "dipoles_nx": "e bohr",
        "rotatory_n": "1e-40 cgs",
        "rotatory_invariant_n": "1e-40 cgs",
        "residuals_n": "eV",
        "lifetimes_n": "ns",
    }
    PICTURES: ClassVar[Mapping[str, str]] = {
        "states": "Run it with states.count set, or add them with analyze --states"
    }

    energies_n: Array
    """Negative where the energy is imaginary, which makes the ground state unstable."""
    strengths_n: Array
    """Oscillator strengths, as means over the directions."""
    multiplicities_n: Array
    """1 or 3, and 0 where the ground state is spin-polarized or has spin-orbit coupling."""
    dipoles_nx: Array
    rotatory_n: Array
    rotatory_invariant_n: Array
    residuals_n: Array
    labels_n: Array
    """Rows of text: `irrep`, and the leading pairs from `pair_1` on."""
    weights_nt: Array
    """Of the leading pairs."""
    holes: dict[str, Array]
    electrons: dict[str, Array]
    """Their shares in each species and group."""
    group: str
    """The subgroup of D2h whose irreps these are."""
    unstable: bool
    lifetimes_n: Array
    """By radiation alone. A dark state's is infinite."""

    @property
    def irreps_n(self) -> Array:
        return self.labels_n["irrep"]

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {
            "state": 1 + np.arange(len(self.energies_n)),
            "energy_eV": self.energies_n,
            "wavelength_nm": np.array([HC_EV_NM / energy if energy > 0 else None for energy in self.energies_n]),
            "oscillator_strength": self.strengths_n,
            "multiplicity": np.array([number or None for number in self.multiplicities_n]),
            "irrep": self.irreps_n,
        }
        columns |= {f"dipole_{axis}": dipoles_n for axis, dipoles_n in zip("xyz", self.dipoles_nx.T, strict=True)}
        columns |= {"rotatory_strength": self.rotatory_n, "rotatory_strength_invariant": self.rotatory_invariant_n}
        columns["lifetime_ns"] = np.array([time if np.isfinite(time) else None for time in self.lifetimes_n])
        for place, weights_n in enumerate(self.weights_nt.T, 1):
            columns |= {f"pair_{place}": self.labels_n[f"pair_{place}"], f"weight_{place}": weights_n}
        columns["residual_eV"] = self.residuals_n
        columns |= {f"hole_{name}": shares_n for name, shares_n in self.holes.items()}
        columns |= {f"electron_{name}": shares_n for name, shares_n in self.electrons.items()}
        return {"states": columns}

    def _lowest(self, chosen_n: Array) -> float | None:
        return min(self.energies_n[chosen_n], default=None)

    def summary(self) -> dict[str, Any]:
        return {
            "count": len(self.energies_n),
            "group": self.group,
            "lowest_eV": self._lowest(self.multiplicities_n != 3),
            "lowest_bright_eV": self._lowest(self.strengths_n > BRIGHT),
            "lowest_triplet_eV": self._lowest(self.multiplicities_n == 3),
            "unstable": self.unstable,
        }

    def remarks(self) -> dict[str, str]:
        if self.unstable:
            lowest = self.energies_n.min(initial=0.0)
            sign = f"state 1 lies at {-lowest:.3f}i eV" if lowest < 0 else "it would magnetize, and states are missing"
            return {"Excited states": f"the ground state is UNSTABLE: {sign}"}
        if not len(self.energies_n):
            return {"Excited states": "none below states.below_eV"}
        rows = {
            "Excited states": f"{len(self.energies_n)}, from {self.energies_n[0]:.3f} to {self.energies_n[-1]:.3f} eV"
        }
        chosen = {
            "Lowest triplet": np.flatnonzero(self.multiplicities_n == 3),
            "Lowest bright state": np.flatnonzero(self.strengths_n > BRIGHT),
        }
        for title, n in ((title, found[0]) for title, found in chosen.items() if len(found)):
            strength = f", f = {self.strengths_n[n]:.3g}" if self.strengths_n[n] else ""
            pair = f"{self.weights_nt[n, 0]:.0%} {self.labels_n['pair_1'][n]}"
            rows[title] = f"number {n + 1} at {self.energies_n[n]:.3f} eV{strength}, {pair}"
        return rows

    def draw(self, kind: str, view: View) -> Figure | None:
        if not (self.energies_n > 0).any():
            return None
        figure = new_figure(5.6, 3.7)
        axes = figure.subplots()
        draw_sticks(axes, self.energies_n, self.strengths_n, self.multiplicities_n == 3, view.scales)
        axes.set_title(view.name, parse_math=False, fontsize=10)
        return figure

    def draw_under(self, axes: Axes, scales: Scales) -> None:
        """As sticks under a spectrum."""
        sticks_under(axes, self.energies_n, self.strengths_n, self.multiplicities_n == 3, scales)
