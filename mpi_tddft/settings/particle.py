"""The values of the keys that build a particle: its shape, its core, its alloy and its adsorbate."""

import io
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Element, File, Real, Vector, Whole, choice

SHAPES = (
    "icosahedron",
    "decahedron",
    "cuboctahedron",
    "octahedron",
    "truncated_octahedron",
    "cube",
    "tetrahedron",
    "sphere",
    "rod",
)
Shape = Annotated[str, BeforeValidator(choice(*SHAPES))]
Site = Annotated[str, BeforeValidator(choice("corner", "edge", "face"))]
Length = Annotated[Real, Field(gt=0, le=10_000)]


def _shares(shares: dict[str, float]) -> dict[str, float]:
    if (total := sum(shares.values())) > 1 + 1e-9:
        raise ValueError(f"the shares add up to {total:g}, which is above 1. Give fractions: a quarter is 0.25")
    return shares


def _direction(vector: tuple[float, float, float]) -> tuple[float, float, float]:
    if not any(vector):
        raise ValueError("a direction cannot be zero")
    return vector


def _as_text(value: Any) -> Any:
    """ASE's `Atoms` as extended XYZ, so that a job holds all of its input and can be stored."""
    if isinstance(value, str):
        return value
    import ase.io

    from mpi_tddft.structure.files import from_atoms, to_atoms

    if not isinstance(value, ase.Atoms):
        raise ValueError("give the text of an XYZ file or, in Python, ASE's Atoms")
    text = io.StringIO()
    ase.io.write(text, to_atoms(from_atoms(value, source="the Atoms")), format="extxyz", parallel=False)
    return text.getvalue()


Shares = Annotated[dict[Element, Annotated[Real, Field(ge=0)]], AfterValidator(_shares)]
AtomsText = Annotated[str, Field(min_length=1), BeforeValidator(_as_text)]


class CoreInput(Table):
    """The inner layers of a particle."""

    element: Element
    diameter_A: Length


class AdsorbateInput(Table):
    """A molecule on the particle."""

    file: File
    atom: Whole = Field(default=1, ge=1, description="The atom that binds, counted from 1.")
    site: Site = "corner"
    towards: Annotated[Vector, AfterValidator(_direction)] = Field(
        default=(0.0, 0.0, 1.0), description="Of all such sites, the one that looks most nearly this way is taken."
    )
    distance_A: Length | None = Field(
        default=None, description="From that atom to the nearest metal atoms. Unset, the molecule just touches."
    )
