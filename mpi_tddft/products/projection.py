"""The projection of one pair's dominant products F onto the functions A of its contributing centres.

With J = (A|A) plus the penalties, and Q the functions' charges and dipoles, the fit that keeps those of F is

    c = c0 + J⁻¹Q (QᵀJ⁻¹Q)⁻¹ (moments of F - Qᵀc0)          c0 = J⁻¹ (A|F)
"""

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import RunError
from mpi_tddft.products.bilocal import BilocalProducts
from mpi_tddft.products.cholesky import solve
from mpi_tddft.products.functions import ProductFunctions
from mpi_tddft.products.local import LocalProducts
from mpi_tddft.products.metric import angular_terms, coulomb_matrix
from mpi_tddft.products.settings import Accuracy
from mpi_tddft.products.surroundings import Surroundings
from mpi_tddft.products.three_centre import Nearby, coulomb_integrals, couplings, radial_spectra, trim

_MOMENT_WEIGHTS = np.array([1, 0.3, 0.3, 0.3])
"""In the penalty, a dipole counts as the charge that would give it over 3 bohr, half a bond."""
_TRIMMED = 1e-3
"""The Coulomb norm that a product may lose with its highest k or l, over the threshold at which it is lost whole."""
_SINGLE_RIDGE = 2e-6
"""From this ridge on, J may be factored in single precision, whose rounding moves its eigenvalues by a few 10⁻⁷."""


def _penalty(local: LocalProducts, accuracy: Accuracy) -> Array:
    """Overlapping functions can trade large charges for a slightly better fit, which would ruin the partial spectra."""
    channels_mllx = local.channels_mll[..., None] * local.moments_mx[:, None, None] * _MOMENT_WEIGHTS
    moments = channels_mllx.reshape(len(channels_mllx), -1)
    return accuracy.ridge * np.eye(len(moments)) + accuracy.charge_penalty * moments @ moments.T


class Projector:
    """Holds what the projections of all pairs have in common."""

    def __init__(self, functions: ProductFunctions, orbital_lmax: int) -> None:
        basis, self._local_y = functions.basis, functions.local_y
        self._spectra = radial_spectra(functions)
        self._couplings = couplings(2 * orbital_lmax, basis.lmax)
        self._angular = angular_terms(basis.lmax)
        measure = 4 * np.pi * (functions.k[1] - functions.k[0])
        self._trimmed = _TRIMMED * functions.accuracy.bilocal * 2 * np.pi / measure
        widest = max(len(local.moments_mx) for local in self._local_y)
        on_site_ymm = np.zeros((len(self._local_y), widest, widest))
        for kind, (radial_m, harmonic_m) in enumerate(basis.labels_y):
            spectra_mk = self._spectra.spectra_yRk[kind, radial_m]
            coulomb_mm = measure * spectra_mk @ spectra_mk.T * (harmonic_m[:, None] == harmonic_m)
            own = slice(len(radial_m))
            on_site_ymm[kind, own, own] = coulomb_mm + _penalty(self._local_y[kind], functions.accuracy)
        self._ridge = functions.accuracy.ridge
        precisions = (np.float32, np.float64) if self._ridge >= _SINGLE_RIDGE else (np.float64,)
        self._by_precision = [on_site_ymm.astype(precision) for precision in precisions]

    def __call__(self, products: BilocalProducts, around: Surroundings) -> Array:
        """c as [function, product], in the bond frame."""
        centres = Nearby(around.kinds_c, around.counts_c, around.offsets_cx)
        moments_mx = np.concatenate(
            [self._local_y[kind].moments_mx[:count] for kind, count in zip(*centres[:2], strict=True)]
        )
        moments_mx[:, 1:] += moments_mx[:, :1] * np.repeat(around.offsets_cx, around.counts_c, axis=0)

        solved = self._solve(centres, np.vstack([moments_mx.T, self._integrals(products, centres)]))
        remedy_xm, free_Dm = solved[:4], solved[4:]
        lost_Dx = products.moments_Dx - free_Dm @ moments_mx
        amounts_xD = np.linalg.solve(moments_mx.T @ remedy_xm.T, lost_Dx.T)
        return remedy_xm.T @ amounts_xD + free_Dm.T

    def _solve(self, centres: Nearby, sides_Dm: Array) -> Array:
        """J⁻¹ times each row. No exact pivot is below the ridge, so one below half of it asks for more precision."""
        for on_site_ymm in self._by_precision:
            metric_mm = coulomb_matrix(centres, self._spectra, self._angular, on_site_ymm)
            solved_Dm = solve(metric_mm, sides_Dm, self._ridge / 2)
            if solved_Dm is not None:
                return solved_Dm
        raise RunError("the Coulomb matrix of the product functions is not positive definite")

    def _integrals(self, products: BilocalProducts, centres: Nearby) -> Array:
        """(F|A). The pair's own centres are done apart, since on the axis most terms vanish."""
        trimmed = (products.order_D, *trim(products.spectra_Dlk, self._trimmed))
        groups = [Nearby(*(array[part] for array in centres)) for part in (slice(2), slice(2, None))]
        return np.hstack(
            [
                coulomb_integrals(trimmed, group, self._spectra, self._couplings)
                for group in groups
                if len(group.kinds_c)
            ]
        )
