"""A radial table of a pseudopotential file, and its way onto the common grid."""

from dataclasses import dataclass, replace

import numpy as np
from ase.data import atomic_numbers
from scipy.interpolate import CubicSpline
from scipy.ndimage import median_filter

from mpi_tddft.arrays import Array
from mpi_tddft.atom.grid import Density
from mpi_tddft.atom.pseudopotential import GRID, fade
from mpi_tddft.errors import InputError

LONGEST_POTENTIAL = 10.0
"""In bohr. What a potential has beyond is padding, or the noise of its unscreening."""
_FAR = 8.0
"""In bohr. No core reaches this far, so there a potential shows the charge of its ion."""
_SAME_CHARGE = 0.02
"""In electrons: above the noise in the tail of a potential, and far below a wrong valence."""
_ORIGIN = 0.002
"""In bohr. Nearer points are not used: there a table that holds r²n, or rV, is rounding noise."""
_NEGATIVE = 1e-4
"""The share of its peak by which a radial density 4πr²n may dip below zero."""
_JUMP = 0.05
"""As a share of a table's peak. Sound files have smaller steps, which a GGA or a matching radius makes."""
UNFADED = 0.85
"""A density is faded out beyond this share of its table's length."""
_ENDED = 1e-3
"""A function has ended where it stays below this share of its peak."""


class DamagedFile(InputError):
    """The file is of a known format, but broken. The message is the cause alone."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """r^power f(r) on a file's own radii, in hartree and bohr. f is even, which carries it to the origin."""

    name: str
    radii_r: Array
    values_r: Array
    power: int = 0

    def __post_init__(self) -> None:
        if len(self.values_r) != len(self.radii_r):
            raise DamagedFile(f"its {self.name} has {len(self.values_r)} values and should have {len(self.radii_r)}")
        radii_r = self.radii_r
        if len(radii_r) < 20 or radii_r[0] < 0 or np.any(np.diff(radii_r) <= 0) or radii_r[1] > 0.05 or radii_r[-1] < 1:
            raise DamagedFile(f"the radial grid of its {self.name} does not rise from the origin to 1 bohr or more")

    def resampled(self, beyond_r: Array | float = 0.0) -> Array:
        """f on the common grid."""
        kept = self.radii_r > _ORIGIN
        radii_r = self.radii_r[kept]
        values_r = self.values_r[kept] / radii_r**self.power
        spline = CubicSpline(np.r_[-radii_r[::-1], radii_r], np.r_[values_r[::-1], values_r])
        return np.where(GRID.radii_r <= radii_r[-1], spline(np.minimum(GRID.radii_r, radii_r[-1])), beyond_r)

    def without_tail(self) -> "Sampled":
        """The part of a potential that counts. No ion's potential is zero, so zeros at its end are padding."""
        count = len(np.trim_zeros(self.values_r[self.radii_r < LONGEST_POTENTIAL], "b"))
        if count < 20 or self.radii_r[count - 1] < 1:
            raise DamagedFile(f"its {self.name} ends within 1 bohr")
        return replace(self, radii_r=self.radii_r[:count], values_r=self.values_r[:count])

    def potential(self, valence: float) -> Array:
        """V, continued as that of a point charge."""
        far = self.radii_r >= min(_FAR, self.radii_r[-1])
        charge = -np.median(self.values_r[far] * self.radii_r[far] ** (1 - self.power))
        if abs(charge - valence) > _SAME_CHARGE:
            raise DamagedFile(
                f"its potentials do not tend to that of the valence charge {valence:g}, but to that of {charge:.3g}"
            )
        return self.resampled(-valence / GRID.radii_r)

    def density(self, element: str) -> Density:
        """n, where f = 4πn. A file holds no response sum."""
        radii_r = self.radii_r[1:]
        shell_r = self.values_r[1:] * radii_r ** (2 - self.power)
        if shell_r[radii_r > _ORIGIN].min() < -_NEGATIVE * max(shell_r.max(), 1.0):
            raise DamagedFile(f"its {self.name} is negative")
        if np.trapezoid(shell_r, radii_r) > 2 * atomic_numbers[element] + 1:  # a model core may exceed the true one
            raise DamagedFile(f"its {self.name} is more than the atom holds")
        # Some files end before their density does, and a GGA would make a spike of that step.
        end = radii_r[-1]
        density_r = replace(self, radii_r=radii_r, values_r=self.values_r[1:]).resampled() / (4 * np.pi)
        return Density(np.maximum(density_r * fade(UNFADED * end, end), 0.0), np.zeros_like(density_r))

    def jumps(self) -> Array:
        """By how much the step from each point to the next departs from the slopes beside it, where that is much.

        The median of three slopes follows a curve and a kink. An edge is no jump.
        """
        widths_r = np.diff(self.radii_r)
        slopes_r = np.diff(self.values_r) / widths_r
        strides_r = median_filter(slopes_r, 3, mode="nearest") * widths_r
        excess_r = np.diff(self.values_r) - strides_r
        is_much_r = np.abs(excess_r) > np.maximum(_JUMP * self._peak, np.abs(strides_r))
        inside_r = (self.radii_r[:-1] > _ORIGIN) & (np.arange(len(excess_r)) < self._last)
        return np.where(inside_r & is_much_r, excess_r, 0.0)

    def edge(self) -> float | None:
        """The radius at which the function drops to zero for good, as a box does, if the drop is out of its stride."""
        before, last = self.values_r[self._last - 1], self.values_r[self._last]
        drops = self._last < len(self.values_r) - 1 and abs(last) > 2 * abs(last - before) + _JUMP * self._peak
        return float(self.radii_r[self._last]) if drops else None

    def without_jumps(self) -> "Sampled":
        """The same, with the part inside each jump shifted to join the part outside."""
        shifts_r = np.cumsum(self.jumps()[::-1])[::-1]
        return replace(self, values_r=self.values_r + np.r_[shifts_r, 0.0])

    @property
    def _peak(self) -> float:
        return float(np.abs(self.values_r[self.radii_r > _ORIGIN]).max())

    @property
    def _last(self) -> int:
        """The index of the last value before the function has ended."""
        return int(np.flatnonzero(np.abs(self.values_r) > _ENDED * self._peak).max(initial=0))


def checked_element(symbol: str, expected: str | None) -> str:
    element = symbol.strip().capitalize()
    if not atomic_numbers.get(element):
        raise DamagedFile(f"it names its element {symbol[:20]!r}, which is not a chemical symbol")
    if expected not in (None, element):
        raise InputError(f"this is a pseudopotential for {element}, not for {expected}")
    return element
