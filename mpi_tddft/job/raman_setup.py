"""What a Raman job will do: the atoms that it moves, the job of each displacement, and their sizes for the plan."""

from collections import Counter

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.job.source import Source
from mpi_tddft.orbitals.system import System
from mpi_tddft.plan.series import SeriesSizes
from mpi_tddft.plan.sizes import count_sizes
from mpi_tddft.settings.analysis import AnalysisInput
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.response import TIGHTEST_TOLERANCE, ResponseInput
from mpi_tddft.structure.model import Structure
from mpi_tddft.symmetry.displacements import needed_displacements, with_flips
from mpi_tddft.xc.functionals import functional

_SCF_TOLERANCE_EV = 1e-4
"""A step of 0.01 Å moves the Hamiltonian by about 0.1 eV, and the differences need a thousandth of that."""
_RESPONSE_TOLERANCE = 1e-4
"""The most that the check of a solve excuses as rounding, away from very sharp lines."""
_METHOD = (
    "kernel",
    "broadening_eV",
    "solver",
    "representation",
    "max_iterations",
    "grid_spacing_A",
    "product_accuracy",
)
"""The keys of `response` that hold at the lasers too."""


class _AtLasers(ResponseInput):
    """The whole tensor at some energies that need not be evenly spaced."""

    lasers_eV: tuple[float, ...] = ()

    @property
    def reachable_tolerance(self) -> float:
        """The solvers work to the rounding. Where that ends short of it, `tolerance` is still met."""
        return TIGHTEST_TOLERANCE

    def energies_eV(self) -> Array:
        return np.array(self.lasers_eV)


def displaced_job(job: Job) -> Job:
    """Forces and α alone. Small differences of α count, so it is solved to the rounding, with the true states."""
    lasers = tuple(sorted(job.raman.laser_eV or ()))
    method = {key: getattr(job.response, key) for key in _METHOD}
    ends = {"start_eV": min(lasers, default=0.0), "stop_eV": max(lasers, default=0.0)}
    strict = {"tolerance": _RESPONSE_TOLERANCE, "merge_states": False}
    tolerance_eV = min(job.ground_state.tolerance_eV, _SCF_TOLERANCE_EV)
    return Job.model_construct(
        structure=job.structure.model_copy(update={"relax": False}),
        ground_state=job.ground_state.model_copy(update={"tolerance_eV": tolerance_eV}),
        response=_AtLasers(enabled=bool(lasers), lasers_eV=lasers, **(method | ends | strict)),
        medium=job.medium,
        analysis=AnalysisInput(partials=()),
    )


def moved_atoms(job: Job, structure: Structure) -> Array:
    """Their numbers from 0, in ascending order. Ghosts stay where they are, also those of a group."""
    chosen, groups = job.raman.atoms, job.analysis.groups
    atoms = np.flatnonzero(~structure.ghost_c)
    if len(atoms) == 1:
        raise InputError("a single atom has no vibrations. Remove raman.laser_eV")
    if chosen is None:
        return atoms
    if not isinstance(chosen, str):
        if wrong := sorted(set(chosen) - set(atoms + 1)):
            what = "is a ghost" if wrong[0] <= len(structure.ghost_c) else "does not exist"
            raise InputError(f"raman.atoms names centre {wrong[0]}, which {what}. The structure has {len(atoms)} atoms")
        return np.sort(chosen) - 1
    if chosen not in groups:
        known = f"The groups are {', '.join(groups)}" if groups else "Define it in analysis.groups, or list the atoms"
        raise InputError(f"raman.atoms names the group {chosen!r}, which does not exist. {known}")
    if not len(moved := np.intersect1d(atoms, np.array(groups[chosen]) - 1)):
        raise InputError(f"raman.atoms names the group {chosen!r}, which holds only ghosts. Choose atoms")
    return moved


def displacement_sizes(source: Source) -> SeriesSizes:
    """A relaxation keeps the symmetry, so the displacements are known before it."""
    rest, job = source.system, displaced_job(source.job)
    if not (xc := functional(job.ground_state.xc)).has_energy:
        raise InputError(
            f"a Raman job needs forces, and {xc.name} has none. Use another ground_state.xc, such as "
            f"{xc.borrowed_forces}"
        )
    moved = moved_atoms(source.job, rest.structure)
    needed = needed_displacements(rest.symmetry, moved)
    counts = Counter(one.kept_flips(rest.symmetry) for one in needed)
    kinds = []
    for flips in sorted(counts, key=len):
        lowered = System(rest.structure, rest.species, rest.kinds_c, with_flips(rest.symmetry, flips))
        kinds.append((count_sizes(job, lowered, source.channels, None), counts[flips] + 1))  # and once at rest
    return SeriesSizes(job, kinds, False, f"{len(needed)} displacements for {3 * len(moved)} coordinates")
