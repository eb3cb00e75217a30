"""Which elements of a job have a relativistic pseudopotential. A ground state does not record it."""

import json
import re
from pathlib import Path

from ase.data import atomic_numbers, chemical_symbols

from mpi_tddft.atom.recipes import FIRST_HEAVY
from mpi_tddft.atom.sources import obtain_pseudopotential
from mpi_tddft.ground_state.storage import ground_state_file
from mpi_tddft.job.cautions import keeping_warnings
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.settings.job import Job
from mpi_tddft.siesta.fdf import read_fdf
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.pieces import listed
from mpi_tddft.text import read_text


def _elements(structure: Structure) -> list[str]:
    return sorted({chemical_symbols[number] for number in structure.numbers_c[~structure.ghost_c]})


def relativistic_elements(job: Job, structure: Structure) -> list[str] | None:
    """In alphabetical order. None where the files that tell are gone, as from the folder of a saved ground state."""
    settings = job.ground_state
    try:
        if settings.saved:
            return json.loads(read_text(ground_state_file(settings.saved).with_name("summary.json")))["relativistic"]
        with keeping_warnings(silent=True):  # the files gave theirs when they were first read
            return [element for element in _elements(structure) if _is_relativistic(element, settings)]
    except (ValueError, KeyError, TypeError):
        return None


def _is_relativistic(element: str, settings: GroundStateInput) -> bool:
    if settings.siesta:
        return element in map(_relativistic_ion, _ion_files(settings.siesta))
    if element in settings.ion_files:
        return _relativistic_ion(settings.ion_files[element]) is not None
    path = settings.pseudopotentials.get(element)
    return obtain_pseudopotential(element, settings.xc, path, settings.relativistic, settings.spin_orbit).relativistic


def _ion_files(fdf: Path) -> list[Path]:
    """Those of a SIESTA run's atoms, which lie beside its input."""
    species = read_fdf(fdf).block("ChemicalSpeciesLabel")
    paths = [fdf.with_name(f"{row.word(2)}.ion.xml") for row in species if row.integer(1) > 0]
    return [path for path in paths if path.is_file()]


def _relativistic_ion(path: Path) -> str | None:
    """The element of an ion.xml file, if its header says `rel`, as in `Au pb rel pcec`."""
    header = re.search(r"<pseudopotential_header>\s*(\S+)\s+\w\w\s+rel\b", read_text(path))
    return header[1].capitalize() if header else None


def relativity_notes(job: Job, structure: Structure) -> list[str]:
    """Relativity lowers silver's s level and raises its d band, so without it silver is out of line with gold."""
    heavy = [element for element in _elements(structure) if atomic_numbers[element] >= FIRST_HEAVY]
    if len(heavy) < 2 or not job.sources():
        return []
    relativistic = relativistic_elements(job, structure) or []
    treated = [element for element in heavy if element in relativistic]
    untreated = [element for element in heavy if element not in treated]
    if not (treated and untreated):
        return []
    return [
        f"the pseudopotentials are relativistic for {listed(treated)} and not for {listed(untreated)}, which shifts "
        "their levels against each other. For generated ones, ground_state.relativistic = true treats all alike"
    ]
