"""The cache of compiled code, which every `@njit(cache=True)` of this package uses in place of numba's.

numba's own is unfit in three ways. It notices changes only in a function's own file, though constants and functions
from other files are compiled in. Ranks that save at once can mix up its index. And a full disk ends the job.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

_DISPATCHER = "numba.core.dispatcher"


def ensure_numba_cache() -> None:
    """Put the cache in place without importing numba, which takes longer than `--help` may."""
    if _DISPATCHER in sys.modules:
        _replace_cache(sys.modules[_DISPATCHER])
    else:
        sys.meta_path.insert(0, _ReplaceOnImport())


class _ReplaceOnImport:
    """A finder that replaces the cache once numba's dispatcher has been imported."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == _DISPATCHER else None
        if spec:
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_and_replace(module: Any) -> None:
                execute(module)
                _replace_cache(module)

            loader.exec_module = execute_and_replace
        return spec


def _replace_cache(dispatcher: Any) -> None:
    """The compiled functions of a user's script, or of another library, keep numba's cache."""
    numbas_own = dispatcher.Dispatcher.enable_caching

    def enable_caching(self: Any) -> None:
        from mpi_tddft.numba_cache.dependencies import is_ours
        from mpi_tddft.numba_cache.store import CompiledFiles

        if is_ours(self.py_func.__module__):
            self._cache = CompiledFiles(self)
            _compile_once(self)
        else:
            numbas_own(self)

    dispatcher.Dispatcher.enable_caching = enable_caching


def _compile_once(kernel: Any) -> None:
    """numba would compile a function anew for each constant that another calls it with, and again for any integer."""
    from numba import types

    template_for = kernel.get_call_template
    kernel.get_call_template = lambda arguments, keywords: template_for(
        tuple(map(types.unliteral, arguments)), keywords
    )
