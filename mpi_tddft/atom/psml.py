"""The PSML format, versions 0.8 to 1.2, in hartree and bohr.

A table holds V, 4πn or a projector β. Its radii are those of the nearest `grid`: its own, or that of an element around
it. A table with `npts` may end before its grid does. Version 0.8 wraps the local potential and the projectors in a
`pseudopotential-operator`, so elements are sought at any depth.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.atom.configuration import LETTERS, Shell
from mpi_tddft.atom.contents import ChannelTable, FileContents
from mpi_tddft.atom.file_tables import DamagedFile, Sampled, checked_element
from mpi_tddft.atom.markup import child, flag, number, numbers, parse, whole
from mpi_tddft.errors import InputError
from mpi_tddft.xc.functionals import NAMED, functional, libxc_name

_SETS = (("scalar_relativistic",), ("non_relativistic",), ("spin_average",), ("lj",), ("up", "down"), ("",))
"""The sets of potentials or projectors that give a scalar operator, in order of preference."""
_COUPLED_SETS = (("lj",), ("spin_orbit",))
"""The same for the spin-orbit part."""
_UNITS = {"energy_unit": "hartree", "length_unit": "bohr"}

Nest = tuple[Element, ...]
"""An element, and then those around it from the inside out."""


def parse_psml(text: str, expected: str | None, spin_orbit: bool = False) -> FileContents:
    """A file's own projectors are used where it has them, and else its semilocal potentials."""
    root = child(parse(text), ".//psml")
    if any(one.get(key, unit).lower() != unit for one in root.iter() for key, unit in _UNITS.items()):
        raise DamagedFile("its units are not hartree and bohr")
    spec = child(root, "pseudo-atom-spec" if root.find("header") is None else "header")
    atomic_number = whole(spec.get("atomic-number"), "atomic-number", len(chemical_symbols) - 1)
    element = checked_element(chemical_symbols[atomic_number], expected)
    valence = number(spec.get("z-pseudo"), "z-pseudo")
    local = _only_table(root, "local-potential")
    core = _only_table(root, "pseudocore-charge")
    if core is None and flag(spec, "core-corrections"):
        raise DamagedFile("it has no <pseudocore-charge>")
    projectors = _best_set(root, "proj")
    if local is None:
        channels = [replace(one, table=one.table.without_tail()) for one, _ in _best_set(root, "slps")]
    # Only H and He can do without projectors.
    elif not projectors and (valence > 2 or len(_best_set(root, "slps")) > 1):
        raise DamagedFile("it has a local potential but no projectors")
    else:
        channels = _with_powers([one for one, _ in projectors])
    configuration, levels = _reference(root, spec)
    contents = FileContents(
        element=element,
        valence=valence,
        functional=_functional(spec),
        relativistic=spec.get("relativity", "").lower() != "no",
        local=local.without_tail() if local else None,
        channels=channels,
        strengths_RR=np.diag([number(one.get("ekb"), "ekb") for _, one in projectors]),
        core=core,
        density=_only_table(root, "valence-charge"),
        configuration=configuration,
        levels=levels,
    )
    return _with_coupling(contents, root) if spin_orbit else contents


def _with_coupling(contents: FileContents, root: Element) -> FileContents:
    if contents.local is None:
        return replace(contents, coupled=[one for one, _ in _first_set(root, "slps", _COUPLED_SETS)])
    projectors = _first_set(root, "proj", _COUPLED_SETS)
    strengths_RR = np.diag([number(one.get("ekb"), "ekb") for _, one in projectors])
    return replace(contents, coupled=_with_powers([one for one, _ in projectors]), coupled_strengths_RR=strengths_RR)


def _functional(spec: Element) -> str | None:
    try:
        parts = [libxc_name(whole(part.get("id"), "id", 10**6)) for part in spec.iterfind(".//libxc-info/functional")]
        short = [name for name, code in NAMED.items() if sorted(code.split(",")) == sorted(parts)]
        return functional(short[0] if short else "+".join(parts)).name
    except InputError:
        return None


