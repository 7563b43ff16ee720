"""What every layer raises, and the checks that they share."""

import operator
import sys
import warnings
from typing import Any


class LoslapError(ValueError):
    """Bad input, or a job past a limit. The message names the cause and the way out."""


class OtherExperiment(LoslapError):
    """A checkpoint or an output folder belongs to another experiment."""


class LoslapWarning(UserWarning):
    """The run goes on, but the user should know: lost precision, a rounded matrix, a fallback."""


def warn(message: str) -> None:
    """Warn at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("loslap."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LoslapWarning, stacklevel=level)


def whole_number(value: Any, name: str, low: int = 0, high: int | None = None) -> int:
    """`value` as an int within [low, high], or an error that calls it `name`."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise LoslapError(f"{name} must be a whole number {span}, not {value!r:.60}")
    return number
