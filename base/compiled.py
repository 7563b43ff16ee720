"""The Numba options that every kernel shares."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .code_cache import CodeCache
from .fingerprint import note_sources

F = TypeVar("F", bound=Callable[..., Any])

# Without reference counts, handing an array to a helper is free. So kernels never allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls. The machine code is cached on disk where that is possible."""
    dispatcher = _dispatcher(function, **options)
    dispatcher._cache = CodeCache(dispatcher)
    return cast(F, dispatcher)


def inline(function: F, **options: Any) -> F:
    """Compile a function that only kernels call, into its callers."""
    return cast(F, _dispatcher(function, forceinline=True, no_cpython_wrapper=True, **options))


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    if module := sys.modules.get(function.__module__):
        note_sources(module)
    return numba.njit(**_OPTIONS, **options)(function)
