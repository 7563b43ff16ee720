"""This module reads matrices in JSON: lists of rows, named or not, and the frames of pandas."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from loslap.base.errors import LoslapError, warn

from .cells import Row, matrix_from_rows
from .entries import parse_entry
from .named import CARTESIAN, TABLE, Stored, choose, pairs
from .values import Matrix


def matrix_from_json(value: object, where: str) -> Matrix:
    """Returns the matrix in a list of rows or in {"real": rows, "imag": rows}. Errors start with `where`.

    An entry is a number, a string such as "1/sqrt(2)", [real, imaginary] or {"real": x, "imag": y}. A flat list is a
    single column.
    """
    if not isinstance(value, list | dict):
        raise LoslapError(f"{where} is not a matrix: write a list of rows, such as [[0, 1], [1, 0]]")
    return choose(dict(json_arrays(value)), None, where)


def json_arrays(value: object, name: str = "") -> Iterator[tuple[str, Stored]]:
    """Yield each array in a JSON value with its name, which is the keys that lead to it, joined by dots."""
    if isinstance(value, list):
        has_rows = any(isinstance(row, list) for row in value)
        yield name, Stored(TABLE if has_rows else (len(value),), partial(_from_rows, value))
    elif isinstance(value, dict) and _is_frame(list(value.values())):
        rows = len(next(iter(value.values())))
        yield name, Stored((rows,), partial(_from_frame, value))  # Notes may look so too: a list of rows beats it.
    elif isinstance(value, dict) and isinstance(value.get("schema"), dict) and "pandas_version" in value["schema"]:
        labels = value["schema"].get("primaryKey", [])
        yield from json_arrays([{key: row[key] for key in row if key not in labels} for row in value["data"]], name)
    elif isinstance(value, dict):
        for key, member in value.items():
            yield from json_arrays(member, f"{name}.{key}" if name else key)


def _in_order(members: dict[str, Any]) -> list[Any]:
    """Returns the values, sorted by key if all keys are numbers. Tools reorder keys, and sort "10" before "2"."""
    return [members[key] for key in (sorted(members, key=float) if all(map(str.isdecimal, members)) else members)]


def _is_frame(columns: list[Any]) -> bool:
    """Returns whether these are the columns of a pandas frame in its default form, {column: {row: entry}}."""
    return bool(columns) and all(
        isinstance(column, dict)
        and column.keys() == columns[0].keys()
        and all(isinstance(entry, int | float | str | None) or _parts(entry) for entry in column.values())
        for column in columns
    )


def _from_frame(frame: dict[str, Any], where: str) -> Matrix:
    columns = _in_order(frame)
    matrix = _from_rows(_in_order({label: [column[label] for column in columns] for label in columns[0]}), where)
    if matrix.tolist() != matrix.T.tolist():  # pandas' orient="index" looks the same, with a key for each row.
        warn(f'{where}: each outer key is read as a column, as in pandas\' default. orient="split" leaves no doubt')
    return matrix


def _parts(value: object) -> list[Any] | None:
    """Returns [real, imaginary] if the value is an object such as {"re": x, "im": y}, and otherwise None."""
    if isinstance(value, dict) and len(value) == 2 and not any(isinstance(part, list) for part in value.values()):
        for parts in [("real", "imag")] if value.keys() == {"real", "imag"} else pairs(value, CARTESIAN).values():
            return [value[part] for part in parts]
    return None


def _from_rows(rows: list[Any], where: str) -> Matrix:
    if rows and all(isinstance(row, dict) and row.keys() == rows[0].keys() and not _parts(row) for row in rows):
        columns = [key for key in rows[0] if key != "index"]  # These rows are the records of pandas.
        rows = [_in_order({key: row[key] for key in columns}) for row in rows]
    elif not any(isinstance(row, list) for row in rows):
        rows = [[entry] for entry in rows]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list):
            raise LoslapError(f"{where}, row {number} is not a list: put each row in brackets")
    return matrix_from_rows([Row(0, row) for row in rows], where, _entry)


def _entry(value: object) -> complex:
    if type(value) is float and math.isfinite(value):
        return value
    if not isinstance(parts := _parts(value) or value, list):
        return parse_entry(str(value))
    if len(parts) != 2 or (real := _entry(parts[0])).imag or (imaginary := _entry(parts[1])).imag:
        raise LoslapError("a list in an entry's place must be [real, imaginary], and both must be real")
    return complex(real.real, imaginary.real)
