"""This module finds the matrix in a table that may have titles, headers, row labels and notes around it.

A port is the number of a mode, as it is written beside a row or above a column.
"""

import re
from collections import Counter
from itertools import pairwise, takewhile

import numpy as np

from loslap.base.errors import LoslapError

from .cells import Row, limited, matrix_from_rows
from .entries import CONSTANTS, DATE, FUNCTIONS, NOT_FINITE, NUMBER, is_entry, parse_entry
from .named import CARTESIAN, POLAR
from .values import ROUNDING, Matrix, combine_parts, gain, is_isometry

_WORDY = re.compile(r"[^\W\d]|[|<⟨]|\[,?\d+,?\]$|#$|.*\s[^\W\d]{3,}+(?![(\[])")
_FAILED_ENTRY = re.compile(
    rf"(?:n/?a|none|null|missing|true|false|err:\d+)$|(?:\w+\.)?(?:{'|'.join(FUNCTIONS)}) ?[(\[]|\S*[)\]][*/^]", re.I
)
_WHOLE = re.compile(r"-?[0-9]{1,9}")
_TOTALS = re.compile(r"(?:totals?|sums?):?", re.I)
_BRACKETED = re.compile(rf"\( *{NUMBER} *\)")


def is_label(cell: str) -> bool:
    """Returns whether `cell` is words, and not an entry that went wrong, which must never be skipped."""
    start = cell[:200]
    return bool(
        _WORDY.match(start) and not _FAILED_ENTRY.match(start) and not NOT_FINITE.match(start) and not is_entry(cell)
    )


def matrix_from_table(rows: list[Row], where: str, columns_before: int = 0) -> Matrix:
    """Returns the matrix in `rows`, of which none is empty. It may continue one of `columns_before` columns."""
    rows = _without_notes(rows, where)
    width, labelled = _layout(rows)
    start, end = 0, len(rows)
    while start < end and _is_text(rows[start].cells, width, labelled):
        start += 1
    while start < end and len(rows[end - 1].cells) != width and _is_text(rows[end - 1].cells, width, labelled):
        end -= 1
    end -= start < end and bool(_TOTALS.fullmatch(_filled(rows[end - 1].cells)[0]))
    header = rows[start - 1].cells if start else []
    body = _without_margin(rows[start:end])
    if not body:
        raise LoslapError(f"{where} holds no numbers: save a matrix, with one row per mode")
    margin = len(rows[start].cells) - len(body[0].cells)
    header = header[margin:] if len(header) == width else []
    is_index_name = len(body) > 2 and len(body[1].cells) == 1 and is_label(body[1].cells[0])  # pandas prints it so.
    if is_index_name and _is_numbered_header(body[:1] + body[2:], columns_before):
        del body[1]
    if is_numbered := _is_numbered_header(body, columns_before):
        header, body = [""] * (len(body[1].cells) - len(body[0].cells)) + body[0].cells, body[1:]
    for row in body:
        if is_label(row.cells[-1]) and all(map(is_label, filter(None, row.cells))):
            raise LoslapError(
                f"{where}, line {row.line}: the text {' '.join(row.cells).strip()!r:.60} is where a row should "
                "be. Keep one matrix in the file, with nothing between its rows"
            )
    firsts = [row.cells[0] for row in body]
    if is_numbered or _are_labels(firsts) or (header[:1] == [""] and _are_ports(firsts)):
        body = _without_margin([Row(row.line, row.cells[1:]) for row in body])
    matrix = _without_numbering(matrix_from_rows(body, where, _table_entry), body, bool(header), where)
    _refuse_stacked(body, where)
    return _join_parts(matrix, header[-matrix.shape[1] :], where)


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]


def _without_notes(rows: list[Row], where: str) -> list[Row]:
    """Drop a last column that holds nothing but words."""
    width = max((len(row.cells) for row in rows), default=0)
    widest = [row.cells for row in rows if len(row.cells) == width]
    is_notes = all(len(cells[-1]) > 3 and is_label(cells[-1]) for cells in widest)
    if is_notes and any(all(map(is_entry, _filled(cells)[1:-1] or cells[:1])) for cells in widest):
        return limited((Row(line, cells[: width - 1]) for line, cells in rows), where)
    return rows


