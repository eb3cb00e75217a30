"""The kinds of value that a job holds, read as forgivingly as is safe."""

import os
import re
from collections.abc import Callable, Iterable, Sized
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ValidationInfo, WrapValidator

LABEL = re.compile(r"S(\d{1,6})L(\d{1,6})", re.IGNORECASE)
DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely stands for; it may lack its unit."""
    spelt = {name.lower(): name for name in known}
    longer = [name for name in spelt if name.startswith(word.lower() + "_")]
    matches = [word.lower()] if word.lower() in spelt else longer or get_close_matches(word.lower(), spelt, 1)
    return spelt[matches[0]] if matches else None


def plain_words(message: str) -> str:
    """pydantic's message on a value, as it reads after `key = value:`."""
    return message.removeprefix("Value error, ").replace("Input should", "it must")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    if isinstance(value, str) and DECIMAL_COMMA.fullmatch(value.strip()):
        raise ValueError(
            f"this looks like a decimal comma. Write {value.replace(',', '.')}, and put a list in square brackets"
        )
    return value


def _sequence(value: Any) -> Any:
    """One item stands for a list of one, and on the command line a list of words needs no quotes."""
    if isinstance(value, str) and not DECIMAL_COMMA.fullmatch(value.strip()):
        return [item.strip(" \"'") for item in value.strip().strip("[]").split(",") if item.strip()]
    return [value] if isinstance(value, str | int | float) else value


def _path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise ValueError("give a path, in quotes")
    return Path(os.path.abspath(Path((info.context or {}).get("folder", "."), os.path.expanduser(value))))


def choice(*options: str) -> Callable[[Any], str]:
    """A validator that takes one of the options, in any case."""

    def choose(value: Any) -> str:
        near = nearest(str(value).strip(), options)
        if near and near.lower() == str(value).strip().lower():
            return near
        raise ValueError(f"use one of {', '.join(options)}" + (f". Did you mean {near}?" if near else ""))

    return choose


def _count_or_auto(value: Any) -> int | str:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    if not re.fullmatch(r"[1-9]\d{0,6}(\.0)?", text):
        raise ValueError('give a whole number from 1, or "auto"')
    return int(float(text))


def label(value: str) -> str:
    match = LABEL.fullmatch(value.strip())
    if not match:
        raise ValueError("a Mackay label is SnLk, the outer k layers of an n-layer icosahedron, such as S4L1")
    size, layers = map(int, match.groups())
    if not 1 <= layers <= size:
        raise ValueError("SnLk keeps k of n layers, so k must lie between 1 and n")
    return f"S{size}L{layers}"


def element(value: str) -> str:
    from ase.data import chemical_symbols

    if value.strip().capitalize() not in chemical_symbols[1:]:
        raise ValueError(f"{value!r} is not an element. Give a chemical symbol such as Ag")
    return value.strip().capitalize()


def species(value: str) -> str:
    """An element, or its ghost as in `Ag.ghost`."""
    ghost = value.lower().endswith(".ghost")
    return element(value[:-6]) + ".ghost" if ghost else element(value)


def functional_name(value: str) -> str:
    from mpi_tddft.xc import functionals

    common = {name.lower(): name for name in functionals.NAMED}
    return common.get(value.strip().lower()) or functionals.functional(value).name


def kernel_name(value: str) -> str:
    try:
        return {"rpa": "RPA", "none": "none"}.get(value.strip().lower()) or functional_name(value)
    except ValueError as error:
        raise ValueError(f"{error}; a kernel may also be RPA or none") from None


def directions(value: Any) -> str:
    letters = re.sub(r"[\s,]", "", "".join(map(str, value)) if isinstance(value, list | tuple) else str(value)).lower()
    if not letters or set(letters) - set("xyz"):
        raise ValueError('give some of the letters x, y and z, such as "xyz" or "z"')
    return "".join(sorted(set(letters)))


def group_name(value: str) -> str:
    if not value.strip() or not value.isprintable() or len(value) > 100:
        raise ValueError("a group's name must be 1 to 100 printable characters")
    return value


def _window(value: Any, convert: Callable[[Any], tuple[float, float]]) -> tuple[float, float]:
    if not isinstance(value, Sized) or len(value) != 2 or not 0 <= convert(value)[0] < convert(value)[1]:
        raise ValueError("give two rising energies from 0, with decimal points, such as [1.0, 5.0]")
    return convert(value)


def _vector(value: Any) -> Any:
    if not isinstance(value, Sized) or len(value) != 3:
        raise ValueError("give three components, with decimal points, such as [0, 0, 0.01]")
    return value


Listed = BeforeValidator(_sequence)
Distinct = AfterValidator(lambda items: tuple(dict.fromkeys(items)))
CountOrAuto = BeforeValidator(_count_or_auto)
Real = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
File = Annotated[Path, BeforeValidator(_path)]
Element = Annotated[str, AfterValidator(element)]
Window = Annotated[tuple[Real, Real], WrapValidator(_window), Listed]
Vector = Annotated[tuple[Real, Real, Real], BeforeValidator(_vector), Listed]
