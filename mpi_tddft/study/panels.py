"""Every kind of panel that a study's figures can have, with its keys."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from mpi_tddft.experiment.dielectric import SILVER, read_dielectric
from mpi_tddft.settings.analysis import PARTIALS
from mpi_tddft.settings.values import Distinct, Listed, Real, Whole, Window, choice, directions
from mpi_tddft.study.panel_keys import CaseName, CaseNames, FigurePanel, whole_key, with_response
from mpi_tddft.study.table import DECIMALS


def _dielectric(source: str, info: ValidationInfo) -> str:
    source = source.lower() if source.lower() in SILVER else str((info.context or {})["folder"] / source)
    read_dielectric(source)
    return source


DielectricSource = Annotated[str, AfterValidator(_dielectric)]
Direction = Annotated[str, BeforeValidator(directions)]
PEAK_COLUMNS = {"plasmon_eV": "energy_eV", "plasmon_height_A2": "height_A2", "plasmon_width_eV": "width_eV"}
"""The columns that a trend can take from another peak, and the attribute of a `Peak` that each is."""


class OneCase(FigurePanel):
    case: CaseName

    def needs(self) -> tuple[str, ...]:
        return (self.case,)


class SeveralSpectra(FigurePanel):
    cases: CaseNames = Field(default=("*",), validate_default=True)
    range_eV: Window | None = None
    per_atom: bool = False
    direction: Direction | None = None

    def needs(self) -> tuple[str, ...]:
        return self.cases

    @model_validator(mode="after")
    def _check_spectra(self, info: ValidationInfo) -> Self:
        for name in self.cases:
            with_response(name, info, self.direction)
        return self


class SpectraPanel(SeveralSpectra):
    labels: Annotated[tuple[str, ...], Listed] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.labels and not len(self.labels) == len(set(self.labels)) == len(self.cases):
            raise ValueError(f"labels must hold a different text for each of the {len(self.cases)} cases")
        return self


class SweepPanel(SeveralSpectra):
    against: str | None = Field(default=None, validate_default=True)
    column: str | None = None
    """Of `near_field.csv` or `emitter.csv`, to be drawn in place of the cross section."""

    @model_validator(mode="after")
    def _check_column(self, info: ValidationInfo) -> Self:
        if self.column and (self.direction or self.per_atom):
            raise ValueError("direction and per_atom belong to the cross section. Remove them, or remove column")
        for name in self.cases if self.column else ():
            job = with_response(name, info).job
            if not (job.analysis.field_points_A or job.emitter.points_A):
                raise ValueError(f"{name} has no column to draw. Give it analysis.field_points_A or an emitter")
        return self

    @field_validator("against")
    @classmethod
    def _whole(cls, against: str | None, info: ValidationInfo) -> str:
        return whole_key(against, info.data.get("cases", ()), info)


class WaterfallPanel(SweepPanel):
    pass


class MapPanel(SweepPanel):
    pass


class TrendPanel(FigurePanel):
    series: Annotated[dict[str, CaseNames], Field(min_length=1)] = Field(default={"all": ("*",)}, validate_default=True)
    against: str | None = None
    """Unset, the inverse diameter."""
    column: Annotated[str, BeforeValidator(choice(*DECIMALS))] = "plasmon_eV"
    direction: Direction | None = None
    window_eV: Window | None = None
    fit: Whole = Field(default=2, ge=2)
    sphere_in: Annotated[tuple[Annotated[Real, Field(ge=1)], ...], Listed, Distinct] = ()
    """The dielectric constants of the media in which the classical sphere's peak is marked as the limit."""
    sphere_data: DielectricSource = "johnson-christy"

    @property
    def finds_peaks(self) -> bool:
        """Whether it seeks a peak of its own in each spectrum, and not that of the table."""
        return bool(self.direction or self.window_eV)

    @field_validator("against")
    @classmethod
    def _whole(cls, against: str, info: ValidationInfo) -> str:
        return whole_key(against, [name for names in info.data.get("series", {}).values() for name in names], info)

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.against and (given := {"fit", "sphere_in"} & self.model_fields_set):
            raise ValueError(f"{min(given)} belongs to a trend with the inverse diameter. Remove it, or `against`")
        if self.finds_peaks and self.column not in PEAK_COLUMNS:
            raise ValueError(f"direction and window_eV choose a peak, so column is one of {', '.join(PEAK_COLUMNS)}")
        for name in self.needs() if self.finds_peaks else ():
            with_response(name, info, self.direction)
        if self.sphere_in and self.column != "plasmon_eV":
            raise ValueError(f"sphere_in marks a plasmon energy, and this panel shows {self.column}. Remove it")
        return self

    def needs(self) -> tuple[str, ...]:
        return tuple(name for names in self.series.values() for name in names)


class PartialsPanel(OneCase):
    family: Annotated[str, BeforeValidator(choice(*PARTIALS))] = "layer"
    range_eV: Window | None = None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.family not in with_response(self.case, info).job.analysis.partials:
            raise ValueError(f"{self.case} does not compute these. Add {self.family} to its analysis.partials")
        return self


class AtomsPanel(OneCase):
    pass


class DensityPanel(OneCase):
    energy_eV: Real
    part: Annotated[str, BeforeValidator(choice("re", "im"))] = "re"
    level: Real = Field(default=0.1, gt=0, lt=1)

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.energy_eV not in with_response(self.case, info).job.analysis.densities_eV:
            raise ValueError(f"{self.case} does not compute this. Add {self.energy_eV:g} to its analysis.densities_eV")
        return self


class MiePanel(FigurePanel):
    data: Annotated[tuple[DielectricSource, ...], Field(min_length=1), Listed] = tuple(SILVER)
    diameter_A: Real = Field(gt=0, lt=1e6)
    inner_diameter_A: Real = Field(default=0.0, ge=0)
    medium: Real = Field(default=1.0, gt=0)
    range_eV: Window | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inner_diameter_A >= self.diameter_A:
            raise ValueError("inner_diameter_A must be smaller than diameter_A")
        return self


KINDS: dict[str, type[FigurePanel]] = {
    "spectra": SpectraPanel,
    "waterfall": WaterfallPanel,
    "map": MapPanel,
    "trend": TrendPanel,
    "partials": PartialsPanel,
    "structure": AtomsPanel,
    "density": DensityPanel,
    "mie": MiePanel,
}
