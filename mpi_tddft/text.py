"""The one place where text files are decoded and Fortran's numbers are parsed."""

import codecs
import math
import re
import stat
from pathlib import Path

from mpi_tddft.errors import InputError

LARGEST_TEXT_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_PADDING = re.compile(r'(?<!\x00)\x00++(?![^\s;,"\x1a])')
_REAL = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.ASCII | re.IGNORECASE)


def file_size(path: Path, may_be_empty: bool = False) -> int:
    """The size of a regular file. Pipes and devices are refused, as reading one may hang."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}. Check the name and its permissions") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder or a device. Name a file")
    if status.st_size == 0 and not may_be_empty:
        raise _empty(path)
    return status.st_size


def read_text(path: Path | str, may_be_empty: bool = False, padded: bool = False) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Latin-1, with plain spaces and newlines.

    In a `padded` file, zero bytes may fill a field or a line to its end, as instruments write them.
    """
    path = Path(path)
    if file_size(path, may_be_empty) > LARGEST_TEXT_BYTES:
        raise InputError(f"{path} is larger than 1 GB, too large for a text input. Check that it is the right file")
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions") from None
    except UnicodeDecodeError:
        text = "\1"
    if padded:
        text = _PADDING.sub("", text)
    if _CONTROL.search(text):
        raise InputError(f"{path} is binary or damaged, and text was expected. Check the file, or save it as UTF-8")
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    if not (text.strip() or may_be_empty):
        raise _empty(path)
    return text


def _empty(path: Path) -> InputError:
    return InputError(f"{path} is empty. Copy it again, or run the program that writes it to the end")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows itself by the zero byte beside each ASCII character.
    head = data[:4096]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and others.count(0) <= 0.05 * len(others):
            return data.decode(encoding)
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def readable(name: str) -> str:
    """Text that holds a file name which is not in the locale's encoding, with its bytes decoded as a file's are."""
    return _decode(name.encode("utf-8", "surrogateescape"))


def fortran_float(word: str) -> float:
    """A finite real number as Fortran reads or writes it: `1.d-4`, or `0.5-101` where the exponent crowds out the E."""
    word = word.strip()
    match = _REAL.fullmatch(word.replace("−", "-"))
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    if not math.isfinite(value):
        remedy = "Use a decimal point, not a comma" if re.match(r"[+-]?\d*,\d", word) else "Write it like 1.5 or 1.d-4"
        raise InputError(f"{word[:40]!r} is not a finite number. {remedy}")
    return value
