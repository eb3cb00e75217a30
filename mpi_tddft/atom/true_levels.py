"""How near the levels of a neutral pseudo-atom lie to those of the all-electron atom."""

import numpy as np

from mpi_tddft.atom.configuration import is_semicore
from mpi_tddft.atom.pseudopotential import Pseudopotential, filled_levels
from mpi_tddft.errors import ConvergenceError
from mpi_tddft.xc.functionals import functional


def has_relativistic_levels(pseudo: Pseudopotential) -> bool:
    """Whether the neutral atom's levels lie much nearer to the relativistic all-electron atom's than to the other's."""
    return _miss(pseudo, True) < _miss(pseudo, False) / 3


def least_miss(pseudo: Pseudopotential) -> float:
    """With or without relativity, since a file may be wrong about its own."""
    return float(np.minimum(_miss(pseudo, True), _miss(pseudo, False)))


def _miss(pseudo: Pseudopotential, relativistic: bool) -> float:
    """The largest distance of an outer level from that of the all-electron atom. NaN where that is not known."""
    from mpi_tddft.atom.all_electron import solve_atom  # Loads numba, which most files have no need of.

    if pseudo.functional is None:
        return np.nan
    try:
        equation = solve_atom(pseudo.element, pseudo.functional, relativistic).equation
    except ConvergenceError:
        return np.nan
    levels = filled_levels(pseudo.ionic, pseudo.screening(functional(pseudo.functional)), pseudo.shells)
    misses = []
    for shell, level in zip(pseudo.shells, levels, strict=True):
        if not is_semicore(shell, pseudo.element):
            true = equation.bound(shell.n, shell.l)
            misses.append(abs(level.energy - true.energy) if true else np.nan)
    return float(np.max(misses))
