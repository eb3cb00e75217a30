"""The `.psf` format: four header lines, then titled tables of r, 2rV for each l, and 4πr²n of the core and valence."""

import re

import numpy as np

from mpi_tddft.atom.configuration import LETTERS, Shell
from mpi_tddft.atom.file_tables import DamagedFile, Sampled, checked_element, neutral_shells
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential, Semilocal
from mpi_tddft.errors import InputError
from mpi_tddft.text import fortran_float
from mpi_tddft.xc.functionals import BY_CODE

_TITLES = ("radial grid", "down pseudopotential", "up pseudopotential", "core charge", "valence charge")


def parse_psf(text: str, expected: str | None) -> tuple[Pseudopotential, bool]:
    """The pseudopotential, and whether its density is that of the neutral atom's ground state.

    In a relativistic file the Down tables are the average over j, and the Up tables, spin-orbit coupling, go unused.
    """
    header, tables = _split(text)
    symbol, code, relativity = [*header[0].split(), "", ""][:3]
    element = checked_element(expected if expected and symbol == "X" else symbol, expected)  # X marks a ghost's copy.
    valence = _check_counts(header[-1], tables)
    radii_r = np.array(tables["radial grid"][0])
    if radii_r[-1] < 8:
        raise DamagedFile("its radial grid does not reach 8 bohr")
    potentials = [Sampled("potential", radii_r, np.array(table[1:]) / 2) for table in tables["down pseudopotential"]]
    ionic = Semilocal(np.array([table.potential(valence, power=1) for table in potentials]))
    core, density = (Sampled(title, radii_r, np.array(tables[title][0])).density(element, 2) for title in _TITLES[3:])
    stated = _stated_shells(header[-2])
    shells = neutral_shells(element, valence, stated)
    pseudo = Pseudopotential(
        element, BY_CODE.get(code.lower()), relativity.lower() == "rel", shells, ionic, core, density
    )
    neutral = abs(GRID.volume_integral(density.electrons_r) - valence) < 1e-3
    return pseudo, neutral and {shell for shell in shells if shell.electrons} <= set(stated)


def _check_counts(counts_line: str, tables: dict[str, list[list[float]]]) -> float:
    """The valence, once the tables are found to be as the header states."""
    try:
        fields = counts_line.split()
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
        words = " ".join(line.lower().split())
        if words.startswith(_TITLES):
            table = []
            tables[next(title for title in _TITLES if words.startswith(title))].append(table)
        elif table is not None and "follows" in words:
            table = []  # A table that is not needed, such as a pseudo-wave.
        elif table is None:
            header += [line] if words else []
        else:
            for word in line.split():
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
