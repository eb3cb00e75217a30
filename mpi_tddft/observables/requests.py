"""What a job's observables need solved. The run and the plan both ask here."""

from dataclasses import dataclass

import numpy as np

from mpi_tddft.arithmetic.precision import SINGLE, Precision
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.merging import Merging
from mpi_tddft.drives.light import Perturbation
from mpi_tddft.ground_state.state import GroundState
from mpi_tddft.observables.listed import OBSERVABLES, Listing
from mpi_tddft.observables.observable import Observable
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.unmerging import ANCHORED
from mpi_tddft.units import HARTREE_EV


def asked_for(job: Job, perturbation: type[Perturbation] | None) -> list[Listing]:
    """The job's observables of one perturbation, or those of the ground state alone."""
    asked = [one for one in OBSERVABLES if one.asked(job) and not one.observable.reads_states]
    return [one for one in asked if one.observable.perturbation is perturbation]


def detailed_eV(listing: Listing, job: Job) -> list[float]:
    """Rounded as the energies of the spectrum are, so that equal ones compare equal."""
    return np.round(listing.asked(job), 10).tolist() if listing.by_energy else []


def observables_of(listings: list[Listing], job: Job, state: GroundState) -> list[Observable]:
    return [listing.observable(job, state, detailed_eV(listing, job)) for listing in listings]


@dataclass(frozen=True, eq=False)
class Request:
    """One perturbation, and the observables that read its response."""

    job: Job
    perturbation: Perturbation
    listings: list[Listing]

    @property
    def detailed_eV(self) -> list[float]:
        return [energy for listing in self.listings for energy in detailed_eV(listing, self.job)]

    @property
    def energies_w(self) -> Array:
        """All energies to solve, in eV and ascending: the perturbation's, and those of the observables."""
        return np.union1d(self.perturbation.energies_eV(), self.detailed_eV)

    def _is_detailed(self, energies_w: Array) -> bool:
        """Whether the induced density itself is needed at one of these energies."""
        return bool(np.isin(energies_w, self.detailed_eV).any())

    def merging(self, energies_w: Array, drives: int, pairs: float, orbitals: float) -> Merging:
        """Of a task at some of those energies. Its noise averages out in α, but not in an induced density."""
        given = self.job.response
        is_delicate = any(listing.observable.needs_true_states for listing in self.listings)
        if given.solver != "subspace" or not given.merge_states or self._is_detailed(energies_w) or is_delicate:
            return Merging()
        highest = (energies_w.max() + given.broadening_eV) / HARTREE_EV
        return Merging.of(highest, pairs, orbitals, given.reachable_tolerance, corrected=drives <= ANCHORED)

    def precision(self, energies_w: Array, pairs: float) -> Precision:
        """Of a task at some of those energies. Only the subspace checks its rounding, and so may have any."""
        given = self.job.response
        if given.solver != "subspace":
            return SINGLE
        detailed = self._is_detailed(energies_w)
        return Precision.of(energies_w.max() / HARTREE_EV, pairs, given.reachable_tolerance, detailed)


def requests_of(job: Job, system: System) -> list[Request]:
    """They are made from the centres alone, so that a plan can count them before there is a ground state."""
    kinds = dict.fromkeys(one.observable.perturbation for one in OBSERVABLES if one.asked(job))
    return [Request(job, kind(job, system), asked_for(job, kind)) for kind in kinds if kind and job.response.enabled]
