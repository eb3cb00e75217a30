"""Structures from and to ASE and its file formats."""

import logging
import tempfile
import warnings
from pathlib import Path

import ase.io
import numpy as np
from ase import Atoms
from ase.io.formats import filetype, get_compression, ioformats

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import check_charge, warn_if_bohr
from mpi_tddft.structure.ghosts import add_ghosts
from mpi_tddft.structure.layers import find_layers
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.periodic import unwrap
from mpi_tddft.structure.xyz import parse_xyz
from mpi_tddft.text import file_size, read_text
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")


def read_structure(path: Path | str, ghosts: bool = False, charge: float = 0) -> Structure:
    """The last frame of any file that ASE reads. Ghosts and layers that the file states are kept.

    `ghosts` adds a layer where the file has none, and a `charge` other than zero replaces the file's.
    """
    path = Path(path)
    file_size(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            atoms = _read_atoms(path)
    except InputError:
        raise
    except Exception as error:  # ASE's readers fail on a damaged file with exceptions of every kind
        raise InputError(
            f"cannot read a structure from {path} ({type(error).__name__}: {str(error)[:200]}). "
            "Check that it is whole and that its extension names its format, such as .xyz, .cif or .vasp"
        ) from None
    structure = from_atoms(atoms, charge, str(path))
    warn_if_bohr(structure.numbers_c[~structure.ghost_c], structure.positions_cx[~structure.ghost_c], str(path))
    return add_ghosts(structure) if ghosts else structure


def write_structure(path: Path | str, structure: Structure, append: bool = False) -> None:
    """Extended XYZ with the columns `ghost` and `layer`, and the charge in its title line."""
    with open(path, "a" if append else "w", encoding="utf-8") as file:
        ase.io.write(file, to_atoms(structure), format="extxyz", parallel=False)


def to_atoms(structure: Structure) -> Atoms:
    """All centres in Å, with the arrays `ghost` and `layer`, and `info["charge"]`."""
    atoms = Atoms(numbers=structure.numbers_c, positions=structure.positions_cx * BOHR_A)
    atoms.new_array("ghost", np.array(structure.ghost_c, bool))
    atoms.new_array("layer", np.array(structure.layer_c, int))
    atoms.info["charge"] = float(structure.charge)
    return atoms


def from_atoms(atoms: Atoms, charge: float = 0, source: str = "the structure") -> Structure:
    """The inverse of `to_atoms`, for any finite system. One in a periodic box is made whole and loses the box."""
    numbers_c = np.array(atoms.numbers, int)
    ghost_c = atoms.arrays.get("ghost", np.zeros(len(atoms), bool))
    if ghost_c.shape != numbers_c.shape or ghost_c.dtype.kind not in "biuf":
        raise InputError(f"the column `ghost` of {source} is not one logical value for each atom. Correct or remove it")
    ghost_c = ghost_c.astype(bool)
    # Protein Data Bank files state a cube of 1 Å where there is no cell.
    periodic_x = atoms.pbc & atoms.cell.array.any(axis=1) & (not np.allclose(atoms.cell.array, np.eye(3)))
    with np.errstate(all="ignore"):
        given_cx, vectors = atoms.positions / BOHR_A, atoms.cell.array[periodic_x] / BOHR_A
    positions_cx = unwrap(numbers_c, given_cx, ghost_c, vectors, source)
    try:
        charge = float(charge or atoms.info.get("charge", 0))
    except (TypeError, ValueError):
        raise InputError(f"the charge that {source} states is not a number. Correct or remove it") from None
    check_charge(numbers_c, ghost_c, charge, source)
    layer_c = atoms.arrays.get("layer")
    if layer_c is not None and not _valid_layers(layer_c, ghost_c):
        log.warning(
            f"the column `layer` of {source} is ignored: layers are integers from 1, and none holds atoms and ghosts"
        )
        layer_c = None
    layer_c = find_layers(positions_cx, ghost_c) if layer_c is None else layer_c.astype(int)
    return Structure(numbers_c, positions_cx, ghost_c, layer_c, charge)


def _valid_layers(layer_c: Array, ghost_c: Array) -> bool:
    if layer_c.shape != ghost_c.shape or layer_c.dtype.kind not in "iu" or layer_c.min() < 1:
        return False
    return not np.isin(layer_c[ghost_c], layer_c[~ghost_c]).any()


def _read_atoms(path: Path) -> Atoms:
    if path.suffix.lower() in (".xyz", ".extxyz"):
        atoms, frames = parse_xyz(read_text(path), str(path))
        if frames > 1:
            log.warning(f"{path} holds {frames} frames, and the last is used")
        return atoms
    try:
        text = read_text(path)
    except InputError:
        if get_compression(str(path))[1] is None:
            form = ioformats[str(filetype(str(path.resolve())))]
            if form.acceptsfd and not form.isbinary:  # a format that ASE opens by name, as a database, may be binary
                raise
        return _last_frame(path)
    # ASE tells formats by name and content, and knows one encoding, so it gets a clean copy under the same name.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        closed = path.suffix.lower() in (".geom", ".md")  # CASTEP's last frame counts only with one blank line after it
        copy.write_text(text.rstrip() + ("\n\n" if closed else "\n"), encoding="utf-8")
        return _last_frame(copy)


def _last_frame(path: Path) -> Atoms:
    atoms = ase.io.read(path.absolute(), index=-1, parallel=False, do_not_split_by_at_sign=True)
    assert isinstance(atoms, Atoms)
    return atoms
