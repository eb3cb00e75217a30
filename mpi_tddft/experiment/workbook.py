"""The text of a file of measurements. A workbook gives a text for each of its sheets."""

import re
import unicodedata
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from mpi_tddft.errors import InputError
from mpi_tddft.text import file_size, read_text

_CONTAINERS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of xlsx and ods, and of xls. Several instruments keep their own formats in these containers too."""


def read_pages(path: Path) -> dict[str, str]:
    """Texts by the name of their sheet, which is empty if there is only one."""
    file_size(path)
    try:
        with path.open("rb") as file:
            is_workbook = file.read(4) in _CONTAINERS
            file.seek(0)
            pages = _sheets(CalamineWorkbook.from_filelike(file)) if is_workbook else {"": read_text(path, padded=True)}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}. Check the file and its permissions") from None
    except CalamineError as error:
        raise InputError(
            f"{path} is neither text nor a workbook that can be opened ({error}). Export it as text or as xlsx"
        ) from None
    # Wide digits, thin spaces and superscripts become plain.
    return {name if len(pages) > 1 else "": unicodedata.normalize("NFKC", text) for name, text in pages.items()}


def _sheets(workbook: CalamineWorkbook) -> dict[str, str]:
    """A row becomes the line of the same number, with tabs between its cells."""
    pages = {}
    for name in workbook.sheet_names:
        rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if rows:
            pages[name] = "\n".join("\t".join(map(_text, row)) for row in rows)
    return pages


def _text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else re.sub(r"\s", " ", str(cell))
