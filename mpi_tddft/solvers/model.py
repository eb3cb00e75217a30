"""The interactions of a job's response. The run and the plan both ask here."""

from mpi_tddft.medium.continuum import continuum_of
from mpi_tddft.orbitals.system import System
from mpi_tddft.settings.job import Job
from mpi_tddft.terms.term import Model
from mpi_tddft.xc.functionals import functional

_WITHOUT_XC = ("none", "RPA")


def kernel_name(job: Job, of_ground_state: str) -> str:
    """none, RPA or a functional: the job's choice, or else what goes with the ground state's functional."""
    name = job.response.kernel or of_ground_state
    return name if name in _WITHOUT_XC else functional(name).borrowed_kernel or name


def response_model(job: Job, system: System, of_ground_state: str) -> Model:
    name = kernel_name(job, of_ground_state)
    xc = None if name in _WITHOUT_XC else functional(name)
    return Model(system.species, xc, medium=continuum_of(system, **dict(job.medium)), interacting=name != "none")
