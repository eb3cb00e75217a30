"""The memory of this process, as the operating system sees it."""

import ctypes
import resource
import sys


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
