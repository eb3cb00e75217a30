"""One linear-response problem: the maps of its irrep, its drives, and what every solver gives for it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from mpi_tddft.arithmetic.precision import SINGLE, Precision
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.parallel.team import Team
from mpi_tddft.solvers.stack import Stack
from mpi_tddft.spaces.space import Space

BLOCK = 6
"""Vectors that are taken through the maps together: enough to hide their memory traffic."""


@dataclass(frozen=True, eq=False)
class Sector:
    """What perturbations, solvers and analyses work with."""

    space: Space
    transitions: Transitions
    energies_w: Array
    """In eV."""
    drives: range
    """Which of the perturbation's drives in this irrep are solved here."""
    precision: Precision = SINGLE
    true_parts: Callable[[], Iterator[Transitions]] | None = None
    """Where the transitions have merged states, the true pairs in several parts."""

    @property
    def unrounded(self) -> "Sector":
        return replace(self, precision=SINGLE)

    @property
    def magnetization(self) -> "Sector | None":
        """The maps of the spinors' magnetization, where it has a kernel."""
        if self.space.magnetization is None:
            return None
        return replace(self, space=self.space.magnetization, transitions=self.transitions.magnetic)

    @property
    def irrep(self) -> int:
        return self.space.irrep

    @property
    def team(self) -> Team:
        return self.transitions.team

    def amplitudes(self, potential_vm: Array, source_filter_a: Array | None = None) -> Array:
        """γ of potentials."""
        operator_vue = self.space.elements(potential_vm)
        return self.transitions.amplitudes(operator_vue, source_filter_a, multiply=self.precision.multiply)

    def densities(self, amplitudes_vt: Array) -> Array:
        """The adjoint of `amplitudes`."""
        return self.space.expand(self.transitions.density(amplitudes_vt, self.precision.multiply))


def blocks(count: int) -> list[slice]:
    """Runs of at most `BLOCK` vectors."""
    return [slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK)]


OnStep = Callable[[Stack, bool], None]
"""Gets the densities from which a solver could resume, and whether the step is its last."""

_WEAK = 0.1
"""A drive that hardly responds is held to this share of the strongest."""
_TIGHTEST = 1e-4
"""Induced densities are solved tighter by the tolerance, but by no more than this: single precision's floor."""


@dataclass(frozen=True, eq=False)
class Drives:
    """The external potentials. At each frequency, each drive is a real combination of some fixed ones."""

    potentials_fm: Array
    mix_wdf: Array

    @classmethod
    def constant(cls, potentials_dm: Array, frequencies: int) -> "Drives":
        """Drives that do not change with the frequency."""
        count = len(potentials_dm)
        return cls(potentials_dm, np.broadcast_to(np.eye(count), (frequencies, count, count)))

    @property
    def count(self) -> int:
        return self.mix_wdf.shape[1]

    def at(self, frequency: int, drive: int) -> Array:
        return self.mix_wdf[frequency, drive] @ self.potentials_fm


@dataclass(frozen=True, eq=False)
class Problem:
    """Some drives of one irrep, at some frequencies ω + iη."""

    sector: Sector
    frequencies_w: Array
    drives: Drives
    observers: Callable[[], Iterator[Array]]
    """Blocks of the amplitudes of further operators whose response is wanted."""
    detailed_w: Array
    """Where the induced density itself is wanted. Its error is linear in the residual, so it is solved further."""
    tolerance: float
    max_iterations: int
    odd_observers: Callable[[], Iterable[Array]] = tuple
    """The same for operators that are odd in time, with γ / 2Δ as their amplitudes. They come after the others."""

    def all_observers(self) -> Iterator[Array]:
        yield from self.observers()
        yield from self.odd_observers()

    def drive_amplitudes(self) -> Iterator[Array]:
        """Blocks of the amplitudes of the drives' fixed potentials."""
        potentials_fm = self.drives.potentials_fm
        sector = self.sector.unrounded
        return (sector.amplitudes(potentials_fm[block]) for block in blocks(len(potentials_fm)))

    def relative(self, errors_wd: Array, alpha_wd: Array) -> Array:
        """Errors of α's diagonal on the scale of the tolerance: against the peak of ω Im α, and half of |α|.

        A real error is a size, which may lie in Im α. Of a complex one, only the imaginary part does.
        """
        absorptive_wd = np.abs(errors_wd.imag) if np.iscomplexobj(errors_wd) else errors_wd
        size_d = np.abs(alpha_wd[0])
        size_d = np.maximum(size_d, _WEAK * size_d.max())
        by_size_wd = 2 * np.abs(errors_wd) / np.maximum(np.maximum(np.abs(alpha_wd), size_d), 1e-30)
        return np.maximum(self.over_peak(absorptive_wd, alpha_wd), by_size_wd)

    def over_peak(self, errors_wd: Array, alpha_wd: Array) -> Array:
        """Errors of Im α, as those of ω Im α over its peak."""
        energies_w = self.frequencies_w.real[:, None]
        peak_d = (energies_w * np.abs(alpha_wd.imag)).max(axis=0)
        return errors_wd * energies_w / np.maximum(np.maximum(peak_d, _WEAK * peak_d.max()), 1e-30)

    @property
    def strictness_w(self) -> Array:
        """How many times smaller than the tolerance the error of α must be."""
        return 1 / np.where(self.detailed_w, max(self.tolerance, _TIGHTEST), 1.0)


@dataclass(frozen=True, eq=False)
class Solution:
    """α[d, d'] = -<d'|χ|d>, and likewise for the observers."""

    alpha_wdd: Array
    observed_wdP: Array
    error: float
    """The largest estimated error, on the scale of the tolerance."""
    converged: bool
    induced: Callable[[int, int], Array]
    """For a frequency and a drive, the pairs' share of the induced density, as [real and imaginary part, pair]."""
    observed_error: float | None = None
    """How much the observers' absorption still moved towards the end, over the peak."""
    measured_error: float | None = None
    """How far GMRES moved α where it was tried, on the scale of the tolerance."""
    flaw: str = ""
    """Why the numbers cannot be right, whatever their error."""
    restart: Stack | None = None
    """Where too many states were merged, the densities from which to go on with fewer."""


def flaw_of(problem: Problem, solution: Solution) -> str:
    """A stable ground state absorbs at every frequency, and its static polarizability is positive."""
    if not all(np.isfinite(part).all() for part in (solution.alpha_wdd, solution.observed_wdP, solution.error)):
        return "the response is not finite"
    alpha_wd = np.einsum("wdd->wd", solution.alpha_wdd)
    if problem.relative(np.maximum(-alpha_wd.imag, 0), alpha_wd).max() > problem.tolerance:
        return "the absorption is negative"
    static_wd = np.where(problem.frequencies_w.real[:, None] == 0, np.maximum(-alpha_wd.real, 0), 0)
    if problem.relative(static_wd, alpha_wd).max() > problem.tolerance:
        return "the static polarizability is negative, so the ground state is unstable with this kernel"
    return solution.flaw


@dataclass(frozen=True)
class Shape:
    """The sizes of a problem on one rank, from which a solver tells the bytes that it will hold."""

    pairs: float
    true_pairs: float
    """Before any states are merged."""
    entries: float
    """Of a density."""
    drives: int
    observers: int
    frequencies: int
    """Of all ranks."""
    ranks: int
    precision: Precision
