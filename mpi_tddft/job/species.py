"""The orbitals and pseudopotentials that a job asks for, placed on its structure."""

from dataclasses import replace
from functools import cache

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.arrays import Array
from mpi_tddft.atom.build import BasisChoice, FreeAtom
from mpi_tddft.atom.configuration import ground_configuration, is_semicore
from mpi_tddft.atom.exposure import exposed_atoms
from mpi_tddft.atom.ion_xml import read_ion_xml
from mpi_tddft.atom.sources import check_coupling_is_negligible, warn_of_other_functional
from mpi_tddft.atom.spin_orbit import with_coupling
from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.spin import Spin
from mpi_tddft.orbitals.species import HubbardShell, Species
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.point_group import find_symmetry, no_symmetry, subgroups
from mpi_tddft.units import HARTREE_EV

_DIFFUSE, _GHOST = 1000, 2000
"""A kind of centre is coded as its atomic number plus one of these, or neither. Kinds are ordered by their codes."""


def build_system(structure: Structure, settings: GroundStateInput, use_symmetry: bool) -> System:
    """A structure with its species, in the symmetry that a static field and its atoms' moments leave."""
    _check_hubbard_elements(structure, settings)
    if settings.spin_orbit and settings.relativistic is False:
        raise InputError(
            "ground_state.spin_orbit = true needs relativistic pseudopotentials, but ground_state.relativistic is "
            "false. Remove one of the two"
        )
    codes_c = structure.numbers_c + _GHOST * structure.ghost_c
    if settings.diffuse:
        # Exposure is sampled along fixed directions, which could tell equivalent atoms apart.
        images_oc = find_symmetry(structure.positions_cx, codes_c).point_images_oc
        codes_c = codes_c + _DIFFUSE * exposed_atoms(structure)[images_oc].any(axis=0)
    codes_y, kinds_c = np.unique(codes_c, return_inverse=True)
    system = System(structure, _species(codes_y, settings), kinds_c, no_symmetry(structure.positions_cx))
    alike_c = Spin.of(structure, settings).kinds(kinds_c)
    for symmetry in subgroups(find_symmetry(structure.positions_cx, alike_c)) if use_symmetry else ():
        field_x = symmetry.rotation_xx @ settings.field_V_A
        if np.abs(symmetry.point_group_oxx @ field_x - field_x).max() <= 1e-6 * np.abs(field_x).max():
            return replace(system, symmetry=symmetry)
    return system


def basis_notes(structure: Structure, settings: GroundStateInput) -> list[str]:
    """What to say beside a spectrum whose built-in basis has neither diffuse orbitals nor ghosts."""
    if settings.siesta or settings.saved or settings.diffuse or structure.ghost_c.any():
        return []
    return [
        "the basis has no diffuse orbitals. In a molecule or a small cluster α can then be 25% too low, and peaks "
        "several tenths of an eV too high. Set ground_state.diffuse = true"
    ]


def _species(codes_y: Array, settings: GroundStateInput) -> tuple[Species, ...]:
    basis = BasisChoice(settings.basis, settings.energy_shift_meV / 1000 / HARTREE_EV, settings.split_norm)
    real = {chemical_symbols[code % _DIFFUSE] for code in codes_y if code < _GHOST}

    @cache
    def free_atom(element: str) -> FreeAtom:
        path = settings.pseudopotentials.get(element)
        # Ghosts, and the diffuse orbitals of an atom from an ion.xml file, need relativity but no coupling.
        coupled = settings.spin_orbit and element in real and element not in settings.ion_files
        return FreeAtom(element, settings.xc, path, settings.spin_orbit or settings.relativistic, coupled)

    @cache
    def atom(element: str) -> Species:
        species = _from_ion_file(element, False, settings) or free_atom(element).atom(basis)
        return _with_hubbard(species, settings.hubbard_eV[element]) if element in settings.hubbard_eV else species

    def kind(code: int) -> Species:
        element = chemical_symbols[code % _DIFFUSE]
        if code > _GHOST:
            return _from_ion_file(element, True, settings) or free_atom(element).ghost(basis)
        return free_atom(element).with_diffuse(atom(element), basis) if code > _DIFFUSE else atom(element)

    return tuple(kind(code) for code in codes_y)


def _from_ion_file(element: str, ghost: bool, settings: GroundStateInput) -> Species | None:
    path = settings.ion_files.get(f"{element}.ghost" if ghost else element)
    if path is None:
        return None
    species = read_ion_xml(path)
    if chemical_symbols[species.number] != element:
        raise InputError(
            f"{path} is for {chemical_symbols[species.number]}, not {element}. Correct ground_state.ion_files"
        )
    if ghost:
        return Species(species.label, species.number, True, 0.0, species.orbitals, (0.0,) * len(species.orbitals))
    if species.neutral_potential is None or not species.projectors:
        raise InputError(f"{path} has no usable pseudopotential. Give a real atom's file")
    if settings.spin_orbit and species.spin_orbit_energies is None:
        check_coupling_is_negligible(path, element)
        species = with_coupling(species, None)
    if species.functional:
        warn_of_other_functional(path, species.functional, settings.xc)
    return species if settings.spin_orbit else replace(species, spin_orbit_energies=None)


def _check_hubbard_elements(structure: Structure, settings: GroundStateInput) -> None:
    present = [chemical_symbols[number] for number in np.unique(structure.numbers_c[~structure.ghost_c])]
    for element in settings.hubbard_eV:
        if element not in present:
            raise InputError(
                f"ground_state.hubbard_eV names {element}, but the structure's atoms are {', '.join(present)}. "
                "Correct the element, or remove it"
            )


def _with_hubbard(species: Species, energy_eV: float) -> Species:
    """The projector is the first zeta of the valence shell of highest l. A semicore shell does not count."""
    if not energy_eV:
        return species
    element = chemical_symbols[species.number]
    outer_l = {shell.l for shell in ground_configuration(element) if not is_semicore(shell, element)}
    pairs = zip(species.orbitals, species.populations, strict=True)
    filled = [orbital for orbital, electrons in pairs if electrons and orbital.l in outer_l - {0}]
    if not filled:
        raise InputError(
            f"ground_state.hubbard_eV names {element}, which has no p, d or f valence shell for U to act on. Remove it"
        )
    projector = max(filled, key=lambda orbital: (orbital.l, orbital.cutoff))
    return replace(species, hubbard=(HubbardShell(projector, energy_eV / HARTREE_EV),))
