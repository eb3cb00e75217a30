"""A crystal as a CIF or a SHELX file gives it, and the cell that its symmetry fills."""

import re
from collections import defaultdict
from dataclasses import dataclass

import gemmi
import numpy as np
from ase.geometry import cellpar_to_cell

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import LARGEST_LENGTH, check_count

FULL = 0.995
"""An occupancy that counts as 1."""
SUM_SLACK = 0.03
"""Refined occupancies that should add up to 1 miss it by less than this."""
_SPECIAL_A = 0.2
"""A site this near to its own image lies on a symmetry element. Coordinates of three decimals miss it by less."""
_ROUNDING_A = 1e-6


@dataclass(frozen=True)
class Site:
    """One row of the asymmetric unit."""

    label: str
    symbol: str
    """Empty where the file gives the label alone."""
    fractions_x: tuple[float, ...]
    occupancy: float = 1.0
    """The share of the cells that have the atom, whatever the symmetry of its place."""
    group: str = ""
    """Of disorder: SHELX's PART. A negative one is disordered about a symmetry element."""
    assembly: str = ""


@dataclass(frozen=True, eq=False)
class Crystal:
    name: str
    cell_xx: Array
    """A row for each vector, in Å."""
    operations_oxx: Array
    """[operation, 4, 4], which act on fractional coordinates with a 1 appended. The identity is the first."""
    sites: list[Site]
    moieties: str = ""
    """The molecules and ions that the file names, as in `C144 H162 Au25 S18 -, C32 H68 N +`."""
    masked: bool = False
    """Whether the refinement left out what it could not place, as SQUEEZE does."""


@dataclass(frozen=True, eq=False)
class FilledCell:
    """Every image of every site, in the order of the sites."""

    crystal: Crystal
    positions_cx: Array
    """In Å, inside the cell."""
    site_c: Array
    operation_c: Array


def cell_vectors(parameters: list[float], source: str) -> Array:
    """From three lengths and three angles, with a along x and b in the xy plane."""
    lengths, angles = np.array(parameters[:3]), np.array(parameters[3:])
    sound = len(angles) == 3 and np.all((lengths > 0) & (lengths < LARGEST_LENGTH))
    if not (sound and angles.min() > 0 and 2 * angles.max() < angles.sum() < 360):
        raise InputError(f"the cell of {source} is incomplete or impossible. Give its three lengths and three angles")
    return cellpar_to_cell(parameters)


def operation(triplet: str, source: str) -> gemmi.Op:
    """From text such as `-x, 1/2+y, 0.5-z`."""
    try:
        found = gemmi.Op("".join(triplet.lower().replace("−", "-").split()))
        if abs(found.det_rot()) == gemmi.Op.DEN**3:
            return found
    except (RuntimeError, ValueError):
        pass
    raise InputError(f"{triplet[:60]!r} in {source} is no symmetry operation. Write it like -x, y+1/2, -z")


def matrices(operations: list[gemmi.Op]) -> Array:
    """The distinct operations, from the identity on."""
    distinct = {one.wrap().triplet(): one.wrap().float_seitz() for one in operations}
    return np.array(list(({"x,y,z": np.eye(4).tolist()} | distinct).values()))


def site_images(fractions_x: tuple[float, ...], cell_xx: Array, operations_oxx: Array) -> tuple[Array, Array]:
    """A site's fractional images, and for each the first operation that gives the same place.

    A site on a symmetry element is first moved onto it exactly, so that 0.3333 becomes a third.
    """
    site_x = np.array(fractions_x)
    offsets_ox = operations_oxx[:, :3] @ [*site_x, 1] - site_x
    offsets_ox -= offsets_ox.round()
    site_x = site_x + offsets_ox[np.linalg.norm(offsets_ox @ cell_xx, axis=1) < _SPECIAL_A].mean(axis=0)
    images_ox = operations_oxx[:, :3] @ [*site_x, 1]
    between_oox = images_ox[:, None] - images_ox
    distances_oo = np.linalg.norm((between_oox - between_oox.round()) @ cell_xx, axis=2)
    return images_ox, np.argmax(distances_oo < _ROUNDING_A, axis=1)


def fill_cell(crystal: Crystal, source: str) -> FilledCell:
    fractions, site_c, operation_c = [], [], []
    for number, site in enumerate(crystal.sites):
        images_ox, first_o = site_images(site.fractions_x, crystal.cell_xx, crystal.operations_oxx)
        # Each copy of a negative group stays whole, since only some of the copies are kept.
        for index in range(len(first_o)) if site.group.startswith("-") else np.unique(first_o):
            fractions.append(images_ox[index] % 1)
            site_c.append(number)
            operation_c.append(index)
        check_count(len(site_c), f"the cell of {source}")
    return FilledCell(crystal, np.array(fractions) @ crystal.cell_xx, np.array(site_c), np.array(operation_c))


def disorder_groups(sites: list[Site]) -> list[str]:
    """Where the file states none, partial sites called C7A and C7B, or C7 and C7', are in the groups 1 and 2."""
    stems = defaultdict(list)
    for index, site in enumerate(sites):
        stem = re.fullmatch(r"([A-Za-z]+\d+)[A-Za-z'\"*?]?", site.label)
        if stem and not site.group and site.occupancy < FULL and not re.match(r"H\d", site.label):
            stems[stem[1]].append(index)
    groups = [site.group for site in sites]
    for indices in stems.values():
        if len(indices) > 1 and sum(sites[index].occupancy for index in indices) < 1 + SUM_SLACK:
            for number, index in enumerate(sorted(indices, key=lambda index: sites[index].label), 1):
                groups[index] = str(number)
    return groups
