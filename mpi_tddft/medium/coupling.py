"""The Coulomb interaction between the patches of a cavity and the sites of a response.

Potentials and charges on the surface are given for the parts of one irrep, as `Modes` lists them, and are the same on
all ranks. Here all patches have one width, which is small beside the distances over which a density changes.
"""

import numpy as np
from numba import njit
from scipy.sparse import csr_array, vstack
from scipy.spatial.distance import cdist

from mpi_tddft.arrays import Array
from mpi_tddft.medium.modes import Modes
from mpi_tddft.orbitals import harmonics
from mpi_tddft.orbitals.basis import ranges
from mpi_tddft.orbitals.bessel import moment
from mpi_tddft.orbitals.species import Radial
from mpi_tddft.orbitals.two_centre import TwoCentre
from mpi_tddft.parallel.team import Team
from mpi_tddft.products.functions import ProductFunctions

_EXPONENT = 3.5
"""ζ of a patch exp(-ζ²r²), in 1/bohr: about that of the patches of a metal atom."""
_PANEL = 64
"""Patches whose integrals are worked out together."""


class ProductCoupling:
    """Each rank holds the potentials of all product functions at its share of the orbits' first patches.

    Beyond its reach a function acts through its multipole alone, so those of a centre share their columns there.
    """

    def __init__(self, functions: ProductFunctions, firsts_gx: Array, team: Team) -> None:
        self._functions = functions
        self._team = team
        self._orbits = len(firsts_gx)
        basis = functions.basis
        self._own = team.span(len(firsts_gx))
        # R(r) Y_lm has the potential 4π/(2l + 1) ∫ r^(l+2) R dr × Y_lm / r^(l+1).
        strengths_y = [np.array([4 * np.pi / (2 * f.l + 1) * moment(f) for f in own]) for own in basis.radials_y]
        strengths_m = basis.spread([own_R[a] for own_R, (a, _) in zip(strengths_y, basis.labels_y, strict=True)])
        self._harmonics = (basis.lmax + 1) ** 2
        places = basis.centre_a * self._harmonics + basis.harmonic_a, np.arange(basis.size)
        shape = len(basis.kinds_c) * self._harmonics, basis.size
        self._multipoles = csr_array((strengths_m.astype(np.float32), places), shape=shape)
        tables_y = [TwoCentre(radials, [_patch()], "coulomb", functions.k) for radials in basis.radials_y]
        points_gx = firsts_gx[self._own]
        self._far = np.empty((len(points_gx), shape[0]), np.float32)
        near = [csr_array((0, basis.size), dtype=np.float32)]
        for start in range(0, len(points_gx), _PANEL):
            panel = slice(start, start + _PANEL)
            near_gc = cdist(points_gx[panel], basis.positions_cx) < basis.reach_c
            self._far[panel] = self._far_rows(points_gx[panel], near_gc)
            near.append(self._near_rows(points_gx[panel], near_gc, tables_y))
        self._near = csr_array(vstack(near))
        self.nbytes = self._far.nbytes + self._near.data.nbytes + self._near.indices.nbytes

    def _far_rows(self, points_gx: Array, near_gc: Array) -> Array:
        """[patch, centre × harmonic]. Y_lm / r^(l+1) is the solid harmonic of r/r², over r."""
        basis = self._functions.basis
        offsets = (points_gx[:, None] - basis.positions_cx).reshape(-1, 3)
        squares = np.where(near_gc.ravel(), np.inf, np.sum(offsets**2, axis=1))
        values = harmonics.solid(basis.lmax, offsets / squares[:, None]) / np.sqrt(squares)
        return values.T.reshape(len(points_gx), -1)

    def _near_rows(self, points_gx: Array, near_gc: Array, tables_y: list[TwoCentre]) -> csr_array:
        """[patch, function]."""
        basis = self._functions.basis
        rows = csr_array((len(points_gx), basis.size), dtype=np.float32)
        for kind, table in enumerate(tables_y):
            patches, centres = np.nonzero(near_gc & (basis.kinds_c == kind))
            values = table(points_gx[patches] - basis.positions_cx[centres]).ravel().astype(np.float32)
            counts = basis.counts_c[centres]
            places = (
                np.repeat(patches, counts).astype(np.int32),
                ranges(basis.start_c[centres], counts).astype(np.int32),
            )
            rows += csr_array((values, places), shape=rows.shape)
        return rows

    def potentials(self, density_vm: Array, modes: Modes) -> Array:
        """On the surface, of the sum of the ranks' densities."""
        density_mv = self._team.sum(np.ascontiguousarray(density_vm.T, np.float32))
        own = self._near @ density_mv + self._far @ (self._multipoles @ density_mv)
        return self._team.join(own)[modes.orbits].T / modes.weights

    def on_sites(self, charges: Array, modes: Modes) -> Array:
        """The adjoint of `potentials`: the first patches stand for their orbits, and the irrep's part is taken."""
        firsts = np.zeros((self._orbits, len(charges)), np.float32)
        firsts[modes.orbits] = (charges / modes.weights).T
        own = firsts[self._own]
        potential_mv = self._team.sum(
            np.ascontiguousarray(self._near.T @ own + self._multipoles.T @ (self._far.T @ own))
        )
        adapted = self._functions.adapted.matrices_q[modes.irrep]
        return (adapted @ (adapted.T @ potential_mv)).T


