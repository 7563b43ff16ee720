"""These functions cut a line into cells, and turn rows of cells into numbers."""

import csv
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_MODES

from .entries import NUMBER, UNIT, is_entry, parse_entry
from .values import Matrix, check_shape

MAX_CELLS = 2 * MAX_MODES + 64  # Real and imaginary parts may be apart, and titles and labels add a few.

_BINARY_SIGN = re.compile(r"(?<=[-+*/^±]) | (?=[*/^±]|[-+] |\+/?-)")
_DETACHED_UNIT = re.compile(rf"( [-+] {NUMBER}) (?={UNIT}(?: |$))")
_REAL = re.compile(rf"[-+]?{NUMBER}")
_SIGNED_IMAGINARY = re.compile(rf"[-+]{NUMBER}{UNIT}")
_COMPLEX = re.compile(_REAL.pattern + _SIGNED_IMAGINARY.pattern)


class Row(NamedTuple):
    line: int  # This is 0 in a format whose rows are not lines.
    cells: list[str]


def split_at(text: str, separator: str) -> list[str]:
    """Returns the cells between the separators outside quotes and brackets. The separator " " is any blank space."""
    if separator == " ":
        text = " ".join(text.split(None, 4 * MAX_CELLS))
        if " i" in text or " j" in text or " I" in text:
            text = _DETACHED_UNIT.sub(r"\1", text)
        text = _BINARY_SIGN.sub("", text) if " " in text else text
    parts = text.split(separator, MAX_CELLS)
    if '"' in text:
        with suppress(csv.Error):  # The quotes then stay, and their cell is refused in its place.
            parts = next(csv.reader([text.replace("\n", " ")], delimiter=separator, skipinitialspace=True))
    if "(" in text or "[" in text:
        parts = _rejoin_brackets(parts, separator)
    return [part.strip().strip("'\"") for part in parts]


def _rejoin_brackets(parts: list[str], separator: str) -> list[str]:
    """Join the parts again that were cut apart within brackets."""
    cells: list[str] = []
    start = depth = 0
    for end, part in enumerate(parts, 1):
        depth += part.count("(") + part.count("[") - part.count(")") - part.count("]")
        if depth <= 0:
            cells.append(separator.join(parts[start:end]))
            start, depth = end, 0
    return cells + parts[start:]


def join_padded(rows: list[Row], where: str, *, is_numpy: bool = False) -> list[Row]:
    """Settle whether `0.5 -0.5j`, between spaces, is NumPy's one padded entry or MATLAB's two."""
    joined = []
    first: tuple[int, str] | None = None
    has_plus = False
    for row in rows:
        cells: list[str] = []
        for cell in row.cells:
            if cells and _REAL.fullmatch(cells[-1]) and _SIGNED_IMAGINARY.fullmatch(cell):
                first = first or (row.line, f"{cells[-1]} {cell}")
                has_plus |= cell[0] == "+"
                cells[-1] += cell
            else:
                cells.append(cell)
        joined.append(Row(row.line, cells))
    if first is None:
        return rows
    is_complex_throughout = all(_COMPLEX.fullmatch(cell) for row in joined for cell in row.cells)
    if is_complex_throughout and (is_numpy or has_plus):
        return joined
    if all(len(row.cells) == len(rows) for row in rows) or not (is_complex_throughout or has_plus):
        return rows
    raise LoslapError(
        f"{where}, line {first[0]}: {first[1]!r:.60} may be one entry or two. Put commas between the entries"
    )


def with_decimal_point(cell: str) -> str:
    """Returns `cell` with its decimal commas as points, unless the comma is that of a (real, imaginary) pair."""
    if "," not in cell or "." in cell or (cell.endswith((")", "]")) and is_entry(cell)):
        return cell
    return re.sub(r"(?<=[0-9]),(?=[0-9])", ".", cell)


def limited(rows: Iterable[Row], where: str) -> list[Row]:
    """Returns the rows that are not empty, without their trailing empty cells. Raises once there are too many."""
    kept = []
    for row in rows:
        while row.cells and not row.cells[-1]:
            row.cells.pop()
        if row.cells:
            kept.append(row)
        if max(len(kept), len(row.cells)) > MAX_CELLS:
            check_shape((len(kept), len(row.cells)), where)
    return kept


def matrix_from_rows(rows: list[Row], where: str, parse: Callable[[Any], complex] = parse_entry) -> Matrix:
    """Parse every cell. An error names the row and the column, or the row whose length differs from the first's."""
    width = len(rows[0].cells) if rows else 0
    check_shape((len(rows), width), where)
    matrix = np.empty((len(rows), width), np.complex128)
    for number, (line, cells) in enumerate(rows, 1):
        place = f"{where}, line {line}: row {number}" if line else f"{where}, row {number}"
        entries = []
        for cell in cells:
            try:
                entries.append(parse(cell))
            except LoslapError as error:
                shown = text if len(text := str(cell)) <= 60 else text[:57] + "..."
                raise LoslapError(
                    f"{place}, column {len(entries) + 1}: cannot read {shown!r}: {error}. "
                    "An entry is a number such as 0.5-0.25i or 1/sqrt(2)"
                ) from None
        if len(entries) != width:
            raise LoslapError(
                f"{place} has {len(entries)} {'entry' if len(entries) == 1 else 'entries'} where {width} "
                f"{'is' if width == 1 else 'are'} expected: "
                "give every row the same length, and check that the file is not cut short"
            )
        matrix[number - 1] = entries
    return matrix
