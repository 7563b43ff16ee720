"""The Numba options that every kernel shares."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.errors import NumbaError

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
    dispatcher = _dispatcher(function, forceinline=True, no_cpython_wrapper=True, **options)
    dispatcher.get_call_template = partial(_without_literals, dispatcher.get_call_template)
    return cast(F, dispatcher)


def _without_literals(resolve: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Numba would compile a helper anew for each constant that it is passed, such as a counter's first value.

    LLVM folds the constants anyway, as it inlines. Only a helper that needs one for its types gets it.
    """
    with suppress(NumbaError):
        return resolve(tuple(map(numba.types.unliteral, arguments)), keywords)
    return resolve(arguments, keywords)


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    if module := sys.modules.get(function.__module__):
        note_sources(module)
    return numba.njit(**_OPTIONS, **options)(function)
