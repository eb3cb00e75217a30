"""The table `response`: every key with its default, its range and its meaning."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mpi_tddft.arrays import Array
from mpi_tddft.settings import values
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Real, Whole, choice

MAX_FREQUENCIES = 100_001
TIGHTEST_TOLERANCE = 2e-5
"""The error that single precision leaves in α. Below it, whether a solver stops is left to chance."""


class ResponseInput(Table):
    """The spectrum."""

    enabled: bool = Field(default=True, description="False stops after the ground state.")
    kernel: Annotated[str, AfterValidator(values.kernel_name)] | None = Field(
        default=None, description="A functional, RPA or none. Default: the ground state's functional."
    )
    start_eV: Real = Field(default=0.0, ge=0, le=1000, description="The first energy.")
    stop_eV: Real = Field(default=10.0, ge=0, le=1000, description="The last energy, included.")
    step_eV: Real = Field(default=0.05, ge=1e-6, le=1000, description="The distance between energies.")
    broadening_eV: Real = Field(default=0.08, ge=1e-6, le=10, description="The imaginary part of the frequency.")
    directions: Annotated[str, BeforeValidator(values.directions)] = Field(
        default="xyz", description="The directions of the applied field."
    )
    tolerance: Real = Field(
        default=1e-3, gt=0, lt=1, description="The largest estimated error of energy * Im(alpha), over its peak."
    )
    solver: Annotated[str, BeforeValidator(choice("subspace", "gmres", "casida"))] = Field(
        default="subspace", description="subspace (all energies at once), gmres (one by one) or casida (dense)."
    )
    representation: Annotated[str, BeforeValidator(choice("products", "grid"))] = Field(
        default="products", description="Densities in the product basis, or on a grid as an exact check."
    )
    max_iterations: Whole = Field(default=1000, ge=1, le=1_000_000, description="The most iterations of a solve.")
    grid_spacing_A: Annotated[Real, Field(ge=0.02, le=1)] | None = Field(
        default=None, description="The spacing of the grid representation. Default: chosen from the orbitals."
    )
    product_accuracy: Annotated[str, BeforeValidator(choice("normal", "high"))] = Field(
        default="normal", description="The size of the product basis: normal or high."
    )
    merge_states: bool = Field(
        default=True, description="In a large particle, merge the empty states that cannot resonate."
    )
    circular_dichroism: bool = Field(default=False, description="Also give the rotatory strength and Δε.")

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.stop_eV < self.start_eV:
            raise ValueError(f"stop_eV = {self.stop_eV:g} lies below start_eV = {self.start_eV:g}. Raise stop_eV")
        if self._count() > MAX_FREQUENCIES:
            raise ValueError(
                f"these settings give {self._count():,} frequencies, and the limit is {MAX_FREQUENCIES:,}. "
                "Raise step_eV or narrow the range"
            )
        return self

    @model_validator(mode="after")
    def _check_dichroism(self) -> Self:
        if self.circular_dichroism and self.directions != "xyz":
            raise ValueError(
                f'circular_dichroism is the mean over all orientations, which directions = "{self.directions}" '
                "does not give. Remove directions"
            )
        return self

    @property
    def reachable_tolerance(self) -> float:
        """That to which the solvers work."""
        return max(self.tolerance, TIGHTEST_TOLERANCE)

    def _count(self) -> int:
        return math.floor((self.stop_eV - self.start_eV) / self.step_eV + 1e-6) + 1

    def energies_eV(self) -> Array:
        """Equal steps from the start, as far as the stop."""
        import numpy as np

        return np.round(self.start_eV + self.step_eV * np.arange(self._count()), 10)
