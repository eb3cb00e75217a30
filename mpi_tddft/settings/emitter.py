"""The table `emitter`: every key with its default, its range and its meaning."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from mpi_tddft.settings.points import Direction, Point, at_most
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Real

MAX_PLACES = 64


class EmitterInput(Table):
    """A point dipole, at one place after another. Without points there is no emitter."""

    points_A: Annotated[tuple[Point, ...], BeforeValidator(at_most(MAX_PLACES, "places"))] = Field(
        default=(), description="The places of the emitter, in the frame of the structure."
    )
    direction: Direction = Field(default=(0.0, 0.0, 1.0), description="Of its dipole, in the frame of the structure.")
    intrinsic_yield: Real = Field(default=1.0, gt=0, le=1, description="Its quantum yield without the particle.")

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if self.model_fields_set and "points_A" not in self.model_fields_set:
            raise ValueError("the emitter has no place. Give one or several, as in points_A = [[0, 0, 8]]")
        return self
