"""A place for compiled code where numba would find none, and so refuse to import our modules.

numba tries NUMBA_CACHE_DIR, the installation and the user's cache folder. On a compute node all three may be read-only.
"""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def ensure_numba_cache() -> None:
    places = (
        os.environ.get("NUMBA_CACHE_DIR"),
        Path(__file__).with_name("__pycache__"),
        Path(os.environ.get("XDG_CACHE_HOME", os.path.expanduser("~/.cache")), "numba"),
    )
    if any(_can_write(Path(place)) for place in places if place):
        return
    with suppress(OSError):
        os.environ["NUMBA_CACHE_DIR"] = _private_folder()
        if "numba" in sys.modules:
            sys.modules["numba"].core.config.reload_config()


def _can_write(folder: Path) -> bool:
    """Whether files can be made in the folder, once it is created."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def _private_folder() -> str:
    """The cache holds code that is run, so a folder that anyone else can write to gives way to a throwaway one."""
    folder = Path(tempfile.gettempdir(), f"mpi-tddft-numba-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode) and stat.S_IMODE(status.st_mode) == 0o700:
        return str(folder)
    throwaway = tempfile.mkdtemp(prefix="mpi-tddft-numba-")
    atexit.register(shutil.rmtree, throwaway, ignore_errors=True)
    return throwaway
