"""The potential K₀(q |ρ - b|) exp(iqz) of a path: at points, and integrated against atom-centred functions.

It is singular on the path, which may pass through an atom. About a centre at the distance d from the path,

    K₀(q |ρ - b|) = Σ_A I_A(q ρ<) K_A(q ρ>) exp(iA(φ - φ_b)),

where ρ< and ρ> are the smaller and the larger of ρ and d. A function R(r) Y_lm has one azimuthal number, so a single
term is left. It is a smooth integral over z, and then one over ρ in two parts: inside the path, and outside.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import exp1, iv, k0, kv

from mpi_tddft.arrays import Array
from mpi_tddft.drives.paths import Paths
from mpi_tddft.orbitals.basis import Basis, labels
from mpi_tddft.orbitals.bessel import gauss
from mpi_tddft.orbitals.harmonics import degrees, rotation, solid
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.products.functions import ProductFunctions

_RADII, _HEIGHTS = 256, 80
"""The points in ρ and in z. Both lie closer near the nucleus."""
_EVEN_WITHIN = 0.5
"""In bohr. The radii are evenly spaced inside this, and spread out beyond."""
_ON_AXIS = 1e-6
"""In bohr. It stands for ρ = 0, where K is infinite."""
_SMEARING = 0.5
"""The width of a path over the spacing of the points that sample it."""
_ATOM_WIDTH = 1.0
"""In bohr. A path is smeared by this where only its mean potential on the atoms is asked for."""
_SMEARED = 20.0
"""exp(-u) is negligible beyond this."""


def at_points(paths: Paths, path: int, q_k: Array, points_gx: Array, width: float) -> Array:
    """[wavenumber, point], for a line that is smeared so that points about twice the `width` apart can integrate it.

    Its charge goes as (2 - u) exp(-u) with u = ρ² / 2 width². That has no second moment, so its integral with a smooth
    density differs from that of the sharp line only in the fourth order of the width.
    """
    distances_g = np.maximum(paths.distances(path, points_gx), _ON_AXIS)
    u_g = 0.5 * (distances_g / width) ** 2
    smearing_g = np.zeros(len(points_gx))
    near_g = u_g < _SMEARED
    smearing_g[near_g] = (np.exp(-u_g[near_g]) - exp1(u_g[near_g])) / 2
    return (k0(np.outer(q_k, distances_g)) + smearing_g) * np.exp(1j * np.outer(q_k, points_gx @ paths.direction_x))


class _KindIntegrals:
    """The integrals of one kind's functions, with their harmonics in the frame of the paths."""

    def __init__(self, radials: tuple[Radial, ...], q_k: Array) -> None:
        self._q_k = q_k
        self._reach = max(f.cutoff for f in radials)
        l_a = degrees(max(f.l for f in radials))[labels(radials)[1]]
        self._azimuthal_a = labels(radials)[1] - l_a * (l_a + 1)
        radii_r = _EVEN_WITHIN * np.sinh(np.linspace(0, np.arcsinh(self._reach / _EVEN_WITHIN), _RADII))
        radii_r[0] = _ON_AXIS
        along_rka = self._along_z(radials, radii_r) * 2 * np.pi * radii_r[:, None, None]
        growing_rka, falling_rka = (self._bessel(kind, radii_r) for kind in (iv, kv))
        inside_rka = CubicSpline(radii_r, growing_rka * along_rka).antiderivative()(radii_r)
        outside_rka = CubicSpline(radii_r, falling_rka * along_rka).antiderivative()(radii_r)
        outside_rka = outside_rka[-1] - outside_rka
        self._near = CubicSpline(radii_r, falling_rka * inside_rka + growing_rka * outside_rka)
        self._multipoles_ka = inside_rka[-1]

    def _bessel(self, kind: np.ufunc, radii_r: Array) -> Array:
        orders_a = np.abs(self._azimuthal_a)
        return kind(np.arange(orders_a.max() + 1), np.outer(radii_r, self._q_k)[:, :, None])[:, :, orders_a]

    def _along_z(self, radials: tuple[Radial, ...], radii_r: Array) -> Array:
        """[ρ, wavenumber, function]: ∫ R Y exp(iqz) dz, without the cosine or sine of Aφ."""
        nodes_g, weights_g = gauss(_HEIGHTS, 0.0, 1.0)
        parts = {}
        for cutoff in {f.cutoff for f in radials}:
            tops_r = np.sqrt(np.maximum(cutoff**2 - radii_r**2, 0))
            heights_rg = np.outer(tops_r, nodes_g**2)
            weights_rg = np.outer(tops_r, 2 * nodes_g * weights_g)
            points_rgx = np.stack(np.broadcast_arrays(radii_r[:, None], 0.0, heights_rg), axis=2)
            solid_hrg = solid(max(f.l for f in radials), points_rgx.reshape(-1, 3)).reshape(-1, *heights_rg.shape)
            phases_rkg = self._q_k[:, None] * heights_rg[:, None]
            cosines_rkg = np.cos(phases_rkg)
            sines_rkg = np.sin(phases_rkg)
            for f in (f for f in radials if f.cutoff == cutoff):
                orders_a = np.abs(np.arange(-f.l, f.l + 1))
                radial_rg = 2 * weights_rg * f.reduced(np.hypot(radii_r[:, None], heights_rg))
                values_rga = (radial_rg * solid_hrg[f.l * (f.l + 1) + orders_a]).transpose(1, 2, 0)
                odd_a = (f.l + orders_a) % 2 == 1  # in z
                parts[f] = np.where(odd_a, 1j * (sines_rkg @ values_rga), cosines_rkg @ values_rga)
        return np.concatenate([parts[f] for f in radials], axis=2)

    def __call__(self, offsets_cx: Array) -> Array:
        """[centre, wavenumber, function], from where the path's foot lies as seen from each centre."""
        distances_c = np.hypot(*offsets_cx.T[:2])
        azimuths_c = np.arctan2(offsets_cx[:, 1], offsets_cx[:, 0])
        values_cka = np.empty((len(offsets_cx), *self._multipoles_ka.shape), complex)
        near_c = distances_c < self._reach
        values_cka[near_c] = self._near(distances_c[near_c])
        values_cka[~near_c] = self._bessel(kv, distances_c[~near_c]) * self._multipoles_ka
        angles_ca = np.outer(azimuths_c, np.abs(self._azimuthal_a))
        values_cka *= np.where(self._azimuthal_a < 0, np.sin(angles_ca), np.cos(angles_ca))[:, None]
        return values_cka * np.exp(-1j * np.outer(offsets_cx[:, 2], self._q_k))[:, :, None]


