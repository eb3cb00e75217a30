"""One attempt at one case, on all ranks, which a failure of the case does not end."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi_tddft.errors import InputError, RunError, Stopped, describe
from mpi_tddft.job.folder import lock
from mpi_tddft.job.watch import STOP_SIGNALS
from mpi_tddft.parallel.team import Team
from mpi_tddft.settings.job import Job
from mpi_tddft.settings.reading import load_job
from mpi_tddft.study.cases import Case
from mpi_tddft.study.record import DONE, Outcome, Waiting, begin, read_record

_PATIENCE_SECONDS = 20.0
"""How long a rank that failed waits for the others to fail too."""


def attempt(case: Case, output: Path, overwrite: bool, minutes: float | None, team: Team, spare: Any) -> Outcome:
    """Run a case for at most `minutes`, and return how it went. `spare` is a copy of the team's communicator."""
    from mpi_tddft.job.pipeline import run

    with ExitStack() as stack:

        def prepare() -> tuple[Job | None, Outcome]:
            try:
                stack.enter_context(lock(output / ".locks" / case.name))
            except InputError as error:
                if not isinstance(error.__context__, BlockingIOError | PermissionError) or error.__cause__:
                    raise
                return None, Outcome(status="running", message="another process is working on it")
            if not overwrite and (record := read_record(case, output)).status == DONE:
                return None, record
            try:
                return begin(case, output, overwrite)
            except (InputError, RunError) as error:
                return None, Outcome(status="waiting" if isinstance(error, Waiting) else "failed", message=str(error))

        job, record = team.on_first(prepare)
        if job is None:
            return record
        job = load_job(job, [] if minutes is None else [f"parallel.wall_time_minutes={minutes}"])
        _forget_peak_memory()
        began, began_cpu = time.perf_counter(), time.process_time()

        def timed(cpu_seconds: float) -> Outcome:
            seconds = record.seconds + time.perf_counter() - began
            return replace(record, seconds=round(seconds, 2), cpu_seconds=round(record.cpu_seconds + cpu_seconds, 2))

        try:
            converged = run(job, output / case.name, overwrite=overwrite).converged
            status, message = (DONE, "") if converged else ("not converged", "raise response.max_iterations")
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt) or not _all_failed(spare):
                if team.rank == 0:
                    timed(team.size * (time.process_time() - began_cpu)).write(output / case.name)
                raise
            status = "stopped" if isinstance(error, Stopped) else "failed"
            message = describe(error).replace("--overwrite", f"--index {case.index} --overwrite")
        record = team.share(replace(timed(team.total(time.process_time() - began_cpu)), status=status, message=message))
        team.on_first(lambda: record.write(output / case.name))
        return record


def _all_failed(spare: Any) -> bool:
    """Ranks that did not fail are stuck in a collective, so the study can go on only if there are none."""
    if spare is None:
        return True
    everyone, deadline = spare.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not (arrived := everyone.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return bool(arrived)


def _forget_peak_memory() -> None:
    """So that a case does not report the peak of an earlier one. Only Linux can."""
    gc.collect()
    with suppress(OSError), open("/proc/self/clear_refs", "w") as file:
        file.write("5")


@contextmanager
def stop_signals() -> Iterator[Callable[[], bool]]:
    """Whether SIGTERM or SIGUSR1 has come, even one that a job took too late to act on."""
    if threading.current_thread() is not threading.main_thread():
        yield lambda: False
        return
    seen: set[int] = set()
    with ExitStack() as stack:
        reader, writer = os.pipe()
        for end in (reader, writer):
            os.set_blocking(end, False)
            stack.callback(os.close, end)
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(writer))
        for number in STOP_SIGNALS:
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: None))

        def asked() -> bool:
            with suppress(BlockingIOError):
                seen.update(os.read(reader, 4096))
            return not seen.isdisjoint(STOP_SIGNALS)

        yield asked
