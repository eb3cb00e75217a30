"""The figures that a study file declares: every kind of panel, with its keys."""

import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, ValidationInfo, model_validator

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.dielectric import SILVER, read_dielectric
from mpi_tddft.settings.analysis import PARTIALS
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Distinct, Listed, Real, Whole, Window, choice, nearest, plain_words
from mpi_tddft.study.cases import FILE_NAME, Case, check_keys
from mpi_tddft.study.table import DECIMALS

T = TypeVar("T", bound=Table)


def _one_case(name: str, info: ValidationInfo) -> str:
    cases = (info.context or {})["cases"]
    if name not in cases:
        near = nearest(name, cases)
        raise ValueError("no case has this name" + (f". Did you mean {near}?" if near else ""))
    return name


def _matching(patterns: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
    names: list[str] = []
    for pattern in patterns:
        found = [name for name in (info.context or {})["cases"] if fnmatchcase(name, pattern)]
        if not found:
            raise ValueError(f"no case matches {pattern}. Use the names that --plan lists")
        names += found
    return tuple(names)


def _dielectric(source: str, info: ValidationInfo) -> str:
    source = source.lower() if source.lower() in SILVER else str((info.context or {})["folder"] / source)
    read_dielectric(source)
    return source


DielectricSource = Annotated[str, AfterValidator(_dielectric)]
CaseName = Annotated[str, AfterValidator(_one_case)]
CaseNames = Annotated[tuple[str, ...], Field(min_length=1), Listed, AfterValidator(_matching), Distinct]


class FigurePanel(Table):
    title: str | None = None

    def needs(self) -> tuple[str, ...]:
        """The cases that it is drawn from."""
        return ()


class OneCase(FigurePanel):
    case: CaseName

    def needs(self) -> tuple[str, ...]:
        return (self.case,)


class SpectraPanel(FigurePanel):
    cases: CaseNames
    labels: Annotated[tuple[str, ...], Listed] = ()
    range_eV: Window | None = None
    per_atom: bool = False

    def needs(self) -> tuple[str, ...]:
        return self.cases

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if self.labels and not len(self.labels) == len(set(self.labels)) == len(self.cases):
            raise ValueError(f"labels must hold a different text for each of the {len(self.cases)} cases")
        for name in self.cases:
            _with_response(name, info)
        return self


class TrendPanel(FigurePanel):
    series: Annotated[dict[str, CaseNames], Field(min_length=1)]
    column: Annotated[str, BeforeValidator(choice(*DECIMALS))] = "plasmon_eV"
    fit: Whole = Field(default=2, ge=2)
    sphere_in: Annotated[tuple[Annotated[Real, Field(ge=1)], ...], Listed, Distinct] = ()
    """The dielectric constants of the media in which the classical sphere's peak is marked as the limit."""
    sphere_data: DielectricSource = "johnson-christy"

    @model_validator(mode="after")
    def _check(self) -> Self:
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
        if self.family not in _with_response(self.case, info).job.analysis.partials:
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
        if self.energy_eV not in _with_response(self.case, info).job.analysis.densities_eV:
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


def _with_response(name: str, info: ValidationInfo) -> Case:
    case: Case = (info.context or {})["cases"][name]
    if not case.job.response.enabled:
        raise ValueError(f"{name} has no spectrum. Leave it out, or set response.enabled = true there")
    return case


KINDS: dict[str, type[FigurePanel]] = {
    "spectra": SpectraPanel,
    "trend": TrendPanel,
    "partials": PartialsPanel,
    "structure": AtomsPanel,
    "density": DensityPanel,
    "mie": MiePanel,
}


class _Heading(Table):
    name: str
    columns: Whole = Field(default=2, ge=1, le=12)


@dataclass(frozen=True)
class FigureInput:
    """Panels in rows of `columns`."""

    name: str
    columns: int
    panels: tuple[FigurePanel, ...]


def read_figures(entries: list[Any], cases: tuple[Case, ...], folder: Path) -> Iterator[FigureInput]:
    """The `[[figure]]` entries. Their other keys are defaults for the `panels`, or describe the only one."""
    context, names = {"cases": {case.name: case for case in cases}, "folder": folder}, set[str]()
    for number, entry in enumerate(entries, 1):
        place = f"[[figure]] {number}"
        try:
            panels = entry.get("panels", [{}]) if isinstance(entry, dict) else None
            if not (isinstance(panels, list) and panels and all(isinstance(panel, dict) for panel in panels)):
                raise InputError('it must be a table, and its panels a list of tables: [{ kind = "spectra", ... }]')
            heading = _checked(_Heading, {key: entry[key] for key in entry if key in _Heading.model_fields}, context)
            if not FILE_NAME.fullmatch(heading.name) or heading.name.lower() in names:
                raise InputError("name must be unlike the others, and of at most 100 of A-Z, a-z, 0-9 and _ + . -")
            names.add(heading.name.lower())
            place += f" ({heading.name})"
            shared = {key: value for key, value in entry.items() if key not in (*_Heading.model_fields, "panels")}
            read = tuple(_panel(shared | panel, context) for panel in panels)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        yield FigureInput(heading.name, min(heading.columns, len(read)), read)


def _panel(keys: dict[str, Any], context: dict[str, Any]) -> FigurePanel:
    kind = keys.pop("kind", None)
    if not isinstance(kind, str) or kind.lower() not in KINDS:
        raise InputError(f"each panel needs a kind, which is one of {', '.join(KINDS)}")
    return _checked(KINDS[kind.lower()], keys, context)


def _checked(model: type[T], keys: dict[str, Any], context: dict[str, Any]) -> T:
    check_keys(keys, tuple(model.model_fields))
    try:
        return model.model_validate(keys, context=context)
    except ValidationError as error:
        fault = error.errors()[0]
    key = ".".join(part for part in fault["loc"] if isinstance(part, str))
    message = plain_words(fault["msg"])
    if fault["type"] == "missing":
        raise InputError(f"{key} is missing. Add it")
    raise InputError(f"{key} = {reprlib.repr(fault['input'])}: {message}" if key else message)
