"""What a run tells its user on standard error: warnings, a word when it compiles, and a progress bar."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from numba.core import event

from loslap.base.errors import warn
from loslap.engine.jobs.precision import TOLERANCE
from loslap.planner.search import Progress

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
def progress_bar(
    wanted: bool | None, total: int, done: int = 0, counted: str = "states"
) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the states done. Unless `wanted`, a bar appears only on long runs."""
    shown_from = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
    bar: Any = None

    def update(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif time.monotonic() >= shown_from and shows_progress(wanted):
            from tqdm.auto import tqdm

            bar = tqdm(total=total, initial=done, unit=f" {counted}", unit_scale=True, leave=False, smoothing=0.02)

    try:
        update(done)
        yield update
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def planning_bar(progress: bool | None) -> Iterator[Progress | None]:
    """A callback that draws a bar: always, never, or (None) on long work in a terminal or notebook."""
    if not shows_progress(progress):
        yield None
        return
    with ExitStack() as stack:

        @cache
        def bar() -> Any:  # Most plans are at hand, and should not wait for tqdm to load.
            from tqdm import tqdm

            layout = "planning {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            delay = 0 if progress else 1
            return stack.enter_context(tqdm(total=1, bar_format=layout, delay=delay, miniters=0, leave=False))

        def report(fraction: float, note: str) -> None:
            bar().set_postfix_str(note, refresh=False)
            bar().update(fraction - bar().n)

        yield report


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
