"""The table `structure`: every key with its default, its range and its meaning."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from mpi_tddft.settings import values
from mpi_tddft.settings.particle import AdsorbateInput, AtomsText, CoreInput, Length, Shape, Shares, Site
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Element, File, Real, Whole


def _formula(value: str) -> str:
    from mpi_tddft.structure.moieties import hill_of

    return hill_of(value)


def _slice(value: Any) -> str:
    from mpi_tddft.structure.frames import as_slice

    as_slice(str(value))
    return "".join(str(value).split())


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
    atoms: AtomsText | None = Field(default=None, description="The text of an XYZ file, or in Python ASE's `Atoms`.")
    shape: Shape | None = Field(default=None, description="A close-packed particle, in place of `mackay`.")
    diameter_A: Length | None = Field(default=None, description="The shape gets the closed size nearest to this.")
    length_A: Length | None = Field(default=None, description="Of a rod, between its end nuclei along z.")
    core: CoreInput | None = Field(default=None, description="Inner layers of another element.")
    alloy: Shares = Field(default={}, description="The shares of the metal atoms that other elements replace.")
    seed: Whole = Field(default=1, ge=0, lt=2**32, description="Chooses the sites of an alloy.")
    facing: Site | None = Field(default=None, description="Turn the particle so that such a site looks along +z.")
    dimer_gap_A: Length | None = Field(
        default=None, description="Add a mirror copy along z, with this distance between the nearest planes of nuclei."
    )
    adsorbate: AdsorbateInput | None = Field(default=None, description="A molecule on a corner, an edge or a face.")
    elements: dict[Annotated[str, BeforeValidator(str)], Annotated[str, AfterValidator(values.species)]] = Field(
        default={}, description='The element of a name or type in the file, such as { 1 = "Ag", X = "Ag.ghost" }.'
    )
    molecule: Annotated[str, AfterValidator(_formula)] | None = Field(
        default=None, description="The formula of the molecule to take from a crystal. Unset, that with most electrons."
    )
    frames: Annotated[str, BeforeValidator(_slice)] | None = Field(
        default=None, description='A slice of the file\'s frames, such as "100::50". The results are their mean.'
    )
    element: Element = Field(default="Ag", description="The element of a Mackay particle or a shape.")
    lattice_constant_A: LengthOrAuto = Field(
        default=4.0, description='The fcc lattice constant, or "auto" for the element\'s, as with `shape`.'
    )
    ghosts: bool = Field(
        default=False, description="Add ghost orbitals outside and in cavities. True with `mackay` and `shape`."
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

    @property
    def is_read(self) -> bool:
        """Whether the atoms are read, from a file or a text, and not built."""
        return bool(self.file or self.atoms)

    @property
    def is_modified(self) -> bool:
        """Whether any key makes more of the particle than its source gives."""
        return bool(self.core or self.alloy or self.facing or self.adsorbate or self.dimer_gap_A)

    @property
    def files(self) -> list[Path]:
        return [file for file in (self.file, self.adsorbate and self.adsorbate.file) if isinstance(file, Path)]

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_built_particles(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("shape"):
            return {"ghosts": True, "lattice_constant_A": "auto"} | data
        return {"ghosts": True} | data if isinstance(data, dict) and data.get("mackay") else data

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if not self.shape:
            return self
        if self.diameter_A is None:
            raise ValueError(f"the {self.shape} needs a size. Set structure.diameter_A")
        if self.shape != "rod" and self.length_A:
            raise ValueError(f"length_A is that of a rod, and has no effect on the {self.shape}. Remove it")
        if self.shape == "rod" and (self.length_A or 0) < self.diameter_A:
            raise ValueError(f"a rod needs a structure.length_A of at least its diameter, {self.diameter_A:g} Å")
        if self.shape == "rod" and self.facing:
            raise ValueError("a rod lies along z, so facing cannot turn it. Remove that key")
        return self

    @model_validator(mode="after")
    def _check_core(self) -> Self:
        if self.core and self.diameter_A and self.core.diameter_A >= self.diameter_A:
            raise ValueError(
                f"a core of {self.core.diameter_A:g} Å does not fit in a particle of {self.diameter_A:g} Å. "
                "Lower structure.core.diameter_A, or raise structure.diameter_A"
            )
        if self.core and self.mackay and len(set(self.mackay[1:].split("L"))) > 1:
            raise ValueError(f"{self.mackay} is hollow, so it has no core. Remove structure.core, or fill the particle")
        return self
