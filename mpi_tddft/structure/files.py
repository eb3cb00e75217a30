"""Structures from and to ASE and its file formats."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import check_charge, warn_if_hydrogens_lack, warn_if_hydrogens_ride, warn_if_stretched
from mpi_tddft.structure.electrons import stated_charge, stated_moments, stated_unpaired, statements
from mpi_tddft.structure.elements import name_elements
from mpi_tddft.structure.formats import read_record
from mpi_tddft.structure.ghosts import add_ghosts
from mpi_tddft.structure.layers import find_layers
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.named import warn_of_occupancies
from mpi_tddft.structure.parts import group_labels
from mpi_tddft.structure.periodic import lattice, unwrap
from mpi_tddft.structure.pieces import warn_if_cut
from mpi_tddft.structure.record import Record
from mpi_tddft.structure.selection import from_crystals, from_record
from mpi_tddft.structure.titles import hints_at_charge
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")


@dataclass(frozen=True, eq=False)
class Interpretation:
    """What a file was understood to hold."""

    structure: Structure
    states_charge: bool
    literal: bool
    """Whether the centres and the charge are those of the file at face value."""


def read_structure(
    path: Path | str,
    ghosts: bool = False,
    charge: float | None = None,
    elements: Mapping[str, str] | None = None,
    molecule: str | None = None,
) -> Structure:
    """The last frame of a file. Ghosts, layers, charge and spin that the file states are kept.

    `ghosts` adds a layer where the file has none, `charge` replaces the file's, and `elements` names its labels.
    `molecule` is the formula of the one to take from a crystal.
    """
    structure = interpret(read_record(Path(path)), charge, elements or {}, str(path), molecule).structure
    return add_ghosts(structure) if ghosts else structure


def interpret(
    record: Record, charge: float | None, elements: Mapping[str, str], source: str, molecule: str | None = None
) -> Interpretation:
    """The structure of a record, with a warning for each thing in it that casts doubt on the result."""
    if record.crystals:
        record = from_crystals(record.crystals, molecule, elements, charge is not None, source)
    else:
        _unname_types(record)
        name_elements(record, elements, source)
        record = from_record(record, molecule, charge is not None, source) if molecule else record
    atoms = record.atoms
    occupancies = atoms.info.get("occupancy")
    if isinstance(occupancies, dict):  # as ASE keeps those of a CIF file
        shares = [share for site in occupancies.values() if isinstance(site, dict) for share in site.values()]
        warn_of_occupancies([share for share in shares if isinstance(share, float)], source)
    elif atoms.has("occupancy") and atoms.arrays["occupancy"].dtype.kind == "f":
        warn_of_occupancies(atoms.arrays["occupancy"].ravel().tolist(), source)
    structure = from_atoms(atoms, charge, source)
    real = structure.numbers_c[~structure.ghost_c], structure.positions_cx[~structure.ghost_c]
    warn_if_stretched(*real, source)
    warn_if_hydrogens_lack(*real, source)
    warn_if_hydrogens_ride(*real, source)
    if not len(lattice(atoms)):
        warn_if_cut(structure, source)

    states_charge = "charge" in statements(atoms) or bool(atoms.get_initial_charges().any())
    if charge is None and not states_charge:
        ions = [label for label in record.labels_c if re.fullmatch(r"[A-Za-z]+(?:[0-9]?[-+]|\+[0-9])", label)]
        if ions or hints_at_charge(record.title):
            hint = f"the name {ions[0][:20]!r}" if ions else f"the title {record.title.strip()[:80]!r}"
            log.warning(f"{hint} in {source} suggests a charge, but it is taken as neutral. Set structure.charge")
    return Interpretation(structure, states_charge, _is_literal(record, structure, charge))


def _unname_types(record: Record) -> None:
    """ASE turns LAMMPS's types into atomic numbers, and saves them so. Such numbers are checked like any in a file."""
    atoms = record.atoms
    types_c = atoms.arrays.get("type")
    if types_c is None or record.types or types_c.dtype.kind not in "iu":
        return
    numbers_c = atoms.numbers if record.literal is None else record.literal.numbers
    if np.array_equal(types_c, numbers_c):
        record.labels_c = list(map(str, types_c))
        atoms.numbers[:] = 0


