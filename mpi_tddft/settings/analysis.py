"""The table `analysis`: every key with its default, its range and its meaning."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from mpi_tddft.settings import values
from mpi_tddft.settings.points import Point, at_most
from mpi_tddft.settings.states import orbital_name
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Distinct, Listed, Real, Whole, Window, choice

PARTIALS = ("layer", "occupied_l", "product_l", "orbital_l", "atom", "species", "site")
MAX_FIELD_POINTS = 256
CUBES = ("density", "potential", "enhancement")
DETAILED = ("densities_eV", "transitions_eV", "hot_carriers_eV")
"""The keys that list photon energies."""
AtomNumbers = Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], Field(min_length=1), Listed, Distinct]


class AnalysisInput(Table):
    """What to derive from the response."""

    partials: Annotated[tuple[Annotated[str, BeforeValidator(choice(*PARTIALS))], ...], Listed, Distinct] = Field(
        default=PARTIALS[:4], description=f"The families of partial cross sections, of {', '.join(PARTIALS)}."
    )
    groups: dict[Annotated[str, AfterValidator(values.group_name)], AtomNumbers] = Field(
        default={}, description="Named lists of atom numbers, from 1. Each gets a partial cross section."
    )
    plasmon_window_eV: Window = Field(default=(1.0, 5.0), description="Where to look for the plasmon.")
    interband_window_eV: Window = Field(default=(5.0, 8.0), description="Where to look for the interband maximum.")
    densities_eV: Annotated[tuple[Real, ...], Listed, Distinct] = Field(
        default=(), description="Energies at which to write the induced density, potential and field enhancement."
    )
    transitions_eV: Annotated[tuple[Real, ...], Listed, Distinct] = Field(
        default=(), description="Energies at which to write a transition contribution map."
    )
    hot_carriers_eV: Annotated[tuple[Annotated[Real, Field(gt=0)], ...], Listed, Distinct] = Field(
        default=(), description="Photon energies at which to write the distributions of hot holes and electrons."
    )
    orbitals: Annotated[tuple[Annotated[str, BeforeValidator(orbital_name)], ...], Listed, Distinct] = Field(
        default=(), description="Kohn-Sham orbitals to write as cubes, by names such as HOMO-1 and LUMO."
    )
    cube_spacing_A: Real = Field(default=0.2, ge=0.02, le=2, description="The spacing of cube files.")
    cubes: Annotated[tuple[Annotated[str, BeforeValidator(choice(*CUBES))], ...], Listed, Distinct] = Field(
        default=CUBES, description=f"The quantities that get cube files, of {', '.join(CUBES)}."
    )
    slice_only: bool = Field(default=False, description="Give each density on one plane, with no cube files.")
    field_points_A: Annotated[tuple[Point, ...], BeforeValidator(at_most(MAX_FIELD_POINTS, "points"))] = Field(
        default=(), description="Points at which to give the field against the energy, with the groups' charges."
    )
    c6: bool = Field(default=False, description="Also give the van der Waals coefficient of two such particles.")
