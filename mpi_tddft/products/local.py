"""The atom-centred functions of one species: its local dominant products, and smooth functions for its bonds."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag, eigh, solve
from scipy.special import spherical_jn

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.bessel import moment, transform, wavenumbers
from mpi_tddft.orbitals.harmonics import gaunt
from mpi_tddft.orbitals.species import Radial, Species
from mpi_tddft.products.settings import Accuracy

_LONG = 0.7
"""A product is long-ranged if it reaches this fraction of the longest orbital."""
_POINTS = 800
_THIN = 2e-5
_LOST = 1e-6
"""The share of a product's Coulomb norm that may lie above the highest wavenumber."""


@dataclass(frozen=True, eq=False)
class LocalProducts:
    """Functions of unit Coulomb norm. The long-ranged ones come first: only they serve other atoms' pairs."""

    radials: tuple[Radial, ...]
    long_radials: int
    vertex_abm: Array
    """Each product of two orbitals in terms of the functions."""
    moments_mx: Array
    """The charge and the x, y, z dipoles about the centre."""
    channels_mll: Array
    """The part of a function's charge or dipole that comes from orbitals of angular momenta l ≤ l'."""
    highest: float
    """The wavenumber that resolves them."""

    @property
    def long_count(self) -> int:
        return sum(2 * radial.l + 1 for radial in self.radials[: self.long_radials])


def _tabulate(l: int, cutoff: float, terms: list[tuple[float, Radial]]) -> Radial:
    radii_r = np.linspace(0, cutoff * (1 - 1e-12), _POINTS)
    return Radial(l, cutoff, np.sum([factor * radial.reduced(radii_r) for factor, radial in terms], axis=0))


def _product(one: Radial, two: Radial, l: int) -> Radial:
    cutoff = min(one.cutoff, two.cutoff)
    radii_r = np.linspace(0, cutoff * (1 - 1e-12), _POINTS)
    return Radial(l, cutoff, one.reduced(radii_r) * two.reduced(radii_r) * radii_r ** (one.l + two.l - l))


def _extent(species: Species) -> float:
    """Where the atom's density becomes thin. Errors of expansion beyond it meet a large xc kernel and little else."""
    filled = [f for f, electrons in zip(species.orbitals, species.populations, strict=True) if electrons]
    radii_r = np.linspace(0, max(f.cutoff for f in species.orbitals), _POINTS)
    density_r = np.max([f(radii_r) ** 2 for f in filled or species.orbitals[:1]], axis=0) / (4 * np.pi)
    return float(radii_r[density_r > min(_THIN, density_r.max() / 100)][-1])


def _bond_functions(l: int, radius: float, accuracy: Accuracy) -> list[Radial]:
    """Standing waves that fade out at the radius, a quarter wave apart at the least."""
    x_r = np.linspace(1e-6, 1, _POINTS)
    phases = np.arange(l + 2.0, accuracy.bond_phase - l / 2 if l <= accuracy.bond_lmax else 0, np.pi)
    shapes = [spherical_jn(l, phase * x_r) * (1 - x_r**2) ** 2 for phase in phases]
    return [Radial(l, radius, shape_r / (radius * x_r) ** l) for shape_r in shapes]


def _dominant(metric_jj: Array, threshold: float) -> Array:
    """The eigenvectors above the threshold, largest first."""
    if not len(metric_jj):
        return metric_jj
    values, vectors = eigh(metric_jj)
    return vectors[:, values > threshold][:, ::-1]


def _resolution(products: list[Radial], extent: float) -> float:
    k = wavenumbers(30.0, extent)
    tails_jk = np.cumsum(transform(products, k)[:, ::-1] ** 2, axis=1)[:, ::-1]
    return float(k[min(np.sum(tails_jk.sum(axis=0) > _LOST * tails_jk[:, 0].sum()), len(k) - 1)])


def _channel(
    l: int, products: list[Radial], reach: float, bond_radius: float, k: Array, accuracy: Accuracy
) -> tuple[list[Radial], int, Array, Array]:
    """For one l: the functions, how many are long-ranged, the products in terms of them, and the reverse."""
    bonds = _bond_functions(l, bond_radius, accuracy)
    if l <= 1 and products:
        # Charge and dipole are left to true products, so that the analysis by orbital pairs is complete.
        carrier = max(products, key=lambda f: abs(moment(f)))
        cutoff = max(carrier.cutoff, bond_radius)
        bonds = [_tabulate(l, cutoff, [(1.0, f), (-moment(f) / moment(carrier), carrier)]) for f in bonds]
    candidates = products + bonds
    if not candidates:
        return [], 0, np.zeros((0, 0)), np.zeros((0, 0))
    spectra_jk = transform(candidates, k) * np.sqrt(8 * np.pi * k[0])
    metric_jj = spectra_jk @ spectra_jk.T
    is_product_j = np.arange(len(candidates)) < len(products)
    long_j = is_product_j & np.array([f.cutoff >= _LONG * reach for f in candidates])
    scale_j = np.where(is_product_j, 1.0, 0.03 / np.sqrt(np.diag(metric_jj)))
    mix_jd, long_count = np.zeros((len(candidates), 0)), 0
    cutoffs: list[float] = []
    # Each tier adds what the earlier ones lack, and keeps its own range.
    for tier, tier_j in enumerate((long_j, ~is_product_j, is_product_j & ~long_j)):
        pick_jj = np.diag(scale_j)[:, tier_j]
        cross_dj = mix_jd.T @ metric_jj @ pick_jj
        held_jj = cross_dj.T @ np.linalg.solve(mix_jd.T @ metric_jj @ mix_jd, cross_dj)
        rest_jj = pick_jj.T @ metric_jj @ pick_jj - held_jj
        new_jd = pick_jj @ _dominant(rest_jj, accuracy.local)
        if new_jd.size:
            mix_jd = np.hstack([mix_jd, new_jd @ eigh(new_jd.T @ metric_jj @ new_jd)[1][:, ::-1]])
            mix_jd /= np.sqrt(np.einsum("jd,jk,kd->d", mix_jd, metric_jj, mix_jd))
            cutoffs += [max(f.cutoff for f, used in zip(candidates, tier_j, strict=True) if used)] * new_jd.shape[1]
        long_count = len(cutoffs) if tier < 2 else long_count
    radials = [
        _tabulate(l, cutoff, list(zip(mix_j, candidates, strict=True)))
        for cutoff, mix_j in zip(cutoffs, mix_jd.T, strict=True)
    ]
    gram_dd = mix_jd.T @ metric_jj @ mix_jd
    fit_dj = solve(gram_dd, mix_jd.T @ metric_jj[:, is_product_j], assume_a="pos")
    if l <= 1 and products:
        strength_d = np.array([moment(f) for f in radials])
        remedy_d = solve(gram_dd, strength_d, assume_a="pos")
        lost_j = np.array([moment(f) for f in products]) - strength_d @ fit_dj
        fit_dj += np.outer(remedy_d, lost_j) / (strength_d @ remedy_d)
    return radials, long_count, fit_dj, mix_jd[is_product_j]


