"""The atom-centred functions of one species: its local dominant products, and smooth functions for its bonds.

On one centre, R Y_h × R' Y_h' = Σ Gaunt(h, h', H) R R' Y_H. So each angular momentum of H has its own radial problem.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.bessel import moment
from mpi_tddft.orbitals.harmonics import gaunt
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.products.candidates import bond_functions, extent, product, resolution
from mpi_tddft.products.selection import select
from mpi_tddft.products.settings import Accuracy

_ORBITAL_LS = 4
"""Orbitals are s, p, d or f."""


@dataclass(frozen=True, eq=False)
class LocalProducts:
    """Functions of unit Coulomb norm. The long-ranged ones come first: only they serve other atoms' pairs."""

    radials: tuple[Radial, ...]
    long_count: int
    """How many functions are long-ranged."""
    vertex_abm: Array
    """Each product of two orbitals in terms of the functions."""
    moments_mx: Array
    """The charge and the x, y, z dipoles about the centre."""
    channels_mll: Array
    """The part of a function's charge or dipole that comes from orbitals of angular momenta l ≤ l'."""
    highest: float
    """The wavenumber that resolves them."""


@dataclass(frozen=True, eq=False)
class _Shell:
    """The 2l + 1 functions that share a radial function."""

    radial: Radial
    long: bool
    vertex_abm: Array
    channels_mll: Array


def local_products(species: Species, accuracy: Accuracy) -> LocalProducts:
    """Diagonalize the Coulomb metric of the products of one centre's orbitals, for each angular momentum."""
    lmax = max(2 * max(f.l for f in species.orbitals), accuracy.bond_lmax)
    shells = [shell for l in range(lmax + 1) for shell in _shells(species, l, accuracy)]
    shells.sort(key=lambda shell: not shell.long)
    return LocalProducts(
        radials=tuple(shell.radial for shell in shells),
        long_count=sum(2 * shell.radial.l + 1 for shell in shells if shell.long),
        vertex_abm=np.concatenate([shell.vertex_abm for shell in shells], axis=2),
        moments_mx=np.concatenate([_moments(shell.radial) for shell in shells]),
        channels_mll=np.concatenate([shell.channels_mll for shell in shells]),
        highest=resolution(species),
    )


def _shells(species: Species, l: int, accuracy: Accuracy) -> list[_Shell]:
    orbitals = species.orbitals
    # A couple is two radial functions whose product has a component l: the triangle rule, with an even sum.
    couples = [
        (one, two)
        for one, two in combinations_with_replacement(range(len(orbitals)), 2)
        if l in range(abs(orbitals[one].l - orbitals[two].l), orbitals[one].l + orbitals[two].l + 1, 2)
    ]
    products = [product(orbitals[one], orbitals[two], l) for one, two in couples]
    bonds = bond_functions(l, accuracy.bond_radius * extent(species), accuracy)
    chosen = select(products, bonds, max(f.cutoff for f in orbitals), accuracy.local)
    moments_R = np.array([moment(f) for f in products])
    return [
        _Shell(
            radial=radial,
            long=number < chosen.long_radials,
            vertex_abm=_vertex(orbitals, l, couples, chosen.fit_RR[number]),
            channels_mll=_channels(orbitals, l, couples, chosen.makeup_RR[:, number] * moments_R),
        )
        for number, radial in enumerate(chosen.radials)
    ]


def _vertex(orbitals: tuple[Radial, ...], l: int, couples: list[tuple[int, int]], fit_R: Array) -> Array:
    """[a, b, m] for one radial function, of which the product of each couple holds `fit_R`."""
    radial_a, harmonic_a = labels(orbitals)
    if not couples:
        return np.zeros((len(radial_a), len(radial_a), 2 * l + 1))
    fit_RR = np.zeros((len(orbitals), len(orbitals)))
    for (one, two), amount in zip(couples, fit_R, strict=True):
        fit_RR[one, two] = fit_RR[two, one] = amount
    lmax = max(f.l for f in orbitals)
    coupling_abm = gaunt(lmax, lmax)[harmonic_a[:, None], harmonic_a, l * l : (l + 1) ** 2]
    return coupling_abm * fit_RR[radial_a[:, None], radial_a, None]


def _channels(orbitals: tuple[Radial, ...], l: int, couples: list[tuple[int, int]], moments_R: Array) -> Array:
    """[m, l, l'] for one radial function, to whose charge or dipole the product of each couple gives `moments_R`."""
    shares_mll = np.zeros((2 * l + 1, _ORBITAL_LS, _ORBITAL_LS))
    for (one, two), part in zip(couples, moments_R, strict=True):
        low, high = sorted((orbitals[one].l, orbitals[two].l))
        shares_mll[:, low, high] += part
    if not couples:  # bond functions then carry a dipole, which counts for the lowest orbitals
        shares_mll[:, orbitals[0].l, orbitals[0].l] = 1.0
    total = shares_mll[0].sum()
    return shares_mll / total if l <= 1 and total else np.zeros_like(shares_mll)


def _moments(radial: Radial) -> Array:
    """[m, x]: the charge and dipoles of R(r) Y_lm, from 1 = √(4π) Y_00 and (y, z, x) = √(4π/3) r Y_1m."""
    l = radial.l
    if l > 1:
        return np.zeros((2 * l + 1, 4))
    table_hx = block_diag(np.sqrt(4 * np.pi), np.sqrt(4 * np.pi / 3) * np.eye(3)[[1, 2, 0]])
    return moment(radial) * table_hx[l * l : (l + 1) ** 2]
