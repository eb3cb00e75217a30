"""DFT+U: the U and J of each shell, and its projector.

SIESTA uses Dudarev's form, in which only U − J counts. For each species it writes the projectors, in the order of
the fdf's shells, to `LABEL.ldau_proj` (4.1) or `LABEL.dftu_proj` (later). After a title, each has a line with l,
a line with the number of points, their spacing and the cutoff, and then rows of r and R(r) / r^l.
"""

import logging
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import HubbardShell, Radial, Species
from mpi_tddft.siesta.fdf import Fdf, Line
from mpi_tddft.siesta.records import damaged
from mpi_tddft.text import fortran_float, read_text
from mpi_tddft.units import HARTREE_EV

log = logging.getLogger("mpi_tddft")

_NUMBER = r"(-?\d*\.\d+(?:E[-+]\d\d)?)"
_RECORDED = re.compile(rf"L=\s*(\d)\s+n=\s*\d+\s+U:\s*{_NUMBER}\s+J:\s*{_NUMBER}")
"""A shell as the preamble of an `ion.xml` file records it, in rydberg and to five digits."""
_SAME_U = 0.002 / HARTREE_EV


@dataclass(frozen=True)
class _Stated:
    l: int
    energy: float
    """U − J, in hartree."""


def with_hubbard(fdf: Fdf, label: str, species: Species, spin_orbit: bool) -> Species:
    """The species with its Hubbard shells, if it has any. The file that was read joins `fdf.sources`."""
    shells = _shells_of_the_run(fdf, label)
    if not any(shell.energy for shell in shells):
        return species
    if fdf.flag("DFTU.PotentialShift", default=fdf.flag("LDAU.PotentialShift")):
        log.warning(
            f"{fdf.path} has `DFTU.PotentialShift`, so its U on {label} is a fixed potential. "
            "The states include it, and it adds nothing to the kernel"
        )
        return species
    if spin_orbit:
        raise InputError(
            f"{fdf.path} has both spin-orbit coupling and DFT+U on {label}, which is not supported. "
            "Rerun SIESTA without one of them"
        )
    paths = [fdf.path.parent / f"{label}.{ending}" for ending in ("dftu_proj", "ldau_proj")]
    path = next(filter(os.path.lexists, paths), None)
    if path is None:
        log.warning(
            f"{fdf.path} uses DFT+U on {label}, but neither {paths[0].name} nor {paths[1].name} is beside it. "
            "The states include U, but the kernel lacks U, which can change α by some percent. "
            "Copy that file from the SIESTA run"
        )
        return species
    projectors = read_projectors(path)
    if [projector.l for projector in projectors] != [shell.l for shell in shells]:
        raise InputError(
            f"{path} is truncated or from another run: its projectors are not those of the DFT+U shells of {label}. "
            "Copy the files of one run"
        )
    fdf.sources.append(path)
    pairs = zip(projectors, shells, strict=True)
    return replace(
        species, hubbard=tuple(HubbardShell(radial, shell.energy) for radial, shell in pairs if shell.energy)
    )


def read_projectors(path: Path) -> list[Radial]:
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [Line(tuple(words), f"line {number}") for number, text in numbered if (words := text.split("#")[0].split())]
    projectors = []
    try:
        while lines:
            count = lines[1].integer(0) if len(lines) > 1 else 0
            if not 4 <= count <= len(lines) - 2:
                raise lines[0].error("the table that starts here is incomplete")
            projectors.append(_projector(lines[0], lines[2 : 2 + count]))
            lines = lines[2 + count :]
    except InputError as error:
        raise damaged(path, str(error).split(". ")[0]) from None
    return projectors


def _projector(title: Line, rows: list[Line]) -> Radial:
    l = title.integer(0)
    radii_r, reduced_r = np.array([(row.real(0), row.real(1)) for row in rows]).T
    even = np.abs(radii_r - np.linspace(0, radii_r[-1], len(rows))).max() < 1e-5
    if not (0 <= l <= 3 and even and 0 < radii_r[-1] < 100):
        raise title.error("the table that starts here has an impossible l or uneven radii")
    norm = np.sum((reduced_r * radii_r ** (l + 1)) ** 2) * radii_r[1]
    if abs(norm - 1) > 0.02:
        raise title.error(f"the projector that starts here has the norm {norm:.3g} and not 1")
    return Radial(l, float(radii_r[-1]), reduced_r)


def _shells_of_the_run(fdf: Fdf, label: str) -> list[_Stated]:
    """The fdf's, unless the `ion.xml` file shows that the run had others."""
    stated = dict(_stated(fdf.block("LDAU.Proj") or fdf.block("DFTU.Proj"))).get(label.lower(), [])
    path = fdf.path.parent / f"{label}.ion.xml"
    recorded = [
        _Stated(int(l), (fortran_float(u) - fortran_float(j)) / 2) for l, u, j in _RECORDED.findall(read_text(path))
    ]
    same = len(stated) == len(recorded) and all(
        one.l == other.l and abs(one.energy - other.energy) < _SAME_U
        for one, other in zip(stated, recorded, strict=True)
    )
    if same or not recorded:
        return stated
    values = ", ".join(f"{shell.energy * HARTREE_EV:.3f}" for shell in recorded)
    log.warning(
        f"{path} was made for DFT+U with U − J = {values} eV, which is used, but {fdf.path.name} says otherwise"
    )
    return recorded


def _stated(rows: list[Line]) -> Iterator[tuple[str, list[_Stated]]]:
    """A label and a count, and then for each shell the rows `[n=N] l`, `U J` in eV, radii, and perhaps a scale."""
    rows = list(rows)
    while rows:
        title, shells = rows.pop(0), []
        for _ in range(title.integer(1)):
            if len(rows) < 3:
                raise title.error(f"the DFT+U shells of {title.word(0)} are incomplete. Complete the block")
            numbers, energies, _, *rows = rows
            shells.append(_Stated(_angular_momentum(numbers), (energies.real(0) - energies.real(1)) / HARTREE_EV))
            if rows and re.fullmatch(r"[-+]?\d*\.\d*([ed][-+]?\d+)?", rows[0].words[0].lower()):
                del rows[0]  # a scale has a decimal point, and the l of a next shell has none
        yield title.word(0).lower(), shells


def _angular_momentum(row: Line) -> int:
    """The last number before the optional `E` of a soft confinement."""
    words = [word.upper() for word in row.words]
    return row.integer(max((words.index("E") if "E" in words else len(words)) - 1, 0))
