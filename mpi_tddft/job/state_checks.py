"""Refusals of states and orbitals that do not exist: from the electrons at first, and later from their levels."""

import math

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.ground_state.frontier import filled_levels, name_of, step_of, steps_from_homo
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.job.facts import open_shell_signs
from mpi_tddft.observables.searches import THERMAL
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job


def check_states(job: Job, system: System, channels: int) -> None:
    """A `GroundState` is judged by its own occupations."""
    triplets = job.states.triplets and not system.spin_orbit
    if triplets and (signs := ["the run is spin-polarized"] if channels > 1 else open_shell_signs(system)):
        raise InputError(
            f"states.triplets needs a closed shell, but {', and '.join(signs)}. Remove it: the states of a "
            "spin-polarized run hold the excitations of both spins"
        )
    if job.states.count:
        pairs = _pairs(system, channels) * (4 if system.spin_orbit else 1)
        each = " Each gives a singlet and a triplet." * triplets
        if job.states.count > (most := pairs * (1 + triplets)):
            raise InputError(
                f"states.count = {job.states.count:,} asks for more states than there are: the system has {pairs:,} "
                f"electron-hole pairs.{each} Ask for at most {most:,}, or enlarge the basis"
            )
    for name in job.analysis.orbitals:
        lowest, highest = _steps(system, channels)
        if not lowest <= step_of(name) <= highest:
            raise InputError(
                f"analysis.orbitals names {name}, which does not exist: the orbitals of this system run from "
                f"{name_of(lowest)} to {name_of(highest)}"
            )


def _pairs(system: System, channels: int) -> int:
    if not isinstance(system, GroundState):
        filled = system.electrons / 2
        return channels * math.ceil(filled) * (system.orbitals.basis.size - math.floor(filled))
    least = THERMAL * system.filling.capacity
    occupations_un = np.sort(np.concatenate(system.occupations_q).reshape(channels, -1))
    return sum(int(np.searchsorted(filled_n, filled_n - least).sum()) for filled_n in occupations_un)


def _steps(system: System, channels: int) -> tuple[int, int]:
    """Of the lowest and the highest level of any spin, from the HOMO. Before the SCF, any moment is possible."""
    if isinstance(system, GroundState):
        steps_un = steps_from_homo(system)
        return int(steps_un.min()), int(steps_un.max())
    filled = filled_levels(system.electrons, channels)
    return 1 - filled, system.orbitals.basis.size - (filled if channels == 1 else 0)
