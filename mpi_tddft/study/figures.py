"""A declared figure, drawn from the cases that are done."""

from collections.abc import Mapping

import numpy as np
from ase.data import covalent_radii
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from mpi_tddft.experiment.mie import mie_title
from mpi_tddft.job.results import Result
from mpi_tddft.observables.densities import isosurface_image
from mpi_tddft.plots.figures import COLOURS, new_figure
from mpi_tddft.plots.isosurfaces import shade
from mpi_tddft.structure.model import Structure
from mpi_tddft.study.curves import draw_mie, draw_partials, draw_spectra, draw_trend
from mpi_tddft.study.panels import (
    AtomsPanel,
    DensityPanel,
    FigureInput,
    FigurePanel,
    MiePanel,
    PartialsPanel,
    SpectraPanel,
    TrendPanel,
)
from mpi_tddft.study.table import Row
from mpi_tddft.units import BOHR_A

_PLOT_INCHES, _PICTURE_INCHES = (4.4, 3.3), (2.6, 2.8)
_PIXELS = 600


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
    reach_A = max(map(_reach_A, shown), default=0.0)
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
            draw_trend(axes, panel, rows)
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


def _reach_A(structure: Structure) -> float:
    """The radius of a sphere about the centre that holds all atoms."""
    positions_cx = structure.positions_cx[~structure.ghost_c] * BOHR_A
    distances_c = np.linalg.norm(positions_cx - positions_cx.mean(axis=0), axis=1)
    return float((distances_c + covalent_radii[structure.numbers_c[~structure.ghost_c]]).max())


def _draw_atoms(axes: Axes, structure: Structure, reach_A: float) -> None:
    """Shaded spheres, coloured by depth from the surface. A wedge that faces the viewer is cut out to show them."""
    real_c = ~structure.ghost_c
    positions_cx = (structure.positions_cx[real_c] - structure.positions_cx[real_c].mean(axis=0)) * BOHR_A
    depth_c = structure.layer_c[real_c].max() - structure.layer_c[real_c]
    radii_c = covalent_radii[structure.numbers_c[real_c]]
    wedge_c = (positions_cx[:, 0] > 0.1) & (positions_cx[:, 2] > 0.1) & (len(radii_c) > 30)
    seen_cx = Rotation.from_euler("yx", (-32, 14), degrees=True).apply(positions_cx)
    across = np.linspace(-reach_A, reach_A, _PIXELS)
    front_gg, image = np.full((_PIXELS, _PIXELS), -np.inf), np.ones((_PIXELS, _PIXELS, 3))
    palette = ("#C4C8CE", *COLOURS[:-1])
    for (u, v, w), radius, depth in zip(seen_cx[~wedge_c], radii_c[~wedge_c], depth_c[~wedge_c], strict=True):
        box = tuple(slice(*np.searchsorted(across, [middle - radius, middle + radius])) for middle in (v, u))
        right_gg, up_gg = np.meshgrid((across[box[1]] - u) / radius, (across[box[0]] - v) / radius)
        out_gg = np.sqrt(np.maximum(1 - right_gg**2 - up_gg**2, 0))
        visible_gg = (out_gg > 0) & (w + radius * out_gg > front_gg[box])
        colour, normals_gx = np.array(to_rgb(palette[depth % len(palette)])), np.dstack([right_gg, up_gg, out_gg])
        image[box][visible_gg] = shade(colour, normals_gx[visible_gg], min(1, 0.92 + 0.35 * w / reach_A))
        front_gg[box][visible_gg] = w + radius * out_gg[visible_gg]
    axes.imshow(image, origin="lower")
    axes.set_axis_off()
