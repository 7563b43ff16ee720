"""This module reads text with one row on each line: CSV and its kin, and what programs print to the screen."""

import re
from contextlib import suppress
from itertools import pairwise

import numpy as np

from loslap.base.errors import LoslapError

from .cells import MAX_CELLS, Row, join_padded, limited, split_at, with_decimal_point
from .entries import is_entry, parse_entry
from .labels import is_label, matrix_from_table
from .values import ROUNDING, Matrix, check_shape, gain

Line = tuple[int, str]  # This is a line's number in the file, and its text.

_SEPARATORS = "\t;|, "  # Of two that do equally well, the earlier is taken.
_SAMPLE_LENGTH = 2000
_FIRST_LINES = 8
_RULE = re.compile(r"[-=_+|:\s─═]{3,}+$")
_SCALE = re.compile(r"\s*+(?:Common scale factor is +(\S+)|(\S+?) *\*)\s*$")
_COLUMNS = re.compile(r"\s*Columns? ([0-9]{1,9})(?: (?:through|and|to) ([0-9]{1,9}))?:?\s*$", re.I)
_R_HEADER = re.compile(r"\s*\[,\d+\]")
_SPARSE = re.compile(r"\s*\(\d+, ?\d+\)\s+[^(\s]\S*(?:\s+[-+]\s+\S+)?\s*$")
BEYOND_ONE = re.compile(r"(?<=[0-9]),(?:[0-9]{2}|[2-9])")  # As an entry this is too large, so it may be decimals.


def matrix_from_lines(lines: list[Line], where: str) -> Matrix:
    """Returns the matrix on these numbered lines, none of which is blank."""
    if len(lines) > MAX_CELLS and len(_column_blocks(lines[:MAX_CELLS])) == 1:
        check_shape((len(lines),), where)
    lines = [line for line in lines if not _RULE.match(line[1])]
    if len(lines) > 1 and all(_SPARSE.match(text) for _, text in lines[-2:]):
        raise LoslapError(f"{where} lists positions and values: save the full matrix, zeros included")
    scale = 1 + 0j
    for index, (_, text) in enumerate(lines):
        # MATLAB and Octave print a common factor above the rows.
        if (factor := _SCALE.match(text)) and is_entry(factor[1] or factor[2]):
            scale = parse_entry(factor[1] or factor[2])
            del lines[index]
            break
        if not is_label(text.strip()):
            break
    blocks: list[Matrix] = []
    for block in _column_blocks(lines):
        blocks.append(_read_block(block, blocks, where))
    with np.errstate(all="ignore"):
        return np.hstack(blocks) * scale


def _column_blocks(lines: list[Line]) -> list[list[Line]]:
    """Split the lines into blocks, since MATLAB, Octave, R and pandas print a wide matrix a few columns at a time."""
    starts = [index for index, (_, text) in enumerate(lines) if _COLUMNS.match(text) or _R_HEADER.match(text)]
    if starts and not all(is_label(text.strip()) for _, text in lines[: starts[0]]):
        starts = []
    if not starts and any(text.endswith(" \\") for _, text in lines[:3]):
        starts = [0] + [index for index in range(1, len(lines)) if lines[index][0] > lines[index - 1][0] + 1]
        lines = [(number, text.removesuffix(" \\")) for number, text in lines]
    return [lines[start:end] for start, end in pairwise([*(starts or [0]), len(lines)])]


def _read_block(lines: list[Line], earlier: list[Matrix], where: str) -> Matrix:
    """Returns one block of columns, after checking it against its heading and the `earlier` blocks."""
    heading = _COLUMNS.match(lines[0][1]) if lines else None
    before = sum(matrix.shape[1] for matrix in earlier)
    block = None if heading or earlier else _read_large(lines, where)
    if block is None:
        block = matrix_from_table(_rows(lines[1:] if heading else lines, where), where, before)
    span = (before + 1, before + block.shape[1])
    if (heading and (int(heading[1]), int(heading[2] or heading[1])) != span) or (
        earlier and len(block) != len(earlier[0])
    ):
        raise LoslapError(
            f"{where}, line {lines[0][0]}: the columns that start here do not match their heading or the "
            "columns before them. Check that the whole matrix was copied"
        )
    return block


