"""This module holds the errors and warnings of every layer, and the check of a whole number."""

import operator
import sys
import warnings
from typing import Any


class LoslapError(ValueError):
    """The input is bad, or a job is past a limit. The message names the cause and gives advice."""


class OtherExperiment(LoslapError):
    """A checkpoint or an output folder belongs to another experiment."""


class LoslapWarning(UserWarning):
    """The run goes on, but the user should know of something, such as lost precision or a rounded matrix."""


def warn(message: str) -> None:
    """Warn at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("loslap."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LoslapWarning, stacklevel=level)


def whole_number(value: Any, name: str, low: int = 0, high: int | None = None) -> int:
    """Returns `value` as an int within [low, high], or raises an error that calls it `name`."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < low or (high is not None and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
        raise LoslapError(f"{name} must be a whole number {span}, not {value!r:.60}")
    return number
