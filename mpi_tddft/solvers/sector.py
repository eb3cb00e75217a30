"""One irrep of the response at some energies, as one group of ranks holds it."""

from dataclasses import dataclass, replace

from mpi_tddft.arithmetic.precision import SINGLE, Precision
from mpi_tddft.arrays import Array
from mpi_tddft.chi0.transitions import Transitions
from mpi_tddft.parallel.team import Team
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

    @property
    def unrounded(self) -> "Sector":
        return replace(self, precision=SINGLE)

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
