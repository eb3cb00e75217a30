"""All curves in a file: each pair of an axis and a signal, side by side, below one another, or on several sheets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpi_tddft.errors import InputError
from mpi_tddft.experiment.blocks import NumberBlock, find_blocks
from mpi_tddft.experiment.headings import Heading, read_heading
from mpi_tddft.experiment.jcamp import JcampBlock, is_jcamp, read_jcamp
from mpi_tddft.experiment.quantities import SignalQuantity, is_axis, quantity_of, unit_of
from mpi_tddft.experiment.sheet import Row, Sheet, rough_value, split
from mpi_tddft.experiment.workbook import read_pages


@dataclass(frozen=True, eq=False)
class Trace:
    """One curve. Its cells stay text until it is chosen, so that a fault in another does no harm."""

    sheet: Sheet
    axis: int
    signal: int
    titles: tuple[str, ...]
    """The names of its sheet in a workbook, and of its sample. Any may be empty."""
    meaning: str
    """The text that names its quantity, if any does."""
    unit: str | None
    """Of the axis, if it is stated."""
    preamble: str = ""

    @property
    def name(self) -> str:
        return self.sheet.names[self.signal]

    @property
    def quantity(self) -> SignalQuantity | None:
        return quantity_of(self.meaning)

    @property
    def label(self) -> str:
        parts = dict.fromkeys(filter(None, [*self.titles, self.name or self.meaning]))
        return ", ".join(parts) or f"column {self.signal + 1}"

    @property
    def length(self) -> int:
        return sum(any(cells[self.signal : self.signal + 1]) for _, cells in self.sheet.rows)


def read_traces(path: Path) -> list[Trace]:
    traces: list[Trace] = []
    has_numbers = False
    for page, text in read_pages(path).items():
        if is_jcamp(text):
            return _jcamp_traces(path, read_jcamp(path, text))
        heading = None
        for block in find_blocks(text):
            has_numbers = True
            if len(filled := block.filled()) >= 2:
                heading = read_heading(block, filled, heading)
                traces += _block_traces(path, page, block, filled, heading)
    if not has_numbers:
        raise InputError(
            f"{path} has no usable columns: no two rows hold two numbers each. Save the wavelength or energy and the "
            "signal side by side as text, with commas, semicolons, tabs or spaces between them"
        )
    if not traces:
        raise InputError(
            f"{path} has no usable columns: it needs one of wavelengths or energies, and one of the signal. "
            "Name them in the row above the numbers, as in `wavelength (nm);absorbance` or `energy (eV),absorbance`"
        )
    return traces


def _block_traces(path: Path, page: str, block: NumberBlock, filled: list[int], heading: Heading) -> Iterator[Trace]:
    names = heading.names
    axes = [column for column in filled if is_axis(names[column])] or [n for n in filled[:1] if names[n].lower() == "x"]
    if not axes:
        return
    _refuse_commas_of_two_meanings(path, block, len(names))
    # Of two axes side by side, such as nm and eV, the first serves.
    leading = [column for column in axes if column - 1 not in axes]
    signals_first = len(leading) > 1 and filled[-1] in axes and filled[0] not in axes
    for signal in (column for column in filled if column not in axes):
        if signals_first:
            axis = min(column for column in leading if column > signal)
        else:
            axis = max((column for column in leading if column < signal), default=leading[0])
        title = heading.titles[signal]
        meaning = next(filter(quantity_of, [names[signal], heading.signal, _as_quantity(title)]), "")
        unit = unit_of(names[axis]) or heading.unit
        for part, rows in _parts(block.rows, axis, names, filled).items():
            sheet = Sheet(path, rows, names)
            yield Trace(sheet, axis, signal, (page, title, part), meaning, unit, "\n".join(block.above))


def _as_quantity(title: str) -> str:
    """A title names the quantity if it says no more, as `CircularDichroism` or `Transmittance (%)` does."""
    return title if re.fullmatch(r"(molar |circular )?%?[^\W\d_]+\s*([(\[].*|spectr\w+)?", title, re.I) else ""


def _refuse_commas_of_two_meanings(path: Path, block: NumberBlock, width: int) -> None:
    if block.separator != "," or not block.above or any("." in cell for _, cells in block.rows for cell in cells):
        return
    if 2 <= len(split(block.above[-1], ",")) < max(width, *(len(list(filter(None, row))) for _, row in block.rows)):
        raise InputError(
            f"{path} has more values in a row than names in its header, as if commas parted both the columns and "
            "the decimals. Save it with semicolons between the columns"
        )


def _parts(rows: list[Row], axis: int, names: list[str], filled: list[int]) -> dict[str, list[Row]]:
    """The rows of each sample that a column of text names, or else of each sweep of the axis."""
    for column, name in enumerate(names):
        if column not in filled and re.fullmatch(r"sample([ _]?(name|id))?|name|id|label|probe", name, re.IGNORECASE):
            samples: dict[str, list[Row]] = {}
            sample = ""
            for row in rows:
                sample = "".join(row[1][column : column + 1]) or sample
                samples.setdefault(sample, []).append(row)
            if len(samples) < len(rows):
                return samples
    values = np.array([rough_value(cells, axis) for _, cells in rows])
    places = np.flatnonzero(values > 0)
    if len(places) < 2:
        return {"": rows}
    steps = np.diff(values[places])
    back = steps * np.median(steps) < 0
    # A sweep starts with a leap back over most of the range. Small steps back are the overlap of two detectors.
    starts = [0, *places[1:][back & (np.abs(steps) > np.ptp(values[places]) / 2)], len(rows)]
    in_no_order = 3 * back.sum() > len(steps) or min(np.diff(starts)) < 3
    if len(starts) == 2 or in_no_order:
        return {"": rows}
    return {f"sweep {n}": rows[starts[n - 1] : starts[n]] for n in range(1, len(starts))}


def _jcamp_traces(path: Path, blocks: list[JcampBlock]) -> list[Trace]:
    curves = [block.points() for block in blocks]
    titles = [block.records.get("TITLE", "") for block in blocks]
    signals = [block.records.get("YUNITS", "") for block in blocks]
    roles = [re.findall(r"spectrasuite.*(processed|dark|reference)", title.lower()) for title in titles]
    if sorted(roles) == [["dark"], ["processed"], ["reference"]] and len({curve.shape for curve in curves}) == 1:
        # SpectraSuite writes the detector's counts, whatever its YUNITS say: T = (sample − dark)/(reference − dark).
        counts = {role[0]: curve[1] for role, curve in zip(roles, curves, strict=True)}
        lamp_w = counts["reference"] - counts["dark"]
        percent_w = 100 * (counts["processed"] - counts["dark"]) / np.where(lamp_w > 0, lamp_w, np.nan)
        curves = [np.array([curves[0][0], percent_w])]
        signals = ["%R" if "refle" in signals[0].lower() else "%T"]
        titles = ["SpectraSuite's counts"]
    traces = []
    for block, curve, title, signal in zip(blocks, curves, titles, signals, strict=False):
        axis = block.records.get("XUNITS") or "x"
        if axis == "x" or is_axis(axis):
            rows = [(n, [repr(x), repr(y)]) for n, (x, y) in enumerate(curve.T.tolist(), block.table[0][0])]
            traces.append(Trace(Sheet(path, rows, [axis, signal]), 0, 1, (title,), signal, unit_of(axis)))
    if not traces:
        raise InputError(
            f"{path} has ##XUNITS={axis}, which is no wavelength or energy. Check that it is the right file"
        )
    return traces
