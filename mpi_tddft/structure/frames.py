"""The frames of a trajectory: which of them a slice names, their ghosts, and the text of each in a file."""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.spatial.distance import cdist

from mpi_tddft.errors import InputError
from mpi_tddft.structure import named
from mpi_tddft.structure.ghosts import add_ghosts
from mpi_tddft.structure.model import Structure
from mpi_tddft.structure.parts import selected
from mpi_tddft.structure.xyz import parse_xyz, xyz_frames

_SLICE = re.compile(r"(-?[0-9]{1,12})?(?:(:)(-?[0-9]{1,12})?(?::(-?[0-9]{1,12})?)?)?")


def as_slice(text: str) -> slice:
    """`start:stop:step` or one number, as in ASE. Frames count from 0, and negative numbers from the end."""
    match = _SLICE.fullmatch("".join(text.split()))
    if not match or not match[0]:
        raise ValueError('give a slice start:stop:step in quotes, such as "100::50", or ":" for all frames')
    start, stop, step = (None if word is None else int(word) for word in match.group(1, 3, 4))
    if step == 0:
        raise ValueError("the step of a slice must not be zero")
    return slice(start, stop, step) if match[2] or start is None else slice(start, start + 1 or None)


def chosen_frames(text: str, count: int, source: str) -> list[int]:
    """The numbers that a slice names among so many frames, in ascending order."""
    numbers = sorted(range(count)[as_slice(text)])
    if not numbers:
        raise InputError(
            f'structure.frames = "{text}" is empty: {source} holds {count} frame(s), which count from 0 to '
            f"{count - 1}. Give a slice start:stop:step within them"
        )
    return numbers


def with_ghosts(frames: Iterable[Structure]) -> Iterator[Structure]:
    """Each frame gets its own. If they are as many as the last frame's, they take their order, and so their states."""
    last = None
    for frame in frames:
        covered = add_ghosts(frame)
        atoms = len(frame.ghost_c)
        if last and len(last.ghost_c) == len(covered.ghost_c) > atoms:
            from scipy.optimize import linear_sum_assignment  # its import takes a tenth of a second

            _, nearest = linear_sum_assignment(cdist(last.positions_cx[atoms:], covered.positions_cx[atoms:]))
            covered = selected(covered, np.append(np.arange(atoms), atoms + nearest))
        last = covered
        yield covered


def _of_xyz(text: str, source: str) -> list[str]:
    lines = text.split("\n")
    return ["\n".join(lines[start : max(rows, default=start) + 1]) for start, rows in xyz_frames(lines, source)]


def _of_gro(text: str, source: str) -> list[str]:
    """A title, a count, the atoms and the box."""
    lines = text.rstrip().split("\n")
    length = int(lines[1]) + 3
    return ["\n".join(lines[start : start + length]) for start in range(0, len(lines), length)]


def _of_pdb(text: str, source: str) -> list[str]:
    """A model without a cell of its own has the last one before it."""
    texts = []
    cell: list[str] = []
    for part in re.split(r"^END.*", text, flags=re.MULTILINE):
        own = re.findall(r"^CRYST1.*", part, re.MULTILINE)
        cell = own or cell
        if re.search(r"^(ATOM|HETATM)", part, re.MULTILINE):
            texts.append(part if own else "\n".join([*cell, part]))
    return texts


def _of_lammps_dump(text: str, source: str) -> list[str]:
    return ["ITEM: TIMESTEP" + part for part in text.split("ITEM: TIMESTEP")[1:]]


SPLITTERS: dict[object, Callable[[str, str], list[str]]] = {
    parse_xyz: _of_xyz,
    named.parse_gro: _of_gro,
    named.parse_pdb: _of_pdb,
    named.parse_lammps_dump: _of_lammps_dump,
}
"""By the reader of one frame."""
