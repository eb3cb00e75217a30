"""A ground state, whichever program made it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.filling import EMPTY, Filling
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.orbitals.spinors import Components
from mpi_tddft.orbitals.system import System
from mpi_tddft.parallel.team import Team, weighted_bounds

PANEL = 1024
"""Rows of a dense block between orbitals that are held at a time: enough for BLAS to reach its full speed."""


class Rows(Protocol):
    """Eigenvectors [state, adapted orbital], of which a rank reads only the states that it needs."""

    def __getitem__(self, states: slice, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class GroundState(System):
    """All states of each irrep, in ascending order. With spin, all irreps of up come first, and then those of down.

    With spin-orbit coupling, a state is a Kramers pair, and the `spinor_blocks` take the place of the irreps.
    """

    functional: str
    temperature: float
    fermi_level: float
    energies_q: tuple[Array, ...]
    vectors_q: tuple[Rows, ...]
    total_energy: float | None = None
    forces_cx: Array | None = None
    """In the user's frame."""
    channels: int = 1
    """Of spin: 1, or 2 where the state is polarized."""
    fermi_splitting: float = 0.0
    """Up's Fermi level less down's, which lie evenly about `fermi_level`. It is zero unless the moment is fixed."""

    def irrep(self, q: int) -> int:
        """Of a block of either channel."""
        return self.block_irreps[q % len(self.block_irreps)]

    def components(self, q: int) -> Components:
        return self.components_in(self.irrep(q))

    def width(self, q: int) -> int:
        return self.width_in(self.irrep(q))

    @cached_property
    def filling(self) -> Filling:
        return Filling(self.energies_q, self.temperature, self.fermi_level, self.channels, self.fermi_splitting)

    @property
    def occupations_q(self) -> list[Array]:
        return self.filling.occupations_q

    def density(self, team: Team) -> Array:
        """The density matrix Σ f |state><state| of each channel, as pair vectors."""
        density_ue = np.zeros((self.channels, self.pairs.size), np.float32)
        parts = min(team.size, len(self.energies_q))
        sharing = team.split(parts)
        for q in range(team.part(parts), len(self.energies_q), parts):
            density_e = density_ue[q // self.filling.irreps]
            states = sharing.span(int(np.sum(self.occupations_q[q] > EMPTY)))
            vectors_na = self.vectors_q[q][states].astype(np.float32)
            for irrep, part in self.components(q):
                add_states(self.pairs, irrep, vectors_na[:, part], self.occupations_q[q][states], density_e, sharing)
        return team.sum(density_ue)


def panels(count: int) -> list[slice]:
    """Runs of at most `PANEL` rows."""
    return [slice(start, min(start + PANEL, count)) for start in range(0, count, PANEL)]


def add_states(pairs: Pairs, irrep: int, own_na: Array, weights_n: Array, density_e: Array, team: Team) -> None:
    """Add this rank's part of Σ weight |state><state| to a pair vector. Each rank brings some states.

    Going through the matrix costs as much for few states as for many. So each column of the ranks' grid pools its
    states, and shares out the rows.
    """
    column = team.grid()[1]
    vectors_na = column.join(own_na)
    weights_n = column.join(weights_n.astype(vectors_na.dtype))
    size = vectors_na.shape[1]
    first, last = weighted_bounds(size - np.arange(size), column.size)[column.rank : column.rank + 2]
    for run in panels(last - first):
        rows = slice(first + run.start, first + run.stop)
        # `unfold` takes the symmetric part, so twice the panel's part right of the diagonal stands for that left of it.
        rows_ab = np.zeros((rows.stop - rows.start, size), vectors_na.dtype)
        weighted_na = vectors_na[:, rows] * weights_n[:, None]
        np.matmul(weighted_na.T, vectors_na[:, rows.start :], out=rows_ab[:, rows.start :])
        rows_ab[:, rows.stop :] *= 2
        pairs.unfold(rows_ab, irrep, irrep, rows, density_e)
