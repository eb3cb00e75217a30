"""What the keys of a job's `structure` table build: a shape, and a core, an alloy, a dimer or an adsorbate of it."""

from dataclasses import replace

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.particle import AdsorbateInput
from mpi_tddft.settings.structure import StructureInput
from mpi_tddft.structure import shapes
from mpi_tddft.structure.adsorbates import standing_on
from mpi_tddft.structure.assembly import dimer, with_adsorbate
from mpi_tddft.structure.checks import check_centres, check_charge, check_count
from mpi_tddft.structure.facets import facing, find_place
from mpi_tddft.structure.files import read_structure
from mpi_tddft.structure.ghosts import add_ghosts
from mpi_tddft.structure.mackay import mackay
from mpi_tddft.structure.mixtures import alloyed, with_core
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.parts import named_groups, selected
from mpi_tddft.structure.spacing import lattice_constant_A
from mpi_tddft.units import BOHR_A


def ideal_particle(given: StructureInput) -> Structure:
    """That of `mackay` or `shape`, with its core and its ghosts."""
    is_default = "lattice_constant_A" not in given.model_fields_set
    lattice_constant = lattice_constant_A(given.element, given.lattice_constant_A, is_default) / BOHR_A
    bond = lattice_constant / 2**0.5
    if given.mackay:
        particle = mackay(given.mackay, given.element, lattice_constant, given.ghosts, given.charge)
    else:
        assert given.shape and given.diameter_A
        length = given.length_A and given.length_A / BOHR_A
        particle = shapes.shaped(given.shape, given.element, bond, given.diameter_A / BOHR_A, length)
        particle = add_ghosts(particle) if given.ghosts else particle

    def size_of(atoms_cx: Array) -> float:
        if given.shape == "rod":
            return bond * shapes.rod_diameter_of(shapes.columns_of(atoms_cx))
        return bond * shapes.diameter_of(len(atoms_cx))

    return with_core(particle, given.core.element, given.core.diameter_A / BOHR_A, size_of) if given.core else particle


def completed(particle: Structure, given: StructureInput) -> Structure:
    """A particle that has its ghosts, with all that the keys make of it. `structure.charge` is that of the whole."""
    if not (given.shape or given.is_modified):
        return particle
    if given.facing:
        particle = facing(particle, given.facing)
    if given.alloy:
        particle = alloyed(particle, given.alloy, given.seed)
    whole, molecule = particle, None
    _check(whole, "the particle", "Raise structure.lattice_constant_A")
    if given.adsorbate:
        molecule = _molecule_on(particle, given.adsorbate)
        whole = with_adsorbate(particle, molecule)
        _check(whole, "the particle with its adsorbate", "Change the distance_A, atom or site of structure.adsorbate")
    if given.dimer_gap_A:
        whole = dimer(particle, given.dimer_gap_A / BOHR_A, molecule)
        _check(whole, "the dimer", "Raise structure.dimer_gap_A")
    if given.own_charge is not None:
        check_charge(whole.numbers_c, whole.ghost_c, given.own_charge, "the structure")
        unpaired = whole.unpaired if whole.charge == given.own_charge else None  # it holds only for its own charge
        whole = replace(whole, charge=given.own_charge, unpaired=unpaired)
    return whole


def _check(structure: Structure, source: str, remedy: str) -> None:
    check_count(len(structure.numbers_c), source)
    atoms = selected(structure, ~structure.ghost_c)
    check_centres(atoms.numbers_c, atoms.positions_cx, atoms.ghost_c, source, remedy)


def _molecule_on(particle: Structure, given: AdsorbateInput) -> Structure:
    molecule = read_structure(given.file)
    molecule = selected(molecule, ~molecule.ghost_c)
    if given.atom > (count := len(molecule.numbers_c)):
        raise InputError(
            f"structure.adsorbate.atom is {given.atom}, but {given.file} has {count} atom(s). Count them from 1"
        )
    place = find_place(particle, given.site, np.array(given.towards))
    return standing_on(particle, place, molecule, given.atom - 1, given.distance_A and given.distance_A / BOHR_A)


def with_groups_of(structure: Structure, job: Job) -> Job:
    """The job with the structure's named parts among its `analysis.groups`. A group of its own replaces a part."""
    if structure.groups_c is None:
        return job
    groups = named_groups(structure) | job.analysis.groups
    return job.model_copy(update={"analysis": job.analysis.model_copy(update={"groups": groups})})
