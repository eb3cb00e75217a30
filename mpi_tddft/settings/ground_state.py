"""The table `ground_state`: every key with its default, its range and its meaning."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mpi_tddft.settings import values
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Element, File, Real, Vector, Whole, choice

if TYPE_CHECKING:
    from mpi_tddft.orbitals.species import Species


class GroundStateInput(Table):
    """Where the ground state comes from, and the settings of the built-in engine."""

    siesta: File | None = Field(default=None, description="The fdf file of a SIESTA run, in place of a structure.")
    saved: File | None = Field(
        default=None, description="A results folder or a ground_state.h5 to reuse, in place of a structure."
    )
    xc: Annotated[str, AfterValidator(values.functional_name)] = Field(
        default="WC", description="The functional: WC, PBE, PBEsol, PZ, or libxc names."
    )
    basis: Annotated[str, BeforeValidator(choice("SZ", "SZP", "DZ", "DZP", "TZP"))] = Field(
        default="DZP", description="The basis: SZ, SZP, DZ, DZP or TZP."
    )
    diffuse: bool = Field(default=False, description="Add the orbitals that a converged polarizability needs.")
    energy_shift_meV: Real = Field(
        default=50.0, ge=0.1, le=2000, description="The rise of an orbital's energy by confinement; less is longer."
    )
    split_norm: Real = Field(default=0.15, gt=0, lt=1, description="The norm in the tail that splits off a zeta.")
    mesh_cutoff_Ry: Real = Field(
        default=150.0, ge=10, le=5000, description="The plane-wave cutoff of the grid. Unset, hard elements raise it."
    )
    temperature_K: Real = Field(default=300.0, ge=0, le=50_000, description="The temperature of the Fermi smearing.")
    spin_polarized: bool = Field(default=False, description="Collinear spin, with one Fermi level for both channels.")
    unpaired_electrons: Whole | None = Field(
        default=None, ge=0, description="Fixes the excess of up over down electrons, and implies spin_polarized."
    )
    spin_orbit: bool = Field(
        default=False, description="Spin-orbit coupling, for a state without magnetization. It implies relativistic."
    )
    hubbard_eV: dict[Element, Annotated[Real, Field(ge=0, le=30)]] = Field(
        default={}, description="U − J for an element, on its valence shell of highest l."
    )
    relativistic: bool | None = Field(
        default=None, description="Scalar relativity in generated pseudopotentials. Default: the element's own."
    )
    pseudopotentials: dict[Element, File] = Field(default={}, description="A .psf, PSML or UPF file for an element.")
    ion_files: dict[Annotated[str, AfterValidator(values.species)], File] = Field(
        default={}, description='An ion.xml file for an element, or for its ghost under a key such as "Ag.ghost".'
    )
    field_V_A: Vector = Field(default=(0.0, 0.0, 0.0), description="A static, uniform electric field.")
    max_iterations: Whole = Field(default=200, ge=1, le=100_000, description="The most SCF steps.")
    tolerance_eV: Real = Field(
        default=1e-3, gt=0, le=1, description="The SCF stops when no Hamiltonian element changes by more."
    )

    @model_validator(mode="after")
    def _check_spin_orbit(self) -> Self:
        clashes = {
            "spin_polarized, since it is for a state without magnetization": self.spin_polarized,
            "unpaired_electrons, since it is for a state without magnetization": self.unpaired_electrons is not None,
            "hubbard_eV, which here knows no occupations of spinors": any(self.hubbard_eV.values()),
        }
        for clash in (text for text, is_set in clashes.items() if is_set and self.spin_orbit):
            raise ValueError(f"spin_orbit does not go with {clash}. Remove one of them")
        return self

    def mesh_cutoff(self, species: Iterable["Species"]) -> float:
        """The cutoff of the SCF's grid for these species, in Ry. Unset, it rises to what they need."""
        if "mesh_cutoff_Ry" in self.model_fields_set:
            return self.mesh_cutoff_Ry
        from ase.data import chemical_symbols

        from mpi_tddft.atom.hardness import needed_cutoff

        named = [(chemical_symbols[one.number], one) for one in species]
        needs = [
            needed_cutoff(one, self.pseudopotentials.get(name)) for name, one in named if name not in self.ion_files
        ]
        return max([self.mesh_cutoff_Ry, *needs])
