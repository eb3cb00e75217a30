"""The lattice constant that sizes a Mackay particle of an element."""

import logging
from typing import Literal

import numpy as np
from ase.build import bulk
from ase.data import atomic_numbers, reference_states

from mpi_tddft.errors import InputError

log = logging.getLogger("mpi_tddft")

SILVER_A = 4.0
"""The default, for every element."""
_ALIKE = 0.03
"""Silver's measured constant is 2% above the default. A plasmon moves by 1.5 times the error of the constant."""


def own_lattice_constant_A(element: str) -> float | None:
    """Of the fcc crystal with the shortest bond of the element's own crystal, where ASE has measured data on that."""
    reference = reference_states[atomic_numbers.get(element, 0)] or {}
    if reference.get("symmetry") not in ("fcc", "bcc", "hcp", "bct", "diamond", "sc"):
        return None
    distances = bulk(element).repeat(2).get_all_distances(mic=True)
    return round(float(np.sqrt(2) * distances[distances > 0].min()), 3)


def lattice_constant_A(element: str, given: float | Literal["auto"], is_default: bool) -> float:
    """The number that `given` stands for, with a warning if it is a default that does not suit the element."""
    if given != "auto" and not is_default:
        return given
    own = own_lattice_constant_A(element)
    if given == "auto":
        if own is None:
            raise InputError(f"no lattice constant is known for {element}. Give lattice_constant_A as a number")
        return own
    if own is None or abs(own / given - 1) > _ALIKE:
        remedy = "Set lattice_constant_A" + (f' = "auto" for that of {element}, {own:.2f} Å' if own else "")
        log.warning(
            f"the particle of {element} has the default lattice constant of {given:g} Å, which is silver's, "
            f"so its bonds and its peaks are off. {remedy}"
        )
    return given
