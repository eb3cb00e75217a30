"""The `.psf` format: four header lines, then titled tables of r, 2rV for each l, and 4πr²n of the core and valence."""

import re

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import LETTERS, Shell
from mpi_tddft.atom.contents import ChannelTable, FileContents
from mpi_tddft.atom.file_tables import DamagedFile, Sampled, checked_element
from mpi_tddft.atom.markup import whole, words
from mpi_tddft.errors import InputError
from mpi_tddft.text import fortran_float
from mpi_tddft.xc.functionals import BY_CODE

_TITLES = ("radial grid", "down pseudopotential", "up pseudopotential", "core charge", "valence charge")


def parse_psf(text: str, expected: str | None, spin_orbit: bool = False) -> FileContents:
    """In a relativistic file the Down tables are the average over j. The Up tables are the factor of L·S."""
    header, tables = _split(text)
    symbol, code, relativity = [*header[0].split(), "", ""][:3]
    element = checked_element(
        expected if expected and symbol.upper() == "X" else symbol, expected
    )  # X marks a ghost's copy.
    valence = _check_counts(header[-1], tables)
    radii_r = np.array(tables["radial grid"][0])
    potentials = [
        ChannelTable(l, Sampled(f"{LETTERS[l]} potential", radii_r, np.array(table[1:]) / 2, power=1).without_tail())
        for l, table in enumerate(tables["down pseudopotential"])
    ]
    core, density = (Sampled(title, radii_r, np.array(tables[title][0]), power=2) for title in _TITLES[3:])
    relativistic = relativity.lower() == "rel"
    return FileContents(
        element=element,
        valence=valence,
        functional=BY_CODE.get(code.lower()),
        relativistic=relativistic,
        local=None,
        channels=potentials,
        strengths_RR=np.zeros((0, 0)),
        core=core,
        density=density,
        configuration=_stated_shells(header[-2]),
        coupled=_coupled(tables["up pseudopotential"], radii_r) if spin_orbit and relativistic else (),
    )


def _coupled(ups: list[list[float]], radii_r: Array) -> list[ChannelTable]:
    """Each table starts with its l."""
    coupled = []
    for label, *values in ups:
        l = whole(str(label), "l of an Up potential", len(LETTERS) - 1)
        coupled.append(ChannelTable(l, Sampled(f"{LETTERS[l]} Up potential", radii_r, np.array(values) / 2, power=1)))
    return coupled


def _check_counts(counts_line: str, tables: dict[str, list[list[float]]]) -> float:
    """The valence, once the tables are found to be as the header states."""
    try:
        fields = words(counts_line)
        downs, ups, points = (int(field) for field in fields[:3])
        valence = fortran_float(fields[5])
    except (ValueError, IndexError):
        raise DamagedFile("its fourth line does not hold three counts, two grid parameters and the valence") from None
    if not (0 < downs <= len(LETTERS) and 0 <= ups <= downs and points >= 50 and 0 < valence < 120):
        raise DamagedFile("the counts or the valence on its fourth line are out of range")
    for title, count in zip(_TITLES, (1, downs, ups, 1, 1), strict=True):
        if len(tables[title]) != count:
            raise DamagedFile(f"it has {len(tables[title])} '{title}' tables and should have {count}")
        for table in tables[title]:
            if (found := len(table) - ("potential" in title)) != points:
                raise DamagedFile(f"a '{title}' table has {max(found, 0)} values and should have {points}")
    if [table[0] for table in tables["down pseudopotential"]] != list(range(downs)):
        raise DamagedFile("its potentials do not run over l = 0, 1, ... in order")
    return valence


def _split(text: str) -> tuple[list[str], dict[str, list[list[float]]]]:
    """The lines before the first table, and the numbers of the tables under each title."""
    header: list[str] = []
    tables: dict[str, list[list[float]]] = {title: [] for title in _TITLES}
    table: list[float] | None = None
    for number, line in enumerate(text.splitlines(), 1):
        plain = " ".join(line.lower().split())
        if plain.startswith(_TITLES):
            table = []
            tables[next(title for title in _TITLES if plain.startswith(title))].append(table)
        elif table is not None and "follows" in plain:
            table = []  # A table that is not needed, such as a pseudo-wave.
        elif table is None:
            header += [line] if plain else []
        else:
            for word in words(line):
                try:
                    value = fortran_float(word)
                except InputError:
                    value = np.nan
                if not abs(value) < 1e6:
                    raise DamagedFile(f"line {number} holds {word[:30]!r} in place of a table's value")
                table.append(value)
    if len(header) < 3:
        raise DamagedFile("its four header lines are incomplete")
    return header, tables


def _stated_shells(line: str) -> list[Shell]:
    """The reference configuration, from fields such as `4d10.00  r= 2.49/`."""
    fields = re.findall(rf"(?:^|/)\s*([1-7])([{LETTERS}])\s*(\d+\.\d+)", line.lower())
    return [Shell(int(n), LETTERS.index(letter), float(electrons)) for n, letter, electrons in fields]
