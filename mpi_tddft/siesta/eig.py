"""SIESTA's eigenvalues, `.EIG`: the Fermi level, the counts of states, spins and k-points, and the energies in eV.

A spin-orbit run lists both spinors of each Kramers pair. Here the pair is one level, at their mean energy.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.siesta.records import damaged
from mpi_tddft.siesta.settings import NON_COLLINEAR, SPIN_ORBIT, k_point_error
from mpi_tddft.text import fortran_float, read_text
from mpi_tddft.units import HARTREE_EV


@dataclass(frozen=True, eq=False)
class Eig:
    """The levels at the end of a run, in hartree. SIESTA always writes them, so they vouch for the other files."""

    path: Path
    spins: int
    fermi_level: float
    energies_un: Array
    """The file may list only the lowest."""

    def agrees(self, energies_n: Array, channel: int, above: float = np.inf) -> bool:
        """Whether these are the levels of the channel, up to `above` the Fermi level."""
        listed_n = self.energies_un[channel]
        count = np.count_nonzero(listed_n < self.fermi_level + above)
        return len(listed_n) <= len(energies_n) and same_levels(listed_n[:count], energies_n[:count])


def same_levels(first_n: Array, second_n: Array) -> bool:
    """Equal within what the last SCF step and single precision can change."""
    return bool((np.abs(first_n - second_n) < 0.005 / HARTREE_EV + 2e-4 * np.abs(first_n)).all())


def read_eig(path: Path) -> Eig:
    words = read_text(path).split()
    try:
        values = np.array([fortran_float(word) for word in words])
    except InputError as error:
        raise damaged(path, str(error).split(". ")[0]) from None
    if len(values) < 6:
        raise damaged(path, "it holds no levels")
    fermi_level, count, spins, k_points = values[:4]
    if k_points > 1:
        raise k_point_error(path)
    channels = 2 if spins == 2 else 1
    known = spins in (1, 2, NON_COLLINEAR, SPIN_ORBIT)
    if not known or count % 1 or len(values) - 5 != count * channels or np.abs(values).max() > 1e9:
        raise damaged(path, f"it holds {len(values) - 5} values for {count * channels:g} levels")
    listed_un = np.sort(values[5:].reshape(channels, -1)) / HARTREE_EV
    energies_un = np.array([levels_of(listed_n, int(spins)) for listed_n in listed_un])
    return Eig(path, int(spins), float(fermi_level) / HARTREE_EV, energies_un)


def states_per_level(spins: int) -> int:
    """In one list of a file. It is also the number of coefficients that a state has for each orbital."""
    return 2 if spins >= NON_COLLINEAR else 1


def levels_of(listed_n: Array, spins: int) -> Array:
    """From ascending energies. Half a Kramers pair at the end of a list that was cut short is left out."""
    states = states_per_level(spins)
    return listed_n[: len(listed_n) // states * states].reshape(-1, states).mean(axis=1)
