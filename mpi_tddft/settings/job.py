"""A whole job, and the rules that hold between its tables."""

from collections.abc import Callable
from typing import Any, Self

from pydantic import Field, ValidationInfo, model_serializer, model_validator

from mpi_tddft.settings.analysis import DETAILED, AnalysisInput
from mpi_tddft.settings.beam import BeamInput
from mpi_tddft.settings.emitter import EmitterInput
from mpi_tddft.settings.ground_state import GroundStateInput
from mpi_tddft.settings.medium import MediumInput
from mpi_tddft.settings.parallel import ParallelInput
from mpi_tddft.settings.raman import RamanInput
from mpi_tddft.settings.response import ResponseInput
from mpi_tddft.settings.states import StatesInput
from mpi_tddft.settings.structure import StructureInput
from mpi_tddft.settings.table import Table

SOURCES = (
    *(("structure", key) for key in ("mackay", "shape", "file", "atoms")),
    *(("ground_state", key) for key in ("siesta", "saved")),
)
_STRAIGHT = 0.1
"""The largest share of its energy that an electron of the beam may lose."""


class Job(Table):
    """A checked input. A dump leaves out the keys that do not apply, so it can be loaded again."""

    structure: StructureInput = Field(default_factory=StructureInput)
    ground_state: GroundStateInput = Field(default_factory=GroundStateInput)
    response: ResponseInput = Field(default_factory=ResponseInput)
    medium: MediumInput = Field(default_factory=MediumInput)
    beam: BeamInput = Field(default_factory=BeamInput)
    emitter: EmitterInput = Field(default_factory=EmitterInput)
    raman: RamanInput = Field(default_factory=RamanInput)
    states: StatesInput = Field(default_factory=StatesInput)
    analysis: AnalysisInput = Field(default_factory=AnalysisInput)
    parallel: ParallelInput = Field(default_factory=ParallelInput)

    @property
    def needs_kernel(self) -> bool:
        """For a spectrum, or for excited states."""
        return self.response.enabled or self.states.wanted

    def sources(self) -> list[str]:
        """The keys that give the atoms. There is none where the caller holds them."""
        return [f"{table}.{key}" for table, key in SOURCES if getattr(getattr(self, table), key) is not None]

    def _inapplicable(self) -> list[tuple[str, str]]:
        if self.structure.shape:
            return [("structure", key) for key in ("elements", "molecule")]
        if self.structure.mackay:
            return [("structure", key) for key in ("elements", "molecule", "diameter_A", "length_A")]
        if self.structure.is_read:
            return [("structure", key) for key in ("element", "lattice_constant_A", "diameter_A", "length_A", "core")]
        keys = [("structure", key) for key in StructureInput.model_fields if key != "symmetry"]
        keys += [("ground_state", key) for key in GroundStateInput.model_fields]
        return [key for key in keys if key not in SOURCES]

    @model_validator(mode="after")
    def _check_source(self, info: ValidationInfo) -> Self:
        if (info.context or {}).get("caller_has_atoms"):
            return self
        sources = self.sources()
        if not sources:
            raise ValueError(f"the job has no atoms. Set one of {', '.join(map('.'.join, SOURCES))}")
        if len(sources) > 1:
            raise ValueError(f"{' and '.join(sources)} each give the atoms. Keep one of them")
        for table, key in self._inapplicable():
            if key in getattr(self, table).model_fields_set:
                hint = ". To change the kernel, set response.kernel" if key == "xc" else ""
                raise ValueError(f"{table}.{key} has no effect, because {sources[0]} decides it. Remove it{hint}")
        return self

    @model_validator(mode="after")
    def _check_analysis(self) -> Self:
        start, stop = self.response.start_eV, self.response.stop_eV
        for key in DETAILED:
            for energy in getattr(self.analysis, key):
                if not self.response.enabled:
                    raise ValueError(f"analysis.{key} needs the response. Remove it, or set response.enabled = true")
                if not start <= energy <= stop:
                    raise ValueError(
                        f"analysis.{key} holds {energy:g} eV, outside the computed range of {start:g} to {stop:g} eV. "
                        "Choose an energy inside it, or change response.start_eV and response.stop_eV"
                    )
        return self

    @model_validator(mode="after")
    def _check_beam(self) -> Self:
        energy_eV, stop = 1000 * self.beam.energy_keV, self.response.stop_eV
        if self.beam.points_A and stop > _STRAIGHT * energy_eV:
            raise ValueError(
                f"an electron of {energy_eV:g} eV that loses {stop:g} eV does not keep a straight path. "
                f"Raise beam.energy_keV to {stop / _STRAIGHT / 1000:g} or more, or lower response.stop_eV"
            )
        return self

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        asked = {
            "analysis.field_points_A": self.analysis.field_points_A,
            "analysis.c6": self.analysis.c6,
            "emitter.points_A": self.emitter.points_A,
        }
        for key, value in asked.items():
            if value and not self.response.enabled:
                raise ValueError(f"{key} needs the response. Remove it, or set response.enabled = true")
        if self.analysis.c6 and self.medium.epsilon > 1:
            raise ValueError(
                "analysis.c6 does not work in a medium, since it needs ε at all frequencies and medium.epsilon is one "
                "number. Remove either"
            )
        return self

    @model_validator(mode="after")
    def _check_raman(self) -> Self:
        if not self.raman.enabled:
            return self
        for key, source in (("siesta", "a SIESTA run"), ("saved", "a saved ground state")):
            if getattr(self.ground_state, key):
                raise ValueError(
                    f"a Raman job moves the atoms and computes new ground states, which {source} cannot give. "
                    f"Give the geometry as structure.file in place of ground_state.{key}"
                )
        if self.raman.laser_eV and not self.response.enabled:
            raise ValueError("the lasers need the response. Set response.enabled = true, or raman.laser_eV = []")
        return self

    @model_validator(mode="after")
    def _check_frames(self) -> Self:
        given = self.structure
        if given.frames is None:
            return self
        if given.file is None:
            raise ValueError("structure.frames is a slice of a trajectory. Give that as structure.file")
        builders = ("alloy", "facing", "dimer_gap_A", "adsorbate")
        clashes = {f"structure.{key}, which builds one particle": getattr(given, key) for key in builders}
        clashes["structure.relax, which would undo their motion"] = given.relax
        clashes["raman.laser_eV, which needs one relaxed geometry"] = self.raman.enabled
        clashes["response.enabled = false, which leaves no spectrum to average"] = not self.response.enabled
        for clash in (text for text, is_set in clashes.items() if is_set):
            raise ValueError(f"structure.frames does not go with {clash}. Remove one of them")
        return self

    @model_serializer(mode="wrap")
    def _dump(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        data = dump(self)
        for table, key in self._inapplicable():
            data.get(table, {}).pop(key, None)
        # A dumped zero would replace the charge of the file, or of the adsorbate.
        if (self.structure.is_read or self.structure.adsorbate) and self.structure.own_charge is None:
            data.get("structure", {}).pop("charge", None)
        for key in {"spin_polarized", "mesh_cutoff_Ry"} - self.ground_state.model_fields_set:
            data.get("ground_state", {}).pop(key, None)  # unset, they follow the structure
        return data
