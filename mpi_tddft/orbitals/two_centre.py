"""Two-centre integrals as tables in distance.

For functions with radial transforms F and F', and an operator that is w(k) in Fourier space,

    <f(r)| w |f'(r - R)> = 4π Σ_LM i^(l - l' - L) Gaunt(lm, l'm', LM) Y_LM(R) ∫ k² w F F' j_L(kR) dk.

L runs from |l - l'| to l + l' in steps of two, and its place in that run is called its slot. Beyond the overlap only
the Coulomb operator is left, and of it only the multipole term L = l + l'.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numba import njit
from scipy.ndimage import spline_filter1d
from scipy.special import factorial2

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.bessel import bessel_table, moment, transform, wavenumbers
from mpi_tddft.orbitals.harmonics import degrees, gaunt, solid
from mpi_tddft.orbitals.species import Radial

Operator = Literal["overlap", "kinetic", "coulomb"]
_STEP = 0.025
"""Between the distances of a table, in bohr: five to the shortest wavelength."""
_HIGHEST = 50.0
"""The default's largest wavenumber, in 1/bohr. That is 2500 Ry, which the kink at an orbital's end calls for."""
_MARGIN = 16
"""Table entries beyond each end, which keep the spline's boundary condition away."""
_DIFFERENCE = 1e-4
"""In bohr, for central differences. Their error, its square over 6 times the third derivative, is below 10⁻⁸."""
_USUAL_REACH, _USUAL_ORDER = 16.0, 5
"""Tables up to this reach and L share one set of wavenumbers and Bessel functions, and so do those up to twice it."""


class _Tables(NamedTuple):
    """What compiled code needs. A column is one pair of radial functions with one slot."""

    splines: Array
    """[distance, column]: the coefficients of cubic B-splines for the integral over k."""
    reach: float
    multipoles: Array
    """Beyond the reach, a column is this over R to the power ..."""
    powers: Array
    first_column_RR: Array
    slots_RR: Array
    terms: Array
    """The nonzero terms of the angular sum, as (harmonic, harmonic', slot, LM) ..."""
    factors: Array
    radial_a: Array
    harmonic_a: Array
    radial_b: Array
    harmonic_b: Array


