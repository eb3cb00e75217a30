"""Optical response of metal clusters by linear-response TDDFT with numerical atomic orbitals.

The names in `__all__` are the public interface. They are imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpi_tddft.numba_cache import ensure_numba_cache

if TYPE_CHECKING:
    from mpi_tddft.commands.calculator import Calculator as Calculator
    from mpi_tddft.commands.calculator import Polarizability as Polarizability
    from mpi_tddft.commands.functions import add_ghosts as add_ghosts
    from mpi_tddft.commands.functions import build as build
    from mpi_tddft.commands.functions import compute_ground_state as compute_ground_state
    from mpi_tddft.commands.functions import compute_response as compute_response
    from mpi_tddft.commands.functions import load_ground_state as load_ground_state
    from mpi_tddft.commands.functions import mackay as mackay
    from mpi_tddft.commands.plot import plot as plot
    from mpi_tddft.errors import ConvergenceError as ConvergenceError
    from mpi_tddft.errors import InputError as InputError
    from mpi_tddft.errors import RunError as RunError
    from mpi_tddft.experiment.measured import read_measured as read_measured
    from mpi_tddft.experiment.mie import mie_spectrum as mie_spectrum
    from mpi_tddft.ground_state.state import GroundState as GroundState
    from mpi_tddft.job.pipeline import run as run
    from mpi_tddft.job.results import Result as Result
    from mpi_tddft.job.results import load as load
    from mpi_tddft.observables.spectrum import Spectrum as Spectrum
    from mpi_tddft.settings.job import Job as Job
    from mpi_tddft.settings.reading import load_job as load_job

_HOMES = {
    "run": "job.pipeline",
    "load": "job.results",
    "load_job": "settings.reading",
    "Job": "settings.job",
    "Result": "job.results",
    "Spectrum": "observables.spectrum",
    "mackay": "commands.functions",
    "build": "commands.functions",
    "add_ghosts": "commands.functions",
    "compute_ground_state": "commands.functions",
    "load_ground_state": "commands.functions",
    "GroundState": "ground_state.state",
    "compute_response": "commands.functions",
    "mie_spectrum": "experiment.mie",
    "read_measured": "experiment.measured",
    "plot": "commands.plot",
    "Calculator": "commands.calculator",
    "Polarizability": "commands.calculator",
    "InputError": "errors",
    "RunError": "errors",
    "ConvergenceError": "errors",
}
__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return sorted([*__all__, *(name for name in globals() if name.startswith("__"))])


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.
    __getattr__ = _load

ensure_numba_cache()
