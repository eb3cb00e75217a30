"""The near field and the groups' charges against the energy, with their table and their pictures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.observables.observable import Finding, View
from mpi_tddft.plots.figures import Figure, draw_curves, new_figure
from mpi_tddft.plots.points import draw_points, label_points
from mpi_tddft.units import MICROAMPERE_EV


@dataclass(frozen=True, eq=False)
class NearField(Finding):
    """The axis P runs over the points, and d over the directions of the applied field."""

    STEMS = "near_field|currents"
    UNITS: ClassVar[Mapping[str, str]] = {
        "energies_w": "eV",
        "points_Px": "Angstrom",
        "field_Pdwx": "1",
        "charges": "e per V/Angstrom",
    }
    PICTURES: ClassVar[Mapping[str, str]] = {
        "near_field": "Run it with analysis.field_points_A set",
        "currents": "Run it with analysis.field_points_A and analysis.groups set",
    }

    energies_w: Array
    points_Px: Array
    directions: str
    field_Pdwx: Array
    """The complex total field, over the applied one."""
    charges: dict[str, Array]
    """Each group's complex induced charge [direction, energy], in e per V/Å."""

    @property
    def enhancement_Pdw(self) -> Array:
        return np.linalg.norm(self.field_Pdwx, axis=3)

    @property
    def currents(self) -> dict[str, Array]:
        """The amplitude ω |charge| of the current into each group [direction, energy], in µA per V/Å."""
        return {name: MICROAMPERE_EV * self.energies_w * np.abs(charge_dw) for name, charge_dw in self.charges.items()}

    def tables(self) -> dict[str, dict[str, Array]]:
        columns = {"energy_eV": self.energies_w}
        for n, enhancement_dw in enumerate(self.enhancement_Pdw, 1):
            columns |= {f"enhancement_{n}_{d}": one_w for d, one_w in zip(self.directions, enhancement_dw, strict=True)}
        for name, charge_dw in self.charges.items():
            for d, charge_w in zip(self.directions, charge_dw, strict=True):
                columns |= {f"re_charge_{name}_{d}": charge_w.real, f"im_charge_{name}_{d}": charge_w.imag}
        for name, current_dw in self.currents.items():
            columns |= {f"current_{name}_{d}": one_w for d, one_w in zip(self.directions, current_dw, strict=True)}
        return {"near_field": columns}

    def summary(self) -> dict[str, Any]:
        largest_Pw = self.enhancement_Pdw.max(axis=1)
        return {
            "points_A": self.points_Px,
            "peaks_eV": self.energies_w[largest_Pw.argmax(axis=1)],
            "enhancements": largest_Pw.max(axis=1),
        }

    def remarks(self) -> dict[str, str]:
        enhancement_Pdw = self.enhancement_Pdw
        point, d, w = np.unravel_index(enhancement_Pdw.argmax(), enhancement_Pdw.shape)
        largest = f"{enhancement_Pdw.max():.3g} times that applied along {self.directions[d]}"
        return {
            "Largest field": f"{largest}, at {self.energies_w[w]:g} eV and point {point + 1} of {len(self.points_Px)}"
        }

    def draw(self, kind: str, view: View) -> Figure | None:
        """A column for each direction."""
        if not view.spectrum or (kind == "currents" and not self.charges):
            return None
        count = len(self.directions)
        rows = 1 if kind == "near_field" else 2
        figure = new_figure(2.6 + 3 * count, 1.4 + 2.3 * rows)
        for d, column in enumerate(figure.subplots(rows, count, squeeze=False, sharex=True, sharey="row").T):
            if kind == "near_field":
                at_points = list(map(view.spectrum.smooth, self.enhancement_Pdw[:, d]))
                draw_points(column[0], at_points, "Field enhancement", view.scales, logarithmic=False)
            else:
                sizes = {name: np.abs(charge_dw) for name, charge_dw in self.charges.items()}
                panels = ("|Charge| (e per V/Å)", sizes), ("Current (µA per V/Å)", self.currents)
                for axes, (label, named) in zip(column, panels, strict=True):
                    curves = {name: view.spectrum.smooth(values_dw[d]) for name, values_dw in named.items()}
                    draw_curves(axes, curves, scales=view.scales)
                    axes.set_ylabel(label)
            column[0].set_title(f"{view.name}, field along {self.directions[d]}", parse_math=False, fontsize=10)
        for axes in figure.axes:  # the first column has fixed the range that all share
            axes.autoscale(axis="y")
        for axes in figure.axes:
            axes.set_ylim(bottom=0)
            axes.label_outer()
        if kind == "near_field":
            label_points(figure, self.points_Px)
        return figure
