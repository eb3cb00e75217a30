"""Numerical orbitals after Soler et al., J. Phys.: Condens. Matter 14, 2745 (2002)."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from mpi_tddft.arrays import Array
from mpi_tddft.atom.pseudopotential import Channel, tabulate
from mpi_tddft.errors import InputError
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.units import HARTREE_EV

SIZES = {"SZ": (1, False), "SZP": (1, True), "DZ": (2, False), "DZP": (2, True), "TZ": (3, False), "TZP": (3, True)}
"""The zetas of each valence shell, and whether one polarization shell is added."""
_WALLS = (0.8, 30.0)


def confinement_radius(free: Channel, energy_shift: float, name: str) -> float:
    """The radius of the hard wall that raises the lowest level by the energy shift."""
    target = free.lowest()[0] + energy_shift

    def excess(wall: float) -> float:
        return free.confined(wall).lowest()[0] - target

    if not excess(_WALLS[0]) > 0 > excess(_WALLS[1]):
        raise InputError(
            f"an energy shift of {1000 * energy_shift * HARTREE_EV:g} meV gives {name} no cutoff between {_WALLS[0]} "
            f"and {_WALLS[1]} bohr. Usual shifts lie between 10 and 300 meV"
        )
    return float(brentq(excess, *_WALLS, xtol=1e-6))


def first_zeta(free: Channel, wall: float) -> Radial:
    confined = free.confined(wall)
    return _orbital(free.l, wall, confined.grid.radii_r, confined.lowest()[1])


def polarization(free: Channel, wall: float) -> Radial:
    """The l + 1 part of the first zeta's answer to a dipolar field: (H_{l+1} − E) u₁ = u / √r, in u's own potential.

    The formula of Soler et al. has the source r u of a uniform field. The orbitals in SIESTA's `ion.xml` files solve
    the equation with u / √r, which makes them more compact, and the paper's results rest on those.
    """
    confined = free.confined(wall)
    energy, wave_r = confined.lowest()
    radii_r = confined.grid.radii_r
    answer_r = replace(confined, l=free.l + 1).resolvent(energy, wave_r / np.sqrt(radii_r))
    return _orbital(free.l + 1, wall, radii_r, answer_r)


def split_zeta(first: Radial, split_norm: float) -> Radial:
    """The first zeta minus r^l (a − b r²), which joins it smoothly at the cutoff of the new orbital.

    That cutoff is the outermost radius at which the polynomial and the tail beyond it hold `split_norm`.
    """
    l, spline = first.l, first.spline
    radii_r = spline.x
    enclosed = CubicSpline(radii_r, (radii_r * first(radii_r)) ** 2).antiderivative()

    def parabola(radius: float) -> tuple[float, float]:
        """a, and b times the squared radius."""
        drop = -radius * float(spline(radius, 1)) / 2
        return float(spline(radius)) + drop, drop

    def excess(radius: float) -> float:
        a, b = parabola(radius)
        inner = radius ** (2 * l + 3) * (a**2 / (2 * l + 3) - 2 * a * b / (2 * l + 5) + b**2 / (2 * l + 7))
        return inner + float(enclosed(first.cutoff) - enclosed(radius)) - split_norm

    inside = next(index for index in range(len(radii_r) - 1, -1, -1) if excess(radii_r[index]) > 0)
    if inside == len(radii_r) - 1:
        raise InputError(
            f"a split norm of {split_norm:g} is too small for an orbital confined to {first.cutoff:.2f} bohr. "
            "Raise the split norm, or lower the energy shift"
        )
    cutoff = float(brentq(excess, radii_r[inside], radii_r[inside + 1]))
    a, b = parabola(cutoff)
    table_r = radii_r * cutoff / first.cutoff
    return _normalized(l, cutoff, spline(table_r) - a + b * (table_r / cutoff) ** 2)


def _orbital(l: int, wall: float, radii_r: Array, wave_r: Array) -> Radial:
    return _normalized(l, wall, tabulate(l, wall, np.r_[radii_r, wall], np.r_[wave_r / radii_r, 0.0]).reduced_r)


def _normalized(l: int, cutoff: float, reduced_r: Array) -> Radial:
    radii_r = np.linspace(0, cutoff, len(reduced_r))
    norm = CubicSpline(radii_r, (reduced_r * radii_r ** (l + 1)) ** 2).integrate(0, cutoff)
    return Radial(l, cutoff, reduced_r / np.sqrt(norm))
