"""Dyson's equation (1 - χ0 K) δn = χ0 d at one frequency, with the exact g of every pair, and GMRES on it.

For any δn with the residual r = χ0 (d + K δn) - δn, the error of

    α[δn] = -<d|χ0|d + K δn> - <K δn|r>

is -<K r|(1 - χ0 K)⁻¹ r>, which is quadratic in r.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.parallel.krylov import solve_krylov
from mpi_tddft.solvers.problem import Sector


def as_parts(vector: Array) -> Array:
    return np.array([vector.real, vector.imag], np.float32)


def as_complex(parts_z: Array | Sequence[Array]) -> Array:
    return parts_z[0] + 1j * parts_z[1].astype(float)


@dataclass(frozen=True, eq=False)
class Trial:
    """What follows from one δn."""

    induced_zt: Array
    """The pairs' share of χ0 (d + K δn)."""
    residual_m: Array
    alpha: complex


class Dyson:
    """Its vectors are complex, and go through the maps as a block of two real ones."""

    def __init__(self, sector: Sector, frequency: complex) -> None:
        self._sector = sector
        self.steps = 0
        """Of GMRES, so far."""
        transitions = sector.transitions
        self._poles_t = transitions.poles(frequency, transitions.gaps_t.astype(float)).astype(np.complex64)

    def interact(self, density_m: Array) -> Array:
        return as_complex(self._sector.space.interact(as_parts(density_m)))

    def induced(self, potential_m: Array) -> Array:
        """g γ of a potential, as [real and imaginary part, pair]."""
        real_t, imaginary_t = self._sector.amplitudes(as_parts(potential_m))
        return as_parts(self._poles_t * (real_t + 1j * imaginary_t))

    def respond(self, potential_m: Array) -> Array:
        """χ0 on a potential."""
        return as_complex(self._sector.densities(self.induced(potential_m)))

    def dot(self, one_m: Array, two_m: Array) -> complex:
        return complex(self._sector.team.sum(np.array([one_m @ two_m], complex))[0])

    def norm(self, vector_m: Array) -> float:
        return float(np.sqrt(self.dot(vector_m.conj(), vector_m).real))

    def trial(self, drive_m: Array, density_m: Array) -> Trial:
        potential_m = self.interact(density_m)
        induced_zt = self.induced(drive_m + potential_m)
        response_m = as_complex(self._sector.densities(induced_zt))
        residual_m = response_m - density_m
        return Trial(induced_zt, residual_m, -self.dot(drive_m, response_m) - self.dot(potential_m, residual_m))

    def correction(self, residual_m: Array, tolerance: float, steps: int) -> Array:
        """(1 - χ0 K)⁻¹ r, to `tolerance` times r or as far as so many steps of GMRES get."""
        if not self.norm(residual_m) > 0:  # nothing to do, or not a number
            return np.zeros_like(residual_m)

        def counted(potential_m: Array) -> Array:
            self.steps += 1
            return self.respond(potential_m)

        return solve_krylov({"Kernel": self.interact, "Chi0": counted}, residual_m, tolerance, steps, self._sector.team)
