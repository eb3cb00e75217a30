"""Circular dichroism, from the magnetic dipole that an electric field induces. It needs no solve of its own.

    Σ_n R_n / (ω_n² - z²) = (1/2c) Σ_x Σ_ia (f_i - f_a) <i|(r × ∇)_x|a> <i|v_x|a> / (Δ² - z²)

Here v_x is the screened potential of a field along x. An amplitude γ holds √(2Δ(f_i - f_a)), so the inner sum is the
response of an observer with the amplitudes γ[r × ∇] / 2Δ.

Moving the origin by d subtracts d × ∇. The responses to ∇ therefore tell how the spectrum depends on the origin.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from mpi_tddft.analysis.analysis import Reading
from mpi_tddft.analysis.dipoles import LightAnalysis
from mpi_tddft.arrays import Array
from mpi_tddft.findings.dichroism import Dichroism
from mpi_tddft.orbitals.pair_operators import moving_blocks, tabulate_pairs
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.solvers.problem import Solution
from mpi_tddft.solvers.sector import Sector
from mpi_tddft.units import BOHR_A, HARTREE_EV, LIGHT_SPEED

_ROTATORY_CGS = 64604.8
"""The atomic unit of rotatory strength, (e a₀)², in 10⁻⁴⁰ cgs."""
_SHIFT = 1 / BOHR_A
"""The shift of the origin whose effect is reported."""


def achirality(point_group_oxx: Array) -> str:
    """The improper operation that makes a particle its own mirror image, in words. Empty for a chiral one."""
    traces_o = np.trace(point_group_oxx[np.linalg.det(point_group_oxx) < 0], axis1=1, axis2=2)
    if not len(traces_o):
        return ""
    names = {-3: "a centre of inversion", 1: "a mirror plane"}
    found = [name for trace, name in names.items() if np.isclose(traces_o, trace, atol=1e-3).any()]
    return f"the particle has {found[0] if found else 'an axis of improper rotation'}, so it is its own mirror image"


class CircularDichroism(LightAnalysis):
    """Under proper rotations r × ∇ turns as r does, so an irrep holds the same components of both."""

    @staticmethod
    def wanted(job: Job) -> bool:
        return job.response.circular_dichroism

    @cached_property
    def _zero_because(self) -> str:
        return achirality(self.state.symmetry.point_group_oxx)

    def observers(self, sector: Sector) -> Iterator[Array]:
        """The irrep's components of r × ∇, and then those of ∇."""
        if self._zero_because:
            return
        symmetry, axes = self.state.symmetry, self.directions.axes_q[sector.irrep]
        blocks = partial(moving_blocks, symmetry.rotation_xx @ (self.origin_x - symmetry.origin_x))
        operators_ve = tabulate_pairs(self.state.pairs, sector.space.pairs_p, blocks, 6)[axes + [3 + x for x in axes]]
        operators_vue = np.repeat(operators_ve[:, None], self.state.channels, axis=1)
        yield sector.transitions.amplitudes(operators_vue, transpose_sign=-1) / (2 * sector.transitions.gaps_t)

    def read(self, sector: Sector, solution: Solution) -> Array:
        """The responses [energy, solved axis, r × ∇ or ∇, component] in the symmetry frame."""
        responses = np.zeros((len(sector.energies_w), 3, 2, 3), complex)
        components = self.directions.axes_q[sector.irrep]
        for d, axis in enumerate(() if self._zero_because else self.axes(sector)):
            responses[:, axis][:, :, components] = solution.observed_wdP[:, d].reshape(-1, 2, len(components))
        return responses

    def assemble(self, readings: list[Reading], world: Team) -> dict[str, Any]:
        if not readings:
            return {}
        solved, energies_w = (
            self.on_spectrum(readings, [one.value for one in readings]),
            self.job.response.energies_eV(),
        )
        # The density of rotatory strength is (2ω/π) Im of the sum above.
        factors_w = energies_w / HARTREE_EV / (np.pi * LIGHT_SPEED) * _ROTATORY_CGS / HARTREE_EV
        angular_wxx, gradient_wxx = (factors_w[:, None, None] * self._tensor(solved[:, :, n].imag) for n in (0, 1))
        rotatory_w = np.trace(angular_wxx, axis1=1, axis2=2)
        # Σ_x (d × ∇)_x is d times the vector that the antisymmetric part of the tensor stands for.
        slopes_w = np.linalg.norm(gradient_wxx - gradient_wxx.mT, axis=(1, 2)) / np.sqrt(2)
        shift = float(_SHIFT * slopes_w.max() / np.abs(rotatory_w).max()) if rotatory_w.any() else 0.0
        return {"dichroism": Dichroism(energies_w, rotatory_w, self.origin_x * BOHR_A, shift, self._zero_because)}

    def _tensor(self, solved_wxx: Array) -> Array:
        """[energy, direction of the field, component] in the user's frame, from the solved axes."""
        symmetry, whole_wxx = self.state.symmetry, np.zeros_like(solved_wxx)
        for direction, images in self.directions.images.items():
            for image in images:
                turn_xx = symmetry.point_group_oxx[image.operation].T @ symmetry.rotation_xx
                whole_wxx[:, "xyz".index(direction)] += image.factor * solved_wxx[:, image.axis] @ turn_xx
        return whole_wxx
