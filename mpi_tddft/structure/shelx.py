"""SHELX's .ins and .res files, of which AIRSS and CASTEP write a plain form."""

import re
from collections.abc import Iterator
from dataclasses import replace

import gemmi
import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.structure.crystal import Crystal, Site, cell_vectors, matrices, operation, site_images
from mpi_tddft.structure.record import Record, numbers

SHELX_START = re.compile(r"^CELL(?:[ \t]+[0-9.]+){7}\s(?:.*\n)*?SFAC\s", re.IGNORECASE | re.MULTILINE)
_COMMANDS = set(
    """ABIN ACTA AFIX ANIS ANSC ANSR BASF BEDE BIND BLOC BOND BUMP CELL CGLS CHIV CONF CONN DAMP DANG DEFS DELU DFIX
    DISP EADP EGEN EQIV ESEL EXTI EXYZ FIND FLAT FMAP FREE FVAR GRID HFIX HKLF HOPE HTAB INIT ISOR L.S. LATT LAUE LIST
    LONE MERG MOLE MORE MOVE MPLA NCSY NEUT OMIT PART PATT PHAN PLAN PRIG PSEE RESI RIGU RTAB SADI SAME SFAC SHEL SIMU
    SIZE SPEC STIR SUMP SWAT SYMM TEMP TEXP TIME TITL TREF TWIN TWST UNIT VECT WGHT WIGL WPDB XNPD ZERR""".split()  # noqa: SIM905
)
"""A line that starts with any other word is an atom."""
_CENTRINGS = "PIRFABC"
"""By the size of LATT's number. A positive one adds the inversion."""


def parse_shelx(text: str, source: str) -> tuple[Record, int]:
    """Several structures may follow each other, each from its TITL on."""
    parts = re.split(r"(?im)^(?=TITL)", text)
    crystals = [_crystal(part, source) for part in parts if re.search(r"(?im)^\s*CELL\s", part)]
    if not crystals:
        raise InputError(f"cannot read a structure from {source}: it has no line CELL, as a SHELX file must. Add it")
    return Record.of_crystals(crystals), 1


def _lines(text: str) -> Iterator[list[str]]:
    """The words of each instruction up to HKLF or END, after which only peaks of the difference map follow."""
    text = re.sub(r"(?im)^[ \t]*(?:REM|TITL).*|!.*", "", text)
    text = re.sub(r"(?ims)^FRAG.*?^FEND.*?$", "", text)  # the coordinates of a model, in a cell of its own
    text = re.sub(r"=[ \t]*\n", " ", text)
    indented = not re.search(r"(?im)^CELL", text)
    for line in text.split("\n"):
        words = line.split()
        if not words or (line[0] in " \t#" and not indented):  # a comment
            continue
        if words[0].upper() in ("HKLF", "END"):
            return
        yield words


def _crystal(text: str, source: str) -> Crystal:
    given: dict[str, list[str]] = {"CELL": [], "LATT": [], "SFAC": [], "FVAR": [], "SYMM": []}
    rows = []
    part: list[str] = []
    for first, *rest in _lines(text):
        command = first.upper().partition("_")[0][:4]
        if command == "PART":
            part = rest
        elif command == "SYMM":
            given[command].append(" ".join(rest))
        elif command == "SFAC":  # its long form has numbers after one symbol
            given[command] += [word.lstrip("$").capitalize() for word in rest if word.lstrip("$")[:1].isalpha()]
        elif command in given:
            given[command] += rest
        elif first.startswith("+"):
            continue  # an included file, which holds restraints
        elif command not in _COMMANDS and not re.fullmatch(r"Q\d+", command) and rest and rest[0].isdecimal():
            rows.append((first, rest, part))

    cell_xx = cell_vectors(numbers(given["CELL"], f"the cell of {source}")[-6:], source)
    operations_oxx = matrices(_operations(given["LATT"], given["SYMM"], source))
    variables = numbers(given["FVAR"], f"FVAR of {source}")
    sites = []
    for label, words, part in rows:
        site = _site(label, words, part, given["SFAC"], variables, f"atom {label[:20]} of {source}")
        # SHELX divides the occupancy of a site by the number of operations that leave it in place.
        order = np.sum(site_images(site.fractions_x, cell_xx, operations_oxx)[1] == 0)
        sites.append(site if site.group.startswith("-") else replace(site, occupancy=site.occupancy * order))
    if not sites:
        raise InputError(f"{source} holds no atoms. Give the .res file of the solved structure")
    title = re.match(r"(?i)TITL[ \t]*(\S*)", text)
    masked = bool(re.search(r"(?im)^ABIN", text))
    return Crystal(title[1] if title else "", cell_xx, operations_oxx, sites, masked=masked)


def _operations(latt: list[str], triplets: list[str], source: str) -> list[gemmi.Op]:
    kind = int(numbers(latt[:1] or ["1"], f"LATT of {source}")[0])
    if not 1 <= abs(kind) <= len(_CENTRINGS):
        raise InputError(f"LATT {kind} in {source} is no lattice. Give 1 to 7, negative where there is no inversion")
    listed = [gemmi.Op(), *(operation(triplet, source) for triplet in triplets)]
    centring = gemmi.symops_from_hall(f"{'-' * (kind > 0)}{_CENTRINGS[abs(kind) - 1]} 1")
    return [shift * one for shift in centring for one in listed]


def _site(
    label: str, words: list[str], part: list[str], symbols: list[str], variables: list[float], place: str
) -> Site:
    """An atom has its number in SFAC, three coordinates, and perhaps an occupancy, which PART's own replaces."""
    if not 1 <= int(words[0]) <= len(symbols):
        raise InputError(f"{place} has the type {words[0]}, but SFAC lists {len(symbols)} element(s). Correct either")
    if len(words) < 4:
        raise InputError(f"{place} lacks a coordinate. Give three, with spaces between")
    group, *shared = numbers(part, f"the PART of {place}") or [0]
    codes = numbers([*words[1:], "11"][:4], place)
    if shared and shared[0] != 11:
        codes[3] = shared[0]
    *fractions_x, occupancy = (_decoded(code, variables, place) for code in codes)
    return Site(label, symbols[int(words[0]) - 1], tuple(fractions_x), occupancy, f"{group:g}" if group else "")


def _decoded(code: float, variables: list[float], place: str) -> float:
    """10 m + p stands for p if m is 0 or ±1, for p fv(m) if m > 1, and for p (fv(-m) - 1) if m < -1."""
    m = round(code / 10)
    p = code - 10 * m
    if abs(m) <= 1:
        return p
    if abs(m) > len(variables):
        raise InputError(f"{place} uses free variable {abs(m)}, but FVAR gives {len(variables)}. Add it")
    return p * variables[m - 1] if m > 0 else p * (variables[-m - 1] - 1)
