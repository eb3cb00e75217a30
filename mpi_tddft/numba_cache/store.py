"""Compiled code on disk: one file for each function, types of arguments, processor and compiler.

A file starts with a checksum of its contents and of the function's dependencies. One that is stale or damaged fails
that check, and is replaced. Files appear whole, by renaming, and have no index, so ranks need no lock to save at once.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from mpi_tddft.numba_cache.dependencies import describe_dependencies
from mpi_tddft.numba_cache.folders import cache_folders

log = logging.getLogger("mpi_tddft.numba_cache")  # not the job's own log, whose warnings stay with its results

_SETTINGS = (
    *("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "DISABLE_INTEL_SVML"),
    *("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "DEBUG_NRT"),
)
"""The NUMBA_ variables that change the machine code."""
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CompiledFiles(NullCache):
    """The cache of one function. numba calls it before and after it compiles for new types of arguments."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def cache_path(self) -> str:
        return str(cache_folders()[-1])

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in cache_folders():
            try:
                contents = (folder / name).read_bytes()
            except OSError:
                continue
            code = contents[_CHECKSUM_BYTES:]
            if contents[:_CHECKSUM_BYTES] == self._checksum(code):
                return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.lifted or compiled.library.has_dynamic_globals:
            return  # such code holds addresses in this process
        code = dumps(compiled._reduce())
        path = Path(self.cache_path, self._file_name(signature, compiled.codegen))
        try:
            _write_whole(path, self._checksum(code) + code)
        except OSError as error:
            _warn_once(self.cache_path, error.strerror)

    def _file_name(self, signature: Any, generator: Any) -> str:
        """It holds all that may differ between jobs on one installation, so that they keep their code side by side."""
        processor = generator.magic_tuple()
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        variant = repr((signature, _named_tuples(signature), processor, versions, settings))
        function = f"{self._kernel.__module__}.{self._kernel.__qualname__}"
        return f"{function}-{hashlib.sha256(variant.encode()).hexdigest()[:32]}.nbc"

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(describe_dependencies(self._kernel).encode() + code).digest()


def _named_tuples(kinds: Any) -> list[Any]:
    """The class and the fields of each among some types. They are compiled in, but are no part of the type's name."""
    tuples = [kind for kind in getattr(kinds, "args", kinds) if isinstance(kind, numba.types.BaseTuple)]
    return [(vars(kind).get("instance_class"), vars(kind).get("fields"), _named_tuples(kind)) for kind in tuples]


def _write_whole(path: Path, contents: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".unfinished-{uuid.uuid4().hex}")
    try:
        unfinished.write_bytes(contents)
        unfinished.replace(path)
    finally:
        with suppress(OSError):
            unfinished.unlink()


@cache
def _warn_once(folder: str, reason: str | None) -> None:
    if next((os.environ[name] for name in _RANK_VARIABLES if name in os.environ), "0") == "0":
        log.warning(
            "compiled code cannot be saved in %s (%s), so the next job will compile it again. "
            "Make room there, or set NUMBA_CACHE_DIR to another folder",
            folder,
            reason,
        )
