"""These decorators compile kernels with Numba, all with the same options."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core.errors import NumbaError

from .code_cache import CodeCache
from .errors import LoslapError
from .fingerprint import note_sources

F = TypeVar("F", bound=Callable[..., Any])

# Without reference counts, handing an array to a helper is free. So kernels never allocate.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F, **options: Any) -> F:
    """Compile a function that Python calls. The machine code is cached on disk where that is possible."""
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse)
    dispatcher = _dispatcher(function, **options)
    dispatcher._cache = CodeCache(dispatcher)
    return cast(F, dispatcher)


def inline(function: F, **options: Any) -> F:
    """Compile a function that only kernels call, into its callers."""
    if numba.config.DISABLE_JIT:
        return cast(F, _refuse)
    dispatcher = _dispatcher(function, forceinline=True, no_cpython_wrapper=True, **options)
    dispatcher.get_call_template = partial(_without_literals, dispatcher.get_call_template)
    return cast(F, dispatcher)


def _refuse(*_arguments: Any, **_keywords: Any) -> NoReturn:
    """Stand in for a kernel while Numba's compiler is off, so that imports and all that needs no kernel still work."""
    raise LoslapError(
        "NUMBA_DISABLE_JIT is set, and loslap's kernels use processor instructions that cannot run uncompiled: "
        "unset it in the environment, and start again"
    )


def _without_literals(resolve: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """Resolve a call by the types of its arguments, and not by the values of those that are constants.

    Numba would compile a helper anew for each constant that it is passed, such as a counter's first value. LLVM folds
    the constants anyway, as it inlines. Only a helper that needs a constant for its types is given it.
    """
    with suppress(NumbaError):
        return resolve(tuple(map(numba.types.unliteral, arguments)), keywords)
    return resolve(arguments, keywords)


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    if module := sys.modules.get(function.__module__):
        note_sources(module)
    return numba.njit(**_OPTIONS, **options)(function)