def _patch() -> Radial:
    """A Gaussian of unit charge as an s function, which is R(r) Y_00."""
    cutoff = 4 / _EXPONENT  # it has fallen to 10⁻⁷ there
    shape_r = np.exp(-((_EXPONENT * np.linspace(0, cutoff, 200)) ** 2))
    return Radial(0, cutoff, shape_r / (np.sqrt(4 * np.pi) * moment(Radial(0, cutoff, shape_r))))


class GridCoupling:
    """Direct sums between each rank's points and all patches. Nothing is stored."""

    nbytes = 0

    def __init__(self, sites_gx: Array, patches_gx: Array, team: Team) -> None:
        self._sites_xg = np.ascontiguousarray(sites_gx.T, np.float32)
        self._team = team
        self._patches_xg = np.ascontiguousarray(patches_gx.T, np.float32)

    def potentials(self, density_vm: Array, modes: Modes) -> Array:
        """A point's charge includes that of its mirror images, which the irrep's part of the potential restores."""
        potential_vg = _coulomb_sums(self._sites_xg, np.ascontiguousarray(density_vm, np.float32), self._patches_xg)
        return self._team.sum(potential_vg) @ modes.adapted

    def on_sites(self, charges: Array, modes: Modes) -> Array:
        charges_vg = np.ascontiguousarray(charges @ modes.adapted.T, np.float32)
        return _coulomb_sums(self._patches_xg, charges_vg, self._sites_xg)


_BALL = 2.5 / _EXPONENT**2
"""The squared radius of the uniform ball that has the Gaussian's second moment. Its potential needs no erf."""
_RUN = 2048
"""Sources that are summed in single precision, and stay in the cache meanwhile."""


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _coulomb_sums(sources_xg: Array, charges_vg: Array, targets_xg: Array) -> Array:
    out_vg = np.zeros((len(charges_vg), targets_xg.shape[1]))
    inverse_g = np.empty(_RUN, np.float32)
    ball = np.float32(_BALL)
    half = np.float32(0.5)
    for start in range(0, sources_xg.shape[1], _RUN):
        stop = min(start + _RUN, sources_xg.shape[1])
        x_g = sources_xg[0, start:stop]
        y_g = sources_xg[1, start:stop]
        z_g = sources_xg[2, start:stop]
        for target in range(targets_xg.shape[1]):
            x = targets_xg[0, target]
            y = targets_xg[1, target]
            z = targets_xg[2, target]
            for g in range(len(x_g)):
                square = (x_g[g] - x) * (x_g[g] - x) + (y_g[g] - y) * (y_g[g] - y) + (z_g[g] - z) * (z_g[g] - z)
                inverse = np.float32(1) / np.sqrt(max(square, ball))
                inverse_g[g] = inverse * (np.float32(1.5) - half * square * inverse * inverse)
            for v in range(len(charges_vg)):
                charges_g = charges_vg[v, start:stop]
                total = np.float32(0)
                for g in range(len(charges_g)):
                    total += charges_g[g] * inverse_g[g]
                out_vg[v, target] += total
    return out_vg
