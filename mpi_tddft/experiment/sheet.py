"""A table of numbers under some lines of text, whatever its separator and its decimal mark."""

import csv
import logging
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, product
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
_REMARK = re.compile(r"(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])|^\s*//).*")
"""A spreadsheet's error value, such as #DIV/0!, is a cell and no remark."""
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

    def numbers(self, *columns: int, strict: bool = False) -> Array:
        """[column, row]. Rows with a gap are left out, with a warning. `strict` refuses gaps and grouped digits."""
        cells = {line: [row[column] if column < len(row) else "" for column in columns] for line, row in self.rows}
        gaps = [line for line, row in cells.items() if not strict and any(map(_GAP.fullmatch, row))]
        if gaps:
            log.warning("%s: %d row(s) have no value and are left out, first line %d", self.path, len(gaps), gaps[0])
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


def read_sheet(path: Path, is_header: Callable[[list[str]], object] | None = None) -> Sheet:
    """The separator is that which gives the most rows of numbers. Titles, remarks and footers are passed over.

    A caller who knows the header by its names gets all that stands below it, or no names if it is not there.
    """
    whole = unicodedata.normalize("NFKC", read_text(path))  # wide digits, thin spaces and superscripts become plain
    lines = [(n, text) for n, text in enumerate(whole.split("\n"), 1) if text.strip(' \t,;|"')]
    if is_header:
        return _below_header(path, lines, is_header)
    plain = [(n, text) for n, text in lines if not _REMARK.match(text.lstrip())]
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


def _below_header(path: Path, lines: list[tuple[int, str]], is_header: Callable[[list[str]], object]) -> Sheet:
    for (start, (_, header)), separator in product(enumerate(lines[:100]), ";\t, "):
        if is_header(names := _split(re.sub(r" +(?=[(\[])", "", header.lstrip("#")), separator)):
            body = [(n, _REMARK.sub("", text)) for n, text in lines[start + 1 :]]
            rows = [(n, _split(text, separator)) for n, text in body if text.strip(' \t,;"')]
            for n, cells in rows:
                if any(cells[len(names) :]):
                    raise InputError(
                        f"{path}, line {n}: {len(cells)} values under {len(names)} column names. "
                        "Give one value per column, with decimal points, and start a remark with #"
                    )
            return Sheet(path, "", names, list(range(len(names))), rows)
    return Sheet(path, "", [], [], [])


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
