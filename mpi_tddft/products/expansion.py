"""The products of the orbitals of two centres, expanded in harmonics about a point on their bond.

The first centre is at z = 0 and the second at z = distance. About that axis, real harmonics split as Θ_l|m|(θ) Φ_m(φ).
A product is then a function f(r, θ) times Φ_m(φ), and its *spectrum* is the radial Fourier transform of each of its
harmonics,

    F_l(k) = √(2/π) ∫ r² j_l(kr) f_l(r) dr          f_l(r) = ∫ Θ_l|m|(θ) f(r, θ) d cos θ

The Coulomb integral of two products with the same m is 4π Σ_l ∫ F_l F'_l dk.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.bessel import bessel_table, gauss
from mpi_tddft.orbitals.harmonics import degrees, solid
from mpi_tddft.orbitals.species import Radial

LMAX = 36
"""The longest expansion of a product about a point on its bond. It resolves a d shell at 4 bohr from that point."""
_CORE = 1.0
"""In bohr. Products that come this near to a nucleus are sharp, and get twice the harmonics and radii of the others."""
_EXTRA_ANGLES = 20
"""Polar angles beyond the highest l, which keep the harmonics above it from being taken for lower ones."""


def azimuthal(mmax: int, angles_g: Array) -> Array:
    """Φ_m(φ) as [m + mmax, angle]: sin |m|φ for m < 0, else cos mφ, each of unit norm."""
    m_A = np.arange(-mmax, mmax + 1)[:, None]
    phases_Ag = np.abs(m_A) * angles_g
    return np.where(m_A < 0, np.sin(phases_Ag), np.cos(phases_Ag)) / np.sqrt(np.where(m_A == 0, 2, 1) * np.pi)


@cache
def azimuthal_coupling(first: int, second: int) -> Array:
    """∫ Φ_m Φ_m' Φ_m'' dφ as [m + first, m' + second, m'' + first + second]. It needs |m''| = ||m| ± |m'||."""
    count = 2 * (first + second) + 1
    angles_g = 2 * np.pi * np.arange(count) / count
    one_Ag, two_Ag, three_Ag = (azimuthal(mmax, angles_g) for mmax in (first, second, first + second))
    table_AAA = (one_Ag[:, None] * two_Ag) @ three_Ag.T * (2 * np.pi / count)
    return np.where(np.abs(table_AAA) > 1e-12, table_AAA, 0.0)


def polar(lmax: int, sines_g: Array, cosines_g: Array) -> Array:
    """Θ_l|m|(θ) as [l, |m|, point]. Given ρ and z in place of sin θ and cos θ, r^l times that."""
    solid_hg = solid(lmax, np.stack([sines_g, np.zeros_like(sines_g), cosines_g], axis=1))
    polar_lAg = np.zeros((lmax + 1, lmax + 1, len(sines_g)))
    for l in range(lmax + 1):
        polar_lAg[l, : l + 1] = solid_hg[l * l + l : (l + 1) ** 2] * np.sqrt(np.pi)  # Y at φ = 0, over Φ(0)
    polar_lAg[:, 0] *= np.sqrt(2)
    return polar_lAg


@cache
def polar_rule(count: int, lmax: int) -> tuple[Array, Array, Array]:
    """Gauss points in cos θ, their weights, and `polar` on them."""
    cosines_T, weights_T = gauss(count, -1.0, 1.0)
    return cosines_T, weights_T, polar(lmax, np.sqrt(1 - cosines_T**2), cosines_T)


class Meridian:
    """One centre's orbitals without their Φ_m(φ). Those with m and -m share a *row*, R(r) Θ_l|m|(θ)."""

    def __init__(self, orbitals: tuple[Radial, ...]) -> None:
        self._orbitals = orbitals
        self.reach = max(f.cutoff for f in orbitals)
        self.lmax = max(f.l for f in orbitals)
        radial_a, harmonic_a = labels(orbitals)
        l_a = degrees(self.lmax)[harmonic_a]
        self.m_a = harmonic_a - l_a * (l_a + 1)
        self.row_a = np.cumsum([0] + [f.l + 1 for f in orbitals])[radial_a] + np.abs(self.m_a)
        self.m_by_row = np.concatenate([np.arange(f.l + 1) for f in orbitals])

    def __call__(self, across_g: Array, along_g: Array) -> Array:
        """[row, point], at distances from the axis and along it."""
        polar_lAg = polar(self.lmax, across_g, along_g)
        radii_g = np.sqrt(across_g**2 + along_g**2)
        rows = []
        for f in self._orbitals:
            inside_g = radii_g < f.cutoff
            reduced_g = np.zeros_like(radii_g)
            reduced_g[inside_g] = f.spline(radii_g[inside_g])
            rows.append(reduced_g * polar_lAg[f.l, : f.l + 1])
        return np.concatenate(rows)


