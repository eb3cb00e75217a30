"""Where compiled code is kept. On a compute node, the installation and the home folder may both be read-only."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from numba import config

_PACKAGE = Path(__file__).absolute().parents[1]


@cache
def cache_folders() -> list[Path]:
    """Those to read from, in order. They end with the first that can be written to, if there is one."""
    folders = []
    for folder in _candidates():
        folders.append(folder)
        if _can_write(folder):
            break
    return folders


def _candidates() -> Iterator[Path]:
    """In a folder that several installations share, each has a part of its own."""
    own = "mpi_tddft_" + hashlib.sha256(bytes(_PACKAGE)).hexdigest()[:16]
    if chosen := vars(config)["CACHE_DIR"]:
        yield Path(chosen, own).absolute()
    yield _PACKAGE / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba", own)
    if private := _private_folder():
        yield private / own


def _can_write(folder: Path) -> bool:
    """Whether files can be made in the folder, once it is created."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def _private_folder() -> Path | None:
    """The cache holds code that is run, so a temporary folder that anyone else can write to is not used."""
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"mpi-tddft-numba-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode) and stat.S_IMODE(status.st_mode) == 0o700:
            return folder
    return None
