"""The syntax of SIESTA's input, the flexible data format."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from mpi_tddft.errors import InputError
from mpi_tddft.text import file_size, fortran_float, read_text
from mpi_tddft.units import BOHR_A, HARTREE_EV, KELVIN_HARTREE

log = logging.getLogger("mpi_tddft")

DEEPEST_INCLUDE = 32
MOST_INCLUDES = 1000

LENGTHS = {"bohr": 1.0} | {
    unit: size / BOHR_A for unit, size in dict(ang=1, angstrom=1, pm=0.01, nm=10, cm=1e8, m=1e10).items()
}
_ELECTRONVOLTS = {"ev": 1, "mev": 1e-3, "j": 6.241509074e18, "erg": 6.241509074e11, "kj/mol": 1.036426966e-2}
_ELECTRONVOLTS |= {"kcal/mol": 4.336410424e-2, "hz": 4.135667697e-15, "thz": 4.135667697e-3}
_ELECTRONVOLTS |= dict.fromkeys(("cm-1", "cm^-1", "cm**-1"), 1.239841984e-4)
ENERGIES = {"ha": 1.0, "hartree": 1.0, "mha": 1e-3, "mhartree": 1e-3, "ry": 0.5, "mry": 5e-4}
ENERGIES |= {"k": KELVIN_HARTREE, "kelvin": KELVIN_HARTREE}
ENERGIES |= {unit: size / HARTREE_EV for unit, size in _ELECTRONVOLTS.items()}
TRUTH = dict.fromkeys(("t", "true", "y", "yes", "on", "1"), True)
TRUTH |= dict.fromkeys(("f", "false", "n", "no", "off", "0"), False)

# Blanks, `=`, `:` and commas separate words. A lone comma between digits stays, to be refused as a decimal comma.
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|([#!;].*)|(<|[-+]?\d+,\d+(?![.,\d])[^\s#!;]*|[^\s,=:<#!;"']+)""")


def canonical(label: str) -> str:
    """Labels are compared without case and without `.`, `-` and `_`."""
    return re.sub(r"[._-]", "", label).lower()


@dataclass(frozen=True)
class Line:
    words: tuple[str, ...]
    place: str

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def word(self, index: int) -> str:
        if index >= len(self.words):
            raise self.error(f"{' '.join(self.words)[:60]!r} has too few values. Complete the line")
        return self.words[index]

    def real(self, index: int) -> float:
        word = self.word(index)
        try:
            value = fortran_float(word)
        except InputError as error:
            raise self.error(str(error)) from None
        if abs(value) > 1e30:
            raise self.error(f"{word} is out of range. Correct it")
        return value

    def integer(self, index: int) -> int:
        value = self.real(index)
        if value != int(value) or abs(value) > 2**31:
            raise self.error(f"{self.words[index]!r} should be an integer. Correct it")
        return int(value)


@dataclass(frozen=True)
class Fdf:
    """Keys and blocks by canonical label. The first of a repeated label counts, as in SIESTA."""

    path: Path
    keys: dict[str, list[Line]] = field(default_factory=dict)
    blocks: dict[str, list[Line]] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)

    def line(self, label: str) -> Line | None:
        lines = self.keys.get(canonical(label), [])
        if any(other.words[1:] != lines[0].words[1:] for other in lines):
            log.warning(f"{lines[0].place}: {label} is given again later. The first counts")
            del lines[1:]
        return lines[0] if lines else None

    def block(self, label: str) -> list[Line]:
        return self.blocks.get(canonical(label), [])

    def string(self, label: str, default: str) -> str:
        return line.word(1) if (line := self.line(label)) else default

    def real(self, label: str, default: float) -> float:
        return line.real(1) if (line := self.line(label)) else default

    def integer(self, label: str, default: int) -> int:
        return line.integer(1) if (line := self.line(label)) else default

    def flag(self, label: str, default: bool = False) -> bool:
        """True when given with no value."""
        line = self.line(label)
        if line is None or len(line.words) == 1:
            return default or line is not None
        if canonical(line.words[1]) not in TRUTH:
            raise line.error(f"{label} is {line.words[1]!r}. Write true or false")
        return TRUTH[canonical(line.words[1])]

    def quantity(self, label: str, units: dict[str, float], default: float) -> float:
        """A value with one of these units, in atomic units."""
        line = self.line(label)
        if line is None:
            return default
        value, unit = line.real(1), "".join(line.words[2:3]).lower()
        if unit not in units:
            cause = f"the unknown unit {line.words[2]!r}" if unit else "no unit"
            raise line.error(f"{label} has {cause}. Give one of {', '.join(units)}")
        return value * units[unit]