@dataclass(frozen=True, eq=False)
class Bond:
    """Two kinds of centre on the z axis. A *couple* is a row of each, and its product has |m| = ||m1| ± |m2||."""

    first: Meridian
    second: Meridian

    @property
    def mmax(self) -> int:
        return self.first.lmax + self.second.lmax

    def couples(self, m: int) -> tuple[Array, ...]:
        """The two rows of every couple that has a part with this |m|."""
        one, two = self.first.m_by_row[:, None], self.second.m_by_row
        return np.nonzero((one + two == m) | (np.abs(one - two) == m))

    def vertex(self, m: int) -> Array:
        """[couple, e]: how much of the couple times Φ_m is in the product of orbitals e = (a, b). Here m has a sign."""
        first, second = self.first, self.second
        coupling_AA = azimuthal_coupling(first.lmax, second.lmax)[:, :, m + self.mmax]
        coupling_ab = coupling_AA[first.m_a[:, None] + first.lmax, second.m_a + second.lmax]
        one, two = self.couples(abs(m))
        in_couple = (one[:, None, None] == first.row_a[:, None]) & (two[:, None, None] == second.row_a)
        return (in_couple * coupling_ab).reshape(len(one), -1)

    def lens(self, distance: float) -> tuple[float, float]:
        """The ends, on the axis, of the region where the orbitals overlap."""
        return max(-self.first.reach, distance - self.second.reach), min(self.first.reach, distance + self.second.reach)

    def point(self, distance: float) -> float:
        """The z of the point of expansion: between the nuclei that the products cover, for they are sharpest there."""
        low, high = self.lens(distance)
        return (max(low, 0.0) + min(high, distance)) / 2

    def radius(self, distance: float) -> float:
        """Of the sphere about that point which holds the lens: its two ends, and the rim where the cutoffs meet."""
        (low, high), point, reach = self.lens(distance), self.point(distance), self.first.reach
        rim_z = min(max((distance**2 + reach**2 - self.second.reach**2) / (2 * distance), low), high)
        rim = np.sqrt(max(reach**2 - rim_z**2, 0) + (rim_z - point) ** 2)
        return max(point - low, high - point, float(rim))

    def is_sharp(self, distance: float) -> bool:
        low, high = self.lens(distance)
        return low < _CORE or high > distance - _CORE


@dataclass(frozen=True, eq=False)
class Expansion:
    """The products of the couples of one |m|, at several distances."""

    spectra: Array
    """[distance, couple, l and k]."""
    moments: Array
    """[distance, couple, 2]: the charge, and the dipole about the point of expansion, along z or across it."""


def expand(bond: Bond, distances: Array, k: Array) -> list[Expansion]:
    """For each |m|. The distances are close to each other, ascend, and share one quadrature."""
    sharp = bond.is_sharp(distances[0])
    lmax = LMAX if sharp else LMAX // 2
    radius = max(bond.radius(distance) for distance in distances)
    # About 24 radii for the orbitals' shapes, and for sharp products three more for each period of the fastest j_l(kr).
    radii_r, weights_r = gauss(8 * int(3 + radius * k[-1] / (16 if sharp else 32)), 0.0, radius)
    volume_r = weights_r * radii_r**2
    transform_lrk = bessel_table(lmax, radii_r, k) * (np.sqrt(2 / np.pi) * volume_r[:, None])
    cosines_T, weights_T, polar_lAT = polar_rule(lmax + _EXTRA_ANGLES, lmax)
    across_g = np.outer(radii_r, np.sqrt(1 - cosines_T**2)).ravel()
    along_g = np.outer(radii_r, cosines_T).ravel()

    couples_A = [bond.couples(m) for m in range(bond.mmax + 1)]
    expansions_A = [
        Expansion(np.empty((len(distances), len(one), (lmax + 1) * len(k))), np.empty((len(distances), len(one), 2)))
        for one, _ in couples_A
    ]
    for number, distance in enumerate(distances):
        first_rows = bond.first(across_g, along_g + bond.point(distance))
        second_rows = bond.second(across_g, along_g + bond.point(distance) - distance)
        for m, ((one, two), expansion) in enumerate(zip(couples_A, expansions_A, strict=True)):
            products = (first_rows[one] * second_rows[two]).reshape(-1, len(cosines_T))
            # f_l(r) as [l, couple, r].
            harmonics = ((polar_lAT[:, m] * weights_T) @ products.T).reshape(lmax + 1, len(one), len(radii_r))
            expansion.spectra[number] = (harmonics @ transform_lrk).transpose(1, 0, 2).reshape(len(one), -1)
            expansion.moments[number, :, 0] = np.sqrt(4 * np.pi) * harmonics[0] @ volume_r
            expansion.moments[number, :, 1] = np.sqrt(4 * np.pi / 3) * harmonics[1] @ (volume_r * radii_r)
    return expansions_A
