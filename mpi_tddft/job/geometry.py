"""The centres that a job's `structure` table gives: built from keys, or read from a structure or fdf file."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.errors import InputError
from mpi_tddft.job.cautions import each_warning_once
from mpi_tddft.job.particle import completed, ideal_particle
from mpi_tddft.settings.structure import StructureInput
from mpi_tddft.siesta.fdf import TRUTH, Fdf, canonical, read_fdf
from mpi_tddft.siesta.geometry import fdf_geometry
from mpi_tddft.structure.files import Interpretation, interpret
from mpi_tddft.structure.formats import read_frames
from mpi_tddft.structure.frames import with_ghosts
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.record import Record
from mpi_tddft.structure.xyz import parse_xyz
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")

_METHOD = (
    "xc",
    "pao",
    "meshcutoff",
    "electronictemperature",
    "dftu",
    "ldau",
    "externalelectricfield",
    "mdsteps",
    "mdnum",
)
"""The starts of the fdf labels that a user may expect to count."""


@dataclass(frozen=True, eq=False)
class Centres:
    structure: Structure
    charge_source: str
    """Where the charge came from: a key, the name of a file, or `default`."""
    frames: dict[int, Structure] = field(default_factory=dict)
    """Those of a trajectory, by their numbers. `structure` is then the first."""


def read_centres(given: StructureInput) -> Centres:
    """With their ghosts, and before any relaxation."""
    origin = "default"
    particles: dict[int, Structure] = {}
    if given.is_read:
        readings = read_file(given)
        structures = [reading.structure for reading in readings.values()]
        particles = dict(zip(readings, with_ghosts(structures) if given.ghosts else structures, strict=True))
        if readings[min(readings)].states_charge:
            origin = given.file.name if given.file else "structure.atoms"
    structure = completed(particles[min(particles)] if particles else ideal_particle(given), given)
    if given.adsorbate and structure.charge and origin == "default":
        origin = given.adsorbate.file.name
    origin = origin if given.own_charge is None else "structure.charge"
    return Centres(structure, origin, particles if given.frames else {})


def read_file(given: StructureInput) -> dict[int, Interpretation]:
    """The chosen frames by their numbers, or else the last."""
    if given.atoms:
        record = parse_xyz(given.atoms.strip(), "structure.atoms")[0]
        return {-1: interpret(record, given.own_charge, given.elements, "structure.atoms", given.molecule)}
    assert given.file
    path = given.file
    is_fdf = path.suffix.lower() == ".fdf"
    if is_fdf and given.frames:
        raise InputError(f"{path} holds one geometry, and no structure.frames. Give the run's .ANI file")
    readings: dict[int, Interpretation] = {}
    with each_warning_once():
        for number, record in ({-1: _fdf_record(path)} if is_fdf else read_frames(path, given.frames)).items():
            try:
                readings[number] = interpret(record, given.own_charge, given.elements, str(path), given.molecule)
                _check_same_atoms(readings[number].structure, readings[min(readings)].structure)
            except InputError as error:
                raise InputError(f"frame {number}: {error}" if given.frames else str(error)) from None
    return readings


def _check_same_atoms(frame: Structure, first: Structure) -> None:
    is_same = np.array_equal(frame.numbers_c[~frame.ghost_c], first.numbers_c[~first.ghost_c])
    if not is_same or frame.charge != first.charge:
        raise InputError("its atoms or its charge differ from those of the first. A mean needs frames of one system")


def _fdf_record(path: Path) -> Record:
    """The first geometry, with NetCharge and the spin. A species with a negative atomic number is a ghost."""
    fdf = read_fdf(path)
    if fdf.block("SuperCell"):
        raise InputError(f"{path} has a block SuperCell, which is unsupported in a geometry. List all atoms")
    geometry = fdf_geometry(fdf)
    species = {row.integer(0): row for row in fdf.block("ChemicalSpeciesLabel")}
    for index in np.unique(geometry.indices_c):
        if index not in species:
            raise InputError(f"species {index} of {path} is absent from a block ChemicalSpeciesLabel. Add it")
        # -100 stands for Bessel functions, and numbers from 200 for synthetic atoms.
        if (number := species[index].integer(1)) == -100 or not 0 < abs(number) < len(chemical_symbols):
            raise species[index].error(f"Z = {number} is no element. Remove that species from the geometry")
    rows = [species[index] for index in geometry.indices_c]
    record = Record.of_labels([row.word(2) for row in rows], geometry.positions_cx * BOHR_A)
    atoms = record.atoms
    atoms.numbers = [row.integer(1) for row in rows]
    if geometry.cell_xx is not None:
        atoms.cell, atoms.pbc = geometry.cell_xx * BOHR_A, True
    if fdf.line("NetCharge"):
        record.state(charge=fdf.real("NetCharge", 0.0))
    _read_spin(fdf, record)
    if any(label.startswith(_METHOD) for label in (*fdf.keys, *fdf.blocks)):
        log.warning(
            f"{path} is read as a geometry, with its charge and spin. Its other settings, such as the functional and "
            "the basis, are not used: set those under ground_state. A SIESTA run needs its outputs beside it"
        )
    return record


def _read_spin(fdf: Fdf, record: Record) -> None:
    """A polarized run starts from the moments of DM.InitSpin. Where it gives no size, one Bohr magneton stands in."""
    spin = canonical(fdf.string("Spin", ""))
    unpolarized = spin in ("", "none") or spin.startswith("nonpol") or TRUTH.get(spin) is False
    if unpolarized and (spin or not fdf.flag("SpinPolarized")):
        return
    if fdf.flag("Spin.Fix") or fdf.flag("FixSpin"):
        record.atoms.info["unpaired"] = abs(fdf.real("Spin.Total", fdf.real("TotalSpin", 0.0)))
    moments_c = np.zeros(len(record.atoms)) if fdf.block("DM.InitSpin") else (record.atoms.numbers > 0).astype(float)
    for centre, moment in _initial_moments(fdf, len(moments_c)):
        moments_c[centre] = moment
    record.atoms.set_initial_magnetic_moments(moments_c)


def _initial_moments(fdf: Fdf, count: int) -> Iterator[tuple[int, float]]:
    for row in fdf.block("DM.InitSpin"):
        if not 1 <= row.integer(0) <= count:
            raise row.error(f"there is no atom {row.integer(0)}. Correct DM.InitSpin")
        sign = {"+": 1.0, "-": -1.0}.get(row.word(1))
        yield row.integer(0) - 1, row.real(1) if sign is None else sign
