"""The angular momentum of states about one point, which sorts a superatom's levels into S, P, D and higher shells.

A Fourier transform keeps L. There an orbital of radial transform F(k), from which the point lies at R, has

    g_LM(k) = F(k) Σ_λμ 4π i^(l - L - λ) Gaunt(lm, LM, λμ) Y_λμ(R) j_λ(kR)

and a state has the share Σ_M ∫ k² |Σ_a C_a g_LM|² dk in L. That covers all space, with no sphere to choose.
"""

import numpy as np
from scipy.sparse import csr_array

from mpi_tddft.arrays import Array
from mpi_tddft.orbitals.bessel import bessel_table, transform, wavenumbers
from mpi_tddft.orbitals.harmonics import degrees, parities, solid
from mpi_tddft.orbitals.system import System
from mpi_tddft.orbitals.two_centre import angular_terms
from mpi_tddft.symmetry.irreps import characters

SHELLS = "SPDFGHI"
"""The letters of L. Those up to I hold the first 186 free electrons of a sphere."""
_UNRESOLVED = 2e-3
"""The share of a filled orbital's norm that may lie beyond the last wavenumber."""
_HIGHEST = 25.0
"""In 1/bohr. No pseudopotential's orbitals need more."""


class CentralShells:
    """The point is in the symmetry frame, and the group must keep it in place."""

    def __init__(self, system: System, centre_x: Array) -> None:
        self._system = system
        basis = system.orbitals.basis
        offsets_cx = centre_x - basis.positions_cx
        self._radii_c = np.linalg.norm(offsets_cx, axis=1)
        self._lmax = basis.lmax + len(SHELLS) - 1
        self._harmonics_hc = solid(self._lmax, offsets_cx / self._radii_c.clip(min=1e-12)[:, None])
        self._k = _needed(system, wavenumbers(_HIGHEST, 2 * (self._radii_c + basis.reach_c).max()))
        weights_k = self._k * np.sqrt(2 * self._k[0])  # the first k is half a step
        self._transforms_yak = [
            transform(radials, self._k)[radial_a] * weights_k
            for radials, (radial_a, _) in zip(basis.radials_y, basis.labels_y, strict=True)
        ]

    def shares(self, irrep: int, vectors_na: Array) -> Array:
        """[state, L], from the states of one irrep on its adapted orbitals."""
        system = self._system
        orbitals, symmetry = system.orbitals, system.symmetry
        basis = orbitals.basis
        first_b = orbitals.first_functions(irrep)
        centre_b = basis.centre_a[first_b]
        # Only harmonics of the irrep count, and in those all members of an adapted orbital add alike.
        radial_bk = basis.spread(self._transforms_yak)[first_b] / orbitals.weight_qa[irrep, first_b, None]
        own_h = (characters(symmetry)[irrep] == parities(len(SHELLS) - 1, symmetry.signs_sx).T).all(axis=1)
        waves_bkl = bessel_table(self._lmax, self._radii_c, self._k).transpose(1, 2, 0)[centre_b]
        waves_bkl = (waves_bkl * radial_bk[:, :, None]).astype(np.float32)
        terms, factors = angular_terms(basis.lmax, len(SHELLS) - 1)
        shares_nl = np.zeros((len(vectors_na), len(SHELLS)))
        for h in np.flatnonzero(own_h):
            # The sum over μ, for each harmonic of an orbital, each λ and each centre.
            (orbital_h, _, _, wave_h), own_factors = terms[terms[:, 1] == h].T, factors[terms[:, 1] == h]
            rows = orbital_h * (self._lmax + 1) + degrees(self._lmax)[wave_h]
            shape = (basis.lmax + 1) ** 2 * (self._lmax + 1), len(self._harmonics_hc)
            angular_hlc = csr_array((own_factors, (rows, wave_h)), shape) @ self._harmonics_hc
            angular_hlc = angular_hlc.reshape(-1, self._lmax + 1, len(self._radii_c)).astype(np.float32)
            components_bk = (waves_bkl @ angular_hlc[basis.harmonic_a[first_b], :, centre_b, None])[:, :, 0]
            shares_nl[:, degrees(len(SHELLS) - 1)[h]] += np.square(vectors_na @ components_bk).sum(axis=1)
        return shares_nl


def _needed(system: System, k: Array) -> Array:
    """The wavenumbers that hold the filled orbitals of all atoms."""
    filled = [
        f for one in system.species for f, electrons in zip(one.orbitals, one.populations, strict=True) if electrons
    ]
    tails_Rk = np.cumsum((transform(filled, k) * k)[:, ::-1] ** 2, axis=1)[:, ::-1]
    return k[: np.sum(tails_Rk > _UNRESOLVED * tails_Rk[:, :1], axis=1).max()]
