"""The Numba options that every kernel shares."""

import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Without reference counts, handing an array to a helper is free. So kernels never allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_IMPORT = re.compile(rb"^from (\.[\w.]*|loslap[\w.]*) import (\w*)", re.MULTILINE)


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls. The machine code is cached on disk where that is possible."""
    # Numba's cache watches only the kernel's own file, and would serve old code once an inlined helper changes.
    function.__qualname__ += f"_{_digest(function.__module__):08x}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def inline(function: F, **options: Any) -> F:
    """Compile a function that only kernels call, into its callers."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS, **options)(function))


@cache
def _digest(name: str) -> int:
    """A checksum of a loaded module's source, and of each module that it imports kernels' helpers from."""
    module = sys.modules[name]
    source = Path(module.__file__ or "").read_bytes()
    digests = []
    for origin, first in _IMPORT.findall(source):
        imported = resolve_name(origin.decode(), module.__package__)
        imported = next(each for each in (f"{imported}.{first.decode()}", imported) if each in sys.modules)
        digests.append(_digest(imported))
    is_relevant = re.search(rb"@(\w+\.)?(inline|kernel)|intrinsic|numba", source)
    return zlib.crc32(source + repr(digests).encode()) if is_relevant else 0
