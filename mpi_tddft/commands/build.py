"""`mpi-tddft build`: a job's structure and a picture of it, with nothing computed."""

from pathlib import Path

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.files import atomic
from mpi_tddft.job.facts import hill_formula
from mpi_tddft.job.source import job_structure
from mpi_tddft.plots.atoms import structure_figure
from mpi_tddft.plots.figures import save
from mpi_tddft.settings.job import Job
from mpi_tddft.structure.files import write_structure
from mpi_tddft.structure.parts import named_groups, selected
from mpi_tddft.symmetry.names import schoenflies
from mpi_tddft.symmetry.point_group import find_symmetry
from mpi_tddft.units import BOHR_A


def write_built(job: Job, path: Path) -> str:
    """Write the structure, and the picture beside it. Return what to say of them."""
    if path.suffix.lower() not in (".xyz", ".extxyz"):
        raise InputError(f"build writes extended XYZ, so {path} must end in .xyz. Change --output")
    if path.resolve() in (file.resolve() for file in job.structure.files):
        raise InputError(f"{path} is an input of this job, and would be replaced. Change --output")
    structure = job_structure(job)
    with atomic(path) as temporary:
        write_structure(temporary, structure)
    ghost_c = structure.ghost_c
    group = schoenflies(find_symmetry(structure.positions_cx, np.where(ghost_c, -1, 1) * structure.numbers_c))
    title = f"{hill_formula(structure)}: {np.sum(~ghost_c)} atoms, {np.sum(ghost_c)} ghosts, point group {group}"
    picture = path.with_suffix(".png")
    save(structure_figure(structure, title), picture)

    extents_x = np.ptp(structure.positions_cx[~ghost_c], axis=0) * BOHR_A
    lines = [title, f"The nuclei span {' × '.join(f'{extent:.2f}' for extent in extents_x)} Å"]
    parts = {name: selected(structure, np.array(numbers) - 1) for name, numbers in named_groups(structure).items()}
    if parts:
        lines.append("Groups: " + ", ".join(f"{name} ({hill_formula(part)})" for name, part in parts.items()))
    return "\n".join([*lines, f"Written: {path}, {picture}"])