def _layout(rows: list[Row]) -> tuple[int, bool]:
    """Returns how many cells most rows of numbers have, and whether those rows start with a label."""
    layouts = Counter(
        (len(row.cells), is_label(_filled(row.cells)[0]))
        for row in reversed(rows)
        if not is_label(row.cells[-1]) and not any(map(is_label, _filled(row.cells)[1:2]))
    )
    return max(layouts, key=lambda layout: (layouts[layout], not layout[1]), default=(0, False))


def _is_text(cells: list[str], width: int, labelled: bool) -> bool:
    """Returns whether a row above or below the numbers can be skipped, because it could not be a mistyped row."""
    filled = _filled(cells)
    labels = [cell for cell in filled if is_label(cell)]
    if not labels:
        return len(filled) == 1 and len(cells) < width and bool(DATE.match(filled[0]))
    others = [cell for cell in filled if not is_label(cell) and not _is_letter(cell)]
    if labels == filled[:1] and len(filled) > 1 and (labelled or len(cells) == width):
        return not others and (len(filled) > 2 or filled[1].lower() == "im")
    has_entries = any(is_entry(cell) and not _WHOLE.fullmatch(cell) for cell in others)
    if len(cells) != width and labels[0] == filled[0]:
        return not (has_entries and len(labels) == 1 and len(others) == width > 1)
    return not others or (not has_entries and (len(cells) != width or len(labels) > len(others)))


def _is_letter(cell: str) -> bool:
    """Returns whether the cell is a constant such as E, I or im, which among labels is a label too."""
    return cell.lower() in CONSTANTS


def _are_labels(cells: list[str]) -> bool:
    are_words = all(is_label(cell) or _is_letter(cell) for cell in cells)
    return len(cells) > 1 and are_words and any(map(is_label, cells))


