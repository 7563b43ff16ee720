"""This module reads Excel workbooks. A sheet is read like any other table."""

import io
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from loslap.base.extras import require

from .cells import MAX_CELLS, Row, limited, with_decimal_point
from .entries import is_entry
from .labels import matrix_from_table
from .named import TABLE, Arrays, Stored
from .text import plain_characters
from .values import Matrix, check_shape

_MAX_SHEET_ROWS = 2**20


def sheets(data: bytes, where: str) -> Arrays:
    """Returns the sheets by their titles. One without numbers has the shape (), so any other is chosen before it."""
    openpyxl = require("openpyxl", "excel", "Reading an .xlsx file")
    results, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
        for data_only in (True, False)
    )

    def load(key: str, place: str) -> Matrix:
        return matrix_from_table(limited(_rows(results[key], formulas[key], where), place), place)

    def shape(key: str) -> tuple[int, ...]:
        cells = (cell for row in _rows(results[key], formulas[key], where) for cell in row.cells)
        return TABLE if any(map(is_entry, cells)) else ()

    return {sheet.title: Stored(shape(sheet.title), partial(load, sheet.title)) for sheet in results.worksheets}


def _values(sheet: Any, where: str) -> Iterator[tuple[Any, ...]]:
    """Yield the values of each row, and refuse a sheet that is too large."""
    sheet.reset_dimensions()  # Some programs store a wrong size, which would cut the sheet short.
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        if number > _MAX_SHEET_ROWS or any(value is not None for value in islice(row, MAX_CELLS, None)):
            check_shape((number + 1, len(row)), where)
        yield row


def _rows(results: Any, formulas: Any, where: str) -> Iterator[Row]:
    """Yield each row with its cells as text. A formula gives its stored result, or itself if it has none."""
    computed = enumerate(_values(results, where), 1)  # Read only as far as the formulas go.
    for number, values in enumerate(_values(formulas, where), 1):
        if any(_is_formula(value) for value in values):
            stored = next(row for other, row in computed if other == number)
            values = tuple(value if result is None else result for value, result in zip(values, stored, strict=True))
        yield Row(number, [_text(value) for value in values])


def _is_formula(value: Any) -> bool:
    """Returns whether the cell may hold a formula. An array formula comes as an object, and not as text."""
    return value.startswith("=") if isinstance(value, str) else not isinstance(value, int | float | None)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = plain_characters(value).strip()
    return text[1:] if text.startswith("=") else with_decimal_point(text.strip("'"))
