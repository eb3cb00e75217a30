"""The spherical, spin-unpolarized all-electron atom."""

from collections.abc import Iterable
from dataclasses import dataclass

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import Shell, atomic_number, ground_configuration
from mpi_tddft.atom.grid import Density, Level, highest, logarithmic_grid, self_consistent
from mpi_tddft.atom.shooting import RadialEquation, State
from mpi_tddft.errors import ConvergenceError
from mpi_tddft.xc.functionals import functional


@dataclass(frozen=True, eq=False)
class Atom:
    total_energy: float
    equation: RadialEquation
    """Holds the grid and the self-consistent potential."""
    states: dict[Shell, State]
    """The occupied shells."""

    def density(self, shells: Iterable[Shell]) -> Density:
        chosen = _levels({shell: self.states[shell] for shell in shells})
        return self.equation.grid.density(chosen, highest(_levels(self.states)))


def _levels(states: dict[Shell, State]) -> list[Level]:
    return [Level(shell.electrons, state.energy, state.probability_r) for shell, state in states.items()]


def solve_atom(element: str, xc: str, relativistic: bool = False, shells: Iterable[Shell] | None = None) -> Atom:
    """The self-consistent atom, in its ground configuration unless `shells` gives another."""
    number = atomic_number(element)
    occupied = [shell for shell in shells or ground_configuration(element) if shell.electrons]
    grid = logarithmic_grid(1e-6 / number, 80.0, 0.005)
    radii_r = grid.radii_r
    states: dict[Shell, State] = {}
    unbound: list[str] = []

    def occupy(screening_r: Array) -> list[Level]:
        equation = RadialEquation(grid, screening_r - number / radii_r, relativistic)
        unbound.clear()
        for shell in occupied:
            state = equation.bound(shell.n, shell.l, states[shell].energy if shell in states else -0.5)
            if state is None:
                unbound.append(shell.name)  # An overshoot of the mixing: the last bound state stands in.
            else:
                states[shell] = state
        return _levels(states)

    # Tietz's form of the Thomas-Fermi screening, with one charge left bare so that every shell starts bound.
    screening_r = (number - 1) * (1 - (1 + 0.6057 * number ** (1 / 3) * radii_r) ** -2) / radii_r
    energy, screening_r = self_consistent(grid, functional(xc), occupy, screening_r, tolerance=1e-7)
    if unbound:
        raise ConvergenceError(f"{xc} does not bind the {unbound[0]} shell of {element}. Try another functional")
    return Atom(energy, RadialEquation(grid, screening_r - number / radii_r, relativistic), states)
