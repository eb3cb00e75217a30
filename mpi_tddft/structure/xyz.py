"""XYZ files as people write them. ASE's reader stops at a blank line between frames and takes no atomic numbers."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import ase.io
import numpy as np
from ase import Atoms

from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import check_count
from mpi_tddft.structure.crystal import cell_vectors
from mpi_tddft.structure.electrons import statements
from mpi_tddft.structure.elements import first_reading
from mpi_tddft.structure.periodic import lattice
from mpi_tddft.structure.record import Record, coordinates, numbers
from mpi_tddft.structure.titles import title_statements
from mpi_tddft.units import BOHR_A

_COLUMNS = (
    "species",
    "Z",
    "pos",
    "ghost",
    "layer",
    "groups",
    "type",
    "initial_charges",
    "initial_magmoms",
    "charge",
    "magmoms",
)
_FLAGS = {"t": "T", "true": "T", "1": "T", "f": "F", "false": "F", "0": "F"}
_LIST = r""""[^"]*"|'[^']*'|\{[^}]*\}|\[(?:[^\[\]]|\[[^\[\]]*\])*\]"""
"""Values in quotes, in braces, or in brackets that may be nested."""
_IPI_CELL = re.compile(r"CELL[(\[{](abcABC|H|GENH)[)\]}]:((?:\s*[-+.0-9][-+.0-9e]*)*)", re.IGNORECASE)
_IPI_UNITS_A = {
    "angstrom": 1.0,
    "nanometer": 10.0,
    "atomic_unit": BOHR_A,
    "automatic": BOHR_A,
    "bohr": BOHR_A,
    "": BOHR_A,
}


def xyz_frames(lines: list[str], source: str) -> Iterator[tuple[int, list[int]]]:
    """For each frame, the line of its count and the lines of its atoms."""
    position = 0
    while position < len(lines):
        if _skipped(lines[position]):
            position += 1
            continue
        header = re.fullmatch(r"\s*([0-9]{1,12})(\s+(?![-+.0-9]).*|\s*)", lines[position])
        if not header:
            raise InputError(
                f"line {position + 1} of {source} should give a number of atoms, and reads {lines[position][:40]!r}. "
                "An XYZ file has the count, a title line, and then exactly that many atoms"
            )
        count = int(header[1])
        check_count(count, source)
        start, rows = position, list[int]()
        position += 2
        while len(rows) < count and position < len(lines):
            if not _skipped(lines[position]):
                rows.append(position)
            position += 1
        if len(rows) < count:
            raise InputError(
                f"{source} is truncated: a frame has {len(rows)} of its {count} atoms. "
                "Correct the count, and check that a title line follows it"
            )
        yield start, rows


def parse_xyz(text: str, source: str) -> tuple[Record, int]:
    """The last frame, and the number of frames."""
    lines = text.split("\n")
    frames = 0
    title, rows = "", list[int]()
    for start, rows in xyz_frames(lines, source):  # noqa: B007
        title = "".join(lines[start + 1 : start + 2])
        frames += 1
    placed = {f"line {row + 1} of {source}": lines[row] for row in rows}
    record = _record(_usual_keys(title), placed)
    _apply_ipi_title(title, record.atoms, source)
    with suppress(Exception):  # the title as it is written may mean nothing to ASE
        face = _record(title, placed)
        face.atoms.numbers = [
            number or first_reading(label) for number, label in zip(face.atoms.numbers, face.labels_c, strict=True)
        ]
        if np.array_equal(lattice(face.atoms), lattice(record.atoms)):
            record.literal = face.atoms
    record.atoms.info.update(title_statements(record.title) | statements(record.atoms))
    return record, frames


def _record(title: str, rows: dict[str, str]) -> Record:
    if re.search(r"\bProperties\s*=", title):
        return replace(_extended(title, rows), symbols=True)
    types = bool(re.match(r"\s*Atoms\. Timestep:", title))  # as LAMMPS writes it
    return replace(_plain(title, rows), title=title, symbols=True, types=types)


