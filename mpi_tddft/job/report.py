"""What a job says while it runs."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from mpi_tddft.files import write_failure
from mpi_tddft.job.cautions import kept_records
from mpi_tddft.job.screen import Screen, Terminal

log = logging.getLogger("mpi_tddft")


class _Labelled(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        if record.levelno >= logging.WARNING:
            record.message = f"{record.levelname.lower()}: {record.message}"
        return super().formatMessage(record)


class _Plain(logging.StreamHandler):
    """Flushes each line. A full disk or a closed pipe loses lines, but prints no traceback."""

    def handleError(self, record: logging.LogRecord) -> None:
        if not isinstance(sys.exc_info()[1], OSError):
            super().handleError(record)


@contextmanager
def _attached(handler: logging.Handler, pattern: str) -> Iterator[None]:
    handler.setFormatter(_Labelled(pattern, "%Y-%m-%d %H:%M:%S"))
    level = log.level
    log.setLevel(min(level or logging.INFO, logging.INFO))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.close()


@contextmanager
def log_to_screen(stream: TextIO | None = None, level: int = logging.INFO, verbose: bool = False) -> Iterator[None]:
    """Show the log: with a status line on a terminal, and as plain lines anywhere else."""
    stream = stream or sys.stdout
    # Open MPI gives each rank a pseudo-terminal, even where its own output goes to a file.
    terminal = stream.isatty() and os.environ.get("TERM") != "dumb" and "OMPI_COMM_WORLD_SIZE" not in os.environ
    handler = Terminal(stream, verbose) if terminal else Screen(stream, verbose)
    handler.setLevel(level)
    handler.addFilter(lambda record: getattr(record, "screen", True))
    with _attached(handler, "%(message)s"):
        yield


@contextmanager
def log_to_folder(folder: str | Path) -> Iterator[None]:
    """Append the log to `run.log`, so that a resumed job keeps its history. Claim the folder first.

    It begins with the warnings that the job gave before it had a folder.
    """
    path = Path(folder, "run.log")
    try:
        file = open(path, "a", encoding="utf-8", errors="backslashreplace")  # noqa: SIM115
    except OSError as error:
        raise write_failure(path, error) from error
    try:
        with ExitStack() as stack:
            if not log.hasHandlers():  # Python shows a script's warnings only as long as there is no handler
                stack.enter_context(log_to_screen(sys.stderr, logging.WARNING))
            handler = _Plain(file)
            stack.enter_context(_attached(handler, "%(asctime)s  %(message)s"))
            for record in kept_records():
                handler.handle(record)
            yield
    finally:
        with suppress(OSError):
            file.close()
