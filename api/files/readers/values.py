"""From arrays, nested lists and named collections of them to one checked matrix."""

import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_MODES

from .entries import parse_entry, refusal

Matrix = NDArray[np.complex128]

_PART_NAMES = (r"(.*[_ .])?(re|real)([_ .].*)?", r"(.*[_ .])?(im|imag|imaginary)([_ .].*)?")


def check_shape(shape: Sequence[int], where: str) -> None:
    """Refuse what cannot be a matrix or a single column, before it is loaded."""
    if len(shape) > 2:
        raise LoslapError(f"{where} has shape {tuple(shape)}: save one matrix, with two dimensions")
    if not shape:
        raise LoslapError(f"{where} is a single value: save a matrix, with one row per mode")
    if min(shape) <= 0:
        raise LoslapError(f"{where} holds no numbers: save a matrix, with one row per mode")
    if max(shape) > MAX_MODES:
        raise LoslapError(f"{where} has more than {MAX_MODES:,} rows or columns, the limit on modes")


def matrix_from_array(array: NDArray[Any], where: str) -> Matrix:
    check_shape(array.shape, where)
    if array.dtype.kind not in "biufc":
        raise LoslapError(f"{where} holds {array.dtype} values: save it as real or complex numbers")
    with np.errstate(all="ignore"):
        matrix = np.array(array.reshape(len(array), -1), dtype=np.complex128, order="C")
    if not (finite := np.isfinite(matrix)).all():
        row, column = np.unravel_index(finite.argmin(), matrix.shape)
        raise LoslapError(
            f"{where}, row {row + 1}, column {column + 1}: the entry is not finite. Replace it with a number"
        )
    return matrix


def ragged(place: str, count: int, expected: int) -> LoslapError:
    return LoslapError(
        f"{place} has {count} {'entry' if count == 1 else 'entries'} where {expected} "
        f"{'is' if expected == 1 else 'are'} expected: "
        "give every row the same length, and check that the file is not cut short"
    )


def part_names(names: Collection[str]) -> tuple[str, str] | None:
    """The names of a real and an imaginary part, if `names` holds one such pair."""
    real, imaginary = (
        [(name, match.group(1, 3)) for name in names if (match := re.fullmatch(part, name[:100], re.I))]
        for part in _PART_NAMES
    )
    if len(real) == len(imaginary) == 1 and real[0][1] == imaginary[0][1]:
        return real[0][0], imaginary[0][0]
    return None


def choose(
    names: Collection[str],
    load: Callable[[str, str], Matrix],
    name: str | None,
    where: str,
    is_likely: Callable[[str], bool] = lambda name: True,
) -> Matrix:
    """Load the array that the user named, or the only likely one. `load` takes a name and a place."""

    def part(key: str) -> Matrix:
        return load(key, f"{where}, {key!r:.60}")

    if not names:
        raise LoslapError(f"{where} holds no array of numbers: save the matrix as a plain variable")
    if name in names:
        return part(str(name))
    if name is None:
        names = [key for key in names if is_likely(key)] or names
        if len(names) == 1:
            return part(*names)
        if len(names) == 2 and (parts := part_names(names)):
            return combine_parts(part(parts[0]), part(parts[1]), where)
    listed = ", ".join(f"{key!r:.60}" for key in list(names)[:20]) + (", ..." if len(names) > 20 else "")
    problem = "holds several arrays" if name is None else f"has no array named {name!r:.60}"
    raise LoslapError(f"{where} {problem}: choose among {listed} with name= or, on the command line, --name")


def refuse_name(name: str | None, where: str) -> None:
    if name is not None:
        raise LoslapError(f"{where} has no named arrays, so none is {name!r:.60}: leave out name= or --name")


def combine_parts(real: Matrix, imaginary: Matrix, where: str) -> Matrix:
    if real.shape != imaginary.shape:
        raise LoslapError(
            f"{where} has a real part of shape {real.shape} and an imaginary part of shape "
            f"{imaginary.shape}: give them the same shape"
        )
    if real.imag.any() or imaginary.imag.any():
        raise LoslapError(f"{where} has complex numbers in its real or imaginary part: make both real")
    return real + 1j * imaginary


def matrix_from_json(value: object, where: str) -> Matrix:
    """The matrix in a list of rows or in {"real": rows, "imag": rows}. Errors start with `where`.

    An entry is a number, a string such as "1/sqrt(2)", [real, imaginary] or {"real": x, "imag": y}.
    A flat list is a single column.
    """
    if isinstance(value, dict) and len(value) == 2 and (parts := part_names([str(key) for key in value])):
        real, imaginary = (_from_rows(value[key], f"{where}, {key!r}") for key in parts)
        return combine_parts(real, imaginary, where)
    return _from_rows(value, where)


def _from_rows(rows: object, where: str) -> Matrix:
    if not isinstance(rows, list):
        raise LoslapError(
            f'{where} is not a matrix: write a list of rows, such as [[0, 1], [1, 0]], or {{"real": rows, '
            '"imag": rows}'
        )
    if not any(isinstance(row, list) for row in rows):
        rows = [[entry] for entry in rows]
    check_shape((len(rows), max((len(row) for row in rows if isinstance(row, list)), default=0)), where)
    entries = []
    for number, row in enumerate(rows, 1):
        place = f"{where}, row {number}"
        if not isinstance(row, list):
            raise LoslapError(f"{place} is not a list: put each row in brackets")
        if len(row) != len(rows[0]):
            raise ragged(place, len(row), len(rows[0]))
        for column, entry in enumerate(row, 1):
            try:
                entries.append(_entry(entry))
            except LoslapError as error:
                shown = entry if isinstance(entry, str) else repr(entry)
                raise refusal(f"{place}, column {column}", shown, error) from None
    return matrix_from_array(np.array(entries).reshape(len(rows), -1), where)


def _entry(value: object) -> complex:
    if isinstance(value, dict) and len(value) == 2 and (parts := part_names([str(key) for key in value])):
        value = [value[key] for key in parts]
    if not isinstance(value, list):
        return _number(value)
    if len(value) != 2:
        raise LoslapError("a list in an entry's place must be [real, imaginary]")
    real, imaginary = _number(value[0]), _number(value[1])
    if real.imag or imaginary.imag:
        raise LoslapError("both parts of a [real, imaginary] pair must be real")
    return complex(real.real, imaginary.real)


def _number(value: object) -> complex:
    if isinstance(value, str):
        return parse_entry(value)
    if isinstance(value, bool) or not isinstance(value, int | float | complex):
        raise LoslapError("it is not a number")
    try:
        return complex(value)
    except OverflowError:
        raise LoslapError("it is too large") from None
