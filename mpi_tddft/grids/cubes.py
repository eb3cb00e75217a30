"""Gaussian's cube files. Python takes a microsecond to format a number, so a compiled loop sets the digits."""

import logging
from pathlib import Path

import numpy as np
from numba import njit

from mpi_tddft.arrays import Array
from mpi_tddft.export import NOT_CONVERGED
from mpi_tddft.files import atomic
from mpi_tddft.structure.model import Structure

log = logging.getLogger("mpi_tddft")

_WIDTH = 13
_PER_LINE = 6
"""The format's numbers are written as %13.5E, six to a line."""
BYTES_PER_POINT = _WIDTH + 1 / _PER_LINE
_LOWEST = -46
_POWERS = 10.0 ** np.arange(_LOWEST, 40)
"""The powers of ten that single precision spans."""


def write_cube(
    path: Path,
    values_ggg: Array,
    origin_x: Array,
    spacing: float,
    structure: Structure,
    comment: str,
    converged: bool = True,
) -> None:
    """Real values [x, y, z] on a cubic grid whose first point is `origin_x`, in bohr. Ghosts are left out."""
    log.info("Writing %s, %.0f MB", path.name, BYTES_PER_POINT * values_ggg.size / 1e6, extra={"progress": True})
    atoms = np.flatnonzero(~structure.ghost_c)
    lines = [
        comment if converged else f"{comment}. {NOT_CONVERGED}",
        "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z",
        _header_line(len(atoms), *origin_x),
        *(_header_line(count, *step_x) for count, step_x in zip(values_ggg.shape, spacing * np.eye(3), strict=True)),
        *(_header_line(structure.numbers_c[c], 0.0, *structure.positions_cx[c]) for c in atoms),
    ]
    with atomic(path) as temporary, open(temporary, "wb") as file:
        file.write("".join(f"{line}\n" for line in lines).encode())
        for plane_gg in values_ggg:
            file.write(_as_text(np.array(plane_gg, np.float32, order="C"), _POWERS).data)


def _header_line(count: int, *numbers: float) -> str:
    return f"{count:5d}" + "".join(f" {number:11.6f}" for number in numbers)


@njit(cache=True, nogil=True, error_model="numpy")
def _as_text(plane_gg: Array, powers: Array) -> Array:
    """Each row of the plane begins a new line."""
    rows, columns = plane_gg.shape
    text = np.full(rows * (_WIDTH * columns + -(-columns // _PER_LINE)), ord(" "), np.uint8)
    at = 0
    power = 0  # neighbours are of like size, so the search for a number's power of ten starts from the last one's
    for row in range(rows):
        for column in range(columns):
            value = float(plane_gg[row, column])
            size = np.float64(abs(value))
            if not np.isfinite(value):
                text[at + 10] = text[at + 12] = ord("N")
                text[at + 11] = ord("a")
            elif size == 0:
                _set_number(text, at, False, 0, 0)
            else:
                while size < powers[power]:
                    power -= 1
                while size >= powers[power + 1]:
                    power += 1
                digits = int(np.rint(1e5 * size / powers[power]))
                carry = digits == 10**6
                _set_number(text, at, value < 0, 10**5 if carry else digits, _LOWEST + power + carry)
            at += _WIDTH
            if (column + 1) % _PER_LINE == 0 or column + 1 == columns:
                text[at] = ord("\n")
                at += 1
    return text


@njit(cache=True, nogil=True, inline="always")
def _set_number(text: Array, at: int, negative: bool, digits: int, exponent: int) -> None:
    """Six digits and their exponent, as in ` -1.23456E-07`."""
    text[at + 1] = ord("-") if negative else ord(" ")
    for place in range(8, 3, -1):
        text[at + place] = ord("0") + digits % 10
        digits //= 10
    text[at + 2] = ord("0") + digits
    text[at + 3] = ord(".")
    text[at + 9] = ord("E")
    text[at + 10] = ord("-") if exponent < 0 else ord("+")
    text[at + 11] = ord("0") + abs(exponent) // 10
    text[at + 12] = ord("0") + abs(exponent) % 10
