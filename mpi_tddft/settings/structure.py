"""The table `structure`: every key with its default, its range and its meaning."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from mpi_tddft.settings import values
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Element, File, Real, Whole


def _formula(value: str) -> str:
    from mpi_tddft.structure.moieties import hill_of

    return hill_of(value)


def _or_auto(value: Any, number: Callable[[Any], float]) -> float | Literal["auto"]:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    if isinstance(value, str) and value.strip().isalpha():
        raise ValueError('give a length in Å, or "auto" for that of the element')
    return number(value)


if TYPE_CHECKING:
    LengthOrAuto = float | Literal["auto"]
else:  # a union would report a wrong number twice, once for each of its members
    LengthOrAuto = Annotated[Real, Field(ge=1, le=10), WrapValidator(_or_auto), PlainSerializer(lambda value: value)]


class StructureInput(Table):
    """The atoms."""

    mackay: Annotated[str, AfterValidator(values.label)] | None = Field(
        default=None, description="A label SnLk: the outer k layers of the n-layer Mackay icosahedron."
    )
    file: File | None = Field(default=None, description="A structure file, in place of `mackay`.")
    elements: dict[Annotated[str, BeforeValidator(str)], Annotated[str, AfterValidator(values.species)]] = Field(
        default={}, description='The element of a name or type in the file, such as { 1 = "Ag", X = "Ag.ghost" }.'
    )
    molecule: Annotated[str, AfterValidator(_formula)] | None = Field(
        default=None, description="The formula of the molecule to take from a crystal. Unset, that with most electrons."
    )
    element: Element = Field(default="Ag", description="The element of a Mackay particle.")
    lattice_constant_A: LengthOrAuto = Field(
        default=4.0, description='The fcc lattice constant that sizes a Mackay particle, or "auto" for the element\'s.'
    )
    ghosts: bool = Field(
        default=False, description="Add a layer of ghost orbitals outside and in cavities. True with `mackay`."
    )
    charge: Real = Field(
        default=0.0, ge=-1000, le=1000, description="The net charge; 1 removes an electron. Unset, the file's."
    )
    relax: bool = Field(default=False, description="Relax the atoms first, with ghosts fixed and symmetry kept.")
    max_force_eV_A: Real = Field(default=0.02, gt=0, le=10, description="A relaxation stops below this force.")
    max_relax_steps: Whole = Field(default=200, ge=1, le=100_000, description="The most steps of a relaxation.")
    symmetry: bool = Field(default=True, description="Use mirror and rotation symmetry, with any ground state.")

    @property
    def own_charge(self) -> float | None:
        """The charge if the job sets it, even to zero. It then replaces that of the file."""
        return self.charge if self.charge or "charge" in self.model_fields_set else None

    @model_validator(mode="before")
    @classmethod
    def _ghosts_round_mackay(cls, data: Any) -> Any:
        return {"ghosts": True} | data if isinstance(data, dict) and data.get("mackay") else data
