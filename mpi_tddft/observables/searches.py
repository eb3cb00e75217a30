"""Where a job's excited states are sought, and what reads them. The run and the plan both ask here."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.observables.observable import Observable
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.states import StatesInput
from mpi_tddft.solvers.modes import Modes, Wanted
from mpi_tddft.solvers.problem import Sector
from mpi_tddft.units import HARTREE_EV

THERMAL = 0.01
"""A pair whose occupations differ by less than this share of a full level exists only by the temperature.

Such pairs would fill the list with dark copies of the gaps between two filled, or two empty, levels.
"""


@dataclass(frozen=True)
class Search:
    """The states of one irrep: triplets, or else all that the kernel of the response gives."""

    irrep: int
    triplet: bool = False


def searches_of(job: Job, system: System) -> list[Search]:
    """Triplets come first. They lie lower, and so leave less to be sought among the singlets.

    With spin-orbit coupling they mix with the singlets, and one search finds both.
    """
    irreps = range(len(system.symmetry.signs_sx) if job.states.wanted else 0)
    kinds = (True, False) if job.states.triplets and not system.spin_orbit else (False,)
    return [Search(irrep, triplet) for triplet in kinds for irrep in irreps]


def wanted_after(given: StatesInput, found_n: Sequence[float]) -> Wanted:
    """What a search must still find, once others have found these Ω².

    One state more than `count` is sought, which tells whether the list ends within a degenerate level.
    """
    if given.count is None:
        assert given.below_eV
        return Wanted(ceiling=(given.below_eV / HARTREE_EV) ** 2)
    return Wanted(given.count + 1, sorted(found_n)[given.count] if len(found_n) > given.count else np.inf)


@dataclass(frozen=True, eq=False)
class Found:
    """What an observable took from one search."""

    search: Search
    squares_n: Array
    value: object
    unstable: bool
    """Whether the search has shown the ground state to be."""


def ranking(found: Sequence[Found]) -> Array:
    """The states of all searches, one search after another, in ascending order."""
    return np.argsort(np.concatenate([one.squares_n for one in found]), kind="stable")


class StateObservable(Observable):
    """It reads excited states, and no response. `assemble` gets what was `Found` in place of readings."""

    reads_states = True

    def read_states(self, search: Search, sector: Sector, modes: Modes) -> object:
        """On all ranks of a group, whose first rank's value is kept. The amplitudes are on all the sector's pairs."""
        raise NotImplementedError
