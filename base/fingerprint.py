"""A fingerprint is a digest of all that goes into a kernel's machine code.

Numba copies helpers and constants into a kernel, from whatever file they are in. So the digest follows the names that
the kernel's bytecode uses. Comments, line numbers and the rest of a file do not count, unless that file extends Numba,
as simd.py does.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher


def fingerprint(value: Any, package: str) -> str:
    """Returns the digest of `value`. Plain functions and modules outside loslap and `package` count only by name."""
    parts = _Reader({"loslap", package}).read(value)
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


class _Reader:
    """A reader turns a value, and all that it refers to, into the strings that are digested."""

    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._seen: dict[Any, int] = {}

    def read(self, value: Any) -> Iterator[str]:
        yield type(value).__name__
        if isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {value.strides} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, np.generic | np.dtype | int | float | complex | str | bytes | None):
            yield repr(value)
        elif isinstance(value, tuple):
            yield f"{len(value)} {getattr(value, '_fields', '')}"
            for item in value:
                yield from self.read(item)
        elif isinstance(value, frozenset):
            yield from sorted(map(repr, value))
        elif isinstance(value, CodeType):
            yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_freevars}"
            yield from self.read(value.co_consts)
        elif isinstance(value, types.Type):
            yield str(value)
            if isinstance(value, types.BaseTuple):  # The name of a named tuple's type leaves out its fields.
                yield from self.read((getattr(value, "instance_class", None), value.types))
        elif isinstance(value, Dispatcher):
            yield from self._compiled(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, type) and issubclass(value, tuple):
            yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
            yield from self.read(tuple(getattr(value, "_field_defaults", {}).values()))
        elif callable(value):
            yield from self._extension(getattr(value, "_defn", value))

    def _compiled(self, dispatcher: Any) -> Iterator[str]:
        """Describe a compiled function. One that was seen before is given by its number, which ends any recursion."""
        if dispatcher in self._seen:
            yield str(self._seen[dispatcher])
            return
        self._seen[dispatcher] = len(self._seen)
        yield repr(sorted(dispatcher.targetoptions.items()))
        yield from self._extension(dispatcher._compiler.pipeline_class)
        yield from self._function(dispatcher.py_func)

    def _function(self, function: FunctionType) -> Iterator[str]:
        """Describe a function's bytecode without its docstring, and the enclosed and global values that it uses."""
        code = function.__code__
        constants = tuple(None if each is function.__doc__ else each for each in code.co_consts)
        yield from self.read((code.replace(co_consts=constants), function.__defaults__))
        names = sorted(_names(code))
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        for value in enclosed + [function.__globals__[name] for name in names if name in function.__globals__]:
            yield from self._member(value, names)

    def _member(self, value: Any, names: list[str]) -> Iterator[str]:
        """Describe a value and, if it is one of our modules, whatever `names` can pick from it."""
        yield from self.read(value)
        if isinstance(value, ModuleType) and self._is_ours(value.__name__):
            for name in names:
                if name in vars(value):
                    yield from self._member(vars(value)[name], [other for other in names if other != name])

    def _extension(self, function: Any) -> Iterator[str]:
        """Describe an intrinsic, an overloaded function or a pipeline. Its whole module counts, which defines it."""
        module = getattr(function, "__module__", None) or ""
        yield f"{module}.{getattr(function, '__name__', '')}"
        if not self._is_ours(module) or function in self._seen:
            return
        self._seen[function] = len(self._seen)
        if isinstance(function, FunctionType):
            yield from self._function(function)
        if module not in self._seen:
            self._seen[module] = len(self._seen)
            yield _source_digest(sys.modules[module])
            for name, value in list(vars(sys.modules[module]).items()):
                if isinstance(value, Dispatcher) or (name.isupper() and not callable(value)):
                    yield from self.read(value)

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] in self._packages


def _names(code: CodeType) -> set[str]:
    """Returns the global and attribute names that the code and its nested functions use."""
    return set(code.co_names).union(*(_names(each) for each in code.co_consts if isinstance(each, CodeType)))


@cache
def note_sources(module: ModuleType) -> None:
    """Read the files that a module's kernels may depend on now, since git may change them before the first call."""
    for value in (module, *vars(module).values()):
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if name in sys.modules and name.partition(".")[0] in ("loslap", module.__name__.partition(".")[0]):
            with suppress(OSError):
                _source_digest(sys.modules[name])


@cache
def _source_digest(module: ModuleType) -> str:
    return hashlib.sha256(Path(getattr(module, "__file__", None) or "").read_bytes()).hexdigest()
