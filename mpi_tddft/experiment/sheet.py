"""Tables of numbers under some lines of text, whatever their separator and their decimal mark."""

import csv
import logging
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.experiment.workbook import read_pages
from mpi_tddft.text import fortran_float

log = logging.getLogger("mpi_tddft")

NUMBER = re.compile(r"[-+−]?(\d[\d.,' ]*(?<![ ',])|[.,]\d+)([eEdD][-+−]?\d+)?")
GAP = re.compile(r"|-+|\?|nan|n/?a|null|none|#.*", re.IGNORECASE)
"""A cell without a value."""
REMARK = re.compile(r"(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])|^\s*//).*")
"""A spreadsheet's error value, such as #DIV/0!, is a cell and no remark."""
_GROUPED = r"[-+−]?[1-9]\d{{0,2}}({mark}\d{{3}})+"
Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """One table."""

    path: Path
    rows: list[Row]
    names: list[str]
    """Of the columns, as far as they are known."""

    def numbers(self, *columns: int, strict: bool = False) -> Array:
        """[column, row]. Rows with a gap are left out, with a warning. `strict` refuses gaps and grouped digits."""
        cells = {line: [row[column] if column < len(row) else "" for column in columns] for line, row in self.rows}
        cells = {line: row for line, row in cells.items() if strict or any(row)}  # padding below a short column
        gaps = {line for line, row in cells.items() if not strict and any(map(GAP.fullmatch, row))}
        if gaps:
            log.warning("%s: %d row(s) have no value and are left out, first line %d", self.path, len(gaps), min(gaps))
        rows = {line: row for line, row in cells.items() if line not in gaps}
        if len(rows) < 2:
            raise InputError(f"{self.path} has no usable columns: fewer than two rows hold all their values")
        decimal = self._decimal_mark([cell for row in rows.values() for cell in row])
        values = np.empty((len(columns), len(rows)))
        for (n, (line, row)), k in product(enumerate(rows.items()), range(len(columns))):
            try:
                values[k, n] = _number(row[k], decimal, grouped=not strict)
            except InputError:
                raise InputError(
                    f"{self.path}, line {line}, column {self.names[columns[k]] or columns[k] + 1}: {row[k][:40]!r} is "
                    f"not a number with the decimal mark {decimal!r} of the other rows. Correct it, or remove the row"
                ) from None
        return values

    def _decimal_mark(self, cells: list[str]) -> str:
        """A cell such as 1,250 could hold either mark, so the others decide."""
        for mark, other in (".,", ",."):
            last = (cell for cell in cells if cell.rfind(mark) > cell.rfind(other))
            if any(not re.fullmatch(_GROUPED.format(mark=re.escape(mark)), cell) for cell in last):
                return mark
        return "." if any("." in cell for cell in cells) else ","


def _number(cell: str, decimal: str, grouped: bool) -> float:
    whole, mark, fraction = (cell if decimal == "." else cell.translate(str.maketrans(".,", ",."))).partition(".")
    if grouped and re.fullmatch(_GROUPED.format(mark="[,' ]"), whole):
        whole = re.sub("[,' ]", "", whole)
    return fortran_float(whole + mark + fraction)


def rough_value(cells: list[str], column: int) -> float:
    """Enough to see which way a column runs, before the decimal mark is known. NaN for a cell without a number."""
    if column >= len(cells) or not NUMBER.fullmatch(cells[column]):
        return np.nan
    decimal = "." if cells[column].rfind(".") > cells[column].rfind(",") else ","
    try:
        return _number(cells[column], decimal, grouped=True)
    except InputError:
        return np.nan


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.sub(r"(?<=[^\d\s])\s+(?=[(\[])", "", line).split()
    try:
        return [
            cell.strip().strip('"') for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def filled_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold more than separators, with their numbers."""
    return [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]


def read_sheet(path: Path, is_header: Callable[[list[str]], object]) -> Sheet:
    """All rows below a header that the caller knows by its names. Without that header, there are no names."""
    for lines in map(filled_lines, read_pages(path).values()):
        for (start, (_, header)), separator in product(enumerate(lines[:100]), ";\t, "):
            if is_header(names := split(re.sub(r" +(?=[(\[])", "", header.lstrip("#")), separator)):
                return Sheet(path, _rows(path, lines[start + 1 :], separator, len(names)), names)
    return Sheet(path, [], [])


def _rows(path: Path, lines: list[tuple[int, str]], separator: str, width: int) -> list[Row]:
    body = [(n, REMARK.sub("", text)) for n, text in lines]
    rows = [(n, split(text, separator)) for n, text in body if text.strip(' \t,;"')]
    if rows and not re.search(r"\d", "".join(rows[0][1])):  # a row of units
        del rows[0]
    for n, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {n}: {len(cells)} values under {width} column names. "
                "Give one value per column, with decimal points, and start a remark with #"
            )
    return rows
