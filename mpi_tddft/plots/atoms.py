"""Pictures of a structure, as shaded spheres."""

import numpy as np
from ase.data import chemical_symbols, covalent_radii
from ase.data.colors import jmol_colors
from scipy.spatial.transform import Rotation

from mpi_tddft.arrays import Array
from mpi_tddft.plots.figures import COLOURS, Axes, Figure, new_figure
from mpi_tddft.plots.isosurfaces import shade
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.parts import named_groups
from mpi_tddft.units import BOHR_A

_PIXELS = 600
_GHOST_RADIUS_A = 0.22
_GHOST_COLOUR = (0.45, 0.8, 0.85)
OBLIQUE_XX = Rotation.from_euler("yx", (-32, 14), degrees=True).as_matrix()
"""A view has the rows right, up and towards the viewer. This one looks into the quarter that is cut away."""
SIDE_XX = Rotation.from_euler("xyx", (-90, -70, 12), degrees=True).as_matrix()
"""With z upwards."""


def _centred_A(structure: Structure) -> Array:
    atoms_cx = structure.positions_cx[~structure.ghost_c]
    return (structure.positions_cx - (atoms_cx.min(axis=0) + atoms_cx.max(axis=0)) / 2) * BOHR_A


def _radii_A(structure: Structure) -> Array:
    return np.where(structure.ghost_c, _GHOST_RADIUS_A, covalent_radii[structure.numbers_c])


def reach_A(structure: Structure, shown_c: Array) -> float:
    """The radius of a sphere about the middle that holds these centres."""
    return float((np.linalg.norm(_centred_A(structure), axis=1) + _radii_A(structure))[shown_c].max())


def element_colours(structure: Structure) -> Array:
    return np.where(structure.ghost_c[:, None], _GHOST_COLOUR, jmol_colors[structure.numbers_c])


def layer_colours(structure: Structure) -> Array:
    """By depth from the surface."""
    from matplotlib.colors import to_rgba_array

    palette = to_rgba_array(("#C4C8CE", *COLOURS[:-1]))[:, :3]
    return palette[(structure.layer_c[~structure.ghost_c].max() - structure.layer_c) % len(palette)]


def in_quarter(structure: Structure, view_xx: Array) -> Array:
    """The centres of the upright quarter that faces the viewer."""
    across = np.abs(view_xx[1]).argsort()[:2]
    return (_centred_A(structure)[:, across] * np.sign(view_xx[2, across]) > 0.1).all(axis=1)


def draw_spheres(
    axes: Axes, structure: Structure, shown_c: Array, colours_c: Array, view_xx: Array, reach: float
) -> None:
    """A square of ±`reach` Å about the middle, in which near spheres hide far ones."""
    seen_cx = _centred_A(structure) @ view_xx.T
    across = np.linspace(-reach, reach, _PIXELS)
    front_gg = np.full((_PIXELS, _PIXELS), -np.inf)
    image = np.ones((_PIXELS, _PIXELS, 3))
    radii_c = _radii_A(structure)
    for (u, v, w), radius, colour in zip(seen_cx[shown_c], radii_c[shown_c], colours_c[shown_c], strict=True):
        box = tuple(slice(*np.searchsorted(across, [middle - radius, middle + radius])) for middle in (v, u))
        right_gg, up_gg = np.meshgrid((across[box[1]] - u) / radius, (across[box[0]] - v) / radius)
        out_gg = np.sqrt(np.maximum(1 - right_gg**2 - up_gg**2, 0))
        visible_gg = (out_gg > 0) & (w + radius * out_gg > front_gg[box])
        normals_gx = np.dstack([right_gg, up_gg, out_gg])[visible_gg]
        image[box][visible_gg] = shade(colour, normals_gx, min(1, 0.92 + 0.35 * w / reach))
        front_gg[box][visible_gg] = w + radius * out_gg[visible_gg]
    axes.imshow(image, origin="lower", extent=(-reach, reach, -reach, reach))
    axes.set_axis_off()


def structure_figure(structure: Structure, title: str) -> Figure:
    """Three views on one scale. The first has no ghosts, and is cut open where there is a core."""
    all_c = np.ones(len(structure.ghost_c), bool)
    atom_c = ~structure.ghost_c
    cut = "core" in named_groups(structure)
    views = {
        "z up" + ", cut open" * cut: (SIDE_XX, atom_c & ~(cut & in_quarter(structure, SIDE_XX))),
        "x right, z up": (np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]), all_c),
        "x right, y up": (np.eye(3), all_c),
    }
    figure = new_figure(8.4, 3.5)
    colours_c = element_colours(structure)
    reach = 1.08 * reach_A(structure, all_c)
    for axes, (name, (view_xx, shown_c)) in zip(figure.subplots(1, 3), views.items(), strict=True):
        draw_spheres(axes, structure, shown_c, colours_c, view_xx, reach)
        axes.set_title(name, fontsize=9)
    bar_A = 5 * max(1, round(reach / 10))
    axes.plot([reach - bar_A, reach], [-0.98 * reach] * 2, color="black", linewidth=1.5)
    axes.text(reach - bar_A / 2, -0.95 * reach, f"{bar_A} Å", ha="center", va="bottom", fontsize=8)
    names_c = np.where(atom_c, np.array(chemical_symbols)[structure.numbers_c], "ghost")
    for name, colour in dict(zip(names_c, colours_c, strict=True)).items():
        axes.plot([], [], "o", color=colour, markeredgecolor="0.4", markeredgewidth=0.5, label=name)
    figure.legend(loc="outside lower center", ncols=8, frameon=False, fontsize=9, handletextpad=0)
    figure.suptitle(title, fontsize=10)
    return figure