def _vertex(orbitals: tuple[Radial, ...], l: int, couples: list[tuple[int, int]], fit_j: Array) -> Array:
    """[orbital, orbital, m] for one radial function, of which the product of each couple holds `fit_j`."""
    (radial_a, harmonic_a), lmax = labels(orbitals), max(f.l for f in orbitals)
    if not couples:
        return np.zeros((len(radial_a), len(radial_a), 2 * l + 1))
    fit_jj, (one, two) = np.zeros((len(orbitals),) * 2), np.transpose(couples)
    fit_jj[one, two] = fit_jj[two, one] = fit_j
    coupling_abm = gaunt(lmax, lmax)[harmonic_a[:, None], harmonic_a, l * l : (l + 1) ** 2]
    return coupling_abm * fit_jj[radial_a[:, None], radial_a, None]


def _shares(orbitals: tuple[Radial, ...], l: int, couples: list[tuple[int, int]], moments_j: Array) -> Array:
    """[m, l, l'] for one radial function, to whose charge or dipole the product of each couple gives `moments_j`."""
    shares_mll = np.zeros((2 * l + 1, 4, 4))
    for (i, j), part in zip(couples, moments_j, strict=True):
        shares_mll[:, min(orbitals[i].l, orbitals[j].l), max(orbitals[i].l, orbitals[j].l)] += part
    if not couples:  # bond functions then carry a dipole, which counts for the lowest orbitals
        shares_mll[:, orbitals[0].l, orbitals[0].l] = 1.0
    total = shares_mll[0].sum()
    return shares_mll / total if l <= 1 and total else np.zeros_like(shares_mll)


def local_products(species: Species, accuracy: Accuracy) -> LocalProducts:
    """Diagonalize the Coulomb metric of the products of one centre's orbitals, for each angular momentum."""
    orbitals, l_j = species.orbitals, [f.l for f in species.orbitals]
    reach = max(f.cutoff for f in orbitals)
    k, bond_radius = wavenumbers(30.0, 2 * reach), accuracy.bond_radius * _extent(species)
    entries = []
    for l in range(max(2 * max(l_j), accuracy.bond_lmax) + 1):
        couples = [
            (i, j)
            for i, j in combinations_with_replacement(range(len(orbitals)), 2)
            if l in range(abs(l_j[i] - l_j[j]), l_j[i] + l_j[j] + 1, 2)
        ]
        products = [_product(orbitals[i], orbitals[j], l) for i, j in couples]
        moments_j = np.array([moment(f) for f in products])
        radials, long_count, fit_dj, mix_jd = _channel(l, products, reach, bond_radius, k, accuracy)
        for d, radial in enumerate(radials):
            vertex_abm = _vertex(orbitals, l, couples, fit_dj[d])
            shares_mll = _shares(orbitals, l, couples, mix_jd[:, d] * moments_j)
            entries.append((d >= long_count, radial, vertex_abm, moment(radial) * _unit_moments(l), shares_mll))
    short, functions, vertices, moments, channels = zip(*sorted(entries, key=lambda entry: entry[0]), strict=True)
    return LocalProducts(
        radials=functions,
        long_radials=short.count(False),
        vertex_abm=np.concatenate(vertices, axis=2),
        moments_mx=np.concatenate(moments),
        channels_mll=np.concatenate(channels),
        highest=max(6.0, _resolution([_product(f, f, l) for f in orbitals for l in {0, 2 * f.l}], 2 * reach)),
    )


def _unit_moments(l: int) -> Array:
    """The charge and dipoles of R(r) Y_lm for a radial moment of one."""
    table_hx = block_diag(np.sqrt(4 * np.pi), np.sqrt(4 * np.pi / 3) * np.eye(3)[[1, 2, 0]])
    return table_hx[l * l : (l + 1) ** 2] if l <= 1 else np.zeros((2 * l + 1, 4))
