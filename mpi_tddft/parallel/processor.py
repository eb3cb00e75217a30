"""The vector instructions of this processor."""

from functools import cache

from llvmlite import binding


@cache
def has_instructions(name: str) -> bool:
    """Under LLVM's name for them, such as "avx2"."""
    try:
        return bool(binding.get_host_cpu_features().get(name))
    except RuntimeError:  # LLVM cannot ask every system
        return False
