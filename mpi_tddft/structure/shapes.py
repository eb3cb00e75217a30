"""Close-packed particles of the usual shapes, each at the closed size that is nearest to a given one.

Every shape is a series of sizes, built in units of the bond. The size of a particle is that of the body with its
volume: a sphere or, for a rod, a cylinder. So two shapes of one diameter have about as many atoms.
"""

import logging
from collections.abc import Callable, Iterator
from itertools import count, product

import numpy as np
from ase.cluster import Decahedron, Octahedron
from ase.data import atomic_numbers

from mpi_tddft.arrays import Array
from mpi_tddft.structure.checks import check_count
from mpi_tddft.structure.layers import find_layers
from mpi_tddft.structure.mackay import sites
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.operations import triad
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")

_LATTICE = 2**0.5
"""The fcc lattice constant, in bonds."""
_VOLUME = _LATTICE**3 / 4
"""Of one atom, in cubic bonds."""
_FAR_OFF = 1.5
"""Sizes within a series lie closer than this ratio to any wish, which a size given in nm does not."""


def diameter_of(atoms: int) -> float:
    """In bonds: that of the sphere with the volume of so many atoms."""
    return float(6 * atoms * _VOLUME / np.pi) ** (1 / 3)


def rod_diameter_of(columns: int) -> float:
    """In bonds: that of the cylinder with the volume of so many rows of atoms."""
    return float(4 * columns * _VOLUME / np.pi) ** 0.5


def columns_of(positions_cx: Array) -> int:
    """The number of rows of atoms along z."""
    return len(np.unique(positions_cx[:, :2].round(3) + 0.0, axis=0))


def _octahedron(edge: int, cut: int = 0) -> Array:
    """`edge` atoms on an edge, before `cut` layers are taken from each corner."""
    return Octahedron("Ag", edge, cut, latticeconstant=_LATTICE).positions


def _decahedron(edge: int, waist: int = 1) -> Array:
    """`edge` atoms from a tip to the waist, and `waist` atoms along that. The fivefold axis is z."""
    return Decahedron("Ag", edge, waist, 0, latticeconstant=_LATTICE).positions


def _fcc(low: int, high: int) -> Array:
    """The sites of a cube, in half lattice constants."""
    points_cx = np.array(list(product(range(low, high + 1), repeat=3)))
    return points_cx[points_cx.sum(axis=1) % 2 == 0]


def _tetrahedron(steps: int) -> Array:
    """With `steps` bonds on an edge, a corner on +z, and the mirror plane xz."""
    edges_xx = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    multiples_cx = np.array([triple for triple in product(range(steps + 1), repeat=3) if sum(triple) <= steps])
    down_x, side_x, _ = triad(edges_xx.sum(axis=0), edges_xx[0])
    return multiples_cx @ edges_xx / _LATTICE @ np.array([side_x, np.cross(side_x, down_x), -down_x]).T


def _spheres() -> Iterator[Array]:
    """All atoms of the crystal within some distance of one of them."""
    for reach in count(2):
        points_cx = _fcc(-reach, reach)
        squares_c = (points_cx**2).sum(axis=1)
        points_cx = points_cx[np.argsort(squares_c, kind="stable")] / _LATTICE
        for square in np.unique(squares_c[((reach - 1) ** 2 < squares_c) & (squares_c <= reach**2)]):
            yield points_cx[: np.count_nonzero(squares_c <= square)]


_SERIES: dict[str, Callable[[], Iterator[Array]]] = {
    "icosahedron": lambda: (sites(list(range(1, n + 1)))[0] for n in count(2)),
    "decahedron": lambda: (_decahedron(n) for n in count(2)),
    "cuboctahedron": lambda: (_octahedron(2 * n + 1, n) for n in count(1)),
    "octahedron": lambda: (_octahedron(n) for n in count(2)),
    "truncated_octahedron": lambda: (_octahedron(3 * n + 1, n) for n in count(1)),
    "cube": lambda: (_fcc(0, 2 * n) / _LATTICE for n in count(1)),
    "tetrahedron": lambda: (_tetrahedron(n) for n in count(1)),
    "sphere": _spheres,
}


def _nearest(series: Iterator[Array], size_of: Callable[[Array], float], size: float) -> Array:
    below_cx = above_cx = next(series)
    while size_of(above_cx) < size:
        below_cx, above_cx = above_cx, next(series)
    return min(below_cx, above_cx, key=lambda sites_cx: abs(size_of(sites_cx) - size))


def _rod(diameter: float, length: float) -> Array:
    """A decahedron that is drawn out along its axis, as silver and gold rods grow. The thinnest is a single row."""
    stub_cx = _nearest((_decahedron(n) for n in count(1)), lambda rod_cx: rod_diameter_of(columns_of(rod_cx)), diameter)
    edge = round(np.ptp(stub_cx[:, 2])) + 1
    return _decahedron(edge, max(round(length) + 2 - edge, 1))


def shaped(shape: str, element: str, bond: float, diameter: float, length: float | None = None) -> Structure:
    """The particle about the origin, without ghosts. Lengths are in bohr, and a rod's is between its end nuclei."""
    source = f"a {shape} of this size"
    if length is None:
        check_count(round(np.pi / 6 * (diameter / bond) ** 3 / _VOLUME), source)
        sites_cx = _nearest(_SERIES[shape](), lambda sites_cx: diameter_of(len(sites_cx)), diameter / bond)
        found = bond * diameter_of(len(sites_cx))
    else:
        check_count(round(max(np.pi / 4 * (diameter / bond) ** 2 / _VOLUME, 1) * length / bond), source)
        sites_cx = _rod(diameter / bond, length / bond)
        found = bond * rod_diameter_of(columns_of(sites_cx))
    if found > _FAR_OFF * diameter:
        log.warning(
            f"structure.diameter_A is {diameter * BOHR_A:g} Å, but the smallest {shape} of {element} has "
            f"{found * BOHR_A:.1f} Å, and is used. One nm is 10 Å"
        )
    positions_cx = bond * (sites_cx - sites_cx.mean(axis=0))
    ghost_c = np.zeros(len(positions_cx), bool)
    numbers_c = np.full(len(positions_cx), atomic_numbers[element])
    return Structure(numbers_c, positions_cx, ghost_c, find_layers(positions_cx, ghost_c))