def _read_large(lines: list[Line], where: str) -> Matrix | None:
    """Read a large table of plain numbers with NumPy, once its first lines have shown where the labels end.

    Returns None if the table must be read cell by cell.
    """
    if len(lines) < 4 * _FIRST_LINES:
        return None
    with suppress(ValueError):  # After our error or NumPy's, reading cell by cell finds the place and the cause.
        separator = _separator(lines[:_FIRST_LINES])
        first = _rows(lines[:_FIRST_LINES], where)
        known = matrix_from_table(first, where)
        body = lines[_FIRST_LINES - len(known) :]
        labels = max(0, len(first[-1].cells) - known.shape[1])
        delimiter = separator.strip(" ") or None
        texts = [text.split(delimiter, labels)[-1].replace("i", "j") for _, text in body]
        is_unbroken = body[-1][0] - body[0][0] < len(body)
        # An empty line may part two matrices, and brackets around a real number may mean a minus sign.
        if is_unbroken and all("(" not in text or text.count("(") == text.count("j") for text in texts):
            matrix = np.loadtxt(texts, complex, comments=None, delimiter=delimiter, ndmin=2)
            if len(matrix) == len(body) and np.array_equal(matrix[: len(known)], known) and gain(matrix) < ROUNDING:
                return matrix
    return None


def _rows(lines: list[Line], where: str) -> list[Row]:
    separator = _separator(lines)
    if separator == ",":
        _refuse_decimal_commas(lines, where)
    rows = limited((Row(number, _cells(text, separator)) for number, text in lines), where)
    return join_padded(rows, where) if separator == " " else rows


def _cells(text: str, separator: str) -> list[str]:
    cells = split_at(text.rstrip("; \t"), separator)
    # A comma is a decimal mark only where quotes or another separator show that it is not one itself.
    if "," in text and ('"' in text or (separator != "," and len(cells) > 1)):
        return [with_decimal_point(cell) for cell in cells]
    return cells


def _separator(lines: list[Line]) -> str:
    """Returns the separator that turns the most lines of a sample into rows of numbers."""
    sample = [text for _, text in lines[:: max(1, len(lines) // 12)]]

    def merit(separator: str) -> tuple[int, ...]:
        rows = maybe_titles = entries = 0
        for text in sample:
            cells = _cells(text[:_SAMPLE_LENGTH], separator)[: -1 if len(text) > _SAMPLE_LENGTH else None]
            numbers = [cell for cell in cells if is_entry(cell)]
            others = [cell for cell in cells if cell and cell not in numbers]
            entries += len(numbers) * (len(cells) > 1)
            if numbers and len(numbers) + len(others) > 1 and all(map(is_label, others)):
                is_like_title = bool(others) and all(number.isdigit() for number in numbers)  # "Chip 3" is a title.
                rows += not is_like_title
                maybe_titles += is_like_title
        return (rows,) if rows else (0, maybe_titles, entries)

    return max((sign for sign in _SEPARATORS if sign == " " or any(sign in text for text in sample)), key=merit)


def _refuse_decimal_commas(lines: list[Line], where: str) -> None:
    """Refuse a table whose commas may be decimal marks: 0,6 above 0,8 may be one column of a unitary, or two."""
    suspect = None
    for number, text in lines:
        cell = text.strip("; \t")
        if is_label(cell):
            continue
        if "." in cell:
            return
        decimals = re.sub(r"(?<![0-9])([0-9]),([0-9]+)", r"\1.\2", cell).split(",")
        if not all(is_entry(decimal) and abs(parse_entry(decimal)) <= 1 for decimal in decimals):
            return
        suspect = suspect or (BEYOND_ONE.search(cell) and (number, cell))
    if suspect:
        raise LoslapError(
            f"{where}, line {suspect[0]}: in {suspect[1]!r:.60} a comma may be a decimal mark or end a column. "
            "Write the numbers with decimal points"
        )