class LineIntegrals:
    """The potentials of all paths on the functions of a basis, at some wavenumbers."""

    def __init__(self, paths: Paths, basis: Basis, q_k: Array) -> None:
        self._paths = paths
        self._basis = basis
        self.q_k = q_k
        first_x = np.cross(paths.direction_x, np.eye(3)[np.abs(paths.direction_x).argmin()])
        first_x /= np.linalg.norm(first_x)
        self._frame_xx = np.array([first_x, np.cross(paths.direction_x, first_x), paths.direction_x])
        self._turn_hh = rotation(basis.lmax, self._frame_xx.T)
        self._kinds = {kind: _KindIntegrals(basis.radials_y[kind], q_k) for kind in np.unique(basis.kinds_c)}

    def __call__(self, path: int) -> Array:
        """[wavenumber, function]."""
        basis = self._basis
        offsets_cx = (self._paths.feet_Px[path] - basis.positions_cx) @ self._frame_xx.T
        values_km = np.empty((len(self.q_k), basis.size), complex)
        for kind, integrals in self._kinds.items():
            values_cka = integrals(offsets_cx[basis.kinds_c == kind]) @ basis.site_rotation(kind, self._turn_hh).T
            values_km[:, basis.kinds_c[basis.centre_a] == kind] = np.concatenate(values_cka, axis=1)
        return values_km


class PathCharges:
    """The real or imaginary `part` of one path's potentials, as the `Charges` that a space takes.

    A constant drives nothing, but far from a path it is most of K₀. So the mean on the atoms is taken off.
    """

    def __init__(
        self, paths: Paths, path: int, part: int, q_k: Array, integrals: Callable[[Basis], LineIntegrals]
    ) -> None:
        self._paths = paths
        self._path = path
        self._q_k = q_k
        self._integrals = integrals
        self._part = np.imag if part else np.real
        self._mean_k = at_points(paths, path, q_k, paths.atoms_cx, _ATOM_WIDTH).mean(axis=1, keepdims=True)

    def on_functions(self, functions: ProductFunctions) -> Array:
        return self._part(self._integrals(functions.basis)(self._path) - self._mean_k * functions.moments_mx[:, 0])

    def at_points(self, points_gx: Array, spacing: float) -> Array:
        return self._part(at_points(self._paths, self._path, self._q_k, points_gx, _SMEARING * spacing) - self._mean_k)

    def places(self, points_gx: Array, spacing: float) -> Array:
        heights_g = points_gx @ self._paths.direction_x
        along_gx = np.outer(np.arange(heights_g.min(), heights_g.max(), spacing), self._paths.direction_x)
        return self._paths.feet_Px[self._path] + along_gx
