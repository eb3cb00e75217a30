"""The one molecule that a job takes from a crystal, and what the user should know of the rest."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.structure.crystal import FULL, Crystal, fill_cell
from mpi_tddft.structure.disorder import Disorder
from mpi_tddft.structure.electrons import statements
from mpi_tddft.structure.elements import first_reading, name_elements
from mpi_tddft.structure.moieties import read_moieties
from mpi_tddft.structure.molecules import Molecule, Packing
from mpi_tddft.structure.periodic import lattice
from mpi_tddft.structure.pieces import counted, listed
from mpi_tddft.structure.record import Record
from mpi_tddft.structure.sites import is_metal
from mpi_tddft.units import BOHR_A

log = logging.getLogger("mpi_tddft")

_TRANSITION_METALS = (*range(21, 31), *range(39, 49), *range(57, 81))


class _NoSuchMolecule(InputError):
    """The formula that was asked for is not in this crystal."""


@dataclass(frozen=True, eq=False)
class _Ordered:
    """A crystal's cell without its minor sites."""

    crystal: Crystal
    record: Record
    site_c: Array
    minor: list[str]
    """The labels of the sites that are left out."""


def from_crystals(
    crystals: Sequence[Crystal], formula: str | None, elements: Mapping[str, str], has_charge: bool, source: str
) -> Record:
    """The molecule of this formula from the last crystal that has one. Without a formula, the last one's largest."""
    refusals = []
    for crystal in reversed(crystals):
        cell = _ordered(crystal, elements, source)
        try:
            record, centres = _take(cell, formula, has_charge, source)
        except _NoSuchMolecule as refusal:
            refusals.append(refusal)
            continue
        if len(crystals) > 1:
            names = listed(one.name or "one without a name" for one in crystals)
            which = "the last" if crystal is crystals[-1] else crystal.name
            log.warning(f"{source} holds {len(crystals)} frames or structures ({names}), and {which} is used")
        _warn_of_disorder(cell, centres, source)
        return record
    raise refusals[0]


def from_record(record: Record, formula: str, has_charge: bool, source: str) -> Record:
    """The molecule of this formula from a file of any other format."""
    molecule, molecules = _choose(record, Packing(record.atoms, source), formula, source)
    if len(molecules) == 1 and not len(lattice(record.atoms)):
        return record
    _warn_of_the_rest(molecule, molecules, None, has_charge, source)
    part = _part(record, molecule)
    if len(molecules) > 1 and statements(record.atoms):
        log.warning(f"the charge and the spin that {source} states are those of all its atoms, and are not used")
        part.atoms.info = {}
    return part


def _ordered(crystal: Crystal, elements: Mapping[str, str], source: str) -> _Ordered:
    cell = fill_cell(crystal, source)
    sites_c = [crystal.sites[site] for site in cell.site_c]
    record = Record.of_labels([site.symbol or site.label for site in sites_c], cell.positions_cx)
    record.symbols = all(site.symbol for site in crystal.sites)
    atoms = record.atoms
    atoms.cell = crystal.cell_xx
    atoms.pbc = True
    # The distances of a disordered atom are no guide to its element.
    atoms.numbers = [first_reading(site.symbol) if site.occupancy < FULL else 0 for site in sites_c]
    name_elements(record, elements, source)

    disorder = Disorder(cell, atoms.numbers, lattice(atoms), source)
    kept_c = disorder.major()
    # At face value every place has an atom, of the first symbol that its name shows.
    literal = Atoms(positions=atoms.positions)
    shown = (re.search("[A-Z][a-z]?|$", label) for label in record.labels_c)
    literal.numbers = [atomic_numbers.get(symbol[0], 0) for symbol in shown if symbol]
    literal = literal[~disorder.repeated(np.ones(len(atoms), bool))]
    labels_c = np.array(record.labels_c)[kept_c].tolist()
    minor = [crystal.sites[site].label for site in np.setdiff1d(cell.site_c, cell.site_c[kept_c])]
    record = replace(record, atoms=atoms[kept_c], labels_c=labels_c, literal=literal)
    return _Ordered(crystal, record, cell.site_c[kept_c], minor)


def _take(cell: _Ordered, formula: str | None, has_charge: bool, source: str) -> tuple[Record, Array]:
    """The record that is computed, and its centres in the cell."""
    crystal, record = cell.crystal, cell.record
    packing = Packing(record.atoms, source)
    # A model in a box is no crystal, and keeps all its pieces.
    plain = len(crystal.operations_oxx) == 1 and not crystal.moieties
    if formula is None and ((plain and packing.has_vacuum()) or packing.is_one_molecule()):
        molecule = packing.pieces()[0]
        _warn_of_the_rest(molecule, [molecule], crystal, has_charge, source)
        return record, np.arange(len(record.atoms))
    molecule, molecules = _choose(record, packing, formula, source)
    _warn_of_the_rest(molecule, molecules, crystal, has_charge, source)
    return _part(record, molecule), molecule.centres


