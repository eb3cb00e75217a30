"""Files that are either whole or absent, and HDF5 files that say what they are."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

from mpi_tddft.errors import InputError, RunError

if TYPE_CHECKING:
    import h5py

UNFINISHED = ".unfinished-"
"""The prefix of a file that is being written. Only a killed process leaves one behind."""


def write_failure(path: Path, error: OSError) -> RunError:
    """The message for a failed write."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
    remedy = "Free some disk space or quota" if full else "Check the folder and its permissions"
    return RunError(f"cannot write {path}: {cause}. Earlier files are intact. {remedy}, then run the command again")


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` when the block ends without an error."""
    path = Path(path)
    temporary = path.with_name(f"{UNFINISHED}{uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        _sync(temporary)
        os.replace(temporary, path)
        with suppress(OSError):  # some network file systems cannot sync a folder
            _sync(path.parent)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class _PatientFile:
    """A file that keeps a write error for later: HDF5 cannot close a file after one, and crashes at exit."""

    def __init__(self, path: Path) -> None:
        self.file = open(path, "w+b", buffering=0)  # noqa: SIM115
        self.error: OSError | None = None
        self.read, self.readinto, self.flush = self.file.read, self.file.readinto, self.file.flush
        self.seek, self.tell = self.file.seek, self.file.tell

    def write(self, data: bytes) -> int:
        rest = memoryview(data).cast("B")
        try:
            while len(rest) and not self.error:
                rest = rest[self.file.write(rest) :]
        except OSError as error:
            self.error = error.with_traceback(None)
        return len(data)

    def truncate(self, size: int) -> None:
        try:
            self.file.truncate(size)
        except OSError as error:
            self.error = self.error or error


@contextmanager
def create_hdf5(path: str | Path, kind: str, version: int) -> Iterator["h5py.File"]:
    """A new HDF5 file, written atomically and marked with its kind and format version.

    Its metadata carries checksums. Pass `fletcher32=True` to a dataset to protect its numbers too.
    """
    import h5py

    with atomic(path) as temporary:
        target = _PatientFile(temporary)
        try:
            with h5py.File(target, "w", libver=("v110", "v110"), track_order=True) as file:
                file.attrs["kind"] = kind
                file.attrs["format_version"] = version
                yield file
        finally:
            target.file.close()
            if target.error:
                raise target.error


@contextmanager
def open_hdf5(path: str | Path, kind: str, version: int) -> Iterator["h5py.File"]:
    """A file from `create_hdf5` of at most this version. Damage, also if met inside the block, is an InputError."""
    import h5py

    if not os.path.isfile(path):
        raise InputError(f"{path} does not exist. Give the place where a job wrote its {kind} file")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} is not readable. Check its permissions")
    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs.get("kind") != kind:
                raise InputError(f"{path} is not a {kind} file of mpi-tddft. Check the path")
            if (found := file.attrs["format_version"]) > version:
                raise InputError(f"{path} has format {found}, and this mpi-tddft reads up to {version}. Upgrade it")
            yield file
    except (InputError, RunError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it, or delete it and run its job again") from error
