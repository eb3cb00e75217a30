"""Reading all that a job names, before anything is computed or written."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from ase.data import chemical_symbols

from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.adaptation import check_orthonormal
from mpi_tddft.ground_state.siesta import SiestaRun, read_siesta
from mpi_tddft.ground_state.state import GroundState, System
from mpi_tddft.ground_state.storage import ground_state_file, load_ground_state
from mpi_tddft.job.identity import ground_state_identity
from mpi_tddft.job.model import Job
from mpi_tddft.job.tables import GroundStateInput
from mpi_tddft.orbitals.ion_xml import read_ion_xml
from mpi_tddft.orbitals.species import Species
from mpi_tddft.parallel.team import Team
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.point_group import find_symmetry, no_symmetry, subgroups
from mpi_tddft.units import BOHR_A, HARTREE_EV


@dataclass(frozen=True, eq=False)
class Source:
    """Where the ground state will come from: a SIESTA run, a saved state, or else the built-in engine."""

    system: System
    """With the symmetry of the positions, which a SIESTA run's states may lack."""
    identity: str
    files: tuple[Path, ...]
    siesta: SiestaRun | None = None
    saved: GroundState | None = None


def read_source(job: Job, team: Team) -> Source:
    """Raises InputError, on every rank, for whatever is wrong with the input."""
    settings, run, saved = job.ground_state, None, None
    files: tuple[Path, ...] = ()
    if settings.siesta:
        run = read_siesta(settings.siesta)
        team.on_first(lambda: check_orthonormal(run))
        positions_cx, files = run.structure.positions_cx, run.sources
        symmetry = find_symmetry(positions_cx, run.kinds_c) if job.structure.symmetry else no_symmetry(positions_cx)
        system = System(run.structure, run.species, run.kinds_c, symmetry)
    elif settings.saved:
        files = (ground_state_file(settings.saved),)
        system = saved = load_ground_state(files[0])
    else:
        system = team.on_first(lambda: build_system(job_structure(job), settings, job.structure.symmetry))
    identity = team.on_first(lambda: ground_state_identity(job, files))
    return Source(system, identity, (*files, *filter(None, [job.structure.file])), run, saved)


def job_structure(job: Job) -> Structure:
    """The centres that the job gives, before any relaxation."""
    from mpi_tddft.structure.files import read_structure
    from mpi_tddft.structure.mackay import mackay

    given = job.structure
    if given.file:
        return read_structure(given.file, given.ghosts, given.charge)
    assert given.mackay
    return mackay(given.mackay, given.element, given.lattice_constant_A / BOHR_A, given.ghosts, given.charge)


def _species(element: str, ghost: bool, settings: GroundStateInput) -> Species:
    from mpi_tddft.atom.build import make_species

    path = settings.ion_files.get(f"{element}.ghost" if ghost else element)
    if path is None:
        return make_species(
            element, settings.xc, basis=settings.basis, energy_shift=settings.energy_shift_meV / 1000 / HARTREE_EV,
            split_norm=settings.split_norm, ghost=ghost, pseudopotential=settings.pseudopotentials.get(element),
            relativistic=settings.relativistic,
        )  # fmt: skip
    species = read_ion_xml(path)
    if chemical_symbols[species.number] != element:
        raise InputError(
            f"{path} is for {chemical_symbols[species.number]}, not {element}. Correct ground_state.ion_files"
        )
    if ghost:
        return Species(species.label, species.number, True, 0.0, species.orbitals, (0.0,) * len(species.orbitals))
    if species.neutral_potential is None or not species.projectors:
        raise InputError(f"{path} has no usable pseudopotential. Give a real atom's file, without spin-orbit")
    return species


def build_system(structure: Structure, settings: GroundStateInput, use_symmetry: bool) -> System:
    """A structure with its species, in the symmetry that a static field leaves."""
    codes_t, kinds_c = np.unique(1000 * structure.ghost_c + structure.numbers_c, return_inverse=True)
    species = tuple(_species(chemical_symbols[code % 1000], bool(code // 1000), settings) for code in codes_t)
    system = System(structure, species, kinds_c, no_symmetry(structure.positions_cx))
    for symmetry in subgroups(find_symmetry(structure.positions_cx, kinds_c)) if use_symmetry else ():
        field_x = symmetry.rotation_xx @ settings.field_V_A
        if np.abs(symmetry.point_group_oxx @ field_x - field_x).max() <= 1e-6 * np.abs(field_x).max():
            return replace(system, symmetry=symmetry)
    return system
