"""The options of a picture, checked. The command and the Python function share them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.plots.figures import Label
from mpi_tddft.plots.options import Options
from mpi_tddft.plots.scales import Scales
from mpi_tddft.plots.style import Style, read_style

_SIZES_IN = (1.5, 50.0)
"""Below this the labels leave no room for the axes. Above it an image takes gigabytes."""


def _numbers(option: str, given: Any) -> list[float]:
    try:
        numbers = np.array(given, float).ravel()
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"--{option} takes finite numbers, and not {given!r}")
    return numbers.tolist()


def chosen_view(
    scales: Scales, range: Sequence[float] | None, shift_eV: float | None, directions: str | None, family: str | None
) -> Scales:
    """The scales with a range, a shift, the directions of the field, and a family of parts."""
    if range is not None:
        ends = sorted(_numbers("range", range))
        if len(ends) != 2 or ends[0] == ends[1] or (scales.axis == "nm" and ends[1] <= 0):
            raise InputError(f"--range takes the two different ends of the axis, here in {scales.axis}")
        scales = replace(scales, range=(ends[0], ends[1]))
    if directions is not None:
        letters = set() if directions.lower() == "none" else set(directions.lower()) - set(", ")
        if not letters <= set("xyz"):
            raise InputError(f"unknown --directions {directions!r}. Use some of x, y and z, or none")
        scales = replace(scales, directions="".join(sorted(letters)))
    family = (family or "").lower().removesuffix("_l")
    return replace(scales, family=family, shift_eV=_numbers("shift", shift_eV or 0.0)[0])


def chosen_options(
    labels: str | Sequence[str], offset: float | None, size_in: float | Sequence[float], style: Style | None
) -> Options:
    size = _numbers("size", size_in)
    smallest, largest = _SIZES_IN
    if len(size) > 2 or not all(smallest <= length <= largest for length in size):
        raise InputError(f"--size takes a width and perhaps a height, in inches from {smallest:g} to {largest:g}")
    share = _numbers("offset", offset or 0.0)[0]
    if share < 0:
        raise InputError("--offset is a share of the tallest curve, such as 0.5, and cannot be negative")
    names = [labels] if isinstance(labels, str) else labels
    return Options(tuple(_label(str(name)) for name in names), share, tuple(size), read_style(style))


def _label(name: str) -> Label:
    from matplotlib.mathtext import MathTextParser

    try:
        if "$" in name:
            MathTextParser("path").parse(name)
    except ValueError:
        raise InputError(
            f"the label {name!r} is not mathematics that matplotlib reads. Write a plain $ as \\$"
        ) from None
    return Label(name)