def read_fdf(path: Path) -> Fdf:
    """An fdf file with all that it includes."""
    fdf = Fdf(path)
    _collect(fdf, path, ())
    return fdf


def including_file(path: Path) -> Path | None:
    """Another fdf of the same folder that includes this one."""
    for other in sorted(path.parent.glob("*.fdf")):
        with suppress(InputError):
            if path in read_fdf(other).sources[1:]:
                return other
    return None


def _collect(fdf: Fdf, path: Path, parents: tuple[Path, ...]) -> None:
    lines = _lines(fdf, path, parents)
    for line, chain in lines:
        first = line.words[0].lower()
        redirected = "<" in line.words
        target = _locate(fdf, chain, line, line.words.index("<") + 1) if redirected else path
        if first == "%block":
            body = _lines(fdf, target, chain) if redirected else lines
            fdf.blocks.setdefault(canonical(line.word(1)), _block(line, body, redirected))
        elif redirected:
            other = Fdf(fdf.path, sources=fdf.sources)
            _collect(other, target, chain)
            for label in map(canonical, line.words[: line.words.index("<")]):
                if label in other.blocks:
                    fdf.blocks.setdefault(label, other.blocks[label])
                fdf.keys.setdefault(label, []).extend(other.keys.get(label, []))
        else:
            fdf.keys.setdefault(canonical(first), []).append(line)


def _block(start: Line, lines: Iterator[tuple[Line, tuple[Path, ...]]], whole_file: bool) -> list[Line]:
    body: list[Line] = []
    for line, _ in lines:
        first = line.words[0].lower()
        if first.startswith("%end"):
            return body
        if first != "%block":
            body.append(line)
        elif not whole_file:
            break
    if whole_file:
        return body
    raise start.error(f"the block {start.word(1)} never ends. Add %endblock, or copy the file again if it is truncated")


def _locate(fdf: Fdf, chain: tuple[Path, ...], line: Line, index: int) -> Path:
    """SIESTA looks in the folder of the run. The folder of the including file is tried next."""
    name = line.word(index)
    complaints = []
    for path in (fdf.path.parent / name, chain[-1].parent / name):
        try:
            file_size(path, may_be_empty=True)
            return path
        except InputError as error:
            complaints.append(error)
    raise line.error(f"the included file {complaints[0]}")


def _lines(fdf: Fdf, path: Path, parents: tuple[Path, ...]) -> Iterator[tuple[Line, tuple[Path, ...]]]:
    """The lines that hold words, with `%include` expanded, each with the chain of files that led to it."""
    text = read_text(path, may_be_empty=bool(parents))
    chain = (*parents, path.resolve())
    if chain[-1] in parents:
        raise InputError(f"{' includes '.join(link.name for link in chain)}, which is a cycle. Remove one include")
    if len(parents) > DEEPEST_INCLUDE or len(fdf.sources) > MOST_INCLUDES:
        raise InputError(
            f"{path} is included at a depth past {DEEPEST_INCLUDE}, or after {MOST_INCLUDES} other files. "
            "Merge some of the fdf files"
        )
    if not text.strip():
        log.warning(f"the included file {path} is empty. Check that it was so in the SIESTA run")
    fdf.sources.append(path)
    for number, content in enumerate(text.split("\n"), 1):
        words = tuple(word for match in _WORD.finditer(content) if (word := match[1] or match[2] or match[4]))
        line = Line(words, f"{path}, line {number}")
        if words and words[0].lower() == "%include":
            yield from _lines(fdf, _locate(fdf, chain, line, 1), chain)
        elif words:
            yield line, chain
