"""Tests on several ranks get the machine to themselves.

Ranks wait for each other thousands of times. Beside a busy worker each wait costs a time slice, and a test of seconds
takes minutes. So every test holds a shared lock, and one that starts ranks trades it for an exclusive one.
"""

import fcntl
import inspect
import os
import re
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

_ASKS_FOR_RANKS = re.compile(r"(\branks=|\bpython_on\()(?!1\b)\d|\b(run_jobs|skip_without_mpi)\(")
"""How a test asks `jobs.py` for several ranks."""


def starts_ranks(item):
    """Whether a test will take all cores, by its parameters or by its text. One that is missed only waits longer."""
    parameters = item.callspec.params if hasattr(item, "callspec") else {}
    counts = [value for name, value in parameters.items() if name.endswith("ranks") and isinstance(value, int)]
    return max(counts, default=1) > 1 or _asks_for_ranks(item.function)


@cache
def _asks_for_ranks(function):
    return bool(_ASKS_FOR_RANKS.search(inspect.getsource(function)))


@cache
def _lock(name):
    run = os.environ["PYTEST_XDIST_TESTRUNUID"]
    return open(Path(tempfile.gettempdir(), f"mpi-tddft-{run}-{name}.lock"), "a")


def _take(mode):
    """Through a turnstile, so that a worker that waits for the cores is not overtaken."""
    if "PYTEST_XDIST_TESTRUNUID" in os.environ:
        fcntl.flock(_lock("cores"), fcntl.LOCK_UN)
        if mode != fcntl.LOCK_UN:
            fcntl.flock(_lock("turnstile"), fcntl.LOCK_EX)
            fcntl.flock(_lock("cores"), mode)
            fcntl.flock(_lock("turnstile"), fcntl.LOCK_UN)


@contextmanager
def sharing_the_cores():
    share_the_cores()
    try:
        yield
    finally:
        _take(fcntl.LOCK_UN)


def take_all_cores():
    """Until `share_the_cores`, or the end of the test."""
    _take(fcntl.LOCK_EX)


def share_the_cores():
    """The ranks have ended, so the other worker may go on while the test compares their result with a serial one."""
    _take(fcntl.LOCK_SH)
