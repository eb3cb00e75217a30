"""XYZ files as people write them. ASE's reader stops at a blank line between frames and takes no atomic numbers."""

import io
import re

import ase.io
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols

from mpi_tddft.errors import InputError
from mpi_tddft.structure.checks import check_count
from mpi_tddft.text import fortran_float


def parse_xyz(text: str, source: str) -> tuple[Atoms, int]:
    """The last frame, and the number of frames."""
    lines = text.split("\n")
    position, frames = 0, 0
    title, rows = "", list[int]()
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
        title, rows = "".join(lines[position + 1 : position + 2]), []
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
        frames += 1

    if re.search(r"\bProperties\s*=", title):
        body = [lines[row] for row in rows]
        # ASE makes a name for every stated column before it reads a row.
        stated = sum(int(width) for width in re.findall(r":[SRIL]:([0-9]+)", title))
        if body and stated > len(body[0].split()):
            raise InputError(f"line {rows[0] + 1} of {source} lacks some of {stated} columns. Correct `Properties`")
    else:
        body = [_plain_row(lines[row], f"line {row + 1} of {source}") for row in rows]
        # Any other title is free text, which only counts where it states a cell or a charge.
        title = " ".join(re.findall(r'\b(?:Lattice|pbc)\s*=\s*"[^"]*"|\bcharge=[-+]?[0-9.]+(?=\s|$)', title))
    frame = ase.io.read(io.StringIO("\n".join([str(len(body)), title, *body, ""])), format="extxyz", parallel=False)
    assert isinstance(frame, Atoms)
    return frame, frames


def _skipped(line: str) -> bool:
    return line.lstrip()[:1] in ("", "#")


def _plain_row(line: str, place: str) -> str:
    """A row as ASE wants it. The element is a symbol in any case, a label such as `Ag12`, or an atomic number."""
    words = line.split()
    if len(words) < 4:
        raise InputError(f"{place} reads {line[:60]!r}. Give an element and three coordinates, with spaces between")
    match = re.fullmatch(r"([A-Za-z]{1,2})(?:[-_0-9].*)?|([0-9]{1,3})(?:\.0*)?", words[0])
    name = match[1].capitalize() if match and match[1] else ""
    number = int(match[2]) if match and match[2] else atomic_numbers.get("H" if name in ("D", "T") else name, 0)
    if not 1 <= number <= 118:
        raise InputError(f"{place}: {words[0][:20]!r} is not an element. Give a chemical symbol or an atomic number")
    try:
        return " ".join([chemical_symbols[number], *(repr(fortran_float(word)) for word in words[1:4])])
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
