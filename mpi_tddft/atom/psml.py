"""The PSML format, versions 1.0 and 1.1, in hartree and bohr.

A table holds V, 4πn or a projector β. Its radii are those of the nearest `grid`: its own, its parent's, or the
file's. A table with `npts` may end before its grid does.
"""

from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import LETTERS
from mpi_tddft.atom.file_tables import (
    DamagedFile,
    Sampled,
    checked_element,
    neutral_shells,
    separable_form,
    spin_orbit_weight,
)
from mpi_tddft.atom.markup import child, number, numbers, parse, whole
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential, Semilocal, Separable
from mpi_tddft.errors import InputError
from mpi_tddft.xc.functionals import NAMED, functional, libxc_name

_SETS = (("scalar_relativistic",), ("non_relativistic",), ("spin_average",), ("lj",), ("up", "down"))
"""The sets of potentials or projectors that give a scalar operator, in order of preference."""


def parse_psml(text: str, expected: str | None) -> Pseudopotential:
    """A file's own projectors are used where it has them, and else its semilocal potentials."""
    root = child(parse(text), "psml")
    if (root.get("energy_unit", "hartree"), root.get("length_unit", "bohr")) != ("hartree", "bohr"):
        raise DamagedFile("its units are not hartree and bohr")
    spec = root.find("header") if root.find("pseudo-atom-spec") is None else root.find("pseudo-atom-spec")
    if spec is None:
        raise DamagedFile("it has no <pseudo-atom-spec>")
    atomic_number = whole(spec.get("atomic-number"), "atomic-number", len(chemical_symbols) - 1)
    element = checked_element(chemical_symbols[atomic_number], expected)
    valence = number(spec.get("z-pseudo"), "z-pseudo")
    ionic = _separable(root, valence) if root.find("local-potential") is not None else _semilocal(root, valence)
    core = GRID.density([], 0.0)
    if spec.get("core-corrections") == "yes" or root.find("pseudocore-charge") is not None:
        core = _table(root, child(root, "pseudocore-charge")).density(element)
    density = _table(root, child(root, "valence-charge")).density(element)
    shells = neutral_shells(element, valence)
    return Pseudopotential(element, _functional(spec), spec.get("relativity") != "no", shells, ionic, core, density)


def _functional(spec: Element) -> str | None:
    try:
        parts = [libxc_name(whole(part.get("id"), "id", 10**6)) for part in spec.iterfind(".//libxc-info/functional")]
        short = [name for name, code in NAMED.items() if sorted(code.split(",")) == sorted(parts)]
        return functional(short[0] if short else "+".join(parts)).name
    except InputError:
        return None


def _table(root: Element, *parents: Element) -> Sampled:
    """The function of the last of the nested elements."""
    name, function = f"<{parents[-1].tag}>", child(parents[-1], "radfunc")
    holder = next((one for one in (function, *parents[::-1]) if one.find("grid") is not None), root)
    grid, data = child(holder, "grid"), child(function, "data")
    radii_r = numbers(child(grid, "grid-data").text, "<grid-data>")
    if len(radii_r) != number(grid.get("npts"), "npts"):
        raise DamagedFile(f"its <grid-data> has {len(radii_r)} values and should have {grid.get('npts')}")
    count = whole(data.get("npts", str(len(radii_r))), "npts", len(radii_r))
    return Sampled(name, radii_r[:count], numbers(data.text, name))


def _members(root: Element, group_tag: str, tag: str) -> list[tuple[int, float, Element, Sampled]]:
    """The l, weight, element and table of each function in the best set. The weights average over j or spin."""
    everything = [(group, one) for group in root.iterfind(group_tag) for one in group.iterfind(tag)]
    for names in _SETS:
        members = []
        for group, one in everything:
            if one.get("set", group.get("set")) in names:
                if one.get("l") not in tuple(LETTERS):
                    raise DamagedFile(f"a <{tag}> has l = {one.get('l')!r}, and not one of {', '.join(LETTERS)}")
                l = LETTERS.index(one.attrib["l"])
                weight = spin_orbit_weight(l, number(one.get("j"), "j")) if names == ("lj",) else 1 / len(names)
                members.append((l, weight, one, _table(root, group, one)))
        if members:
            return members
    if everything:
        raise DamagedFile(f"its <{group_tag}> have no scalar set")
    return []


def _separable(root: Element, valence: float) -> Separable:
    local_r = _table(root, child(root, "local-potential")).potential(valence)
    members = _members(root, "nonlocal-projectors", "proj")
    # Only H and He can do without projectors.
    if not members and (valence > 2 or len(_members(root, "semilocal-potentials", "slps")) > 1):
        raise DamagedFile("it has a local potential but no <nonlocal-projectors>")
    energies_R = [weight * number(one.get("ekb"), "ekb") for _, weight, one, _ in members]
    betas = [(l, table) for l, _, _, table in members]
    # β starts as r^l. Tables that start one power higher hold rβ already.
    if betas and np.median([_power_at_origin(table) - l for l, table in betas]) < 0.5:
        betas = [(l, replace(table, values_r=table.values_r * table.radii_r)) for l, table in betas]
    return separable_form(local_r, valence, betas, np.diag(energies_R))


def _power_at_origin(table: Sampled) -> float:
    near = np.searchsorted(table.radii_r, 0.02) + np.array([0, 2])
    return float(np.diff(np.log(np.abs(table.values_r[near]) + 1e-300))[0] / np.diff(np.log(table.radii_r[near]))[0])


def _semilocal(root: Element, valence: float) -> Semilocal:
    ionic: dict[int, Array] = {}
    weights: dict[int, float] = {}
    for l, weight, _, table in _members(root, "semilocal-potentials", "slps"):
        ionic[l] = ionic.get(l, 0.0) + weight * table.potential(valence)
        weights[l] = weights.get(l, 0.0) + weight
    if not ionic or sorted(ionic) != list(range(len(ionic))) or not np.allclose(list(weights.values()), 1):
        raise DamagedFile("it has neither a <local-potential> nor one semilocal potential for each l from s upwards")
    return Semilocal(np.array([ionic[l] for l in range(len(ionic))]))
