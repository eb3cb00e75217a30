"""JCAMP-DX: blocks of `##LABEL=value` records, whose tables hold pairs, or evenly spaced ordinates in packed forms.

A line of `(X++(Y..Y))` has an abscissa and then ordinates. Packing replaces a number's sign and first digit by one
letter, which also says what the number is: a value (SQZ), a difference from the last value (DIF), or how often the
last value or difference occurs (DUP). After a line that ends in a difference, the next repeats its last value.
"""

import logging
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mpi_tddft.arrays import Array
from mpi_tddft.errors import InputError
from mpi_tddft.text import fortran_float

log = logging.getLogger("mpi_tddft")

_VALUE = dict(zip("ihgfedcba@ABCDEFGHI", range(-9, 10), strict=True))
_DIFFERENCE = dict(zip("rqponmlkj%JKLMNOPQR", range(-9, 10), strict=True))
_COUNT = dict(zip("STUVWXYZs", range(1, 10), strict=True))
_DIGITS = _VALUE | _DIFFERENCE | _COUNT
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[Ee][+-]\d+)?"
_MOST_POINTS = 10**7
"""Far more than any spectrometer takes. A damaged count must not fill the memory."""
Lines = list[tuple[int, str]]


@dataclass
class JcampBlock:
    path: Path
    records: dict[str, str] = field(default_factory=dict)
    """By labels in capitals, without the spaces, dashes, slashes and underscores that the format ignores."""
    table: Lines = field(default_factory=list)

    def number(self, label: str, default: float = np.nan) -> float:
        try:
            return fortran_float(self.records[label].replace(",", ".")) if self.records.get(label) else default
        except InputError as error:
            raise InputError(f"{self.path}, ##{label}: {error}") from None

    def points(self) -> Array:
        """[x or y, point] in the block's units. A missing ordinate is NaN."""
        evenly = "++" in self.records.get("XYDATA", "") + self.records.get("XYPOINTS", "")
        stated = self.number("NPOINTS")
        lines = self._with_decimal_points(evenly, stated)
        x_w, y_w = self._evenly_spaced(lines) if evenly else self._pairs(lines)
        if np.isfinite(stated) and len(y_w) != stated:
            if evenly:
                raise InputError(f"{self.path} holds {len(y_w)} of {stated:g} stated points. Export it again")
            log.warning("%s holds %d points, and states %g", self.path, len(y_w), stated)
        return np.array([x_w, y_w * self.number("YFACTOR", 1.0)])

    def _with_decimal_points(self, evenly: bool, stated: float) -> Lines:
        """A comma parts numbers. But some programs write decimal commas, which the number of points gives away."""
        text = "\n".join(line for _, line in self.table)
        expected = stated + len(self.table) if evenly else 2 * stated
        in_records = "," in self.records.get("FIRSTX", "") + self.records.get("FIRSTY", "")
        if "." not in text and (in_records or len(re.findall(r"\d+(?:,\d+)?(?:[Ee][+-]?\d+)?", text)) == expected):
            return [(n, re.sub(r"(?<=\d),(?=\d)", ".", line)) for n, line in self.table]
        return self.table

    def _pairs(self, lines: Lines) -> tuple[Array, Array]:
        numbers = [value for n, line in lines for value in self._unpack(n, line, packed=False)[0]]
        if len(numbers) % 2:
            raise InputError(f"{self.path}, line {lines[-1][0]}: the table ends in half a pair. Export it again")
        return self.number("XFACTOR", 1.0) * np.array(numbers[::2]), np.array(numbers[1::2])

    def _evenly_spaced(self, lines: Lines) -> tuple[Array, Array]:
        # E and e alone mark exponents, unless they follow a whole number.
        packed = any(re.search(r"[@%A-DF-Za-df-s]|(^|[\s,])\d+[Ee](?![+-])", line) for _, line in lines)
        abscissae = []
        ordinates: list[float] = []
        repeated = False
        for n, line in lines:
            numbers, ends_in_difference = self._unpack(n, line, packed)
            abscissa, *values = numbers or [np.nan]
            # Some programs end the table with a check of 0.
            if repeated and values and not np.isclose(values[0], ordinates[-1], rtol=1e-12) and values != [0]:
                raise InputError(f"{self.path}, line {n} does not go on from the line before. Export the file again")
            abscissae.append(abscissa)
            ordinates += values[1:] if repeated else values
            repeated = ends_in_difference
        if len(abscissae) == len(ordinates) and not packed:  # one to a line, and then not always evenly spaced
            return self.number("XFACTOR", 1.0) * np.array(abscissae), np.array(ordinates)
        x_w = np.linspace(self.number("FIRSTX"), self.number("LASTX"), len(ordinates))
        if np.isnan(x_w).any():
            raise InputError(f"{self.path} lacks ##FIRSTX or ##LASTX, which place its points. Export it again")
        return x_w, np.array(ordinates)

    def _unpack(self, n: int, line: str, packed: bool) -> tuple[list[float], bool]:
        """The numbers of a line, and whether it ends in a difference."""
        token = rf"{_PLAIN}|[@%A-Za-s]\d*\.?\d*" if packed else rf"{_PLAIN}(?:[Ee]\d+)?"
        values: list[float] = []
        step = None
        for word in re.findall(rf"{token}|[^\s,;]", line):
            letter = word[0]
            if word == "?":
                values.append(np.nan)
                step = None
                continue
            follows = letter in _DIFFERENCE or letter in _COUNT
            if not re.fullmatch(token, word) or (follows and len(values) < 2):
                raise InputError(f"{self.path}, line {n}: {word[:40]!r} has no place in a JCAMP-DX table. Correct it")
            number = float(f"{_DIGITS[letter]}{word[1:]}" if letter in _DIGITS else word)
            if letter in _COUNT:
                if number > _MOST_POINTS:
                    raise InputError(f"{self.path}, line {n} repeats a value {number:g} times. Export the file again")
                values += (values[-1] + (step or 0.0) * np.arange(1, int(number))).tolist()
            else:
                step = number if letter in _DIFFERENCE else None
                values.append(number if step is None else values[-1] + step)
        return values, step is not None


def is_jcamp(text: str) -> bool:
    label = r"(xy ?data|xy ?points|data ?table|peak ?table)"
    return bool(re.search(rf"^[ \t]*##[ \t]*{label}[ \t]*=", text, re.IGNORECASE | re.MULTILINE))


def read_jcamp(path: Path, text: str) -> list[JcampBlock]:
    """The blocks that hold a spectrum. Each begins with `##TITLE`."""
    blocks = [JcampBlock(path)]
    label = ""
    for n, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("$$")[0].strip()
        if line.startswith("##"):
            name, _, value = line[2:].partition("=")
            label = re.sub(r"[\s/_-]", "", name).upper()
            if label == "TITLE":
                blocks.append(JcampBlock(path))
            blocks[-1].records[label] = value.strip()
        elif line and label in ("XYDATA", "XYPOINTS"):
            blocks[-1].table.append((n, line))
    if not any(block.table for block in blocks):
        raise InputError(
            f"{path} has no ##XYDATA or ##XYPOINTS with numbers. Peak tables and NTUPLES are not read. "
            "Export the spectrum by itself"
        )
    return [block for block in blocks if block.table]
