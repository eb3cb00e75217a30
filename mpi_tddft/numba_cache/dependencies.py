"""All that a compiled function depends on, written out as text.

numba compiles in the value of every global name that a function uses, and the code of every function that it calls.
So we follow the names from function to function, and note the bytecode and the values that we meet. Files, line
numbers and comments are left out: a change costs a compilation only to the functions that can reach it.
"""

import hashlib
import sys
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

_PLAIN = (type(None), bool, int, float, complex, str, bytes)


def is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == "mpi_tddft"


def describe_dependencies(kernel: Any) -> str:
    """The same text in every process, until something changes that the kernel's machine code can depend on."""
    walk = _Walk()
    walk.add(kernel)
    return repr(walk.notes)


def _names_in(code: CodeType) -> list[str]:
    """Of the globals, attributes and imports that a function uses, its inner functions included."""
    inner = [name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names_in(constant)]
    return [*code.co_names, *inner]


def _version(module: str | None) -> str:
    """Another library's code is known by its version."""
    library = sys.modules.get((module or "").partition(".")[0])
    return str(getattr(library, "__version__", ""))


class _Walk:
    def __init__(self) -> None:
        self.notes: list[object] = []
        self._seen: dict[int, int] = {}
        """Where the notes on each function and class begin. Meeting one again only refers to there."""

    def add(self, value: Any) -> None:
        if type(value) in _PLAIN:
            self.notes.append(value)
        elif isinstance(value, np.ndarray | np.generic):
            contents = hashlib.sha256(value.tobytes()).hexdigest()
            self.notes.append((value.dtype.descr, value.shape, value.strides, contents))
        elif isinstance(value, tuple | list | set | frozenset | dict):
            self._add_collection(value)
        elif isinstance(value, CodeType):
            self.notes.append((value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames))
            self.add(value.co_consts)
        elif isinstance(value, ModuleType):
            self.notes.append((value.__name__, _version(value.__name__)))
        elif isinstance(value, property):
            self.add(value.fget)
        elif callable(value) and hasattr(value, "__qualname__"):
            self._add_definition(value)
        elif is_ours(type(value).__module__) and hasattr(value, "__dict__"):
            self.add(type(value))
            self.add({name: part for name, part in vars(value).items() if not name.startswith("__")})
        else:
            self.notes.append(repr(value))

    def _add_collection(self, collection: Any) -> None:
        self.notes.append((type(collection).__name__, len(collection), getattr(collection, "_fields", ())))
        if isinstance(collection, dict):
            collection = collection.items()
        elif isinstance(collection, set | frozenset):
            collection = sorted(collection, key=repr)  # their order differs between processes
        for item in collection:
            self.add(item)

    def _add_definition(self, value: Any) -> None:
        """A function or a class, perhaps inside a decorator such as `njit`, `intrinsic` or `cache`."""
        if id(value) in self._seen:
            self.notes.append(("as at", self._seen[id(value)]))
            return
        self._seen[id(value)] = len(self.notes)
        module = getattr(value, "__module__", None)
        self.notes.append((module, value.__qualname__))
        if not is_ours(module):
            self.notes.append(_version(module))
        elif is_jitted(value):
            self.add((value.targetoptions, value.locals, value.py_func))
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        else:
            self.add(getattr(value, "__wrapped__", None) or repr(value))

    def _add_class(self, kind: type) -> None:
        """Python's own entries, such as `__module__`, are left out unless they are methods."""
        self.add(kind.__bases__)
        self.add(getattr(kind, "_fields", ()))
        for name, member in vars(kind).items():
            if isinstance(member, FunctionType) or not name.startswith("__"):
                self.add((name, member))

    def _add_function(self, function: FunctionType) -> None:
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        self.add((function.__code__, function.__defaults__, function.__kwdefaults__, enclosed))
        names = list(dict.fromkeys(_names_in(function.__code__)))
        # Bytecode does not say whose attribute a name is, so each is looked up in all our modules that are in reach.
        imported = [import_module(name) for name in names if is_ours(name)]
        spaces = [function.__globals__, *map(vars, imported)]
        for space in spaces:
            for name in filter(space.__contains__, names):
                value = space[name]
                self.add((name, value))
                is_our_module = isinstance(value, ModuleType) and is_ours(value.__name__)
                if is_our_module and not any(vars(value) is known for known in spaces):
                    spaces.append(vars(value))
