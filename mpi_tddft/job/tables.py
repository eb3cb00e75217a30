"""The tables of a job: every key with its default, its range and its meaning."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mpi_tddft.arrays import Array
from mpi_tddft.job import values
from mpi_tddft.job.values import CountOrAuto, Distinct, Element, File, Listed, Real, Vector, Whole, Window, choice

MAX_FREQUENCIES = 100_001
PARTIALS = ("layer", "occupied_l", "product_l", "orbital_l", "atom", "species")


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class StructureInput(Table):
    """The atoms."""

    mackay: Annotated[str, AfterValidator(values.label)] | None = Field(
        default=None, description="A label SnLk: the outer k layers of the n-layer Mackay icosahedron."
    )
    file: File | None = Field(default=None, description="A structure file that ASE reads, in place of `mackay`.")
    element: Element = Field(default="Ag", description="The element of a Mackay particle.")
    lattice_constant_A: Real = Field(
        default=4.0, ge=1, le=10, description="The fcc lattice constant that sizes a Mackay particle."
    )
    ghosts: bool = Field(
        default=False, description="Add a layer of ghost orbitals outside and in cavities. True with `mackay`."
    )
    charge: Real = Field(default=0.0, ge=-1000, le=1000, description="The net charge; 1 removes an electron.")
    relax: bool = Field(default=False, description="Relax the atoms first, with ghosts fixed and symmetry kept.")
    max_force_eV_A: Real = Field(default=0.02, gt=0, le=10, description="A relaxation stops below this force.")
    max_relax_steps: Whole = Field(default=200, ge=1, le=100_000, description="The most steps of a relaxation.")
    symmetry: bool = Field(default=True, description="Use mirror and rotation symmetry, with any ground state.")

    @model_validator(mode="before")
    @classmethod
    def _ghosts_round_mackay(cls, data: Any) -> Any:
        return {"ghosts": True} | data if isinstance(data, dict) and data.get("mackay") else data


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
    energy_shift_meV: Real = Field(
        default=50.0, ge=0.1, le=2000, description="The rise of an orbital's energy by confinement; less is longer."
    )
    split_norm: Real = Field(default=0.15, gt=0, lt=1, description="The norm in the tail that splits off a zeta.")
    mesh_cutoff_Ry: Real = Field(default=150.0, ge=10, le=5000, description="The plane-wave cutoff of the grid.")
    temperature_K: Real = Field(default=300.0, ge=0, le=50_000, description="The temperature of the Fermi smearing.")
    relativistic: bool | None = Field(
        default=None, description="Scalar relativity in generated pseudopotentials. Default: the element's own."
    )
    pseudopotentials: dict[Element, File] = Field(default={}, description="A .psf file for an element.")
    ion_files: dict[Annotated[str, AfterValidator(values.species)], File] = Field(
        default={}, description='An ion.xml file for an element, or for its ghost under a key such as "Ag.ghost".'
    )
    field_V_A: Vector = Field(default=(0.0, 0.0, 0.0), description="A static, uniform electric field.")
    max_iterations: Whole = Field(default=200, ge=1, le=100_000, description="The most SCF steps.")
    tolerance_eV: Real = Field(
        default=1e-3, gt=0, le=1, description="The SCF stops when no Hamiltonian element changes by more."
    )


class ResponseInput(Table):
    """The spectrum."""

    enabled: bool = Field(default=True, description="False stops after the ground state.")
    kernel: Annotated[str, AfterValidator(values.kernel_name)] | None = Field(
        default=None, description="A functional, RPA or none. Default: the ground state's functional."
    )
    start_eV: Real = Field(default=0.0, ge=0, le=1000, description="The first energy.")
    stop_eV: Real = Field(default=10.0, ge=0, le=1000, description="The last energy, included.")
    step_eV: Real = Field(default=0.05, ge=1e-6, le=1000, description="The distance between energies.")
    broadening_eV: Real = Field(default=0.08, ge=1e-6, le=10, description="The imaginary part of the frequency.")
    directions: Annotated[str, BeforeValidator(values.directions)] = Field(
        default="xyz", description="The directions of the applied field."
    )
    tolerance: Real = Field(
        default=1e-3, gt=0, lt=1, description="The largest estimated error of energy * Im(alpha), over its peak."
    )
    solver: Annotated[str, BeforeValidator(choice("subspace", "gmres", "casida"))] = Field(
        default="subspace", description="subspace (all energies at once), gmres (one by one) or casida (dense)."
    )
    representation: Annotated[str, BeforeValidator(choice("products", "grid"))] = Field(
        default="products", description="Densities in the product basis, or on a grid as an exact check."
    )
    max_iterations: Whole = Field(default=1000, ge=1, le=1_000_000, description="The most iterations of a solve.")
    grid_spacing_A: Annotated[Real, Field(ge=0.02, le=1)] | None = Field(
        default=None, description="The spacing of the grid representation. Default: chosen from the orbitals."
    )
    product_accuracy: Annotated[str, BeforeValidator(choice("normal", "high"))] = Field(
        default="normal", description="The size of the product basis: normal or high."
    )

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.stop_eV < self.start_eV:
            raise ValueError(f"stop_eV = {self.stop_eV:g} lies below start_eV = {self.start_eV:g}. Raise stop_eV")
        if self._count() > MAX_FREQUENCIES:
            raise ValueError(
                f"these settings give {self._count():,} frequencies, and the limit is {MAX_FREQUENCIES:,}. "
                "Raise step_eV or narrow the range"
            )
        return self

    def _count(self) -> int:
        return math.floor((self.stop_eV - self.start_eV) / self.step_eV + 1e-6) + 1

    def energies_eV(self) -> Array:
        """Equal steps from the start, as far as the stop."""
        import numpy as np

        return np.round(self.start_eV + self.step_eV * np.arange(self._count()), 10)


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
    cube_spacing_A: Real = Field(default=0.2, ge=0.02, le=2, description="The spacing of cube files.")


class ParallelInput(Table):
    """Ranks, threads and limits. None changes the results."""

    groups: Annotated[int | Literal["auto"], CountOrAuto] = Field(
        default="auto", description="The number of groups that share out the tasks. It must divide the ranks."
    )
    threads: Annotated[int | Literal["auto"], CountOrAuto] = Field(
        default="auto", description="Threads per rank. Default: the cores that the ranks leave."
    )
    memory_GB: Annotated[Real, Field(gt=0)] | None = Field(
        default=None, description="The memory of one node, in place of the detected limit."
    )
    wall_time_minutes: Annotated[Real, Field(gt=0)] | None = Field(
        default=None, description="Save and stop after this time. The same command then resumes."
    )
