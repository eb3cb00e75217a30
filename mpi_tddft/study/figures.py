"""A declared figure, drawn from the cases that are done."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_tddft.experiment.mie import mie_title
from mpi_tddft.job.results import Result
from mpi_tddft.observables.density_pictures import isosurface_image
from mpi_tddft.plots import atoms
from mpi_tddft.plots.figures import new_figure
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.parts import named_groups
from mpi_tddft.study.against import draw_map, draw_sweep, draw_waterfall
from mpi_tddft.study.curves import draw_mie, draw_partials, draw_spectra, draw_trend, with_own_peaks
from mpi_tddft.study.input import FigureInput
from mpi_tddft.study.panel_keys import FigurePanel
from mpi_tddft.study.panels import (
    AtomsPanel,
    DensityPanel,
    MapPanel,
    MiePanel,
    PartialsPanel,
    SpectraPanel,
    TrendPanel,
    WaterfallPanel,
)
from mpi_tddft.study.table import Row

_PLOT_INCHES, _PICTURE_INCHES = (4.4, 3.3), (2.6, 2.8)
_LONG = 1.2
"""A particle that is so much longer along z than across, as a rod or a dimer is, stands upright."""


def draw_figure(figure: FigureInput, rows: Mapping[str, Row], results: Mapping[str, Result]) -> Figure:
    """`results` holds the finished cases that the panels need. A panel without any says so."""
    panels, columns = figure.panels, figure.columns
    lines = -(-len(panels) // columns)
    sizes = [_PICTURE_INCHES if isinstance(panel, AtomsPanel | DensityPanel) else _PLOT_INCHES for panel in panels]
    widths = [max(width for width, _ in sizes[column::columns]) for column in range(columns)]
    zoom = 1.25 if len(panels) == 1 else 1.0
    drawn = new_figure(zoom * sum(widths), zoom * lines * max(height for _, height in sizes))
    grid = drawn.add_gridspec(lines, columns, width_ratios=widths)
    shown = [
        results[panel.case].structure for panel in panels if isinstance(panel, AtomsPanel) and panel.case in results
    ]
    reach_A = max((atoms.reach_A(structure, ~structure.ghost_c) for structure in shown), default=0.0)
    for number, panel in enumerate(panels):
        axes, title = drawn.add_subplot(grid[number]), ""
        if panel.needs() and not any(name in results for name in panel.needs()):
            axes.text(0.5, 0.5, "not computed yet", color="0.5", ha="center", transform=axes.transAxes)
            axes.set_axis_off()
        else:
            title = _draw_panel(axes, panel, rows, results, reach_A)
        letter = f"({chr(ord('a') + number)}) " if 1 < len(panels) <= 26 else ""
        axes.set_title(
            letter + (title if panel.title is None else panel.title), loc="left", fontsize=10, parse_math=False
        )
    return drawn


def _draw_panel(
    axes: Axes, panel: FigurePanel, rows: Mapping[str, Row], results: Mapping[str, Result], reach_A: float
) -> str:
    """Return the default title."""
    match panel:
        case SpectraPanel():
            draw_spectra(axes, panel, results)
        case TrendPanel():
            draw = draw_sweep if panel.against else draw_trend
            draw(axes, panel, with_own_peaks(panel, rows, results))
        case WaterfallPanel():
            draw_waterfall(axes, panel, rows, results)
        case MapPanel():
            draw_map(axes, panel, rows, results)
        case MiePanel():
            draw_mie(axes, panel)
            return mie_title(panel.diameter_A, panel.inner_diameter_A, panel.medium)
        case PartialsPanel():
            draw_partials(axes, panel, results[panel.case])
            return panel.case
        case AtomsPanel():
            _draw_atoms(axes, results[panel.case].structure, reach_A)
            row = rows[panel.case]
            if row["d12_A"]:
                axes.text(0.5, 0, f"$d_{{12}}$ = {row['d12_A']:.2f} Å", transform=axes.transAxes, ha="center", va="top")
            return f"{panel.case}, {row['atoms']} atoms"
        case DensityPanel():
            result = results[panel.case]
            induced = min(result.fields, key=lambda induced: abs(induced.energy_eV - panel.energy_eV))
            axes.imshow(isosurface_image(induced, result.structure, panel.level, panel.part == "im"), origin="lower")
            axes.set_axis_off()
            note = f"±{100 * panel.level:g}% of the largest value\n{panel.case}, field along {induced.direction} →"
            axes.text(0.5, 0, note, transform=axes.transAxes, ha="center", va="top", fontsize=8)
            return f"{panel.part.capitalize()} δρ at {induced.energy_eV:g} eV"
    return ""


def _draw_atoms(axes: Axes, structure: Structure, reach_A: float) -> None:
    """One element is coloured by layer, and several by element. A quarter is cut away to show the inside."""
    shown_c = ~structure.ghost_c
    extents_x = np.ptp(structure.positions_cx[shown_c], axis=0)
    upright = extents_x[2] > _LONG * extents_x[:2].max()
    view_xx = atoms.SIDE_XX if upright else atoms.OBLIQUE_XX
    mixed = len(np.unique(structure.numbers_c[shown_c])) > 1
    if "core" in named_groups(structure) or (shown_c.sum() > 30 and not upright and not mixed):
        shown_c &= ~atoms.in_quarter(structure, view_xx)
    colours_c = atoms.element_colours(structure) if mixed else atoms.layer_colours(structure)
    atoms.draw_spheres(axes, structure, shown_c, colours_c, view_xx, reach_A)
