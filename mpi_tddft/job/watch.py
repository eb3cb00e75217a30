"""The clock of a job: the time and the memory of its stages, and requests to stop."""

import ctypes
import logging
import resource
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi_tddft.errors import Stopped
from mpi_tddft.parallel.petsc import log_stage
from mpi_tddft.parallel.team import Team, traffic


def peak_memory_mb() -> float:
    """The most that this process has held so far."""
    try:
        with open("/proc/self/status") as status:  # getrusage would count the parent's peak too
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
    except (OSError, StopIteration):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def return_free_memory() -> None:
    """glibc keeps freed arrays of up to 32 MB for later use, and they count against a node's memory on every rank."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(ctypes.c_size_t(0))


def _meters() -> dict[str, float]:
    """This process's running totals. Its work is the CPU time outside MPI."""
    cpu = time.process_time()
    return {
        "seconds": time.perf_counter(),
        "cpu_seconds": cpu,
        "work": cpu - traffic.cpu_seconds,
        "bytes_sent": traffic.sent,
    }


log = logging.getLogger("mpi_tddft")

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


class Watch:
    """Ranks stop only where all of a team agree to, so that they can save first."""

    def __init__(self, wall_time_minutes: float | None = None) -> None:
        self._began = _meters()
        self._limit = wall_time_minutes
        self._reason = ""
        self.stages: dict[str, dict[str, float]] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Add the block's cost to that of a stage."""
        title = name.replace("_", " ").capitalize().replace("Xc ", "XC ")
        log.info("%s", title, extra={"progress": True, "stage": title})
        began = _meters()
        with log_stage(name):
            yield
        return_free_memory()
        cost, earlier = self._since(began), self.stages.get(name, {})
        totals = {key: value + earlier.get(key, 0) for key, value in cost.items()}
        self.stages[name] = totals | {"peak_mb": peak_memory_mb()}
        log.info("%s: %.1f s", title, cost["seconds"], extra={"stage": title, "seconds": cost["seconds"]})

    @staticmethod
    def _since(began: dict[str, float]) -> dict[str, float]:
        return {key: now - began[key] for key, now in _meters().items()}

    def costs(self, team: Team) -> dict[str, Any]:
        """By stage: the slowest rank's time, the largest rank's memory, and all ranks' CPU time and traffic."""
        ranks = team.collect(self.stages | {"total": self._since(self._began) | {"peak_mb": peak_memory_mb()}})
        names = [*dict.fromkeys(name for stages in ranks for name in stages if name != "total"), "total"]

        def merged(key: str, merge: Callable[[list[float]], float]) -> dict[str, float]:
            return {name: round(merge([stages[name][key] for stages in ranks if name in stages]), 3) for name in names}

        return {
            "seconds": merged("seconds", max),
            "cpu_seconds": merged("cpu_seconds", sum),
            "work_seconds": {name: [round(own.get(name, {}).get("work", 0), 3) for own in ranks] for name in names},
            "bytes_sent": merged("bytes_sent", sum),
            "stage_memory_mb": merged("peak_mb", max),
            "peak_memory_mb": [round(stages["total"]["peak_mb"], 1) for stages in ranks],
        }

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Take SIGTERM and SIGUSR1 as requests to stop."""

        def note(number: int, _: object) -> None:
            self._reason = f"on {signal.Signals(number).name}"

        numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
        earlier = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)

    def stop_request(self, team: Team) -> Stopped | None:
        """What to raise, after saving, if any rank of the team has to stop."""
        if self._limit is not None and time.perf_counter() - self._began["seconds"] > 60 * self._limit:
            self._reason = self._reason or f"at the limit of {self._limit:g} minutes"
        reason = max(team.collect(self._reason))
        return (
            Stopped(f"stopped {reason}. The work so far is saved: run the same command to resume") if reason else None
        )

    def stop_if_asked(self, team: Team) -> None:
        """For places where all work is saved."""
        if request := self.stop_request(team):
            raise request
