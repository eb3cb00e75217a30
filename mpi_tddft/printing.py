"""What the commands print: durations, lists and tables as plain text."""

import os
import sys
from collections.abc import Mapping, Sequence


def say(text: str) -> None:
    """Print on rank 0. A reader that has left, as `head` does, is no reason to fail."""
    from mpi_tddft.parallel.launch import world

    try:
        if world().rank == 0:
            print(text, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())


def duration(seconds: float, decimals: int = 1) -> str:
    if seconds < 120:
        return f"{seconds:.{decimals}f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def listing(rows: Mapping[str, str]) -> str:
    """A line for each name and its text."""
    return "\n".join(f"{name:<19} {text}" for name, text in rows.items())


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )
