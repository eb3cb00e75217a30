"""Reading a pseudopotential file. Its contents tell its format, whatever its name."""

import re
from contextlib import suppress
from pathlib import Path

from mpi_tddft.atom.configuration import is_semicore
from mpi_tddft.atom.file_tables import DamagedFile
from mpi_tddft.atom.pseudopotential import Pseudopotential, Semilocal, filled_levels, relaxed
from mpi_tddft.atom.psf import parse_psf
from mpi_tddft.atom.psml import parse_psml
from mpi_tddft.atom.upf import parse_upf
from mpi_tddft.errors import ConvergenceError, InputError
from mpi_tddft.text import file_size, read_text
from mpi_tddft.xc.functionals import functional

_MARKS = {
    "PSML": r"<(\w+:)?psml\b",
    "UPF": r"<(UPF|PP_INFO|PP_HEADER)\b",
    ".psf": r"(?im)^\s*radial\s+grid",
    "PAW": r"<paw_(setup|dataset)\b|^\s*PAW(_\w+)? +[A-Z]",  # GPAW's and ABINIT's XML, and VASP's POTCAR
}
_DEEPEST_VALENCE = -3.5
"""In hartree. No outer s, p or d shell lies lower, not even the 3d of Kr: such a level is a ghost state, or damage."""
_PSF_HEADER_BYTES = 1000
"""The four lines before a .psf file's first table are shorter than this."""


def read_pseudopotential(path: Path, element: str | None = None) -> Pseudopotential:
    """The pseudopotential, with the density of its neutral atom. It must be that of `element` where one is given."""
    text = _text(path)
    kind = _format(text)
    try:
        if kind == "PAW":
            raise InputError("this is a PAW data set, which is not supported. Supply a norm-conserving pseudopotential")
        if kind is None:
            raise InputError("not a .psf, PSML or UPF file. Other formats, such as .psp8 and .vps, are not supported")
        if kind == ".psf":
            pseudo, in_ground_state = parse_psf(text, element)
        else:
            pseudo, in_ground_state = (parse_psml if kind == "PSML" else parse_upf)(text, element), False
        if isinstance(pseudo.ionic, Semilocal) and pseudo.shells[-1].l >= len(pseudo.ionic.ionic_lr):
            raise DamagedFile("it lacks the potential of an occupied shell")
        return pseudo if in_ground_state else _neutral(pseudo)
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
    """Generators of .psf files leave bytes of their memory in the date. Those are blanked, and no others."""
    file_size(path)
    try:
        return read_text(path)
    except InputError:
        with suppress(OSError), path.open("rb") as file:
            header, title, rest = file.read(_PSF_HEADER_BYTES).partition(b"Radial grid")
            if title:
                return (re.sub(rb"[^\n -~]", b" ", header) + title + rest + file.read()).decode("latin-1")
        raise


def _neutral(pseudo: Pseudopotential) -> Pseudopotential:
    """A file's density may be an ion's or an excited atom's, or end early. The basis needs the ground state's."""
    xc = functional(pseudo.functional or "PZ")
    try:
        neutral = relaxed(pseudo, xc)
    except ConvergenceError:
        raise DamagedFile("its potentials give no self-consistent neutral atom") from None
    levels = filled_levels(neutral.ionic, neutral.screening(xc), neutral.shells)
    for shell, level in zip(neutral.shells, levels, strict=True):
        may_be_deep = shell.l == 3 or is_semicore(shell, neutral.element)
        if level.energy >= 0 or (level.energy < _DEEPEST_VALENCE and not may_be_deep):
            raise DamagedFile(f"its {shell.name} level comes out at {level.energy:.2f} hartree")
    return neutral
