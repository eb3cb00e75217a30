"""Reading a pseudopotential file. Its contents tell its format, whatever its name."""

import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from mpi_tddft.atom.contents import FileContents
from mpi_tddft.atom.file_coupling import with_file_coupling
from mpi_tddft.atom.file_tables import DamagedFile
from mpi_tddft.atom.pseudopotential import GRID, Pseudopotential
from mpi_tddft.atom.psf import parse_psf
from mpi_tddft.atom.psml import parse_psml
from mpi_tddft.atom.upf import parse_upf
from mpi_tddft.atom.valence import neutral_shells
from mpi_tddft.atom.verdict import judged
from mpi_tddft.errors import InputError
from mpi_tddft.text import file_size, read_text

_MARKS = {
    "PSML": r"(?i)<(\w+:)?psml\b",
    "UPF": r"(?i)<(UPF|PP_INFO|PP_HEADER)\b",
    ".psf": r"(?im)^\s*radial\s+grid",
    "PAW": r"<paw_(setup|dataset)\b|^\s*PAW(_\w+)? +[A-Z]",  # GPAW's and ABINIT's XML, and VASP's POTCAR
}
_PARSERS = {"PSML": parse_psml, "UPF": parse_upf, ".psf": parse_psf}
_FIRST_TABLE = re.compile(rb"radial grid|<PP_MESH|<grid\b", re.IGNORECASE)
_LARGEST_BYTES = 2**26
"""Ten times the largest pseudopotential files."""


def read_pseudopotential(path: Path, element: str | None = None, spin_orbit: bool = False) -> Pseudopotential:
    """The pseudopotential, with the density of its neutral atom. It must be that of `element` where one is given.

    The spin-orbit part is read only on request, so a fault in it does not stop a job that has no need of it.
    """
    text = _text(path)
    kind = _format(text)
    try:
        if kind == "PAW":
            raise InputError("this is a PAW data set, which is not supported. Supply a norm-conserving pseudopotential")
        if kind is None:
            raise InputError("not a .psf, PSML or UPF file. Other formats, such as .psp8 and .vps, are not supported")
        contents = _PARSERS[kind](text, element, spin_orbit)
        # SIESTA screens a .psf with the file's own density, so that is kept where it is the ground state's.
        pseudo = judged(contents, path, kind == ".psf" and _is_ground_state(contents))
        return with_file_coupling(pseudo, contents, path)
    except DamagedFile as error:
        raise InputError(f"{path}: damaged {kind} file: {error}. Fetch or generate it again") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def file_format(path: Path) -> str | None:
    """One of ".psf", "PSML", "UPF" and "PAW", or None for any other."""
    return _format(_text(path))


def _format(text: str) -> str | None:
    return next((kind for kind, mark in _MARKS.items() if re.search(mark, text)), None)


def _text(path: Path) -> str:
    """A file may be packed with gzip. Generators leave bytes of their memory in the header, and those are blanked."""
    size = file_size(path)
    try:
        return read_text(path)
    except InputError:
        with suppress(OSError, EOFError, zlib.error):
            data = path.read_bytes() if size < _LARGEST_BYTES else b""
            if data.startswith(b"\x1f\x8b"):
                with gzip.open(path) as file:
                    data = file.read(_LARGEST_BYTES)
            first = _FIRST_TABLE.search(data)
            start = first.start() if first else 0
            text = (re.sub(rb"[^\n -~]", b" ", data[:start]) + data[start:]).decode("latin-1")
            if _format(text):
                return text
        raise


def _is_ground_state(contents: FileContents) -> bool:
    """Whether the file's density is that of the neutral atom's ground state."""
    density = contents.sound_density()
    if density is None or abs(GRID.volume_integral(density.electrons_r) - contents.valence) > 1e-3:
        return False
    shells = neutral_shells(contents.element, contents.valence, contents.configuration)
    return {shell for shell in shells if shell.electrons} <= set(contents.configuration)
