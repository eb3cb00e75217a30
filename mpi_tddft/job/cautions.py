"""The warnings of a job, which stay with its result and with its ground state."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi_tddft.files import atomic
from mpi_tddft.parallel.team import Team

log = logging.getLogger("mpi_tddft")

_FILE = Path("checkpoint", "warnings.json")
"""Beside a `ground_state.h5`: the warnings of its input and of its computation, if there were any."""
_CHECKPOINTS = ("ground_state.h5", "scf.h5", "trajectory.xyz")
_blocks: list[list[logging.LogRecord]] = []
"""The warnings of each open block of `keeping_warnings`, the innermost last."""


@contextmanager
def keeping_warnings(silent: bool) -> Iterator[None]:
    """Keep the block's warnings, even where a script has turned the log off. A `silent` block shows nothing."""
    level = log.level
    disabled = log.disabled
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno == logging.WARNING:
            records.append(record)
        return not (silent or disabled)

    if log.getEffectiveLevel() > logging.WARNING:
        log.setLevel(logging.WARNING)
    log.disabled = False
    log.filters.insert(0, keep)  # first, so that a silent block hides its warnings from an outer one
    _blocks.append(records)
    try:
        yield
    finally:
        _blocks.pop()
        log.removeFilter(keep)
        log.setLevel(level)
        log.disabled = disabled


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For a block that does the same to many frames."""
    seen: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(seen)
        seen.add(record.getMessage())
        return len(seen) > count

    log.filters.insert(0, is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def kept_records() -> list[logging.LogRecord]:
    """Those of this rank in the innermost block of `keeping_warnings`, in order."""
    return list(_blocks[-1]) if _blocks else []


def kept_warnings() -> list[str]:
    return [record.getMessage() for record in kept_records()]


def all_warnings(team: Team) -> list[str]:
    """Those of all ranks, each once."""
    return list(dict.fromkeys(message for messages in team.collect(kept_warnings()) for message in messages))


def save_warnings(folder: Path, of_input: list[str], of_ground_state: list[str]) -> None:
    """A warning on a damaged checkpoint says nothing of the ground state that replaced it, and is left out."""
    of_ground_state = [message for message in of_ground_state if not any(name in message for name in _CHECKPOINTS)]
    if of_input or of_ground_state:
        (folder / _FILE).parent.mkdir(exist_ok=True)
        with atomic(folder / _FILE) as path:
            path.write_text(json.dumps({"input": of_input, "ground_state": of_ground_state}, indent=2))
    else:
        (folder / _FILE).unlink(missing_ok=True)


def repeat_warnings(folder: Path, *stages: str) -> None:
    """Give again those that were saved with the folder's ground state, for stages that this job does not pass."""
    try:
        saved = json.loads((folder / _FILE).read_text())
        messages = [str(message) for stage in stages for message in saved[stage]]
    except (FileNotFoundError, NotADirectoryError):
        return
    except (OSError, ValueError, KeyError, TypeError):
        messages = [f"{folder / _FILE} cannot be read, so the warnings on that ground state are lost. See its run.log"]
    for message in messages:
        log.warning("%s", message)
