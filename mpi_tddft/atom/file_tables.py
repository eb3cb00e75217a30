"""What the readers of pseudopotential files share: radial tables, their checks, and the shells of a valence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ase.data import atomic_numbers
from scipy.interpolate import CubicSpline

from mpi_tddft.arrays import Array
from mpi_tddft.atom.configuration import Shell, ground_configuration
from mpi_tddft.atom.grid import Density
from mpi_tddft.atom.pseudopotential import GRID, Separable, fade, reach
from mpi_tddft.errors import InputError

_SPIKE = 0.1
"""The largest second difference in a table, as a share of its peak. Sound files stay below 0.01."""
_ORIGIN = 0.002
"""In bohr. Nearer points are not used: there a table that holds r²n, or rV, is rounding noise."""
_NEGATIVE = 1e-4
"""The share of its peak by which a radial density 4πr²n may dip below zero."""
_POINT_CHARGE = 1e-5
"""In hartree: a local potential ends where it stays this near to that of a point charge."""
_LONGEST_LOCAL = 10.0
"""In bohr. Whatever a local potential has beyond is the noise of its unscreening."""


class DamagedFile(InputError):
    """The file is of a known format, but broken. The message is the cause alone."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """A function on a file's own radii, in hartree and bohr."""

    name: str
    radii_r: Array
    values_r: Array

    def __post_init__(self) -> None:
        if len(self.values_r) != len(self.radii_r):
            raise DamagedFile(f"its {self.name} has {len(self.values_r)} values and should have {len(self.radii_r)}")
        radii_r = self.radii_r
        if len(radii_r) < 20 or radii_r[0] < 0 or np.any(np.diff(radii_r) <= 0) or radii_r[1] > 0.05 or radii_r[-1] < 1:
            raise DamagedFile(f"the radial grid of its {self.name} does not rise from the origin to 1 bohr or more")
        values_r = self.values_r[radii_r > _ORIGIN]
        if np.abs(np.diff(values_r, 2)).max(initial=0) > _SPIKE * np.abs(values_r).max() + 1e-9:
            raise DamagedFile(f"its {self.name} jumps from one point to the next")

    def resampled(self, power: int = 0, beyond_r: Array | float = 0.0) -> Array:
        """The values over r^power on the common grid. That must be an even function, which carries it to the origin."""
        kept = self.radii_r > _ORIGIN
        radii_r = self.radii_r[kept]
        values_r = self.values_r[kept] / radii_r**power
        spline = CubicSpline(np.r_[-radii_r[::-1], radii_r], np.r_[values_r[::-1], values_r])
        return np.where(GRID.radii_r <= radii_r[-1], spline(np.minimum(GRID.radii_r, radii_r[-1])), beyond_r)

    def potential(self, valence: float, power: int = 0) -> Array:
        """V from a table of r^power V, continued as that of a point charge."""
        outer = self.radii_r >= min(8.0, self.radii_r[-1])
        if np.abs(self.values_r[outer] * self.radii_r[outer] ** (1 - power) + valence).max() > 0.02:
            raise DamagedFile(f"its potentials do not tend to that of the valence charge {valence:g}")
        return self.resampled(power, -valence / GRID.radii_r)

    def density(self, element: str, power: int = 0) -> Density:
        """n from a table of 4π r^power n. A file holds no response sum."""
        shell_r = (self.values_r * self.radii_r ** (2 - power))[1:]
        radii_r = self.radii_r[1:]
        if shell_r[radii_r > _ORIGIN].min() < -_NEGATIVE * max(shell_r.max(), 1.0):
            raise DamagedFile(f"its {self.name} is negative")
        if np.trapezoid(shell_r, radii_r) > 2 * atomic_numbers[element] + 1:  # a model core may exceed the true one
            raise DamagedFile(f"its {self.name} is more than the atom holds")
        # Some files end before their density does, and a GGA would make a spike of that step.
        end = radii_r[-1]
        density_r = (
            Sampled(self.name, radii_r, self.values_r[1:]).resampled(power) * fade(0.85 * end, end) / (4 * np.pi)
        )
        return Density(np.maximum(density_r, 0.0), np.zeros_like(density_r))


