"""The time that a run takes, without the compiling that only a first run does."""

import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event


class _Compiling(event.Listener):  # type: ignore[misc]
    """Adds up the time in which any thread compiles. Compilations nest."""

    def __init__(self) -> None:
        self.seconds, self._since, self._depth, self._lock = 0.0, 0.0, 0, threading.Lock()

    def on_start(self, _: Any) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            if self._depth == 1:
                self.seconds += time.perf_counter() - self._since
            self._depth = max(0, self._depth - 1)


_compiling = _Compiling()
event.register("numba:compile", _compiling)


def stopwatch() -> Callable[[], float]:
    """Gives a function that tells the seconds since this call."""
    started = time.perf_counter() - _compiling.seconds
    return lambda: max(0.0, time.perf_counter() - _compiling.seconds - started)
