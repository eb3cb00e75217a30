"""Which reader a file gets. ASE reads every format that has no reader here."""

import logging
import re
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import ase.io
from ase import Atom, Atoms
from ase.data import chemical_symbols
from ase.io.formats import UnknownFileTypeError, filetype, get_compression, ioformats, open_with_compression

from mpi_tddft.errors import InputError
from mpi_tddft.structure import inputs, molfiles, named
from mpi_tddft.structure.cif import CIF_START, parse_cif
from mpi_tddft.structure.frames import SPLITTERS, chosen_frames
from mpi_tddft.structure.outputs import adopt_calculation, read_statements
from mpi_tddft.structure.record import Record
from mpi_tddft.structure.shelx import SHELX_START, parse_shelx
from mpi_tddft.structure.xyz import parse_xyz
from mpi_tddft.text import LARGEST_TEXT_BYTES, file_size, read_text

log = logging.getLogger("mpi_tddft")

Reader = Callable[[str, str], tuple[Record, int]]
"""From the text and the name of a file to its last geometry and the number of its geometries."""

_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys((".xyz", ".extxyz", ".ani"), parse_xyz),
    **dict.fromkeys((".sdf", ".sd", ".mol", ".mdl"), molfiles.parse_mdl),
    **dict.fromkeys((".gjf", ".gau"), inputs.parse_gaussian),
    **dict.fromkeys((".mol2", ".ml2"), molfiles.parse_mol2),
    **dict.fromkeys((".cif", ".mmcif"), parse_cif),
    **dict.fromkeys((".res", ".ins", ".shelx"), parse_shelx),
    ".ent": named.parse_pdb,
    ".nw": inputs.parse_nwchem,
}
_BY_FORMAT: dict[str, Reader] = {
    "extxyz": parse_xyz,
    "gaussian-in": inputs.parse_gaussian,
    "gromacs": named.parse_gro,
    "gromos": named.parse_g96,
    "proteindatabank": named.parse_pdb,
    "lammps-data": named.parse_lammps_data,
    "lammps-dump-text": named.parse_lammps_dump,
}
"""By ASE's name of the format."""
_BY_CONTENT: dict[re.Pattern[str], Reader] = {
    CIF_START: parse_cif,
    SHELX_START: parse_shelx,
    inputs.QCHEM_START: inputs.parse_qchem,
    inputs.ORCA_START: inputs.parse_orca,
    inputs.GAUSSIAN_START: inputs.parse_gaussian,
    inputs.NWCHEM_START: inputs.parse_nwchem,
    re.compile(r"^ITEM: TIMESTEP", re.MULTILINE): named.parse_lammps_dump,
    re.compile(r"\sxlo\s+xhi\b"): named.parse_lammps_data,
}
"""For inputs, which many programs give the same suffix or none."""
_OUTPUT_SUFFIXES = (".out", ".log", ".output", ".qcout")
"""An output repeats its input, whose geometry is not the last."""
_SHARED_SUFFIXES = (".in", ".inp", ".out", ".log", ".dat", ".data", ".json", ".md", ".txt", ".xml")
"""ASE takes some of these for one program's, though they say nothing on the format."""


def read_record(path: Path) -> Record:
    """The last geometry of a file, which may be compressed."""
    return read_frames(path, None)[-1]


def read_frames(path: Path, frames: str | None) -> dict[int, Record]:
    """Those that a slice names, by their numbers. Without one, the last under the number -1."""
    file_size(path)
    try:
        # ASE tells formats by name and content, and knows one encoding, so it gets a clean copy under the same name.
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            warnings.simplefilter("ignore")
            records = _read(path, Path(folder, get_compression(path.name)[0]), frames)
            for record in records.values():
                adopt_calculation(record.atoms, str(path))
            return records
    except InputError:
        raise
    except Exception as error:  # readers fail on a damaged file with exceptions of every kind
        raise InputError(
            f"cannot read a structure from {path} ({type(error).__name__}: {str(error)[:200]}). "
            "Check that it is whole and that its extension names its format, such as .xyz, .cif or .vasp"
        ) from None


