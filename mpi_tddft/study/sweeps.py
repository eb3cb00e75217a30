"""The keys that a study sweeps: the combinations of their values, and the value that a job has."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError
from mpi_tddft.settings.job import Job

MOST_CASES = 10_000
KeyPath = tuple[str, ...]
"""A table, a key, and perhaps a key inside that: ("structure", "alloy", "Au")."""
Choices = dict[KeyPath, Any]


def combinations(tables: Mapping[str, Any]) -> Iterator[Choices]:
    """Each combination of the listed values. The last key changes fastest."""
    lists = dict(_leaves(tables))
    for path, values in lists.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"product.{'.'.join(path)} must be a list of one or more values, in square brackets")
    if (count := prod(map(len, lists.values()))) > MOST_CASES:
        raise InputError(f"this product has {count:,} cases, and the limit is {MOST_CASES:,}. Shorten its lists")
    return (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))


def _leaves(tables: Mapping[str, Any], above: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*above, key))
        else:
            yield (*above, key), value


def has_key(tables: Any, path: KeyPath) -> bool:
    return not path or (isinstance(tables, dict) and path[0] in tables and has_key(tables[path[0]], path[1:]))


def with_key(tables: Any, path: KeyPath, value: Any) -> Any:
    """A copy with this value. The tables themselves are shared between cases, and stay as they are."""
    if not path:
        return value
    if not isinstance(tables, dict):
        raise InputError(f"the product sets {path[0]} inside a key that is not a table. Correct that key")
    return tables | {path[0]: with_key(tables.get(path[0], {}), path[1:], value)}


def job_keys(job: Job) -> dict[str, float | str]:
    """The value of each key that is set or has a default, by its whole name. What is no number becomes a text."""
    return {".".join(path): _plain(value) for path, value in _leaves(job.model_dump()) if value is not None}


def key_value(job: Job, key: str) -> float | str | None:
    """None for a key that does not apply. An element that `alloy` or `hubbard_eV` leaves out has a value of 0."""
    zero = key.startswith(("structure.alloy.", "ground_state.hubbard_eV."))
    return job_keys(job).get(key, 0.0 if zero else None)


def _plain(value: Any) -> float | str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, tuple):
        return " ".join(map(as_text, map(_plain, value)))
    return value.name if isinstance(value, Path) else str(value)


def as_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
