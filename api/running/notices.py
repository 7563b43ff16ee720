"""This module draws the progress bars of a run and of planning on standard error, and words a time for messages."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from loslap.planner.search import Progress

_QUIET_SECONDS = 1.0
_TIME_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))


def duration(seconds: float) -> str:
    """Write a time with two digits, in the unit that suits it."""
    if seconds > 1e280:
        return "endless"
    unit, length = next((pair for pair in _TIME_UNITS if seconds >= 2 * pair[1]), _TIME_UNITS[-1])
    return f"{float(f'{seconds / length:.2g}'):g} {unit}"


def shows_progress(wanted: bool | None) -> bool:
    """Return whether to draw a bar. `wanted` is the user's `progress=`, and None means in a terminal or a notebook."""
    if wanted is not None:
        return wanted
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(
    wanted: bool | None, total: int, done: int = 0, counted: str = "states"
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with how much of `total` is done. Unless `wanted`, a bar appears only after a second."""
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
    """Yield a function that the planner calls with its fraction done and a note, or None if no bar is to be drawn.

    Unless `progress` is True, the bar appears only after a second.
    """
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