def separable_form(
    local_r: Array, valence: float, betas: Sequence[tuple[int, Sampled]], strengths_RR: Array
) -> Separable:
    """From V + Σ |β_i⟩ D_ij ⟨β_j|, with each β given by its l and a table of rβ. D is diagonalized for each l."""
    point_r = -valence / GRID.radii_r
    radius = min(1.1 * reach(local_r - point_r, _POINT_CHARGE), _LONGEST_LOCAL)
    local_r = point_r + (local_r - point_r) * fade(0.9 * radius, radius)
    given_l_R = np.array([l for l, _ in betas], int)
    if not np.allclose(strengths_RR, strengths_RR.T * (given_l_R[:, None] == given_l_R), atol=1e-6):
        raise DamagedFile("the energies of its projectors are not symmetric, or couple different l")
    l_R, shapes_Rr, energies_R = [], [], []
    for l in np.unique(given_l_R):
        own = np.flatnonzero(given_l_R == l)
        given_Rr = np.array([betas[index][1].resampled(l + 1) for index in own.tolist()]) * GRID.radii_r ** (l + 1)
        values_R, vectors_RR = np.linalg.eigh(strengths_RR[np.ix_(own, own)])
        for value, shape_r in zip(values_R, vectors_RR.T @ given_Rr, strict=True):
            norm = GRID.integral(shape_r**2)
            if abs(value * norm) > 1e-10:  # some files pad their lists with empty projectors
                l_R.append(l)
                shapes_Rr.append(shape_r / np.sqrt(norm))
                energies_R.append(value * norm)
    return Separable(local_r, radius, np.array(l_R), np.array(shapes_Rr), np.array(energies_R))


def spin_orbit_weight(l: int, j: float) -> float:
    """The share of the level j in the average over a shell, (2j + 1) / 2(2l + 1)."""
    if abs(abs(j - l) - 0.5) > 1e-6 or j < 0:
        raise DamagedFile(f"it pairs j = {j:g} with l = {l}")
    return (2 * j + 1) / (4 * l + 2)


def checked_element(symbol: str, expected: str | None) -> str:
    element = symbol.strip().capitalize()
    if not atomic_numbers.get(element):
        raise DamagedFile(f"it names its element {symbol[:20]!r}, which is not a chemical symbol")
    if expected not in (None, element):
        raise InputError(f"this is a pseudopotential for {element}, not for {expected}")
    return element


def neutral_shells(element: str, valence: float, stated: Sequence[Shell] = ()) -> tuple[Shell, ...]:
    """The shells of the neutral atom that a file treats as valence, by l and n.

    Where it states none, they are the outermost that hold the valence. A filled f shell comes before or after the
    s and p above it.
    """
    ground = ground_configuration(element)
    if stated:
        candidates = [[shell for shell in ground if any(shell.l == own.l and shell.n >= own.n for own in stated)]]
    else:
        by_radius = sorted(ground, reverse=True)
        # 4f is placed between 5p and 5d.
        by_energy = sorted(ground, key=lambda shell: (shell.n + 1, 1.5) if shell.l == 3 else shell[:2], reverse=True)
        candidates = [_outermost(order, valence) for order in (by_radius, by_energy)]
    for shells in candidates:
        if abs(sum(shell.electrons for shell in shells) - valence) < 1e-3:
            return tuple(sorted(shells, key=lambda shell: (shell.l, shell.n)))
    names, count = " ".join(shell.name for shell in candidates[0]), sum(shell.electrons for shell in candidates[0])
    raise InputError(
        f"its valence charge is {valence:g}, but the shells {names} of {element} hold {count:g} electrons. "
        "Supply a pseudopotential of the ordinary atom, with whole shells in its core"
    )


def _outermost(order: list[Shell], valence: float) -> list[Shell]:
    shells: list[Shell] = []
    for shell in order:
        if sum(taken.electrons for taken in shells) < valence - 1e-3:
            shells.append(shell)
    return shells
