"""CSV tables, for other programs to read."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mpi_tddft.files import atomic

NOT_CONVERGED = "NOT CONVERGED: these numbers did not reach the requested tolerance"


def write_csv(path: Path, columns: Mapping[str, Iterable[Any]], converged: bool = True) -> None:
    """A table with one header row. None is an empty cell, and text stays text in a spreadsheet."""
    with atomic(path) as temporary, open(temporary, "w", newline="", encoding="utf-8") as file:
        if not converged:
            file.write(f"# {NOT_CONVERGED}\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@", "#")) else text
    return f"{value + 0.0:.10g}" if isinstance(value, float | np.floating) else value