def _count_up(cells: list[str], skipped: int = 0) -> bool:
    """Returns whether `cells` count up from 0 or from 1, after `skipped` earlier modes."""
    if not cells or not _WHOLE.fullmatch(cells[0]) or int(cells[0]) - skipped not in (0, 1):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def _are_ports(cells: list[str]) -> bool:
    """Returns whether `cells` could number some of the modes, as 1, 3, 4 do. Out of order, a 0 is likelier an entry."""
    ports = [int(cell) for cell in takewhile(re.compile("[0-9]{1,9}").fullmatch, cells)]
    return len(set(ports)) == len(cells) > 0 and (ports == sorted(ports) or 0 not in ports)


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns on the left, and those that space out a square matrix."""
    used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell})
    if not used or len(used) == used[-1] + 1:
        return rows if used else []
    if len(used) != len(rows):
        used = list(range(used[0], used[-1] + 1))
    return [Row(line, [cells[column] for column in used if column < len(cells)]) for line, cells in rows]


def _is_numbered_header(rows: list[Row], columns_before: int) -> bool:
    """Returns whether the first row numbers the columns, beside a corner that is empty, missing or a word."""
    if len(rows) < 2:
        return False
    top, firsts = rows[0].cells, [row.cells[0] for row in rows[1:]]
    named = _are_labels(firsts)
    if len(top) == len(rows[1].cells) - 1 and (named or _are_ports(firsts)):
        is_continued = _count_up(top, columns_before) and (named or int(top[0]) == int(firsts[0]) + columns_before)
        return is_continued or (len(top) > 1 and _are_ports(top) and top != ["0", "1"])
    if len(top) != len(rows[1].cells) or not _are_ports(top[1:]):
        return False
    if not top[0]:
        return named or _are_ports(firsts) or len(top) > 3
    # Under a word, 0, 1 may be the first row of a labelled matrix: it is a header if it is one too many.
    is_telling = _count_up(top[1:]) or not all(map(_WHOLE.fullmatch, rows[1].cells[1:]))
    fits = len(rows) == len(top) if named else _are_ports(firsts)
    return is_label(top[0]) and is_telling and len(rows) > 2 and fits


def _without_numbering(matrix: Matrix, rows: list[Row], has_header: bool, where: str) -> Matrix:
    """Drop a first row or column of mode numbers that nothing marks, if only that leaves a circuit."""
    top, left = rows[0].cells, [row.cells[0] for row in rows]
    # A tiny table, or one of whole numbers, may well be meant to have gain, so it needs more evidence.
    is_meant = matrix.size <= 4 or min(matrix.shape) == 1 or (matrix == matrix.round()).all()

    def numbers(cells: list[str], values: Matrix) -> bool:
        is_range = len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all()  # Floats count too.
        return bool(_count_up(cells) if is_meant else is_range or _are_ports(cells))

    readings = [matrix[1:]] * (not has_header and numbers(top, matrix[0]))
    readings += [matrix[:, 1:]] * numbers(left, matrix[:, 0])
    if not has_header and len(top) > 2 and numbers(top[1:], matrix[0, 1:]) and numbers(left[1:], matrix[1:, 0]):
        readings.append(matrix[1:, 1:])
    if not readings:
        return matrix
    circuits = [rest for rest in readings if rest.size and gain(rest) < ROUNDING]
    if is_meant:
        circuits = [rest for rest in circuits if len(rest) == rest.shape[1] or is_isometry(rest, ROUNDING)]
    lasts = [row.cells[-1] for row in rows[1:]]
    excess = gain(matrix)
    has_decimals = bool(lasts) and not any(map(_WHOLE.fullmatch, lasts))
    # Beside faint entries, pandas' 0 and 1 add little gain: but more than rounding to so many digits can.
    if circuits and excess > (1e-6 if has_decimals and min(map(len, lasts)) > 9 else ROUNDING):
        return circuits[0]
    is_lone_zero = top == ["0"] and not has_header  # This may be pandas' header of one column, or an amplitude.
    is_unclear = has_decimals and (is_lone_zero or (bool(circuits) and excess > 1e-6))
    is_unclear |= excess > ROUNDING and not is_meant and len(top) != len(left) and (_count_up(top) or _count_up(left))
    if not is_unclear:
        return matrix
    raise LoslapError(
        f"{where}, line {rows[0].line}: {'row' if _are_ports(top) else 'column'} 1 may be entries or the numbers "
        "of the modes. Delete it if it numbers them, or else write its entries with a decimal point"
    )


def _refuse_stacked(rows: list[Row], where: str) -> None:
    """Refuse square blocks with empty lines between: they are several matrices, or a real and an imaginary part."""
    width = len(rows[0].cells)
    gaps = [number for number, (above, row) in enumerate(pairwise(rows), 1) if row.line > above.line + 1]
    if width > 1 and gaps and [*gaps, len(rows)] == list(range(width, len(rows) + 1, width)):
        raise LoslapError(
            f"{where}, line {rows[width].line}: a second matrix seems to start at row {width + 1}. Keep one "
            "matrix in the file, with entries such as 0.5-0.25i, or remove the empty line if it is one"
        )


def _table_entry(cell: str) -> complex:
    """Parse a cell, but refuse one such as (0.5), which is how accountants write a negative number."""
    if "(" in cell and _BRACKETED.fullmatch(cell):
        raise LoslapError("a spreadsheet may mean a minus sign by the brackets (write the sign)")
    return parse_entry(cell)


def _join_parts(matrix: Matrix, header: list[str], where: str) -> Matrix:
    """Pair up the columns that the header calls real and imaginary, or amplitude and phase."""
    for kind in (CARTESIAN, POLAR):
        words = [re.compile(f"(?<![a-z])(?:{part})(?![a-z])", re.I) for part in kind]
        first, second = ([column for column, name in enumerate(header) if word.search(name)] for word in words)
        if first and second:
            if not len(first) == len(second) == len({*first, *second}) / 2 == matrix.shape[1] / 2:
                raise LoslapError(
                    f"{where} has columns for the parts of complex numbers that do not pair up with none left over: "
                    "save one row per mode, with entries such as 0.5-0.25i"
                )
            phase_name = header[second[0]] if kind is POLAR else None
            return combine_parts(matrix[:, first], matrix[:, second], where, phase_name)
    return matrix
