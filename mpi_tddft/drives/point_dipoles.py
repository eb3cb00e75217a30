"""The potential of a point dipole p at r₀: at points, and integrated against atom-centred functions.

An electron has there the energy V = -p · (r - r₀) / |r - r₀|³, and -∫ δn V is the field of δn at r₀, along p. So one
operator is both an emitter's drive and the observer of a field. A function R(r) Y_lm has the Coulomb potential u S,
where S = r^l Y_lm and

    u = 4π/(2l + 1) [Q(r) / r^(2l+1) + ∫_r^∞ r'^(1-l) R dr']          Q(r) = ∫_0^r r'^(l+2) R dr'
    u' = -4π Q(r) / r^(2l+2)

Its integral with V is -p · ∇(u S) at r₀, which is exact also where the dipole lies within the function.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import gammainc

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.basis import labels
from mpi_tddft.orbitals.bessel import moment
from mpi_tddft.orbitals.harmonics import gradients, solid
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.spaces.space import Space

_RADII = 1500
"""Of the tables. They lie under 0.01 bohr apart, closer than those of the functions themselves."""
_ON_CENTRE = 0.005
"""In bohr. u is flat at a centre, and its formula 0/0, so this radius stands for all below."""
_SMEARING = 0.5
"""The width of a dipole over the spacing of the points that sample it."""
_SMEARED = 20.0
"""exp(-t) is negligible beyond this."""


class _KindFields:
    """The electric fields of one kind's functions, each taken as a charge density."""

    def __init__(self, radials: tuple[Radial, ...]) -> None:
        self._radial_a, self._harmonic_a = labels(radials)
        self._l_R = np.array([f.l for f in radials])
        self._reach = max(f.cutoff for f in radials)
        radii_r = np.linspace(0, self._reach, _RADII)
        weighted_rR = np.transpose([f.reduced(radii_r) * radii_r for f in radials])
        self._inner = CubicSpline(radii_r, weighted_rR * radii_r[:, None] ** (2 * self._l_R + 1)).antiderivative()
        self._outer = CubicSpline(radii_r, weighted_rR).antiderivative()
        self._moments_R = np.array([moment(f) for f in radials])

    def __call__(self, offsets_cx: Array) -> Array:
        """[centre, function, x], from where the point lies as seen from each centre."""
        l_R = self._l_R
        radii_c = np.maximum(np.linalg.norm(offsets_cx, axis=1), _ON_CENTRE)
        within_c = np.minimum(radii_c, self._reach)
        enclosed_cR = np.where((radii_c < self._reach)[:, None], self._inner(within_c), self._moments_R)
        inner_cR = 4 * np.pi * enclosed_cR / radii_c[:, None] ** (2 * l_R + 1)
        outer_cR = 4 * np.pi * (self._outer(self._reach) - self._outer(within_c))
        u_ca = ((inner_cR + outer_cR) / (2 * l_R + 1))[:, self._radial_a]
        falling_ca = (inner_cR / radii_c[:, None] ** 2)[:, self._radial_a]  # -u'/r
        solid_hc = solid(l_R.max(), offsets_cx)
        slopes_cax = (gradients(int(l_R.max())) @ solid_hc).transpose(2, 0, 1)[:, self._harmonic_a]
        radial_cax = (falling_ca * solid_hc[self._harmonic_a].T)[:, :, None] * offsets_cx[:, None]
        return radial_cax - u_ca[:, :, None] * slopes_cax


_kind_fields = lru_cache(maxsize=16)(_KindFields)


class PointDipoles:
    """Some dipoles at one place, as the `Charges` that a space takes. Vectors are in the symmetry frame."""

    def __init__(self, place_x: Array, moments_fx: Array) -> None:
        self._place_x = place_x
        self._moments_fx = moments_fx

    def on_functions(self, functions: ProductFunctions) -> Array:
        basis = functions.basis
        fields_mx = np.empty((basis.size, 3))
        for kind in np.unique(basis.kinds_c):
            offsets_cx = self._place_x - basis.positions_cx[basis.kinds_c == kind]
            fields_cax = _kind_fields(basis.radials_y[kind])(offsets_cx)
            fields_mx[basis.kinds_c[basis.centre_a] == kind] = fields_cax.reshape(-1, 3)
        return self._moments_fx @ fields_mx.T

    def at_points(self, points_gx: Array, spacing: float) -> Array:
        """The dipole is smeared as (5/2 - t) exp(-t), with t = r² / 2 width², which has no second moment."""
        offsets_gx = points_gx - self._place_x
        squares_g = np.maximum(np.einsum("gx,gx->g", offsets_gx, offsets_gx), 1e-12)
        t_g = squares_g / (2 * (_SMEARING * spacing) ** 2)
        near_g = t_g < _SMEARED
        enclosed_g = np.ones(len(points_gx))
        enclosed_g[near_g] = 2.5 * gammainc(1.5, t_g[near_g]) - 1.5 * gammainc(2.5, t_g[near_g])
        return -(self._moments_fx @ offsets_gx.T) * (enclosed_g / squares_g**1.5)

    def places(self, points_gx: Array, spacing: float) -> Array:
        return self._place_x[None]

    def vectors(self, space: Space) -> Array:
        """[dipole, entry]: the potentials' parts in the irrep of a space.

        A constant drives nothing, but it is most of a distant dipole's potential, and would magnify the rounding.
        """
        potential_fm = space.potential_of(self)
        if space.irrep == 0:
            constant_m = space.sites.moments_mx[:, 0]
            mean_f = space.team.sum(potential_fm @ constant_m) / space.team.total(float(constant_m @ constant_m))
            potential_fm = potential_fm - np.outer(mean_f, constant_m)
        return np.array([space.fold(potential_m) for potential_m in potential_fm])
