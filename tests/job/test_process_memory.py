"""Freed arrays go back to the operating system."""

import platform
import subprocess
import sys

import pytest

# Arrays of 80 kB come from the heap. Every tenth stays, so that the heap cannot simply shrink at its end.
HOLES = """
import numpy as np, psutil
from mpi_tddft.job.watch import return_free_memory
kept = [np.ones(10_000) for _ in range(1000)][9::10]
before = psutil.Process().memory_info().rss
return_free_memory()
print(before - psutil.Process().memory_info().rss)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be asked to")
def test_holes_in_the_heap_are_returned():
    assert int(subprocess.check_output([sys.executable, "-c", HOLES])) == pytest.approx(900 * 80_000, rel=0.1)
