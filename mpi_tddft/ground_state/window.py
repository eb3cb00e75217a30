"""Following the lowest states of one irrep from step to step, by matrix products.

A full diagonalization splits the states into a window Y, which ends a little above the Fermi level, and the others, V.
When H has changed, perturbation theory mixes some of V into each state of the window,

    r_i = (H - ε_i S) y_i          y_i ← y_i - Σ_a v_a (v_a · r_i) / (ε_a - ε_i)

and H is then diagonalized within the window. That is one sweep. V and the ε_a only steer the sweeps, which rest where
every r_i is zero. So they may be old, and in single precision, at no loss of accuracy.

A rank holds its even share of the rows of Y, and its even share of the states of V. Rows are in the order of the tiles.
"""

from functools import partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.state import panels
from mpi_tddft.ground_state.tiles import Tiles
from mpi_tddft.parallel.eigen import diagonalize, is_positive
from mpi_tddft.parallel.messages import move_rows
from mpi_tddft.parallel.team import Team, even_bounds
from mpi_tddft.units import HARTREE_EV

_LEAST_GAP = 2.0 / HARTREE_EV
"""No ε_a - ε_i counts as less, since the old ε_a are uncertain by a good part of this."""
_PROBES = 16
"""Runs of levels that are probed as one. The levels of a run are near enough to share their ε_a - ε_i."""
_LIFT = 1.0
"""In hartree. `misses_a_level` lifts the window this far above the level in question, well clear of rounding."""


def lowest(states_na: Array, total: int, count: int, team: Team) -> Array:
    """From this rank's even share of `total` states to its even share of the lowest `count`."""
    if team.size == 1 or count == total:
        return states_na[:count]
    bounds = np.minimum(even_bounds(total, team.size), count)
    kept = bounds[team.rank + 1] - bounds[team.rank]
    return move_rows(team, states_na[:kept], bounds, even_bounds(count, team.size))


