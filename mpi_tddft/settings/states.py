"""The table `states`: every key with its default, its range and its meaning."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Distinct, Listed, Real, Whole


def orbital_name(value: Any) -> str:
    """In any case, and with a typeset minus or with spaces."""
    match = re.fullmatch(r"(HOMO|LUMO)([-+]\d{1,7})?", re.sub("[−–]", "-", "".join(str(value).split())).upper())
    if not match:
        raise ValueError("name an orbital by its place from the gap, as in HOMO-1, HOMO, LUMO or LUMO+2")
    offset = int(match[2] or 0)
    return f"{match[1]}{offset:+d}" if offset else match[1]


class StatesInput(Table):
    """The lowest excited states, one by one. Without `count` or `below_eV` there are none."""

    count: Annotated[Whole, Field(ge=1)] | None = Field(
        default=None, description="The lowest so many states, singlets and triplets together."
    )
    below_eV: Annotated[Real, Field(gt=0, le=1e6)] | None = Field(
        default=None, description="All states below this energy."
    )
    triplets: bool = Field(default=False, description="Also the triplets of a closed shell.")
    pictures: Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], Listed, Distinct] = Field(
        default=(), description="The states, from 1, whose natural transition orbitals and densities are written."
    )
    tolerance_eV: Real = Field(
        default=1e-3, ge=1e-4, le=0.1, description="The largest residual, which bounds the error of an energy."
    )

    @property
    def wanted(self) -> bool:
        return bool(self.count or self.below_eV)

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.count and self.below_eV:
            raise ValueError("count and below_eV each choose the states. Keep one of them")
        if not self.wanted and self.model_dump(exclude_defaults=True):
            raise ValueError("no states are chosen. Give their number, as in count = 20, or below_eV = 3.0")
        if self.count and max(self.pictures, default=0) > self.count:
            raise ValueError(f"pictures names state {max(self.pictures)}, but count is {self.count}. Raise count")
        return self
