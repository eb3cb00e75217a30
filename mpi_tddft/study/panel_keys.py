"""What the panels of a study's figures share: the cases that they name, and the key that they are drawn against."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo

from mpi_tddft.settings.table import Table
from mpi_tddft.settings.values import Distinct, Listed, nearest
from mpi_tddft.study.cases import Case
from mpi_tddft.study.sweeps import job_keys, key_value
from mpi_tddft.study.table import DECIMALS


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


CaseName = Annotated[str, AfterValidator(_one_case)]
CaseNames = Annotated[tuple[str, ...], Field(min_length=1), Listed, AfterValidator(_matching), Distinct]


class FigurePanel(Table):
    title: str | None = None

    def needs(self) -> tuple[str, ...]:
        """The cases that it is drawn from."""
        return ()


def with_response(name: str, info: ValidationInfo, direction: str | None = None) -> Case:
    """The case, if it has a spectrum, and has it along this direction."""
    case: Case = (info.context or {})["cases"][name]
    if not case.job.response.enabled:
        raise ValueError(f"{name} has no spectrum. Leave it out, or set response.enabled = true there")
    if set(direction or "") - set(case.job.response.directions):
        raise ValueError(f"{name} has no spectrum along {direction}. Add that to its response.directions")
    return case


def whole_key(against: str | None, names: Iterable[str], info: ValidationInfo) -> str:
    """The column of the table, or the key of these cases that ends in `against`. Unset, the one that they sweep."""
    cases: list[Case] = [(info.context or {})["cases"][name] for name in names]
    if against is None:
        swept = dict.fromkeys(key for case in cases for key in case.swept)
        varied = [key for key in swept if len({key_value(case.job, key) for case in cases}) > 1]
        if len(varied) != 1:
            raise ValueError("these cases do not sweep exactly one key. Name the one to draw them by as `against`")
        against = varied[0]
    if against in DECIMALS:
        return against
    known = dict.fromkeys(key for case in cases for key in job_keys(case.job))
    fitting = [key for key in known if f".{key}".endswith(f".{against}")]
    if not fitting:
        near = nearest(against, [*known, *(key.partition(".")[2] for key in known), *DECIMALS])
        hint = f". Did you mean {near}?" if near else ""
        raise ValueError(f"against = {against!r} is no key of these cases, and no column of the table{hint}")
    if len(fitting) > 1:
        raise ValueError(f"against = {against!r} may be {' or '.join(fitting)}. Give the whole name")
    for case in cases:
        if key_value(case.job, fitting[0]) is None:
            raise ValueError(f"{case.name} has no {fitting[0]} to be drawn against. Set it, or leave that case out")
    return fitting[0]
