"""What a run tells its user on standard error: warnings, a word when it compiles, and a progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from loslap.base.errors import warn
from loslap.engine.jobs.precision import TOLERANCE

_QUIET_SECONDS = 1.0


def warn_of_drift(drift: float) -> None:
    if drift == float("inf"):
        warn("precision was lost: the numbers overflowed. Scale the matrix down.")
    elif drift > TOLERANCE:
        harm = "the results are meaningless" if drift > 0.01 else f"amplitudes are off by up to about {drift:.0e}"
        warn(
            f"precision was lost to cancellation: {harm}. For a heavily bunched input, probability(state) cancels far "
            'less unless photons are distinguishable, and so does method "slos" in the runs that it supports.'
        )


def shows_progress(wanted: bool | None) -> bool:
    """By default, only if someone watches."""
    if wanted is not None:
        return wanted
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(wanted: bool | None, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the states done. Unless `wanted`, a bar appears only on long runs."""
    shown_from = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
    bar: Any = None

    def update(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif time.monotonic() >= shown_from and shows_progress(wanted):
            from tqdm.auto import tqdm

            bar = tqdm(total=total, initial=done, unit=" states", unit_scale=True, leave=False, smoothing=0.02)

    try:
        update(done)
        yield update
    finally:
        if bar is not None:
            bar.close()


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Numba sends this event only when its cache misses."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith("loslap."):
            self.given = True
            print("loslap is compiling for this processor. Later runs reuse the code.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
