"""Points and directions in the frame of the structure, as the values of keys."""

import math
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator

from mpi_tddft.settings.values import Vector

_FARTHEST_A = 1e4
"""Retardation, which is left out, decides the result long before that."""


def _not_zero(direction: tuple[float, ...]) -> tuple[float, ...]:
    if not any(direction):
        raise ValueError("a zero vector has no direction. Give one such as [0, 0, 1]")
    return direction


def _near(point: tuple[float, ...]) -> tuple[float, ...]:
    if math.hypot(*point) > _FARTHEST_A:
        raise ValueError(f"this point lies over {_FARTHEST_A:g} Å from the origin. Give one nearer to the particle")
    return point


def at_most(most: int, things: str) -> Callable[[Any], Any]:
    """A validator for a list of points, in which one point stands for a list of one."""

    def check(points: Any) -> Any:
        if not isinstance(points, list | tuple):
            raise ValueError("give a list of points, with decimal points, such as [[8, 0, 0], [12.5, 0, 0]]")
        if points and all(isinstance(entry, int | float) for entry in points):
            return [points]
        if len(points) > most:
            raise ValueError(f"these are {len(points)} {things}, and a job takes {most}. Share them among several jobs")
        return points

    return check


Point = Annotated[Vector, AfterValidator(_near)]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
