"""The table `raman`: every key with its default, its range and its meaning."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, PlainSerializer, WrapValidator, model_validator

from mpi_tddft.settings import values
from mpi_tddft.settings.analysis import AtomNumbers
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Distinct, Listed, Real

DRAWING_KEYS = ("temperature_K", "width_cm")
"""These shape the broadened spectrum alone, so a finished job can be run again with others."""


def _or_group(value: Any, numbers: Callable[[Any], tuple[int, ...]]) -> str | tuple[int, ...]:
    is_name = isinstance(value, str) and any(letter.isalpha() for letter in value)
    return values.group_name(value) if is_name else numbers(value)


if TYPE_CHECKING:
    NumbersOrGroup = str | tuple[int, ...]
else:  # a union would report a wrong number twice, once for each of its members
    NumbersOrGroup = Annotated[AtomNumbers, WrapValidator(_or_group), PlainSerializer(lambda value: value)]

Lasers = Annotated[tuple[Annotated[Real, Field(ge=0, le=1000)], ...], Field(max_length=256), Listed, Distinct]


class RamanInput(Table):
    """Vibrations, with their Raman and infrared intensities."""

    laser_eV: Lasers | None = Field(
        default=None, description="The lasers' photon energies. 0 is the static limit, and [] gives infrared alone."
    )
    atoms: NumbersOrGroup | None = Field(
        default=None, description="The atoms that move: a group's name, or their numbers from 1. Unset, all."
    )
    step_A: Real = Field(default=0.01, ge=0.001, le=0.1, description="How far each atom is moved, to either side.")
    temperature_K: Real = Field(default=300.0, ge=0, le=10_000, description="Of the broadened Stokes spectrum.")
    width_cm: Real = Field(default=10.0, ge=0.5, le=500, description="The full width of its bands at half height.")

    @property
    def enabled(self) -> bool:
        return self.laser_eV is not None

    @model_validator(mode="after")
    def _check_lasers(self) -> Self:
        if not self.enabled and (others := self.model_dump(exclude_defaults=True)):
            raise ValueError(
                f"{next(iter(others))} has no effect without laser_eV. List the lasers' energies, "
                "or set laser_eV = [] for the infrared spectrum alone"
            )
        return self