def _is_literal(record: Record, structure: Structure, charge: float | None) -> bool:
    literal, atoms = record.literal, record.atoms
    if literal is None:
        return False
    return (
        np.array_equal(literal.numbers, atoms.numbers)
        and np.allclose(literal.positions, atoms.positions, rtol=0, atol=1e-6)
        and np.array_equal(literal.arrays.get("ghost", np.zeros(len(atoms))).astype(bool), structure.ghost_c)
        and bool(charge or literal.info.get("charge", 0) == structure.charge)
    )


def write_structure(path: Path | str, structure: Structure, append: bool = False) -> None:
    """Extended XYZ with the columns `ghost` and `layer`, and the charge in its title line."""
    with open(path, "a" if append else "w", encoding="utf-8") as file:
        ase.io.write(file, to_atoms(structure), format="extxyz", parallel=False)


def to_atoms(structure: Structure) -> Atoms:
    """All centres in Å, with the arrays `ghost` and `layer`, `info["charge"]`, and any `groups` and spin."""
    atoms = Atoms(numbers=structure.numbers_c, positions=structure.positions_cx * BOHR_A, magmoms=structure.moments_c)
    atoms.new_array("ghost", np.array(structure.ghost_c, bool))
    atoms.new_array("layer", np.array(structure.layer_c, int))
    if structure.groups_c is not None:
        atoms.new_array("groups", structure.groups_c.astype(str))
    atoms.info["charge"] = float(structure.charge)
    if structure.unpaired is not None:
        atoms.info["unpaired_electrons"] = float(structure.unpaired)
    return atoms


def from_atoms(atoms: Atoms, charge: float | None = None, source: str = "the structure") -> Structure:
    """The inverse of `to_atoms`, for any finite system. One in a periodic box is made whole and loses the box.

    A `charge` replaces that of the atoms. Their number of unpaired electrons holds only for their own charge.
    """
    numbers_c = np.array(atoms.numbers, int)
    ghost_c = atoms.arrays.get("ghost", np.zeros(len(atoms), bool))
    if ghost_c.shape != numbers_c.shape or ghost_c.dtype.kind not in "biuf":
        raise InputError(f"the column `ghost` of {source} is not one logical value for each atom. Correct or remove it")
    ghost_c = ghost_c.astype(bool)
    with np.errstate(all="ignore"):
        given_cx, vectors = atoms.positions / BOHR_A, lattice(atoms)
    positions_cx = unwrap(numbers_c, given_cx, ghost_c, vectors, source)
    charge = float((stated_charge(atoms, source) or 0) if charge is None else charge)
    check_charge(numbers_c, ghost_c, charge, source)
    electrons = float(numbers_c[~ghost_c].sum() - charge)
    own_charge = np.array_equal(statements(atoms).get("charge", charge), charge)
    unpaired = stated_unpaired(atoms, electrons, source) if own_charge else None
    layer_c = atoms.arrays.get("layer")
    if layer_c is not None and not _valid_layers(layer_c, ghost_c):
        log.warning(
            f"the column `layer` of {source} is ignored: layers are integers from 1, and none holds atoms and ghosts"
        )
        layer_c = None
    layer_c = find_layers(positions_cx, ghost_c) if layer_c is None else layer_c.astype(int)
    texts_c = atoms.arrays.get("groups")
    groups_c = group_labels(texts_c) if texts_c is not None and texts_c.dtype.kind in "OU" else None
    moments_c = stated_moments(atoms, source)
    return Structure(numbers_c, positions_cx, ghost_c, layer_c, charge, unpaired, moments_c, groups_c)


def _valid_layers(layer_c: Array, ghost_c: Array) -> bool:
    if layer_c.shape != ghost_c.shape or layer_c.dtype.kind not in "iu" or layer_c.min() < 1:
        return False
    return not np.isin(layer_c[ghost_c], layer_c[~ghost_c]).any()
