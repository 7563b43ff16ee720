"""This module checks states, click patterns and lists of modes."""

import numbers
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from loslap.base.arrays import States
from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_PHOTONS

from .values import is_from_perceval

_STATE_TEXT = re.compile(r"[|(\[]?\s*(-?[0-9]{1,9}(?:(?:\s*,\s*|\s+)-?[0-9]{1,9})*)\s*[>⟩)\]]?")


def checked_input(value: Any, columns: int) -> tuple[int, ...]:
    """Returns the photons in each column. An integer n stands for one photon in each of the first n."""
    if not isinstance(value, (int, np.integer)):
        return checked_state(value, columns, "the input state", "columns")
    photons = whole_number(value, "the number of photons", 0, MAX_PHOTONS)
    if photons > columns:
        raise LoslapError(
            f"one photon in each of the first {photons} modes needs {photons} columns, and the matrix has "
            f"{columns}. To put several photons in a mode, give a state such as 2,1,0."
        )
    return (1,) * photons + (0,) * (columns - photons)


def checked_state(value: Any, length: int, name: str = "the state", unit: str = "modes") -> tuple[int, ...]:
    """Returns a state as `length` photon counts. Messages call it `name`, and what it must match `unit`."""
    counts = tuple(value if type(value) in (list, tuple) else listed_counts(value, name))
    if set(map(type, counts)) != {int} or min(counts) < 0:
        counts = tuple(
            whole_number(_unfloated(count), f"the count of mode {mode} in {name}") for mode, count in enumerate(counts)
        )
    if len(counts) != length:
        raise LoslapError(f"{name} has length {len(counts)}, but the matrix has {length} {unit}: give a count for each")
    if sum(counts) > MAX_PHOTONS:
        raise LoslapError(f"{name} has {sum(counts):,} photons, and the limit is {MAX_PHOTONS}")
    return counts


def checked_states(value: Any, length: int, name: str = "states") -> States:
    """Returns a new array with one state in each row."""
    value = np.asarray(value) if isinstance(value, np.ndarray) else value  # An np.matrix has no rows of one axis.
    is_table = isinstance(value, np.ndarray) and value.shape[1:] == (length,) and value.dtype.kind in "iub"
    is_table = is_table and value.min(initial=0) >= 0 and value.max(initial=0) <= MAX_PHOTONS
    if is_table and value.sum(axis=1).max(initial=0) <= MAX_PHOTONS:
        return np.array(value, np.int16, order="C")
    rows = listed_rows(value, f"{name} must be a list of states, such as [[1, 1, 0], [2, 0, 0]]")
    states = [checked_state(state, length, f"row {row} of {name}") for row, state in enumerate(rows)]
    return np.array(states, np.int16).reshape(len(states), length)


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


def listed_rows(value: Any, demand: str) -> Any:
    """Returns the rows of a list, an array or a table. `demand` opens the message that refuses anything else."""
    if not isinstance(value, Iterable) or isinstance(value, (str, bytes)) or getattr(value, "ndim", 1) == 0:
        raise LoslapError(f"{demand}, not {value!r:.60}")
    return value.to_numpy() if hasattr(value, "to_numpy") else value  # A table's own loop gives its column names.


def listed_counts(value: Any, name: str) -> Iterable[Any]:
    """Returns the entries of a state that is text, a Perceval state, an array or an iterable, still unchecked."""
    if isinstance(value, str):
        if match := _STATE_TEXT.fullmatch(value.strip()):
            return map(int, match[1].replace(",", " ").split())
    elif is_from_perceval(value):
        from .perceval_objects import counts_of

        return counts_of(value)
    elif isinstance(value, np.ndarray):
        if value.ndim == 1:
            return list(value.tolist())
    elif isinstance(value, Iterable) and not isinstance(value, (Mapping, Set, bytes)):
        return value
    raise LoslapError(f"{name} must be one photon count per mode, such as 1,1,0 or |1,1,0>, not {value!r:.60}")


def _unfloated(count: Any) -> Any:
    """Returns a whole float as an integer, since np.ones(n) is a natural way to write a state."""
    is_whole = isinstance(count, numbers.Real) and abs(count) != np.inf and count % 1 == 0
    return int(count) if is_whole else count


def checked_modes(value: Any, modes: int, name: str) -> tuple[int, ...]:
    """Returns one mode or several as a tuple, if each exists and is named once."""
    several = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "shape", None) != ()
    chosen = tuple(whole_number(mode, f"a mode in {name}") for mode in (value if several else [value]))
    seen: set[int] = set()
    for mode in chosen:
        if mode >= modes:
            raise LoslapError(f"{name} names mode {mode}, which does not exist: the modes are 0 to {modes - 1}")
        if mode in seen:
            raise LoslapError(f"{name} names mode {mode} twice")
        seen.add(mode)
    return chosen


def checked_groups(value: Any, modes: int, name: str) -> list[tuple[int, ...]]:
    """Returns groups of modes, if none is empty and no two overlap."""
    if not isinstance(value, Iterable) or isinstance(value, str) or getattr(value, "ndim", 1) == 0:
        raise LoslapError(f"{name} takes groups of modes, such as [[0, 1], [2, 3]], not {value!r:.60}")
    groups = [checked_modes(group, modes, name) for group in value]
    owner: dict[int, tuple[int, ...]] = {}
    for group in groups:
        if not group:
            raise LoslapError(f"{name} has a group with no mode")
        for mode in group:
            if mode in owner:
                raise LoslapError(
                    f"the groups {owner[mode]} and {group} of {name} overlap in mode {mode}: put each mode in one"
                )
            owner[mode] = group
    return groups
