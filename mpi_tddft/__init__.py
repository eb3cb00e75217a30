"""Optical response of metal clusters by linear-response TDDFT with numerical atomic orbitals.

The names in `__all__` are the public interface. They are imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "run": "job.pipeline",
    "load": "job.results",
    "load_job": "job.input",
    "Job": "job.input",
    "Result": "job.results",
    "InputError": "errors",
    "RunError": "errors",
    "ConvergenceError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
