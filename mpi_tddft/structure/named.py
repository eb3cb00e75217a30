"""Formats that call an atom by a name or a type, from which ASE guesses the element: GROMACS, PDB and LAMMPS."""

import io
import logging
import re

import ase.io
import numpy as np
from ase import Atoms
from ase.data import atomic_masses, atomic_numbers

from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import check_count
from mpi_tddft.structure.crystal import FULL
from mpi_tddft.structure.electrons import whole_charge
from mpi_tddft.structure.record import Record, coordinates, truncated

log = logging.getLogger("mpi_tddft")

_NM_A = 10.0
_SAME_MASS = 5e-4
"""Tables of atomic weights differ by less than this share. A united CH2 differs from nitrogen by three times more."""


def _by_ase(lines: list[str], form: str) -> Atoms:
    atoms = ase.io.read(io.StringIO("\n".join([*lines, ""])), format=form, parallel=False)
    assert isinstance(atoms, Atoms)
    return atoms


def warn_of_occupancies(occupancies: list[float], source: str) -> None:
    """Zero is what programs write that have no use for the column."""
    if partial := sum(0 < occupancy < FULL for occupancy in occupancies):
        log.warning(
            f"{source} has {partial} site(s) with a partial occupancy, so it is an average and no real geometry. "
            "Each site is filled with one whole atom. Choose the atoms yourself, and give those"
        )


def _set_box(record: Record, line: str) -> None:
    """GROMACS gives the diagonal in nm, and then the other components of a skewed box."""
    values = [float(word) for word in line.split()]
    cell_xx = np.diag(values[:3])
    if len(values) >= 9:
        cell_xx[~np.eye(3, dtype=bool)] = values[3:9]
    record.atoms.cell, record.atoms.pbc = _NM_A * cell_xx, True


def parse_gro(text: str, source: str) -> tuple[Record, int]:
    """Each frame has a title, a count, the atoms and the box, which ASE leaves out where there is no cell."""
    lines, start, frames = text.rstrip().split("\n"), 0, 0
    while start < len(lines):
        title, count = lines[start], int(lines[start + 1])
        check_count(count, source)
        rows = lines[start + 2 : start + 2 + max(count, 0)]
        if len(rows) < count:
            raise truncated(source, len(rows), count)
        start, frames = start + 3 + len(rows), frames + 1
    positions_cx = []
    for number, line in enumerate(rows, 1):
        # The columns are as wide as the decimal points are apart, which depends on the precision.
        points = [match.start() for match in re.finditer(r"\.", line[20:])]
        width = points[1] - points[0] if len(points) > 2 else 8
        words = [line[20 + x * width : 20 + (x + 1) * width] for x in range(3)]
        positions_cx.append(coordinates(words, f"atom {number} of {source}"))
    record = Record.of_labels([line[10:15].strip() for line in rows], _NM_A * np.array(positions_cx))
    record.title = title
    if start == len(lines):
        _set_box(record, lines[-1])
    return record, frames


def parse_g96(text: str, source: str) -> tuple[Record, int]:
    """An atom's line ends in its name, its number and its position."""
    text = re.sub(r"^#.*\n", "", text, flags=re.MULTILINE)
    frames, boxes = (re.findall(rf"^{name} *\n(.*?)^END", text, re.DOTALL | re.M) for name in ("POSITION", "BOX"))
    if not frames:
        raise InputError(f"{source} has no whole block POSITION, which names the atoms. Save it with their names")
    rows = [words for line in frames[-1].split("\n") if (words := line.split())]
    positions_cx = [coordinates(words[-3:], f"atom {number} of {source}") for number, words in enumerate(rows, 1)]
    record = Record.of_labels([words[-5] for words in rows], _NM_A * np.array(positions_cx))
    if boxes:
        _set_box(record, boxes[-1])
    return record, len(frames)


