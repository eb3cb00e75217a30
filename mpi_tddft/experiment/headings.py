"""The names of a block's columns and samples, from the lines of text above it."""

import re
from dataclasses import dataclass

from mpi_tddft.experiment.blocks import NumberBlock
from mpi_tddft.experiment.quantities import is_axis, is_bare_unit, names_an_axis, quantity_of, unit_of
from mpi_tddft.experiment.sheet import NUMBER, split

_DEEPEST = 4
"""Lines of one header: names, units, samples and remarks."""
_MARKER = r"\W*(xy ?data|data( points)?|begin .*data)\W*"
_X_KEY = r"x(?= ?[:=])|(x[ _-]?(units?|axis|mode|label)|abscissa|horizontal axis|(wavelength|energy) units?)( \w+)?"
_Y_KEY = r"y(?= ?[:=])|(y1?[ _-]?(units?|axis|mode|label|type)|ordinate|vertical axis)( \w+)?"
_LOOSE_KEY = r"([\w.]+ )?(units?|mode|signal|quantity|measurement|type|columns?)"
_TITLE_KEY = r"title|sample( ?(name|id))?|name|probe"


@dataclass(frozen=True)
class Heading:
    names: list[str]
    """Of each column. An axis that the file does not name is `x`."""
    titles: list[str]
    """Of the sample in each column."""
    signal: str
    """What the settings above say of any signal whose own name does not."""
    unit: str | None
    """The same for an axis."""


def read_heading(block: NumberBlock, filled: list[int], before: Heading | None) -> Heading:
    """A block that has only a title keeps the columns of the one `before`."""
    width = filled[-1] + 1
    lines = [line for line in block.above if re.search(r"\w|%", line)]
    head = [_cells(line, block.separator, width) for line in lines]
    stated_x = _setting(lines, _X_KEY)
    loose = _settings(lines, _LOOSE_KEY)
    signal = _setting(lines, _Y_KEY) or next(filter(quantity_of, [*loose, *_lone_words(lines)]), "")

    names, over = _header(head, filled, width)
    if not names and before and len(before.names) == width and not stated_x and not signal:
        own_quantity = bool(over and quantity_of(over[0]))
        names = [name if is_axis(name) or name == "x" or not own_quantity else "" for name in before.names]
    if not names:
        names = _without_axis_name(lines, head, filled, stated_x)
    titles = _titles(over, names, _setting(lines, _TITLE_KEY))
    unit = _stated_unit([stated_x, *loose], head)
    if before and len(lines) <= _DEEPEST:
        return Heading(names, titles, signal or before.signal, unit or before.unit)
    return Heading(names, titles, signal, unit)


