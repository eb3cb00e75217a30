"""Optical response of metal clusters by linear-response TDDFT with numerical atomic orbitals.

The names in `__all__` are the public interface. They are imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mpi_tddft.numba_cache import ensure_numba_cache

if TYPE_CHECKING:
    from mpi_tddft.analysis.data import Spectrum as Spectrum
    from mpi_tddft.analysis.mie import mie_spectrum as mie_spectrum
    from mpi_tddft.errors import ConvergenceError as ConvergenceError
    from mpi_tddft.errors import InputError as InputError
    from mpi_tddft.errors import RunError as RunError
    from mpi_tddft.ground_state.state import GroundState as GroundState
    from mpi_tddft.job.calculator import Calculator as Calculator
    from mpi_tddft.job.calculator import Polarizability as Polarizability
    from mpi_tddft.job.input import load_job as load_job
    from mpi_tddft.job.model import Job as Job
    from mpi_tddft.job.pipeline import run as run
    from mpi_tddft.job.results import Result as Result
    from mpi_tddft.job.results import load as load
    from mpi_tddft.job.stages import add_ghosts as add_ghosts
    from mpi_tddft.job.stages import compute_ground_state as compute_ground_state
    from mpi_tddft.job.stages import compute_response as compute_response
    from mpi_tddft.job.stages import load_ground_state as load_ground_state
    from mpi_tddft.job.stages import mackay as mackay

_HOMES = {
    "run": "job.pipeline",
    "load": "job.results",
    "load_job": "job.input",
    "Job": "job.model",
    "Result": "job.results",
    "Spectrum": "analysis.data",
    "mackay": "job.stages",
    "add_ghosts": "job.stages",
    "compute_ground_state": "job.stages",
    "load_ground_state": "job.stages",
    "GroundState": "ground_state.state",
    "compute_response": "job.stages",
    "mie_spectrum": "analysis.mie",
    "Calculator": "job.calculator",
    "Polarizability": "job.calculator",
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
