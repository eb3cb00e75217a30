"""The vector instructions of this processor, and the BLAS kernels that fit them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from llvmlite import binding

_OPENBLAS_KERNELS = {
    "SkylakeX": ("avx512f", "avx512cd", "avx512vl", "avx512bw", "avx512dq"),
    "Zen": ("avx2", "fma", "sse4a"),
    "Haswell": ("avx2", "fma"),
}
"""OpenBLAS's sets of kernels, fastest first, with the instructions that mark them. Only AMD has SSE4a."""


@cache
def has_instructions(name: str) -> bool:
    """Under LLVM's name for them, such as "avx2"."""
    try:
        return bool(binding.get_host_cpu_features().get(name))
    except RuntimeError:  # LLVM cannot ask every system
        return False


@contextmanager
def fitting_blas_kernels() -> Iterator[None]:
    """An OpenBLAS that is loaded within takes the kernels for this processor, unless the user has named others.

    Left alone, it goes by the model number. On a processor that is newer than itself it then falls back to the SSE3 of
    2004, which is several times slower. A system's OpenBLAS is often that old, while NumPy brings a recent one.
    """
    fitting = [name for name, marks in _OPENBLAS_KERNELS.items() if all(map(has_instructions, marks))]
    if not fitting or "OPENBLAS_CORETYPE" in os.environ:
        yield
        return
    os.environ["OPENBLAS_CORETYPE"] = fitting[0]
    try:
        yield
    finally:
        del os.environ["OPENBLAS_CORETYPE"]