class Window:
    """The lowest `count` of all states, of which each rank hands in its even share. Every method is collective."""

    def __init__(
        self, energies_n: Array, states_na: Array, count: int, filled: int, order_a: Array, team: Team
    ) -> None:
        self.count, self.order_a, self._team = count, order_a, team
        self.filled = filled
        """How many of the states have electrons. Only their error counts."""
        self.repeats = 0
        """The sweeps that were not enough for their step."""
        self._size = size = len(energies_n)
        self._row_bounds = even_bounds(size, team.size)
        self._energies_i = energies_n[:count]
        self._heights_j = energies_n[count:] - energies_n[count - 1]
        """The levels of V, from the top of the window. They are taken to move with it."""
        bounds = np.maximum(self._row_bounds - count, 0)
        others_ja = states_na[len(states_na) - (bounds[team.rank + 1] - bounds[team.rank]) :]
        others_ja = others_ja.astype(np.float32, copy=False).take(order_a, axis=1)
        self._others_ja = move_rows(team, others_ja, bounds, even_bounds(size - count, team.size))
        del others_ja
        window_ia = lowest(states_na, size, count, team)
        parts = team.exchange(lambda rank: (window_ia.T[order_a[self._rows_of(rank)]],))
        self._vectors_ai = np.hstack([part_ai for _, (part_ai,) in parts])

    def _rows_of(self, rank: int) -> slice:
        return slice(self._row_bounds[rank], self._row_bounds[rank + 1])

    def _whole(self, rows_an: Array) -> Array:
        return self._team.join(rows_an, np.diff(self._row_bounds))

    @property
    def energies_n(self) -> Array:
        """All levels. Those above the window are estimates."""
        return np.concatenate([self._energies_i, self._energies_i[-1] + self._heights_j])

    def states(self, count: int) -> Array:
        """This rank's even share of the lowest states, as [state, adapted orbital]."""
        bounds = even_bounds(count, self._team.size)
        parts = self._team.exchange(lambda rank: (self._vectors_ai[:, bounds[rank] : bounds[rank + 1]],))
        own = self._team.span(count)
        states_an = np.empty((self._size, own.stop - own.start), self._vectors_ai.dtype)
        for rank, (part_an,) in parts:
            states_an[self.order_a[self._rows_of(rank)]] = part_an
        return states_an.T

    def _admixtures(self, residuals_an: Array, energies_n: Array) -> Array:
        """(v_a · r_i) / (ε_a - ε_i) for this rank's share of V, from its rows of the r_i."""
        heights_j = self._heights_j[self._team.span(len(self._heights_j))].astype(np.float32)
        depths_n = (self._energies_i[-1] - energies_n).astype(np.float32)
        couplings_jn = self._others_ja @ self._whole(residuals_an.astype(np.float32, copy=False))
        return couplings_jn / np.maximum(heights_j[:, None] + depths_n, np.float32(_LEAST_GAP))

    def error(self, tiles: Tiles) -> float:
        """How much of V the filled states lack, as the root mean square of their angles to the true ones.

        It is measured on a few sums of states with random signs, at a small part of the cost of a sweep.
        """
        runs = np.array_split(np.arange(self.filled), min(_PROBES, self.filled))
        random = np.random.default_rng(0)
        signs_if: Array = np.zeros((self.count, len(runs)), tiles.real)
        for f, run in enumerate(runs):
            signs_if[run, f] = random.choice([-1, 1], len(run))
        means_f = np.array([self._energies_i[run].mean() for run in runs])
        weighted_if = signs_if * self._energies_i[:, None].astype(tiles.real)
        h_af, s_af = tiles.times(self._whole(self._vectors_ai @ np.hstack([signs_if, weighted_if])))
        admixtures_jf = self._admixtures(h_af[:, : len(runs)] - s_af[:, len(runs) :], means_f)
        return self._team.share((self._team.total(float(np.sum(admixtures_jf**2))) / self.filled) ** 0.5)

    def sweep(self, tiles: Tiles) -> None:
        """Correct the states a panel at a time, and diagonalize among them."""
        team, own = self._team, self._rows_of(self._team.rank)
        vectors_ai = self._vectors_ai = self._vectors_ai.astype(tiles.real, copy=False)
        hamiltonian_ii: Array = np.zeros((self.count, self.count), tiles.real)
        overlap_ii = np.zeros_like(hamiltonian_ii)
        for panel in panels(self.count):
            whole_an = self._whole(vectors_ai[:, panel])
            h_an, s_an = tiles.times(whole_an)
            means = team.sum(np.array([np.einsum("an,an->n", whole_an[own], one_an) for one_an in (h_an, s_an)]))
            energies_n = means[0] / means[1]
            admixtures_jn = self._admixtures(h_an - s_an * energies_n, energies_n)
            whole_an = whole_an - team.sum(self._others_ja.T @ admixtures_jn)
            vectors_ai[:, panel] = whole_an[own]
            # The matrices are symmetric, so the states that are corrected by now are all that a panel needs.
            for matrix_ii, product_an in zip((hamiltonian_ii, overlap_ii), tiles.times(whole_an), strict=True):
                matrix_ii[: panel.stop, panel] = vectors_ai[:, : panel.stop].T @ product_an
        overlap, hamiltonian = partial(self._share_of, overlap_ii), partial(self._share_of, hamiltonian_ii)
        self._energies_i, turns_ni = diagonalize(overlap, hamiltonian, tiles.real is np.float32, team)
        turns_ni = team.join(turns_ni.astype(tiles.real, copy=False), np.diff(even_bounds(self.count, team.size)))
        self._vectors_ai = vectors_ai @ turns_ni.T

    def _share_of(self, upper_ii: Array) -> Array:
        """This rank's even share of the rows of a symmetric matrix, from the ranks' parts of its upper triangle."""
        own = self._team.span(self.count)
        self._team.sum(upper_ii)
        is_upper = np.arange(self.count) >= np.arange(own.start, own.stop)[:, None]
        return np.where(is_upper, upper_ii[own], upper_ii[:, own].T).astype(float, copy=False)

    def misses_a_level(self, tiles: Tiles, energy: float) -> bool:
        """Whether a level outside the window lies below `energy`. Sweeps are blind to one that nothing couples to.

        Lift the window's own levels far above that energy E. Then none is left below it just if

            H - E S + Σ_i (E - ε_i + lift) S y_i (S y_i)ᵀ

        is positive definite, which a Cholesky factorization tells at a small part of the cost of a diagonalization.
        """
        own = self._rows_of(self._team.rank)
        rows_ab = tiles.shifted(energy, self._size)
        lifts_i: Array = np.sqrt(np.maximum(energy - self._energies_i, 0) + _LIFT).astype(tiles.real)
        for panel in panels(self.count):
            lifted_an = tiles.times(self._whole(self._vectors_ai[:, panel]))[1] * lifts_i[panel]
            whole_an = self._whole(lifted_an)
            for rows in panels(len(rows_ab)):
                first = own.start + rows.start
                rows_ab[rows, first:] += lifted_an[rows] @ whole_an[first:].T
        return not is_positive(rows_ab, self._team)
