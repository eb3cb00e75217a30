"""The ways to solve a block of levels: diagonalize it at each step, or follow its lowest states."""

from functools import partial

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.ground_state.kramers import KramersSolver
from mpi_tddft.ground_state.spin_orbit import SpinOrbit
from mpi_tddft.ground_state.tiles import Tiles, neighbourly_order, reordered_pairs
from mpi_tddft.ground_state.window import Window, lowest
from mpi_tddft.orbitals.pairs import Pairs
from mpi_tddft.orbitals.spinors import SpinorBlock
from mpi_tddft.parallel.eigen import Eigensolver, diagonalize
from mpi_tddft.parallel.team import Team
from mpi_tddft.units import HARTREE_EV

LARGE = 300
"""In a block of more orbitals than this, a diagonalization costs enough to be worth sparing."""
_MOST_FILLED = 0.5
"""With a larger share of the states filled, a sweep costs nearly as much as a diagonalization."""
_MARGIN = 1.4 / HARTREE_EV
"""A window ends this far above the last level with electrons, or 2 eV above the Fermi level at room temperature."""
_LEAST_MARGIN = 0.4 / HARTREE_EV
"""It is made anew when less is left, since sweeps settle the top of a window only slowly."""
SPARE_LEVELS = 8
"""It ends at the widest gap among this many further levels, so that it parts no degenerate ones."""
_TOO_FAR = 0.15
"""States that are off by a larger angle are beyond perturbation theory."""
_LEFT = 0.25
"""Sweeps go on until this share of a step's error in the states is left. The SCF itself gains less in a step."""
_MOST_REPEATS = 4
"""As V grows old, steps need more than one sweep. It is renewed once those have cost as much as that does."""
_ROUNDING = 1e-4
"""Below this angle, a sweep that does not halve the error has met the rounding of single precision."""
_SINGLE_ANGLE = 3e-6
"""A full diagonalization in single precision gives the filled states to about this."""


def is_followed(orbitals: int, filled: float) -> bool:
    """Whether a block of so many orbitals, with about so many filled states, is followed."""
    return orbitals > LARGE and filled <= _MOST_FILLED * orbitals


def _rows(pairs: Pairs, irrep: int, team: Team, operator_e: Array) -> Array:
    """This rank's rows of an operator among the adapted orbitals."""
    return pairs.fold(operator_e, irrep, irrep, team.span(int(pairs.orbitals.sizes_q[irrep])))


class _Real:
    """An irrep of a channel, each of whose levels is one real vector."""

    energies_n: Array
    _team: Team

    def states(self, count: int) -> Array:
        """This rank's even share of the lowest states."""
        raise NotImplementedError

    def weighted(self, weights_n: Array) -> tuple[Array, Array]:
        """This rank's share of the lowest states, and of their weights."""
        return self.states(len(weights_n)), weights_n[self._team.span(len(weights_n))]

    def all_states(self) -> tuple[Array, range]:
        """This rank's share of the states of a full diagonalization, and their numbers."""
        size = len(self.energies_n)
        return self.states(size), range(size)[self._team.span(size)]


class Diagonalized(_Real):
    """Every solve is a full diagonalization."""

    def __init__(self, pairs: Pairs, irrep: int, overlap_e: Array, team: Team) -> None:
        self._team = team
        self._rows = partial(_rows, pairs, irrep, team)
        self._solver = Eigensolver(self._rows(overlap_e), team)

    def solve(self, hamiltonian_e: Array, rough: bool) -> None:
        """A `rough` solve may use single precision."""
        self.energies_n = self._solver.solve(self._rows(hamiltonian_e), rough)

    def states(self, count: int) -> Array:
        return self._solver.states(count)


class DiagonalizedSpinors:
    """Every solve is a full diagonalization, with the spin-orbit coupling added to the Hamiltonian."""

    def __init__(self, pairs: Pairs, block: SpinorBlock, overlap_e: Array, coupling: SpinOrbit, team: Team) -> None:
        self._pairs = pairs
        self.block = block
        self._own = team.span(block.size)
        self._coupling_ab = block.rows(coupling.rows, self._own)
        self._solver = KramersSolver(block, self._rows(overlap_e), team)
        self.weighted = self._solver.weighted
        self.all_states = self._solver.all_states

    def _rows(self, operator_e: Array) -> Array:
        """Of an operator that leaves the spin alone."""
        return self.block.rows(lambda k, *place: 0.0 if k else self._pairs.fold(operator_e, *place), self._own)

    def solve(self, hamiltonian_e: Array, rough: bool) -> None:
        self.energies_n = self._solver.solve(self._rows(hamiltonian_e) + self._coupling_ab, rough)


