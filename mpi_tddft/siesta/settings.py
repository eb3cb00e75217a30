"""What an fdf says about spin, k-points and species."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.atom.ion_xml import BESSEL, read_ion_xml
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Species
from mpi_tddft.siesta.fdf import LENGTHS, TRUTH, Fdf, Line, canonical
from mpi_tddft.siesta.hubbard import with_hubbard
from mpi_tddft.siesta.records import damaged

NON_COLLINEAR = 4
SPIN_ORBIT = 8
"""SIESTA's files count the real matrices that make up H as their spins: 1 or 2 with collinear spin, and else these."""


@dataclass(frozen=True)
class RunSpin:
    """One channel without spin, up and down, or one channel of Kramers pairs."""

    channels: int = 1
    moment: float | None = None
    """Up's electrons less down's, where the run fixed them."""
    spin_orbit: bool = False

    def check(self, spins: int, source: object) -> None:
        """Refuse an output file with another kind of spin."""
        if spins == NON_COLLINEAR:
            raise non_collinear_error(source)
        expected = SPIN_ORBIT if self.spin_orbit else self.channels
        if spins != expected:
            kinds = {1: "an unpolarized", 2: "a spin-polarized", SPIN_ORBIT: "a spin-orbit"}
            raise InputError(
                f"{source} is from {kinds[spins]} run, and the fdf describes {kinds[expected]} one. "
                "Restore the `Spin` of the run, or rerun SIESTA in a clean folder"
            )

    def offset(self, differences_n: Array, channel: int) -> float:
        """The part of the differences between two files' levels that means nothing.

        With a fixed moment, SIESTA 5 shifts down's levels in the HSX file, so that both have one Fermi level.
        """
        return float(np.median(differences_n)) if channel == 1 and self.moment is not None else 0.0


def non_collinear_error(source: object) -> InputError:
    return InputError(
        f"{source} is from a run with non-collinear spin, which is not supported. "
        "Rerun SIESTA with `Spin polarized` or `Spin non-polarized`, and no other spin option"
    )


def check_header(path: Path, spins: int, *sizes: int) -> None:
    """Refuse a binary file whose counts are impossible."""
    if spins not in (1, 2, NON_COLLINEAR, SPIN_ORBIT) or min(sizes) < 1:
        raise damaged(path, "its header makes no sense")


def k_point_error(source: object) -> InputError:
    return InputError(
        f"{source} is from a periodic run with k-points, and only finite systems are supported. "
        "Rerun SIESTA at the Γ point alone, with no kgrid lines and with vacuum on every side"
    )


def read_spin(fdf: Fdf) -> RunSpin:
    spin = canonical(fdf.string("Spin", ""))
    if spin.startswith(("so", "spinorbit")) or (not spin and fdf.flag("SpinOrbit")):
        return RunSpin(spin_orbit=True)
    if spin.startswith(("nc", "noncol")) or (not spin and fdf.flag("NonCollinearSpin")):
        raise non_collinear_error(fdf.path)
    if not (spin.startswith(("p", "c")) or TRUTH.get(spin) or (not spin and fdf.flag("SpinPolarized"))):
        return RunSpin()
    if fdf.flag("Spin.Fix", default=fdf.flag("FixSpin")):
        return RunSpin(2, fdf.real("Spin.Total", fdf.real("TotalSpin", 0.0)))
    return RunSpin(2)


def refuse_k_points(fdf: Fdf, cell_xx: Array | None) -> None:
    if rows := fdf.block("kgrid.MonkhorstPack")[:3]:
        grid_xx, shifts_x = zip(*(_grid_row(row, axis) for axis, row in enumerate(rows)), strict=True)
        sampled = any(shift % 1 for shift in shifts_x) or (len(rows) == 3 and abs(np.linalg.det(grid_xx)) > 1.5)
    elif line := fdf.line("kgrid.MonkhorstPack"):
        sampled = any(int(count) > 1 for count in re.findall(r"[0-9]{1,9}", " ".join(line.words[1:4])))
    else:
        cutoff = fdf.quantity("kgrid.Cutoff", LENGTHS, 0.0)
        # SIESTA rounds the number of k-points, so only a cutoff well past half the cell is sure to give several.
        sampled = cell_xx is not None and cutoff > np.linalg.norm(cell_xx, axis=1).min()
        if cutoff <= 0 and (line := fdf.line("kgrid.File")):
            raise line.error(
                "kgrid.File lists k-points, and only finite systems are supported. Rerun SIESTA without it"
            )
    if sampled:
        raise k_point_error(fdf.path)


def _grid_row(row: Line, axis: int) -> tuple[Array, float]:
    """A row of the k-grid and its optional shift. A short row gives only the element on the diagonal."""
    width = 1 if len(row.words) < 3 else 3
    counts = np.array([row.integer(x) for x in range(width)], float)
    return counts * np.eye(3)[axis] if width == 1 else counts, row.real(width) if len(row.words) > width else 0.0


def read_species(fdf: Fdf, spin: RunSpin) -> dict[int, Species]:
    """The species by SIESTA's index, in ascending order. The files that were read join `fdf.sources`."""
    rows = fdf.block("ChemicalSpeciesLabel")
    if not rows:
        raise InputError(f"{fdf.path} has no block ChemicalSpeciesLabel. Name the main fdf file of the SIESTA run")
    species = {}
    for row in sorted(rows, key=lambda row: row.integer(0)):
        index, number, path = row.integer(0), row.integer(1), fdf.path.parent / f"{row.word(2)}.ion.xml"
        if index in species:
            raise row.error(f"species {index} is defined twice. Give each its own index")
        if not 1 <= abs(number) <= 118 or number == BESSEL:
            raise row.error(f"Z = {number} is no element. Rerun SIESTA without Bessel functions or synthetic atoms")
        if not os.path.lexists(path):
            raise InputError(
                f"{path} does not exist. SIESTA writes it at the start of every run that generates its basis: "
                "copy it beside the fdf, or rerun SIESTA without `User.Basis`"
            )
        kind = read_ion_xml(path)
        if (kind.number, kind.ghost) != (abs(number), number < 0):
            raise row.error(f"Z = {number} here, but {path.name} is of another species. Copy the files of one run")
        fdf.sources.append(path)
        species[index] = with_hubbard(fdf, row.word(2), _with_coupling(fdf, spin, kind), spin.spin_orbit)
    return species


def _with_coupling(fdf: Fdf, spin: RunSpin, species: Species) -> Species:
    """The run decides whether there is coupling. The on-site form has it in H, but in no projector."""
    if species.ghost or not spin.spin_orbit:
        return replace(species, spin_orbit_energies=None)
    strength = fdf.real("Spin.OrbitStrength", 1.0)
    energies = species.spin_orbit_energies or ()
    return replace(species, spin_orbit_energies=tuple(strength * energy for energy in energies))
