"""This module watches Numba compile, which only a first run does. The user is told, and a run's time omits it."""

import sys
import time
from collections.abc import Callable
from typing import Any

from numba.core import event


class _Compiling(event.Listener):  # type: ignore[misc]
    """This adds up the `seconds` in which any thread compiles. Compilations nest, and a cached kernel makes none.

    Numba holds its global lock while it compiles, so only one thread comes here at a time.
    """

    seconds = _since = 0.0
    has_told = False
    _depth = 0

    def on_start(self, compilation: Any) -> None:
        if not self.has_told and compilation.data["dispatcher"].py_func.__module__.startswith("loslap."):
            self.has_told = True
            print("loslap is compiling for this processor. Later runs reuse the code.", file=sys.stderr)
        if not self._depth:
            self._since = time.perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        if self._depth == 1:
            self.seconds += time.perf_counter() - self._since
        self._depth = max(0, self._depth - 1)


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def stopwatch() -> Callable[[], float]:
    """Return a function that tells the seconds since this call, without those spent on compiling."""
    started = time.perf_counter() - _compiling.seconds
    return lambda: max(0.0, time.perf_counter() - _compiling.seconds - started)
