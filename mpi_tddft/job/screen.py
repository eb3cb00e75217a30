"""Which lines of the log reach the screen. `run.log` has them all.

Within a job:

- A stage has one line, with the time of all its passes. That is held until the job has something else to say outside
  any stage, or ends. Only if the stage takes long after that does it get a second line, at the end.
- A line is progress if its record says so, or if it differs from an earlier one only in its numbers. A terminal has a
  status line for the latest. Anywhere else it is shown only after a long silence.
- A warning is shown once.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from mpi_tddft.job.pace import Pace, wording
from mpi_tddft.printing import duration

log = logging.getLogger("mpi_tddft")

_SILENCE_S = 30.0
_SILENT_SHARE = 0.2
"""Progress waits for a silence of so many seconds, and of this share of the job so far. An hour has up to 22 lines."""


class Screen(logging.Handler):
    """Plain lines, for a file or a pipe. A `verbose` screen shows every line as it comes."""

    def __init__(self, stream: TextIO, verbose: bool = False, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._stream = stream
        self._verbose = verbose
        self._clock = clock
        self._jobs = 0
        """Those under way. One that runs within another is a part of it."""
        self._forget()

    def _forget(self) -> None:
        self.shown: set[str] = set()
        self._wordings: set[str] = set()
        self._pace = Pace()
        self._open_stages: list[float] = []
        """When each began."""
        self._seconds: dict[str, float] = {}
        """Of all passes of each stage."""
        self._told_seconds: dict[str, float] = {}
        self._began = self._last_line = self._clock()
        self._has_news = False

    @contextmanager
    def job(self) -> Iterator[None]:
        if not self._jobs:
            self._forget()
        self._jobs += 1
        try:
            yield
        finally:
            with self.locked():
                self._jobs -= 1
                self._has_news = False
                if not self._jobs:
                    self._tell_stages()

    @contextmanager
    def locked(self) -> Iterator[None]:
        self.acquire()
        try:
            yield
        finally:
            self.release()

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        is_warning = record.levelno >= logging.WARNING
        if self._verbose or not self._jobs:
            self._say(text, is_warning)
        elif is_warning:
            if text not in self.shown:
                self._say(text, is_warning)
        elif hasattr(record, "stage"):
            self._stage(record.stage, getattr(record, "seconds", None))
        elif getattr(record, "progress", False) or wording(text) in self._wordings:
            self._progress(text, getattr(record, "excess", None))
        else:
            if not self._open_stages:
                self._tell_stages()
            self._wordings.add(wording(text))
            self._say(text)

    def _stage(self, title: str, seconds: float | None) -> None:
        """Its start, or with the `seconds` that it took its end."""
        if seconds is None:
            self._open_stages.append(self._clock())
            self._progress(title)
            return
        self._pace.end_loops_since(self._open_stages.pop())
        self._has_news = False
        self._seconds[title] = self._seconds.pop(title, 0.0) + seconds  # in the order of their last passes

    def _tell_stages(self) -> None:
        for title, seconds in self._seconds.items():
            if title not in self._told_seconds:
                self._say(f"{title}: {duration(seconds)}")
                self._told_seconds[title] = seconds
            elif not self._jobs and seconds - self._told_seconds[title] > _SILENCE_S:
                self._say(f"{title}, with its later passes: {duration(seconds)}")

    def _progress(self, text: str, excess: float | None = None) -> None:
        self._pace.note(text, self._clock(), excess)
        self._has_news = True
        self.show_progress()

    def show_progress(self) -> None:
        now = self._clock()
        elapsed = now - self._began
        if self._has_news and now - self._last_line >= max(_SILENCE_S, _SILENT_SHARE * elapsed):
            self._has_news = False
            self._say(f"  [{duration(elapsed, decimals=0)}] {self._pace.status(now)}")

    def _say(self, text: str, is_warning: bool = False) -> None:
        self.shown.add(text)
        self._last_line = self._clock()
        with suppress(OSError):  # a full disk or a closed pipe loses lines, but is no reason to fail
            self._write(text, is_warning)

    def _write(self, text: str, is_warning: bool) -> None:
        self._stream.write(text + "\n")
        self._stream.flush()

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """A long step logs nothing, so a thread shows the line that was held back before it."""
        ended = threading.Event()

        def tick() -> None:
            while not ended.wait(1.0):
                with self.locked():
                    self.show_progress()

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            ended.set()


class Terminal(Screen):
    """Progress overwrites one status line, below the others."""

    def __init__(self, stream: TextIO, verbose: bool = False) -> None:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        super().__init__(stream, verbose)
        self._console = Console(file=stream, markup=False, highlight=False, emoji=False)
        columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._status = Progress(*columns, console=self._console, transient=True, refresh_per_second=4)
        self._task = self._status.add_task("", total=None)

    def show_progress(self) -> None:
        self._status.update(self._task, description=self._pace.status(self._clock()) if self._has_news else "")
        if self._has_news:
            self._status.start()

    def _write(self, text: str, is_warning: bool) -> None:
        self._status.update(self._task, description="")
        self._console.print(text, style="yellow" if is_warning else None, soft_wrap=True)

    def close(self) -> None:
        if self._status.live.is_started:
            self._status.stop()
        super().close()


def _screen() -> Screen | None:
    return next((handler for handler in log.handlers if isinstance(handler, Screen)), None)


@contextmanager
def one_job() -> Iterator[None]:
    """The lines of the block are those of one job."""
    if screen := _screen():
        with screen.job(), screen.ticking():
            yield
    else:
        yield


def was_shown(line: str) -> bool:
    """During the latest job."""
    screen = _screen()
    return screen is not None and line in screen.shown
