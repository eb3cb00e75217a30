"""The names of Kohn-Sham levels, counted from the gap: ..., HOMO-1, HOMO, LUMO, LUMO+1, ...

With the levels of a spin channel filled from below, its HOMO is the last that holds an electron, and its LUMO the next.
"""

import math

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.state import GroundState

SPINS = ("up", "down")


def filled_levels(electrons: float, channels: int) -> int:
    """Of a channel with so many electrons. Less than a twentieth of a level is a thermal tail, and does not count."""
    return math.ceil(round(electrons * channels / 2, 1))


def rows_of_a_level(state: GroundState) -> int:
    """In the table of levels, where each spinor of a Kramers pair has its own."""
    return 2 if state.spin_orbit else 1


def name_of(step: int) -> str:
    """Of the level that lies so many above the HOMO."""
    word, offset = ("HOMO", step) if step <= 0 else ("LUMO", step - 1)
    return f"{word}{offset:+d}" if offset else word


def step_of(name: str) -> int:
    """The inverse of `name_of`."""
    return int(name[4:] or 0) + name.startswith("LUMO")


def steps_from_homo(state: GroundState) -> Array:
    """[channel, level]: how many levels each lies above the HOMO of its channel, in the order of `energies_q`."""
    energies_un = np.concatenate(state.energies_q).reshape(state.channels, -1)
    electrons_u = np.concatenate(state.occupations_q).reshape(state.channels, -1).sum(axis=1)
    filled_u = np.array([filled_levels(electrons, state.channels) for electrons in electrons_u])
    return np.argsort(np.argsort(energies_un, kind="stable")) + 1 - filled_u[:, None]