def parse_pdb(text: str, source: str) -> tuple[Record, int]:
    """Columns 77 and 78 give the element, and the next two a charge such as `1+`. Many programs leave them empty."""
    models = [part for part in re.split(r"^END.*", text, flags=re.M) if re.search(r"^(ATOM|HETATM)", part, re.M)]
    if not models:
        raise InputError(f"{source} holds no atoms: no line starts with ATOM or HETATM. Check the file")
    rows = [line.ljust(80) for line in models[-1].split("\n") if line.startswith(("ATOM", "HETATM"))]
    warn_of_occupancies([float(row[54:60]) for row in rows if re.fullmatch(r" *[0-9]*\.[0-9]+ *", row[54:60])], source)
    # Column 17 tells the alternative places of an atom apart, and the first of them is kept.
    places: dict[str, str] = {}
    rows = [row for row in rows if row[16] == " " or places.setdefault(row[21:27], row[16]) == row[16]]
    frame = re.findall(r"^(?:CRYST1|ORIGX).*", text, re.MULTILINE)
    atoms = _by_ase([*frame, *(row[:76] + " H" for row in rows)], "proteindatabank")
    symbols = [row[76:78].strip().capitalize() for row in rows]
    atoms.numbers = [1 if symbol == "D" else atomic_numbers.get(symbol, 0) for symbol in symbols]
    atoms.arrays.pop("occupancy", None)
    record = Record(atoms, [row[12:16].strip() or symbol for row, symbol in zip(rows, symbols, strict=True)])
    record.title = " ".join(re.findall(r"^(?:TITLE|COMPND)(.*)", text, re.MULTILINE))
    formal = [row[78:80] for row in rows if re.fullmatch(r"[0-9][-+]|[-+][0-9]", row[78:80])]
    if formal:
        record.state(charge=sum(int(word[::-1] if word[0].isdecimal() else word) for word in formal))
    return record, len(models)


def _lammps(atoms: Atoms, named: bool, source: str) -> Record:
    """`named` tells if the file gives the elements. Otherwise a type's mass does, where it is that of an element."""
    types_c = atoms.arrays.get("type", np.zeros(len(atoms), int))
    record = Record(atoms, list(map(str, types_c)), types=True) if types_c.all() else Record.of_atoms(atoms)
    if not named:
        masses_c, weights_c = atoms.arrays.get("masses", np.zeros(len(atoms))), atomic_masses[atoms.numbers]
        rounded_c = (masses_c == weights_c.round(1)) | (masses_c == weights_c.round())
        # A mass of exactly 1 is that of reduced units.
        known_c = (np.isclose(masses_c, weights_c, rtol=_SAME_MASS) | rounded_c) & (masses_c != 1)
        atoms.numbers[~known_c] = 0
    return record.state(charge=whole_charge(atoms.arrays.pop("initial_charges", np.zeros(1)), source))


def parse_lammps_data(text: str, source: str) -> tuple[Record, int]:
    atoms = _by_ase([text], "lammps-data")
    labels = re.search(r"^Atom Type Labels.*\n\s*((?:[ \t]*[0-9]+[ \t]+\S+.*\n)+)", text, re.MULTILINE)
    named = labels is not None and all(line.split()[1] in atomic_numbers for line in labels[1].splitlines())
    return _lammps(atoms, named and not atoms.has("masses"), source), 1


def parse_lammps_dump(text: str, source: str) -> tuple[Record, int]:
    frames = text.split("ITEM: TIMESTEP")[1:]
    atoms = _by_ase(["ITEM: TIMESTEP" + frames[-1].rstrip()], "lammps-dump-text")
    count = int(frames[-1].partition("ITEM: NUMBER OF ATOMS")[2].split()[0])
    if len(atoms) < count:
        raise truncated(source, len(atoms), count)
    return _lammps(atoms, bool(re.search(r"^ITEM: ATOMS.* (element|mass)\b", frames[-1], re.M)), source), len(frames)