class Followed(_Real):
    """A solve follows the window of the last one, and diagonalizes in full only where that fails.

    `accuracy` is the angle in the states that is too small to matter. A `window` of a nearby geometry is a start.
    """

    def __init__(
        self, pairs: Pairs, irrep: int, overlap_e: Array, team: Team, accuracy: float, window: Window | None
    ) -> None:
        self._irrep, self._overlap_e, self._team = irrep, overlap_e, team
        self._accuracy, self._window = accuracy, window
        self._rows = partial(_rows, pairs, irrep, team)
        self._order_a = window.order_a if window else neighbourly_order(pairs.orbitals, irrep)
        self._reordered = reordered_pairs(pairs.orbitals, irrep, self._order_a)
        self._real: type = np.float32
        self._all_na: Array | None = None
        """After a full diagonalization, this rank's share of all states. The next solve makes its window of them."""
        self._edge = np.inf
        """Above this energy no level has electrons."""

    def solve(self, hamiltonian_e: Array, rough: bool) -> None:
        """Levels far above the Fermi level may be estimates."""
        self._hamiltonian_e = hamiltonian_e
        self._window = self.give_up_window()
        if self._window and self._follow(self._window):
            self.energies_n = self._window.energies_n
        else:
            self.diagonalize(rough)

    def diagonalize(self, rough: bool) -> None:
        """Get all states of the last solve's H, unless they are at hand."""
        if self._all_na is None:
            self._window = None  # to free it first
            overlap, hamiltonian = partial(self._rows, self._overlap_e), partial(self._rows, self._hamiltonian_e)
            is_single = rough or self._accuracy > _SINGLE_ANGLE
            self.energies_n, self._all_na = diagonalize(overlap, hamiltonian, is_single, self._team)

    @property
    def is_single(self) -> bool:
        """Whether the last solve gave its states in single precision."""
        return self._real is np.float32 if self._all_na is None else self._all_na.dtype == np.float32

    def _tiles(self) -> Tiles:
        return Tiles(self._reordered, self._irrep, (self._hamiltonian_e, self._overlap_e), self._real, self._team)

    def _follow(self, window: Window) -> bool:
        """Whether sweeps have brought the window's states close to those of H."""
        tiles = self._tiles()
        error = window.error(tiles)
        target = max(_LEFT * error, self._accuracy)
        while error < _TOO_FAR:
            window.sweep(tiles)
            before, error = error, window.error(tiles)
            if error < target:
                return True
            window.repeats += 1
            if window.repeats > _MOST_REPEATS:
                break
            if before / 2 < error < _ROUNDING and self._real is np.float32:
                self._real = np.float64
                tiles = self._tiles()
        return False

    def reaches(self, edge: float) -> bool:
        """Take note of the energy above which no level has electrons. Say whether the window ends well above it."""
        self._edge = edge = self._team.share(edge)
        if self._window is None:
            return True
        self._window.filled = max(1, int(np.searchsorted(self.energies_n, edge)))
        return bool(self.energies_n[self._window.count - 1] > edge + _LEAST_MARGIN)

    def misses_a_level(self) -> bool:
        """Whether a level from outside the window has come down to those with electrons."""
        return self._window is not None and self._window.misses_a_level(self._tiles(), self._edge)

    def forget(self) -> None:
        """The next solve is to be a full one."""
        self._window = self._all_na = None

    def give_up_window(self) -> Window | None:
        """The window for the next solve, here or at another geometry. There is none if nearly all levels are filled."""
        window, all_na = self._window, self._all_na
        self.forget()
        if all_na is None:
            return window
        filled, least = np.searchsorted(self.energies_n, [self._edge, self._edge + _MARGIN])
        if least + SPARE_LEVELS >= len(self.energies_n):
            return None
        count = least + 1 + np.diff(self.energies_n[least : least + SPARE_LEVELS + 1]).argmax()
        return Window(self.energies_n, all_na, int(count), max(1, int(filled)), self._order_a, self._team)

    def states(self, count: int) -> Array:
        if self._window:
            return self._window.states(count)
        assert self._all_na is not None
        return lowest(self._all_na, len(self.energies_n), count, self._team)
