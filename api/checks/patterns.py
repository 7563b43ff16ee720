"""This module checks a list of click patterns."""

from typing import Any

import numpy as np

from loslap.base.arrays import States
from loslap.base.errors import LoslapError

from .inputs import checked_state, listed_rows


def checked_patterns(value: Any, detectors: int) -> States:
    """Returns an array with one pattern in each row, and a 0 or a 1 for each detector."""
    rows = listed_rows(value, "patterns must be a list of click patterns, such as [[1, 0], [1, 1]]")
    is_table = isinstance(rows, np.ndarray) and rows.shape[1:] == (detectors,) and rows.dtype.kind in "biufO"
    if is_table and np.isin(rows, (0, 1)).all():
        return np.array(rows == 1, np.int16, order="C")
    patterns = [_checked_pattern(row, detectors, f"row {index} of patterns") for index, row in enumerate(rows)]
    return np.array(patterns, np.int16).reshape(len(patterns), detectors)


def _checked_pattern(value: Any, detectors: int, name: str) -> tuple[int, ...]:
    """Returns one pattern, which may be written as a state, as booleans or as text such as "0110"."""
    if isinstance(value, str) and value and not value.strip("01"):
        value = list(map(int, value))
    if isinstance(value, (list, tuple, np.ndarray)) and getattr(value, "ndim", 1) == 1:
        if len(value) != detectors:
            raise LoslapError(f"{name} has length {len(value)}: give a 0 or a 1 for each of the {detectors} detectors")
        value = [int(click) if isinstance(click, np.bool_) else click for click in value]
    pattern = checked_state(value, detectors, name, "modes with a detector")
    if max(pattern) > 1:
        raise LoslapError(
            f"{name} holds a {max(pattern)}, but a detector shows 0 or 1: for photon counts, use probabilities(states)"
        )
    return pattern
