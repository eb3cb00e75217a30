"""GLLB-SC on the mesh. For each spin, with n and the sum both including the partial core,

    v = 2 ε_x + K Σ f √(ε_ref - ε) |ψ|² / n + v_c

The sum is one more density, from a density matrix with weights. No energy has this potential as its derivative, so
there are no forces, and the response takes the kernel of the LDA.
"""

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.grids.scf_grid import ScfGrid
from mpi_tddft.grids.spheres import superpose
from mpi_tddft.terms.term import Contribution, Electrons, Evaluate, Model, States, Term
from mpi_tddft.xc import gllb
from mpi_tddft.xc.functionals import functional
from mpi_tddft.xc.on_mesh import xc_potential

_OPEN = 0.07
"""A channel counts as metallic once Σ p (1 - p) is well above this, with p a level's filled share."""
_THIN = 1e-10
"""The potential fades out below this density, as that of the free atom does."""
_KAPPA, _MU = 0.804, 10 / 81
"""Of PBEsol's exchange: ε_x = -(3 k_F / 4π) (1 + κ - κ / (1 + μ s² / κ)), with s = |∇n| / (2 k_F n)."""


def reference_level(heights_n: Array, filled_n: Array) -> float:
    """ε_ref from the Fermi level: zero in a metal, and the highest filled level where there is a gap.

    `filled_n` runs from 0 to 1. The change from one to the other is smooth, or an SCF could swing between them.
    """
    highest = heights_n[heights_n <= 0].max() if (heights_n <= 0).any() else 0.0
    return float(highest * np.exp(-((filled_n @ (1 - filled_n) / _OPEN) ** 2)))


def level_weights(states: States) -> list[Array]:
    """√(ε_ref - ε) of every level. Each spin has its own ε_ref."""
    channels = len(states.density_ue)
    weights_q = []
    irreps = len(states.heights_q) // channels
    for own in (slice(u * irreps, (u + 1) * irreps) for u in range(channels)):
        filled_n = np.concatenate(states.occupations_q[own]) * channels / 2
        reference = reference_level(np.concatenate(states.heights_q[own]), filled_n)
        weights_q += [gllb.root(reference - heights_n) for heights_n in states.heights_q[own]]
    return weights_q


class GllbSc(Term):
    name = "gllb"
    scf_share = 0.7  # a second density in each step, and more steps. Measured on Ag309

    @staticmethod
    def applies(model: Model) -> bool:
        return model.functional is not None and model.functional.uses_levels

    def in_scf(self, grid: ScfGrid) -> Evaluate:
        mesh = grid.mesh
        system = grid.system
        core_g = superpose(mesh, system.cores, dtype=np.float32)
        core_sum_g = superpose(mesh, system.spheres([one.core_response for one in system.species]), dtype=np.float32)

        def evaluate(electrons: Electrons) -> Contribution:
            channels = len(electrons.density_ug)
            states = electrons.states
            density_ug = electrons.density_ug + core_g / channels
            _, potential_ug = xc_potential(mesh, functional(gllb.CORRELATION), density_ug, grid.third)
            weighted_ue = states.weighted_density(level_weights(states)) if states else None
            for u, potential_g in enumerate(potential_ug):
                # A spin's exchange is that of an unpolarized gas with twice its density.
                density_g = channels * density_ug[u]
                if weighted_ue is None:  # the first guess has no states, and takes the uniform gas's k_F / 2π
                    sum_g = density_g * np.cbrt(3 * np.pi**2 * density_g) / (2 * np.pi * gllb.K)
                else:
                    sum_g = channels * grid.orbitals.density(weighted_ue[u], 0) + core_sum_g
                squares_g = sum(slope_g**2 for slope_g in mesh.gradient(density_g, 0))
                fields = (np.asarray(field, np.float32).ravel() for field in (density_g, squares_g, gllb.K * sum_g))
                potential_g += exchange_potential(*fields).reshape(mesh.shape)
            return Contribution(0.0, potential_ug)

        return evaluate


@njit(cache=True, nogil=True, fastmath=True)
def exchange_potential(density_g: Array, squares_g: Array, response_g: Array) -> Array:
    """2 ε_x + response / n, from n and |∇n|²."""
    potential_g = np.zeros_like(density_g)
    for g in range(len(density_g)):
        density = np.float64(density_g[g])
        if density > _THIN / 100:
            fermi = np.cbrt(3 * np.pi**2 * density)
            enhancement = 1 + _KAPPA - _KAPPA / (1 + _MU / _KAPPA * squares_g[g] / (2 * fermi * density) ** 2)
            whole = -3 * fermi / (2 * np.pi) * enhancement + max(response_g[g], 0.0) / density
            potential_g[g] = whole * density**2 / (density**2 + _THIN**2)
    return potential_g
