"""The table `beam`: every key with its default, its range and its meaning."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mpi_tddft.settings.points import Direction, Point, at_most
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Real, Whole

MAX_PATHS = 64


def _positive(energy_keV: float) -> float:
    if energy_keV <= 0:
        raise ValueError("the electrons' kinetic energy must be positive. Microscopes use 30 to 300 keV")
    return energy_keV


class BeamInput(Table):
    """Fast electrons that pass the particle on straight paths. Without points there is no beam."""

    energy_keV: Annotated[Real, AfterValidator(_positive)] = Field(
        default=100.0, le=1e6, description="The kinetic energy of the electrons."
    )
    direction: Direction = Field(default=(0.0, 0.0, 1.0), description="Of all paths, in the frame of the structure.")
    points_A: Annotated[tuple[Point, ...], BeforeValidator(at_most(MAX_PATHS, "paths"))] = Field(
        default=(), description="A point on each path, in the frame of the structure."
    )
    scan_paths: Annotated[Whole, Field(ge=2, le=MAX_PATHS)] | None = Field(
        default=None, description="A line scan: so many paths in even steps from the first of two points to the second."
    )

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if self.model_fields_set and "points_A" not in self.model_fields_set:
            raise ValueError("the beam has no path. Give a point on each, as in points_A = [[8, 0, 0]]")
        if self.scan_paths and len(self.points_A) != 2:
            raise ValueError(f"scan_paths needs the two ends of the scan in points_A, which has {len(self.points_A)}")
        return self