def _reference(root: Element, spec: Element) -> tuple[list[Shell], dict[str, list[float]]]:
    """The stated configuration, and the levels from which the semilocal potentials were made. Neither is needed."""
    configuration: list[Shell] = []
    levels: dict[str, list[float]] = {}
    with suppress(DamagedFile):
        configuration = [
            Shell(whole(one.get("n"), "n", 9), _angular_momentum(one), number(one.get("occupation"), "occupation"))
            for one in spec.iterfind("valence-configuration/shell")
        ]
        for nest in _nests("slps", root):
            if _inherited(nest, "set") in ("scalar_relativistic", "non_relativistic", "lj") and nest[0].get("eref"):
                shell = Shell(whole(nest[0].get("n"), "n", 9), _angular_momentum(nest[0]), 0.0)
                levels.setdefault(shell.name, []).append(number(nest[0].get("eref"), "eref"))
    return configuration, levels


def _nests(tag: str, *around: Element) -> Iterator[Nest]:
    """Each element of this tag within the first of `around`, with those around it."""
    for element in around[0]:
        if element.tag == tag:
            yield (element, *around)
        else:
            yield from _nests(tag, element, *around)


def _inherited(nest: Nest, key: str) -> str:
    return next((one.attrib[key].lower() for one in nest if key in one.attrib), "")


def _angular_momentum(element: Element) -> int:
    letter = element.get("l", "").lower()
    if letter not in tuple(LETTERS):
        raise DamagedFile(f"a <{element.tag}> has l = {element.get('l')!r}, and not one of {', '.join(LETTERS)}")
    return LETTERS.index(letter)


def _table(nest: Nest) -> Sampled:
    name = f"<{nest[0].tag}>"
    function = child(nest[0], "radfunc")
    grid = child(next((one for one in (function, *nest) if one.find("grid") is not None), function), "grid")
    radii_r = numbers(child(grid, "grid-data").text, "<grid-data>")
    if len(radii_r) != number(grid.get("npts"), "npts"):
        raise DamagedFile(f"its <grid-data> has {len(radii_r)} values and should have {grid.get('npts')}")
    data = child(function, "data")
    count = whole(data.get("npts", str(len(radii_r))), "npts", len(radii_r))
    return Sampled(name, radii_r[:count], numbers(data.text, name))


def _only_table(root: Element, tag: str) -> Sampled | None:
    return next(map(_table, _nests(tag, root)), None)


def _best_set(root: Element, tag: str) -> list[tuple[ChannelTable, Element]]:
    """Each function of the best scalar set, with its element."""
    members = _first_set(root, tag, _SETS)
    if not members and any(_nests(tag, root)):
        raise DamagedFile(f"its <{tag}> have no scalar set")
    return members


def _first_set(root: Element, tag: str, sets: Sequence[tuple[str, ...]]) -> list[tuple[ChannelTable, Element]]:
    nests = list(_nests(tag, root))
    for names in sets:
        members = []
        for nest in nests:
            if _inherited(nest, "set") in names:
                j = number(nest[0].get("j"), "j") if names == ("lj",) else None
                members.append((ChannelTable(_angular_momentum(nest[0]), _table(nest), j, len(names)), nest[0]))
        if members:
            return members
    return []


def _with_powers(projectors: list[ChannelTable]) -> list[ChannelTable]:
    """β starts as r^l. Where the tables start one power higher they hold rβ, as some of ONCVPSP's do."""
    excess_R = [_power_at_origin(one.table) - one.l for one in projectors]
    extra = int(bool(projectors) and np.median(excess_R) >= 0.5)
    return [replace(one, table=replace(one.table, power=one.l + extra)) for one in projectors]


def _power_at_origin(table: Sampled) -> float:
    near = np.searchsorted(table.radii_r, 0.02) + np.array([0, 2])
    return float(np.diff(np.log(np.abs(table.values_r[near]) + 1e-300))[0] / np.diff(np.log(table.radii_r[near]))[0])
