"""A table of numbers under some lines of text, whatever its separator and its decimal mark."""

import csv
import logging
import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.text import fortran_float, read_text

log = logging.getLogger("mpi_tddft")

_SEPARATORS = (";", "\t", "|", " ", ",")
"""The comma comes last, for it may be a decimal mark."""
_NUMBER = re.compile(r"[-+−]?(\d[\d.,' ]*(?<![ ',])|[.,]\d+)([eEdD][-+−]?\d+)?")
_GAP = re.compile(r"|-+|nan|n/?a|null|none|#.*", re.IGNORECASE)
"""A cell without a value."""
_GROUPED = r"[-+−]?[1-9]\d{{0,2}}({mark}\d{{3}})+"
Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    preamble: str
    """All text above the numbers."""
    names: list[str]
    """Of the columns. They are empty where there is no header."""
    filled: list[int]
    """The columns that hold numbers."""
    rows: list[Row]

    def numbers(self, *columns: int) -> Array:
        """[column, row]. Rows with a gap in these columns are left out, with a warning."""
        cells = {line: [row[column] if column < len(row) else "" for column in columns] for line, row in self.rows}
        gaps = [line for line, row in cells.items() if any(map(_GAP.fullmatch, row))]
        if gaps:
            log.warning("%s: %d row(s) have no value and are left out, first line %d", self.path, len(gaps), gaps[0])
        rows = {line: row for line, row in cells.items() if line not in gaps}
        if len(rows) < 2:
            raise InputError(f"{self.path} has no usable columns: fewer than two rows hold both values")
        decimal = self._decimal_mark([cell for row in rows.values() for cell in row])
        return np.array([[self._number(cell, decimal, line) for cell in row] for line, row in rows.items()]).T

    def _decimal_mark(self, cells: list[str]) -> str:
        """A cell such as 1,250 could hold either mark, so the others decide."""
        for mark, other in (".,", ",."):
            last = (cell for cell in cells if cell.rfind(mark) > cell.rfind(other))
            if any(not re.fullmatch(_GROUPED.format(mark=re.escape(mark)), cell) for cell in last):
                return mark
        return "." if any("." in cell for cell in cells) else ","

    def _number(self, cell: str, decimal: str, line: int) -> float:
        whole, mark, fraction = cell.partition(decimal)
        if re.fullmatch(_GROUPED.format(mark="[.,' ]"), whole):
            whole = re.sub("[.,' ]", "", whole)
        try:
            return fortran_float(whole + "." * len(mark) + fraction)
        except InputError:
            raise InputError(
                f"{self.path}, line {line}: {cell[:40]!r} is not a number like those of the other rows, whose "
                f"decimal mark is {decimal!r}. Correct it, or remove the row"
            ) from None


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return re.sub(r"(?<=[^\d\s])\s+(?=[(\[])", "", line).split()
    try:
        return [
            cell.strip().strip('"') for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _number_columns(cells: list[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]


def _is_data(cells: list[str], columns: list[int]) -> bool:
    """A row with a gap or a mistyped number is data too. A header may name a column by a number, but not the first."""
    if len(cells) <= columns[0]:
        return False
    first = cells[columns[0]]
    damaged = _GAP.fullmatch(first) or re.search(r"\d|^\W*inf", first, re.IGNORECASE)
    return bool(_NUMBER.fullmatch(first) or (damaged and set(columns) & set(_number_columns(cells))))


def _data(rows: list[Row]) -> list[Row]:
    """The rows round the first two that have numbers in the same columns, as far as the last row of data."""
    columns = [_number_columns(cells) for _, cells in rows]
    alike = (n for n, (one, two) in enumerate(pairwise(columns)) if len(one) >= 2 and one == two)
    if (start := next(alike, None)) is None:
        return []
    is_data = [_is_data(cells, columns[start]) for _, cells in rows]
    while start and is_data[start - 1]:
        start -= 1
    return rows[start : np.flatnonzero(is_data)[-1] + 1]


def read_sheet(path: Path) -> Sheet:
    """The separator is that which gives the most rows of numbers. Titles, remarks and footers are passed over."""
    whole = unicodedata.normalize("NFKC", read_text(path))  # wide digits, thin spaces and superscripts become plain
    lines = [(n, text) for n, text in enumerate(whole.split("\n"), 1) if text.strip(' \t,;|"')]
    plain = [(n, text) for n, text in lines if not re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//)", text)]
    tables = {mark: _data([(n, _split(text, mark)) for n, text in plain]) for mark in _SEPARATORS}
    separator = max(tables, key=lambda mark: sum(len(_number_columns(cells)) >= 2 for _, cells in tables[mark]))
    if not (rows := tables[separator]):
        raise InputError(
            f"{path} has no usable columns: no two rows hold two numbers each. Save the wavelength or energy and the "
            "signal side by side as text, with commas, semicolons, tabs or spaces between them"
        )
    counts = np.bincount([column for _, cells in rows for column in _number_columns(cells)])
    filled = np.flatnonzero(2 * counts > len(rows)).tolist()
    above = [text.lstrip("#/") for n, text in lines if n < rows[0][0]]
    names = _names(above, separator, max(filled, default=0) + 1)
    if separator == "," and above and 2 <= len(_split(above[-1], ",")) < len(counts):
        raise InputError(
            f"{path} has more values in a row than names in its header, as if commas parted both the columns and "
            "the decimals. Save it with semicolons between the columns"
        )
    return Sheet(path, "\n".join(above), names, filled, rows)


def _names(above: list[str], separator: str, width: int) -> list[str]:
    """From the line above the numbers. Where that holds only units, the line above it has the rest of the names."""
    headers = [cells for text in above[-2:] if len(cells := _split(text, separator)) >= width]
    if not headers or len(_split(above[-1], separator)) < width:
        return [""] * width
    if separator == " " and len(headers[-1]) > width:  # names with spaces, or a title
        wide = re.split(r"\s{2,}", above[-1].strip())
        return wide if len(wide) == width else [""] * width
    only_units = all(len(cell) <= 6 or cell[0] in "([" for cell in headers[-1])
    if len(headers) == 2 and only_units and len(headers[0]) == len(headers[1]) and sum(map(bool, headers[0])) > 1:
        return [" ".join(cells).strip() for cells in zip(*headers, strict=True)]
    return headers[-1]