def _usual_keys(title: str) -> str:
    """Extended XYZ's keys and columns in the case that ASE knows, and its cell in double quotes."""

    def cell(match: re.Match[str]) -> str:
        words = re.findall(r"""[^\s,;"'{}\[\]]+""", match[2])
        if match[1].lower() == "pbc":
            flags = [_FLAGS.get(word.strip(".").lower()) for word in words]
            return f'pbc="{" ".join(map(str, flags))}"' if all(flags) else match[0]
        return f'Lattice="{" ".join(words)}"' if len(words) == 9 else match[0]

    def columns(match: re.Match[str]) -> str:
        known = {name.lower(): name for name in _COLUMNS}
        words = match[1].split(":")
        words[::3] = [known.get(name.lower(), name) for name in words[::3]]
        words[1::3] = [kind.upper() for kind in words[1::3]]
        return "Properties=" + ":".join(words)

    title = re.sub(rf"(?i)\b(lattice|pbc)\s*=\s*({_LIST})", cell, title)
    return re.sub(r"""(?i)\bproperties\s*=\s*["']?(\w+:[SRIL]:[^\s"']+)["']?""", columns, title)


def _apply_ipi_title(title: str, atoms: Atoms, source: str) -> None:
    """i-PI writes `CELL(abcABC): 18 18 18 90 90 90 ... positions{angstrom} cell{atomic_unit}`."""
    stated = _IPI_CELL.search(title)
    if not stated:
        return
    units = dict(re.findall(r"(\w+)\{(\w*)\}", title.lower()))
    of_positions = units.get("positions", units.get("x_centroid"))
    # A title that names no unit is taken in Å. One that names only that of the positions has its cell in bohr.
    of_cell = units.get("cell", "angstrom" if of_positions is None else "atomic_unit")
    of_positions = "angstrom" if of_positions is None else of_positions
    if unknown := {of_positions, of_cell} - set(_IPI_UNITS_A):
        raise InputError(f"the unit {unknown.pop()!r} in the title of {source} is unsupported. Use angstrom")
    values = numbers(stated[2].split(), f"the cell of {source}")
    if stated[1].lower() == "abcabc":
        cell_xx = cell_vectors(values[:6], source)
    elif len(values) < 9:
        raise InputError(f"the cell in the title of {source} is incomplete. Give its nine components")
    else:  # H has a column for each vector, and GENH a row
        cell_xx = np.reshape(values[:9], (3, 3), order="F" if stated[1].upper() == "H" else "C")
    atoms.positions *= _IPI_UNITS_A[of_positions]
    atoms.cell = cell_xx * _IPI_UNITS_A[of_cell]
    atoms.pbc = True


def _skipped(line: str) -> bool:
    return line.lstrip()[:1] in ("", "#")


def _frame(title: str, body: list[str]) -> Atoms:
    frame = ase.io.read(io.StringIO("\n".join([str(len(body)), title, *body, ""])), format="extxyz", parallel=False)
    assert isinstance(frame, Atoms)
    return frame


def _plain(title: str, rows: dict[str, str]) -> Record:
    """Each row has a label and three coordinates. Of the title, ASE gets only a cell and `charge=`."""
    labels_c, body = [], []
    for place, line in rows.items():
        words = line.split()
        if len(words) < 4:
            raise InputError(f"{place} reads {line[:60]!r}. Give an element and three coordinates, with spaces between")
        labels_c.append(words[0])
        body.append(" ".join(["X", *map(repr, coordinates(words[1:], place))]))
    keys = re.findall(r'\b(?:Lattice|pbc)\s*=\s*"[^"]*"|\bcharge=[-+]?[0-9.]+(?=\s|$)', title)
    return Record(_frame(" ".join(keys), body), labels_c)


def _extended(title: str, rows: dict[str, str]) -> Record:
    """The title names the columns."""
    # ASE makes a name for every stated column before it reads a row.
    stated = sum(int(width) for width in re.findall(r":[SRIL]:([0-9]+)", title))
    for place, line in list(rows.items())[:1]:
        if stated > len(line.split()):
            raise InputError(f"{place} lacks some of {stated} columns. Correct `Properties`")
    # ASE takes nothing but symbols for `species`, so that column is read under another name.
    atoms = _frame(re.sub(r"(?<=[=:\s\"])species(?=:[SI]:1)", "centre_label", title), list(rows.values()))
    if atoms.has("centre_label"):
        record = Record(atoms, [str(label) for label in atoms.arrays.pop("centre_label")])
    elif atoms.has("type") and not np.any(atoms.numbers):
        record = Record(atoms, [str(label) for label in atoms.arrays["type"]], types=True)
    else:
        record = Record.of_atoms(atoms)
    # A word without a value becomes a key, and one such as `Na3+` may be all that tells of a charge.
    record.title = " ".join([str(atoms.info.get("comment", "")), *(k for k, v in atoms.info.items() if v is True)])
    return record
