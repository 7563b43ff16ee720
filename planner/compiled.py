"""The Numba options that every kernel shares."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Without reference counts, handing an array to a helper is free. So kernels never allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls. The machine code is cached on disk where that is possible."""
    # Numba's cache watches only the kernel's own file, and would serve old code once an inlined helper changes.
    function.__qualname__ += _digest_of_helpers(".".join(function.__module__.split(".")[:2]))
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def inline(function: F, **options: Any) -> F:
    """Compile a function that only kernels call, into its callers."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS, **options)(function))


@cache
def _digest_of_helpers(package: str) -> str:
    sources = (path.read_bytes() for path in sorted(Path(sys.modules[package].__path__[0]).rglob("*.py")))
    return f"_{zlib.crc32(b''.join(source for source in sources if b'inline' in source)):08x}"
