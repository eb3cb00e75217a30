"""Which elements of a job have a relativistic pseudopotential. A ground state does not record it."""

import json
import re
from pathlib import Path

from ase.data import atomic_numbers, chemical_symbols

from mpi_tddft.atom.recipes import FIRST_HEAVY
from mpi_tddft.atom.sources import obtain_pseudopotential
from mpi_tddft.ground_state.storage import ground_state_file
from mpi_tddft.job.cautions import keeping_warnings
from mpi_tddft.settings.job import Job
from mpi_tddft.siesta.fdf import read_fdf
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.pieces import listed
from mpi_tddft.text import read_text


def _elements(structure: Structure) -> list[str]:
    return sorted({chemical_symbols[number] for number in structure.numbers_c[~structure.ghost_c]})


def relativistic_elements(job: Job, structure: Structure) -> list[str] | None:
    """In alphabetical order. None for a saved ground state whose folder does not tell."""
    settings = job.ground_state
    if settings.saved:
        try:
            return json.loads(ground_state_file(settings.saved).with_name("summary.json").read_text())["relativistic"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
    in_run = set(map(_relativistic_ion, _ion_files(settings.siesta))) if settings.siesta else set()

    def is_relativistic(element: str) -> bool:
        if settings.siesta:
            return element in in_run
        if element in settings.ion_files:
            return _relativistic_ion(settings.ion_files[element]) is not None
        path = settings.pseudopotentials.get(element)
        with keeping_warnings(silent=True):  # they were given when the species was built
            return obtain_pseudopotential(element, settings.xc, path, settings.relativistic).relativistic

    return list(filter(is_relativistic, _elements(structure)))


def _ion_files(fdf: Path) -> list[Path]:
    """Those of a SIESTA run's atoms, which lie beside its input."""
    species = read_fdf(fdf).block("ChemicalSpeciesLabel")
    paths = [fdf.with_name(f"{row.word(2)}.ion.xml") for row in species if row.integer(1) > 0]
    return [path for path in paths if path.is_file()]


def _relativistic_ion(path: Path) -> str | None:
    """The element of an ion.xml file, if its header says `rel`, as in `Au pb rel pcec`."""
    header = re.search(r"<pseudopotential_header>\s*(\S+)\s+\w\w\s+rel\b", read_text(path))
    return header[1].capitalize() if header else None


def relativity_notes(structure: Structure, relativistic: list[str] | None) -> list[str]:
    """Relativity lowers silver's s level and raises its d band, so without it silver is out of line with gold."""
    heavy = [element for element in _elements(structure) if atomic_numbers[element] >= FIRST_HEAVY]
    treated = [element for element in heavy if element in (relativistic or [])]
    untreated = [element for element in heavy if element not in treated]
    if not (treated and untreated):
        return []
    return [
        f"the pseudopotentials are relativistic for {listed(treated)} and not for {listed(untreated)}, which shifts "
        "their levels against each other. For generated ones, ground_state.relativistic = true treats all alike"
    ]