def _cells(line: str, separator: str, width: int) -> list[str]:
    """Without the empty cells that a spreadsheet adds. A header need not have the separator of its numbers."""
    cells = split(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    if separator == " " and len(cells) != width:
        cells = re.split(r"\s{2,}|\t", line.strip())
    if len(cells) == 1 or (separator == " " and len(cells) != width):
        words: list[str] = []
        for word in split(re.sub(r"[,;]| in | / ", " ", line), " "):
            # Where spaces part several signals, nothing says to which of them a further word belongs.
            if words and (is_bare_unit(word) or (len(words) == width and (width == 2 or separator != " "))):
                words[-1] += f" {word}"
            else:
                words.append(word)
        named = len(words) == width and is_axis(words[0]) and any(map(quantity_of, words[1:]))
        return words if named else [line.strip(' \t,;|"')]
    return cells


def _settings(lines: list[str], key: str) -> list[str]:
    """The values of lines such as `YUNITS<tab>ABSORBANCE` and `Y mode: %T`."""
    form = rf'[\s"]*(?:{key})"?\s*[:=\t;,| ](?P<value>.*)'
    matches = (re.fullmatch(form, line, re.IGNORECASE) for line in lines)
    return [value for match in matches if match and (value := match["value"].strip(' \t,;|":='))]


def _setting(lines: list[str], key: str) -> str:
    return next(iter(_settings(lines, key)), "")


def _stated_unit(settings: list[str], head: list[list[str]]) -> str | None:
    """From a setting, or from a line such as `Wavelengths are in Å`. A line with a number tells of something else."""
    lines = [cells[0] for cells in head if len(cells) == 1 and not re.search(r"(?<![-−])\d(?!/)", cells[0])]
    sentences = [line for line in lines if names_an_axis(line) and not quantity_of(line)]
    parts = [part for text in [*settings, *sentences] for part in re.split("[,;\t]", text) if is_axis(part)]
    return next(filter(None, map(unit_of, parts)), None)


def _lone_words(lines: list[str]) -> list[str]:
    """A line of `%T` alone, and the mode that OceanView puts into `Data from sol_Transmission_01.txt Node`."""
    forms = r"^\W*?(%T|T%)\W*$|^\W*Data from .*(Absorbance|Transmission|Reflection).* Node"
    return [match[1] or match[2] for line in lines if (match := re.search(forms, line, re.IGNORECASE))]


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _header(head: list[list[str]], filled: list[int], width: int) -> tuple[list[str], list[str]]:
    """The names, if one of them is that of an axis, and the cells of the line that has the titles."""
    if not head or re.fullmatch(_MARKER, head[-1][0], re.IGNORECASE):
        return [], []
    for depth in range(min(_DEEPEST, len(head)), 0, -1):
        top, *lower = head[-depth:]
        if any(_heads_an_axis(top, lower, column) for column in filled):
            return _joined(top, lower, width), _title_line(head[:-depth])
    # Chirascan has `Wavelength` on one line, and the signal on the next.
    if len(head) > 1 and len(head[-1]) == 1 and is_axis(head[-2][0]) and not re.search(r":|\d\d", head[-2][0]):
        return _joined(head[-2], [], width), head[-1]
    return [], _title_line(head) if len(head[-1]) == 1 else []


def _title_line(head: list[list[str]]) -> list[str]:
    """The last line that is no setting or time of day."""
    return next((cells for cells in reversed(head) if len(cells) > 1 or ":" not in cells[0]), [])


def _heads_an_axis(top: list[str], lower: list[list[str]], column: int) -> bool:
    """Below the name of an axis, a header can only have its unit."""
    name = _cell(top, column)
    if len(top) < 2 or not is_axis(name) or re.fullmatch(rf"({_X_KEY}|{_LOOSE_KEY}):?", top[0], re.IGNORECASE):
        return False
    below = [is_bare_unit(_cell(cells, column)) or (len(cells) > 1 and not _cell(cells, column)) for cells in lower]
    return all(below) and (not lower or names_an_axis(name) or is_bare_unit(name))


def _joined(top: list[str], lower: list[list[str]], width: int) -> list[str]:
    """A name spans the empty cells to its right that have something below them, as in `Repeat` over `0` and `1`."""
    names = []
    for column in range(width):
        below = [_cell(cells, column) for cells in lower]
        spanning = next((cell for cell in reversed(top[:column]) if cell), "")
        first = _cell(top, column) or (spanning if any(below) and not is_axis(spanning) else "")
        names.append(" ".join(filter(None, [first, *below])))
    return names


def _without_axis_name(lines: list[str], head: list[list[str]], filled: list[int], stated_x: str) -> list[str]:
    """The first column is the axis if the settings say so, or if nothing speaks against it."""
    width = filled[-1] + 1
    last = head[-1] if head and len(head[-1]) >= width else []
    names = [_cell(last, column) for column in range(width)]
    unnamed = names[filled[0]].lower() in ("", "x")
    if stated_x:
        names = names if unnamed else [""] * width
        for n, column in enumerate(filled[2:], 2):  # Jasco's further channels
            if channel := _setting(lines, f"y{n} ?units"):
                names[filled[1]] = _setting(lines, _Y_KEY)
                names[column] = channel
        names[filled[0]] = stated_x
    elif unnamed and (len(filled) == 2 or all(names[n] and not NUMBER.fullmatch(names[n]) for n in filled[1:])):
        names[filled[0]] = "x"
    elif len(filled) == 2 and (names[0].endswith(":") or re.fullmatch(_LOOSE_KEY, names[0], re.IGNORECASE)):
        names = ["x" if column == filled[0] else "" for column in range(width)]  # a setting, and no header
    return names


def _titles(over: list[str], names: list[str], stated: str) -> list[str]:
    """A title holds from its own column to the next title or axis. Cary writes it over the axis."""
    one_for_each = "" in over or 2 < len(over) <= len(names)
    # A line by itself is the title, unless it is a setting or another line states the title.
    one_for_all = len(over) == 1 and ":" not in over[0] and (stated in over[0] or quantity_of(over[0]))
    if not (one_for_each or one_for_all):
        return [stated] * len(names)
    titles = []
    title = ""
    for column, name in enumerate(names):
        new_pair = is_axis(name) and any(map(is_axis, names[:column])) and not is_axis(names[column - 1])
        title = _cell(over, column) or ("" if new_pair else title)
        titles.append(title)
    return titles