@cache
def angular_terms(first: int, second: int) -> tuple[Array, Array]:
    """The nonzero 4π i^(l - l' - L) Gaunt up to these l and l': their (harmonic, harmonic', slot, LM), and values."""
    table = gaunt(first, second)
    one, two, three = np.nonzero(table)
    l_h = degrees(first + second)
    phases = (-1.0) ** ((l_h[one] - l_h[two] - l_h[three]) // 2)
    slots = (l_h[three] - np.abs(l_h[one] - l_h[two])) // 2
    return np.stack([one, two, slots, three], axis=1), 4 * np.pi * phases * table[one, two, three]


def _distances(reach: float) -> Array:
    """Those of a table with its margins. Below zero, j_L is that of the opposite distance up to its sign."""
    return np.abs(np.arange(-_MARGIN, reach / _STEP + _MARGIN)) * _STEP


@lru_cache(maxsize=2)
def _shared_bessel(lmax: int, reach: float) -> Array:
    return bessel_table(lmax, _distances(reach), wavenumbers(_HIGHEST, 2 * reach))


class TwoCentre:
    """The integrals of one operator between the functions of two kinds of centre."""

    def __init__(
        self, first: Sequence[Radial], second: Sequence[Radial], operator: Operator, k: Array | None = None
    ) -> None:
        self.reach = float(max(f.cutoff for f in first) + max(f.cutoff for f in second))
        first_l, second_l = np.array([f.l for f in first]), np.array([f.l for f in second])
        self._lmax = int(first_l.max() + second_l.max())
        slots_RR = np.minimum.outer(first_l, second_l) + 1
        one, two, slot = np.nonzero(np.arange(slots_RR.max()) < slots_RR[..., None])
        orders = np.abs(first_l[one] - second_l[two]) + 2 * slot

        k, first_Rk, second_Rk, bessel_lrk = self._waves(tuple(first), tuple(second), k)
        operator_k = {"overlap": 1.0, "kinetic": k**2 / 2, "coulomb": 4 * np.pi / k**2}[operator]
        integrands = first_Rk[one] * second_Rk[two] * (operator_k * k**2 * 2 * k[0])  # the first k is half a step
        integrals = np.empty((bessel_lrk.shape[1], len(orders)))
        for order in np.unique(orders):
            integrals[:, orders == order] = bessel_lrk[order] @ integrands[orders == order].T
        integrals[:_MARGIN] *= (-1.0) ** orders

        multipoles = np.zeros(len(orders))
        if operator == "coulomb":
            strengths = [np.array([moment(f) / factorial2(2 * f.l + 1) for f in side]) for side in (first, second)]
            multipoles = 4 * np.pi * factorial2(np.abs(2 * orders - 1)) * strengths[0][one] * strengths[1][two]
            multipoles *= orders == first_l[one] + second_l[two]
        self._tables = _Tables(
            spline_filter1d(integrals, axis=0)[_MARGIN - 1 :],
            self.reach,
            multipoles,
            orders + 1,
            np.cumsum(slots_RR).reshape(slots_RR.shape) - slots_RR,
            slots_RR,
            *angular_terms(int(first_l.max()), int(second_l.max())),
            *labels(first),
            *labels(second),
        )

    def _waves(self, first: tuple[Radial, ...], second: tuple[Radial, ...], k: Array | None) -> tuple[Array, ...]:
        """The wavenumbers, both sides' transforms, and j_L(kR) as [L, distance, k]."""
        distances_r = _distances(self.reach)
        if k is None:
            reach = _USUAL_REACH * np.ceil(self.reach / _USUAL_REACH)
            k = wavenumbers(_HIGHEST, 2 * reach)
            bessel_lrk = _shared_bessel(max(self._lmax, _USUAL_ORDER), reach)[:, : len(distances_r)]
        else:
            bessel_lrk = bessel_table(self._lmax, distances_r, k)
        return k, transform(first, k), transform(second, k), bessel_lrk

    def __call__(self, offsets_px: Array) -> Array:
        """The blocks [pair, a, b], with the second centre at each offset from the first."""
        distances_p = np.sqrt(np.einsum("px,px->p", offsets_px, offsets_px))
        harmonics_hp = solid(self._lmax, offsets_px / np.maximum(distances_p, 1e-300)[:, None])
        out_pab = np.empty((len(offsets_px), len(self._tables.radial_a), len(self._tables.radial_b)))
        _blocks(self._tables, distances_p, harmonics_hp, out_pab)
        return out_pab

    def gradient(self, offsets_px: Array, weights_pab: Array) -> Array:
        """The gradient of Σ weight × block with respect to each offset."""
        steps_xx = _DIFFERENCE * np.eye(3)
        changes = [np.einsum("pab,pab->p", self(offsets_px + s) - self(offsets_px - s), weights_pab) for s in steps_xx]
        return np.stack(changes, axis=1) / (2 * _DIFFERENCE)


@njit(cache=True, nogil=True, fastmath=True)
def _blocks(tables: _Tables, distances_p: Array, harmonics_hp: Array, out_pab: Array) -> None:
    splines, terms, factors = tables.splines, tables.terms, tables.factors
    radial_b, harmonic_b = tables.radial_b, tables.harmonic_b
    angular = np.empty((terms[:, 0].max() + 1, terms[:, 1].max() + 1, terms[:, 2].max() + 1))
    radial = np.empty(splines.shape[1])
    for p, distance in enumerate(distances_p):
        if distance < tables.reach:
            i = int(distance / _STEP)
            t = distance / _STEP - i
            w0, w3 = (1 - t) ** 3 / 6, t**3 / 6  # the cubic B-splines
            w1, w2 = 2 / 3 - t * t + 3 * w3, 2 / 3 - (1 - t) ** 2 + 3 * w0
            for n in range(len(radial)):
                radial[n] = (
                    w0 * splines[i, n] + w1 * splines[i + 1, n] + w2 * splines[i + 2, n] + w3 * splines[i + 3, n]
                )
        else:
            for n in range(len(radial)):
                radial[n] = tables.multipoles[n] / distance ** tables.powers[n]
        angular[:] = 0.0
        for n in range(len(factors)):
            angular[terms[n, 0], terms[n, 1], terms[n, 2]] += factors[n] * harmonics_hp[terms[n, 3], p]
        for a, first in enumerate(tables.radial_a):
            starts, slots, row = tables.first_column_RR[first], tables.slots_RR[first], angular[tables.harmonic_a[a]]
            for b in range(len(radial_b)):
                second, h = radial_b[b], harmonic_b[b]
                total = 0.0
                for slot in range(slots[second]):
                    total += radial[np.uint64(starts[second] + slot)] * row[np.uint64(h), np.uint64(slot)]
                out_pab[p, a, b] = total