def _choose(record: Record, packing: Packing, formula: str | None, source: str) -> tuple[Molecule, list[Molecule]]:
    """A molecule, and all those of the first division that has it."""
    if record.atoms.arrays["ghost"].any():
        raise InputError(f"no molecule can be taken from {source}, since it has ghosts. Use structure.ghosts instead")
    divisions = list(packing.divisions()) if len(lattice(record.atoms)) else [packing.pieces()]
    lone = [molecule.centres[0] for molecule in divisions[0] if len(molecule.centres) == 1]
    is_salt = divisions[-1][0].endless and is_metal(record.atoms.numbers[lone]).any()
    for molecules in divisions:
        if formula is None:
            fitting = [molecule for molecule in molecules if len(molecule.centres) > 1][:1]
            # Metal ions join a salt's molecules, but also a mineral's groups such as CO3, which nobody asks for.
            fitting = [one for one in fitting if not is_salt or _is_complex(record.atoms.numbers[one.centres])]
        else:
            fitting = [molecule for molecule in molecules if molecule.formula == formula]
        if finite := [molecule for molecule in fitting if not molecule.endless]:
            return finite[0], molecules
    choices = listed(dict.fromkeys(molecule.formula for molecule in divisions[0] if not molecule.endless))
    if formula and choices:
        raise _NoSuchMolecule(f"{source} holds no molecule {formula}. Set structure.molecule to one of {choices}")
    raise (_NoSuchMolecule if formula else InputError)(
        f"{source} is periodic: it is an extended solid or a polymer, whose atoms bond across the cell without end. "
        "Only finite systems are supported: cut out a cluster, or give it more vacuum"
        + (f". structure.molecule can take one of {choices}" if choices else "")
    )


def _is_complex(numbers_c: Array) -> bool:
    """Whether it is organic, or has a transition metal."""
    return {1, 6} <= set(numbers_c) or bool(np.isin(numbers_c, _TRANSITION_METALS).any())


def _part(record: Record, molecule: Molecule) -> Record:
    atoms = record.atoms[molecule.centres]
    atoms.positions = molecule.positions_cx * BOHR_A
    atoms.pbc = False
    return Record(atoms, [record.labels_c[centre] for centre in molecule.centres])


def _warn_of_the_rest(
    molecule: Molecule, molecules: list[Molecule], crystal: Crystal | None, has_charge: bool, source: str
) -> None:
    rest = Counter(other.formula + " (endless)" * bool(other.endless) for other in molecules if other is not molecule)
    if rest:
        log.warning(
            f"one {molecule.formula} is taken from {source}. Left out{' of its cell' * bool(crystal)}: {counted(rest)}"
            + (". structure.molecule chooses another" if set(rest) - {molecule.formula} else "")
        )
    moieties = read_moieties(crystal.moieties) if crystal else []
    charges = [one.charge * count for one in moieties if (count := one.multiple(molecule.formula, hydrogens=False))]
    doubtful = [name for name in rest if name != molecule.formula]
    if crystal and crystal.masked:
        doubtful.append("what the refinement masked")
    if any(charges) and not has_charge:
        log.warning(
            f"{source} gives {molecule.formula} a charge of {charges[0]:+g}, which counter-ions balance, "
            f"but it is taken as neutral. Set structure.charge = {charges[0]:g}"
        )
    elif doubtful and not has_charge:
        log.warning(
            f"{molecule.formula} is taken as neutral. Any counter-ions among {listed(doubtful)} imply that it has a "
            "charge: set structure.charge, even to 0"
        )
    named = any(one.multiple(molecule.formula) for one in moieties)
    if moieties and not named and molecule is molecules[0]:
        log.warning(
            f"{source} names {listed(one.text for one in moieties)}, but its sites give {molecule.formula}. "
            "Check for atoms that were not located, and for the choice among disordered ones"
        )


def _warn_of_disorder(cell: _Ordered, centres: Array, source: str) -> None:
    """Of what makes the molecule less than a real geometry."""
    sites = [cell.crystal.sites[site] for site in np.unique(cell.site_c[centres])]
    partial = [site for site in sites if 0 < site.occupancy < FULL]
    if partial or cell.minor:
        kept = listed(f"{site.label} ({site.occupancy:.2f})" for site in partial)
        log.warning(
            f"{source} is disordered"
            + (f". {len(partial)} site(s) with a partial occupancy get one whole atom each: {kept}" if partial else "")
            + (f". {len(cell.minor)} minor site(s) are left out: {listed(cell.minor)}" if cell.minor else "")
        )