def _read(path: Path, copy: Path, frames: str | None) -> dict[int, Record]:
    plain = path
    if copy.name != path.name:
        with open_with_compression(str(path), "rb") as packed:
            copy.write_bytes(packed.read(LARGEST_TEXT_BYTES + 1))
        plain = copy
    suffix = copy.suffix.lower()
    try:
        text = read_text(plain)
    except InputError as error:
        form = _format(plain)
        if suffix not in (*_BY_SUFFIX, *_SHARED_SUFFIXES) and form is None and "binary" in str(error):
            raise _unsupported(path) from None
        # A format that ASE opens by name, as a database, may be binary.
        if suffix in _BY_SUFFIX or form is None or (ioformats[form].acceptsfd and not ioformats[form].isbinary):
            raise InputError(str(error).replace(str(plain), str(path))) from None
        return _slice_by_ase(plain, frames, path) if frames else {-1: _by_ase(_last_frame(plain), form, "")}
    closed = suffix in (".geom", ".md")  # CASTEP's last frame counts only with one blank line after it
    copy.write_text(text.rstrip() + ("\n\n" if closed else "\n"), encoding="utf-8")

    form = None if suffix in _BY_SUFFIX else _format(copy)
    reader = _BY_SUFFIX.get(suffix) or _reader(form, suffix, text)
    if reader is None:
        last = _of_known_format(copy, form, path)
        return _slice_by_ase(copy, frames, path, text) if frames else {-1: _by_ase(last, form or "", text)}
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    if frames:
        return _slice_by_reader(reader, text, frames, path)
    record, count = reader(text, str(path))
    if count > 1:
        log.warning(f"{path} holds {count} frames, and the last is used")
    if reader is not parse_xyz and not record.crystals:
        with suppress(Exception):
            record.literal = _last_frame(copy)
    return {-1: record}


def _slice_by_reader(reader: Reader, text: str, frames: str, path: Path) -> dict[int, Record]:
    if reader not in SPLITTERS and reader(text, str(path))[1] > 1:
        raise InputError(f"structure.frames is unsupported for the format of {path}. Convert it to XYZ")
    texts = SPLITTERS[reader](text, str(path)) if reader in SPLITTERS else [text]
    return {n: reader(texts[n], f"frame {n} of {path}")[0] for n in chosen_frames(frames, len(texts), str(path))}


def _slice_by_ase(plain: Path, frames: str, path: Path, text: str = "") -> dict[int, Record]:
    """The file is read twice, so that only the chosen frames are held."""
    every = partial(ase.io.iread, plain.absolute(), ":", parallel=False, do_not_split_by_at_sign=True)
    numbers = set(chosen_frames(frames, sum(1 for _ in every()), str(path)))
    form = _format(plain) or ""
    return {n: _by_ase(atoms, form, text) for n, atoms in enumerate(every()) if n in numbers}


def _format(path: Path) -> str | None:
    """ASE's name of the format, if ASE can read it."""
    try:
        form = str(filetype(str(path.absolute())))
    except UnknownFileTypeError:
        return None
    return form if form in ioformats and ioformats[form].can_read else None


def _reader(form: str | None, suffix: str, text: str) -> Reader | None:
    if form == "nwchem-in" and re.search(r"^\s*system\s", text, re.IGNORECASE | re.MULTILINE):
        return None  # ASE reads the cell
    aims = form == "aims" and re.search(r"^\s*atom(_frac)?\s", text, re.MULTILINE)
    if form in (None, "aims", "nwchem-in", "gaussian-in", "runnerdata") and suffix not in _OUTPUT_SUFFIXES and not aims:
        for pattern, reader in _BY_CONTENT.items():
            if pattern.search(text[:1_000_000]):
                return reader
    return _BY_FORMAT.get(form or "")


def _of_known_format(copy: Path, form: str | None, path: Path) -> Atoms:
    """A file that ASE fails on is damaged only if something showed that it has the format."""
    if form is None:
        raise _unsupported(path)
    if copy.suffix.lower() not in _SHARED_SUFFIXES or ioformats[form].match_magic(copy.read_bytes()[:50_000]):
        return _last_frame(copy)
    with suppress(Exception):
        if len(atoms := _last_frame(copy)):
            return atoms
    raise _unsupported(path)


def _unsupported(path: Path) -> InputError:
    return InputError(
        f"cannot read a structure from {path}: its format is unsupported. Convert it to XYZ, "
        "or give it the usual extension of its format"
    )


def _by_ase(atoms: Atoms, form: str, text: str) -> Record:
    literal = atoms.copy()
    read_statements(atoms, form, text)
    labels_c = [chemical_symbols[abs(number)] for number in atoms.numbers]
    if atoms.has("dlp4_labels"):  # ASE splits DL_POLY's `CL` into carbon and a label
        labels_c = [symbol + rest for symbol, rest in zip(labels_c, atoms.arrays["dlp4_labels"], strict=True)]
        atoms.numbers[:] = 0
    record = Record(atoms, labels_c, title=text.partition("\n")[0] if form == "vasp" else "", literal=literal)
    for x, y, z, label in re.findall(r"^\s*empty" + 4 * r"[ \t]+(\S+)", text if form == "aims" else "", re.MULTILINE):
        atoms.append(Atom(0, (float(x), float(y), float(z))))  # FHI-aims's ghosts, which ASE passes over
        labels_c.append(f"@{label}")
    return record


def _last_frame(path: Path) -> Atoms:
    atoms = ase.io.read(path.absolute(), index=-1, parallel=False, do_not_split_by_at_sign=True)
    assert isinstance(atoms, Atoms)
    return atoms
