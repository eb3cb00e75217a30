"""Where the tables of a text begin and end. Instruments write them below one another, among titles and settings."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mpi_tddft.experiment.sheet import GAP, NUMBER, REMARK, Row, filled_lines, rough_value, split

_SEPARATORS = (";", "\t", "|", " ", ",")
"""The comma comes last, for it may be a decimal mark."""


@dataclass(frozen=True, eq=False)
class NumberBlock:
    above: list[str]
    """The lines of text between the block before and this one."""
    rows: list[Row]
    separator: str

    def filled(self) -> list[int]:
        """The columns that hold numbers. Beside a longer one, a column may end early."""
        numbers = Counter(column for _, cells in self.rows for column in _number_columns(cells))
        entries = Counter(column for _, cells in self.rows for column, cell in enumerate(cells) if _has_value(cell))
        return sorted(column for column, count in numbers.items() if count >= 2 and 2 * count > entries[column])


def find_blocks(text: str) -> list[NumberBlock]:
    """The separator is that which gives the most rows of numbers."""
    lines = filled_lines(text)
    found = [_blocks(lines, separator) for separator in _SEPARATORS if separator in text]
    return max(found, key=_rows_of_numbers, default=[])


def _rows_of_numbers(blocks: list[NumberBlock]) -> int:
    """A subheading counts too. Or spaces, which hide its empty first cell, would win over tabs by this row."""
    subheadings = sum(line.startswith("\t") for block in blocks if block.separator == "\t" for line in block.above[-1:])
    return subheadings + sum(len(_number_columns(cells)) >= 2 for block in blocks for _, cells in block.rows)


def _has_value(cell: str) -> bool:
    return not GAP.fullmatch(cell)


def _number_columns(cells: list[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if NUMBER.fullmatch(cell)]


def _blocks(lines: list[tuple[int, str]], separator: str) -> list[NumberBlock]:
    """A block grows both ways from two rows that have numbers in the same columns."""
    rows = [(n, split(text, separator)) for n, text in lines if not REMARK.match(text.lstrip())]
    places = {n: place for place, (n, _) in enumerate(lines)}
    blocks = []
    free_row = 0
    free_line = 0
    for seed in range(len(rows) - 1):
        columns = _number_columns(rows[seed][1]) if seed >= free_row else []
        if len(columns) < 2 or columns != _number_columns(rows[seed + 1][1]):
            continue
        start = seed
        while start > free_row and _is_data(rows[start - 1][1], columns) and not _is_subheading(rows, start - 1):
            start -= 1
        free_row = _end(rows, seed, columns, places)
        above = [re.sub(r"^\s*(#|//)+", "", text) for _, text in lines[free_line : places[rows[start][0]]]]
        blocks.append(NumberBlock(above, rows[start:free_row], separator))
        free_line = places[rows[free_row - 1][0]] + 1
    return blocks


def _is_data(cells: list[str], columns: list[int]) -> bool:
    """A row with a gap or a mistyped number is data too. A header may name a column by a number, but not the first."""
    first = cells[columns[0]] if columns[0] < len(cells) else ""
    numbers = _number_columns(cells)
    only_numbers = len(numbers) == sum(map(_has_value, cells)) >= 2
    damaged = not _has_value(first) or re.match(r"\W*(\d|inf)", first, re.IGNORECASE)
    return bool(NUMBER.fullmatch(first) or only_numbers or (damaged and set(columns) & set(numbers)))


def _is_subheading(rows: list[Row], place: int) -> bool:
    """`,0,1` names the repeats of an axis in the first column."""
    return rows[place][1][0] == "" and rows[place + 1][1][0] != ""


def _end(rows: list[Row], seed: int, columns: list[int], places: dict[int, int]) -> int:
    """A block ends at text, unless it goes on after remarks, or after one line, which is then a damaged row."""
    end = seed + 2
    while end < len(rows):
        following = end if _is_data(rows[end][1], columns) else end + 1
        if following == len(rows) or not _is_data(rows[following][1], columns):
            break
        if following > end and _number_columns(rows[following][1]) != _number_columns(rows[end - 1][1]):
            break
        interrupted = places[rows[following][0]] > places[rows[end - 1][0]] + 1
        if interrupted and not _goes_on(rows[max(seed, end - 20) : end], rows[following], columns):
            break
        end = following + 1
    return end


def _goes_on(before: list[Row], row: Row, columns: list[int]) -> bool:
    """Whether the first column that ran one way keeps its direction. Rows in no order have none to break."""
    for column in columns:
        steps = np.sign(np.diff([rough_value(cells, column) for _, cells in [*before, row]]))
        known = steps[:-1][np.isfinite(steps[:-1])]
        if len(known) and abs(known.sum()) == len(known):
            return bool(steps[-1] != -known[0])
    return True
