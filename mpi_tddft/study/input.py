"""Read a study file."""

import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field, ValidationError

from mpi_tddft.errors import InputError
from mpi_tddft.settings.reading import TABLES, read_toml
from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Whole, plain_words
from mpi_tddft.study.cases import FILE_NAME, Case, check_keys, job_tables, read_cases
from mpi_tddft.study.panel_keys import FigurePanel
from mpi_tddft.study.panels import KINDS, SweepPanel, TrendPanel
from mpi_tddft.study.sweeps import key_value
from mpi_tddft.study.table import DECIMALS

T = TypeVar("T", bound=Table)


class _Heading(Table):
    name: str
    columns: Whole = Field(default=2, ge=1, le=12)


@dataclass(frozen=True)
class FigureInput:
    """Panels in rows of `columns`."""

    name: str
    columns: int
    panels: tuple[FigurePanel, ...]


@dataclass(frozen=True, eq=False)
class Study:
    """A checked study file."""

    cases: tuple[Case, ...]
    figures: tuple[FigureInput, ...]

    def key_columns(self) -> list[str]:
        """The keys that join the table: the swept numbers, and whatever a panel is drawn against."""
        swept = [key for case in self.cases for key in case.swept if isinstance(key_value(case.job, key), float)]
        panels = [panel for figure in self.figures for panel in figure.panels]
        drawn = [panel.against for panel in panels if isinstance(panel, SweepPanel | TrendPanel) and panel.against]
        return [key for key in dict.fromkeys(swept + drawn) if key not in DECIMALS]


def read_study(path: Path) -> Study:
    """Raises InputError for whatever is wrong with any case or figure."""
    data = read_toml(path)
    try:
        if "case" not in data and (tables := [table for table in data if table in TABLES]):
            raise InputError(f"[{tables[0]}] without a [[case]] makes this a job. Give it to `mpi-tddft run`")
        check_keys(data, ("defaults", "case", "figure"))
        for key in ("case", "figure"):
            if not isinstance(data.get(key, []), list):
                raise InputError(f"{key} must be a list of tables. Begin each with [[{key}]]")
        if not data.get("case"):
            raise InputError("the study has no cases. Begin each with [[case]]")
        try:
            defaults = job_tables(data.get("defaults", {}), "it")
        except InputError as error:
            raise InputError(f"[defaults]: {error}") from None
        cases = read_cases(data["case"], defaults, path.parent)
        return Study(cases, tuple(read_figures(data.get("figure", []), cases, path.parent)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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
    raise InputError(f"{key} = {reprlib.repr(fault['input'])}: {message}" if key and key != "against" else message)
