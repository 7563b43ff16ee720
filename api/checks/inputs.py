"""Checks of matrices, states and lists of modes. Past them, the engine trusts what it is given."""

import numbers
import re
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from loslap.base.errors import LoslapError, warn, whole_number
from loslap.base.machine import MAX_MODES, MAX_PHOTONS
from loslap.engine.walk.amplitudes.coefficients import Complexes

_SILENT_DISTANCE = 1e-8
_ROUNDED_DISTANCE = 1e-2
_STATE_TEXT = re.compile(r"[|(\[]?\s*(-?[0-9]{1,9}(?:(?:\s*,\s*|\s+)-?[0-9]{1,9})*)\s*[>⟩)\]]?")


def is_from_perceval(value: Any) -> bool:
    return any(kind.__module__.partition(".")[0] in ("perceval", "exqalibur") for kind in type(value).__mro__)


def checked_matrix(value: Any, name: str = "the matrix") -> Complexes:
    """A copy of `value` as complex numbers, with a row per mode and no more columns than rows."""
    if not isinstance(value, np.ndarray) and is_from_perceval(value):
        from .perceval_objects import matrix_of

        value = matrix_of(value)
    try:
        array = np.asarray(value)
        if array.ndim == 2 and len(array) > MAX_MODES:
            raise LoslapError(f"{name} has {len(array):,} rows, and the limit is {MAX_MODES:,} modes")
        if array.dtype.kind not in "biufcO":
            raise TypeError
        matrix = np.array(array, np.complex128, order="C")
    except LoslapError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise LoslapError(
            f"{name} must be rows of numbers, all of one length. To read a file, use loslap.read_matrix(path)."
        ) from None
    if matrix.ndim != 2 or not matrix.size:
        raise LoslapError(f"{name} must have rows and columns, at least one of each, but its shape is {matrix.shape}")
    rows, columns = matrix.shape
    if columns > rows:
        raise LoslapError(
            f"{name} has {rows} rows and {columns} columns. It needs a row for each mode, "
            "and at most as many columns: is it transposed?"
        )
    return matrix


def check_isometry(matrix: Complexes, allow_nonunitary: bool, name: str = "the matrix") -> bool:
    """Whether the columns are orthonormal, to the digits that people type. If not, refuse unless allowed."""
    if not np.vdot(matrix, matrix).real < 1e300:
        row, column = np.argwhere(~(abs(matrix) < 1e146))[0]
        raise LoslapError(f"{name} holds {matrix[row, column]} in row {row}, column {column}: it must be finite")
    columns = matrix.shape[1]
    if columns > 512 and _passes_probe(matrix):
        return True
    overlaps = matrix.T.conj().dot(matrix).ravel()
    overlaps[:: columns + 1] -= 1
    if np.vdot(overlaps, overlaps).real <= _SILENT_DISTANCE**2:
        return True
    worst = int(np.argmax(abs(overlaps)))
    distance = abs(overlaps[worst])
    if distance > _SILENT_DISTANCE and not allow_nonunitary:
        first, second = sorted(divmod(worst, columns))
        place = f"the norm of column {first}" if first == second else f"the overlap of columns {first} and {second}"
        if distance > _ROUNDED_DISTANCE:
            raise LoslapError(
                f"{name} is not unitary: {place} is off by {distance:.2g}. Check it, "
                "or pass allow_nonunitary=True (--allow-nonunitary) to use it as it is."
            )
        warn(f"{name} is unitary only to {distance:.1g}, in {place}: expect errors of that size in the results")
    return bool(distance <= _ROUNDED_DISTANCE)


def _passes_probe(matrix: Complexes) -> bool:
    """A random vector finds any defect, at a small part of the cost of U†U."""
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(matrix.shape[1]))
    return bool(abs((matrix @ probe).conj() @ matrix - probe.conj()).max() < 1e-11)


def checked_input(value: Any, columns: int) -> tuple[int, ...]:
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
    counts = tuple(value if type(value) in (list, tuple) else _counts(value, name))
    if set(map(type, counts)) != {int} or min(counts) < 0:
        counts = tuple(
            whole_number(_unfloated(count), f"the count of mode {mode} in {name}") for mode, count in enumerate(counts)
        )
    if len(counts) != length:
        raise LoslapError(f"{name} has length {len(counts)}, but the matrix has {length} {unit}: give a count for each")
    if sum(counts) > MAX_PHOTONS:
        raise LoslapError(f"{name} has {sum(counts):,} photons, and the limit is {MAX_PHOTONS}")
    return counts


def _counts(value: Any, name: str) -> Iterable[Any]:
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
    """np.ones(n) is a natural way to write a state."""
    return int(count) if isinstance(count, numbers.Real) and count % 1 == 0 else count  # type: ignore[call-overload]


def checked_modes(value: Any, modes: int, name: str) -> tuple[int, ...]:
    """One mode or several, each of which exists and is named once."""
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
    """Groups of modes that do not overlap."""
    if not isinstance(value, Iterable) or isinstance(value, str):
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
