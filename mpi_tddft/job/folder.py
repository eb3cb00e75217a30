"""One job per results folder. Only rank 0 calls this."""

import errno
import fcntl
import logging
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mpi_tddft.errors import InputError
from mpi_tddft.files import UNFINISHED, write_failure
from mpi_tddft.observables.listed import OBSERVABLES
from mpi_tddft.observables.observable import ENERGY_TAG

MARKER = ".mpi-tddft"
"""Holds the identity of the folder's job, and carries the lock."""
_STEMS = "|".join(listing.observable.finding.STEMS for listing in OBSERVABLES)
_OURS = re.compile(
    r"checkpoint|(result|ground_state)\.h5|(relaxed|trajectory|modes)\.xyz|run\.log|summary\.json"
    rf"|({_STEMS})\.(cube|csv|png|svg|pdf)"
)
_BROADENING = re.compile(f"broadening_{ENERGY_TAG}")
"""The folders in which `analyze` puts the results for another broadening."""
log = logging.getLogger("mpi_tddft")


@contextmanager
def claim(folder: str | Path, identity: str, overwrite: bool, keep: Iterable[Path] = ()) -> Iterator[Path]:
    """Hold the folder for the job of this identity, which finds its earlier files there unless `overwrite` is set.

    `overwrite` removes only files with the names of our outputs, and never those in `keep`: the job's own inputs.
    """
    folder = Path(folder)
    if not overwrite and not os.path.exists(folder / MARKER):
        _refuse_clobbering(folder)
    with lock(folder) as marker:
        earlier = marker.read()
        if not overwrite and earlier != identity.encode():
            _refuse_clobbering(folder, another_job=bool(earlier))
        try:
            if overwrite:
                _clear(folder, {Path(path).resolve() for path in keep})
            for path in [*folder.glob(f"{UNFINISHED}*"), *folder.glob(f"checkpoint/**/{UNFINISHED}*")]:
                path.unlink()
            if earlier != identity.encode():
                marker.truncate(0)
                marker.write(identity.encode())
                os.fsync(marker.fileno())
        except OSError as error:
            raise write_failure(folder, error) from error
        yield folder


@contextmanager
def lock(folder: str | Path) -> Iterator[BinaryIO]:
    """Keep other processes out of a folder. The kernel drops the lock when its owner ends, in whatever way."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        marker = open(Path(folder, MARKER), "a+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise write_failure(Path(folder), error) from error
        raise InputError(f"cannot use {folder} as a results folder: {error.strerror}. Change --output") from error
    with marker:
        try:
            fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"another job is running in {folder}. Wait for it, or change --output") from None
        except OSError:
            log.warning("the file system of %s has no locks: take care that no other job uses this folder", folder)
        marker.seek(0)
        yield marker


def _clear(folder: Path, kept: set[Path]) -> None:
    """Remove a job's outputs, also those for other broadenings. A folder of those stays if it holds anything else."""
    marked = (marker.parent for marker in folder.glob(f"*/{MARKER}"))
    inner = [other for other in marked if _BROADENING.fullmatch(other.name) and not other.is_symlink()]
    with ExitStack() as stack:
        for other in inner:
            stack.enter_context(lock(other))  # before anything is removed
        for path in _outputs(folder):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            elif path.resolve() not in kept:
                path.unlink()
    for other in inner:
        _clear(other, kept)
        (other / MARKER).unlink()
        with suppress(OSError):
            other.rmdir()


def _outputs(folder: Path) -> list[Path]:
    paths = sorted(folder.glob("*")) if os.path.isdir(folder) else []
    return [path for path in paths if _OURS.fullmatch(path.name) and (path.name == "checkpoint" or not path.is_dir())]


def _refuse_clobbering(folder: Path, another_job: bool = False) -> None:
    """The log of a job that stopped before it had any result is not worth a refusal."""
    names = [path.name for path in _outputs(folder) if not (another_job and _is_worthless(path))]
    if names:
        holds = "another job's results" if another_job else "files that this job would replace"
        listed = ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")
        raise InputError(f"{folder} holds {holds} ({listed}). Change --output, or replace them with --overwrite")


def _is_worthless(path: Path) -> bool:
    return path.name == "run.log" or (path.is_dir() and not any(path.iterdir()))
