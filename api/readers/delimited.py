"""Text with one row on each line: CSV and its kin, and what programs print to the screen."""

import re
from itertools import pairwise

import numpy as np

from ..planner.errors import LoslapError
from .cells import Row, join_padded, limited, split_at, with_decimal_point
from .entries import NUMBER, is_entry, parse_entry
from .labels import is_label, matrix_from_table
from .values import Matrix

Line = tuple[int, str]

_SEPARATORS = "\t;|, "  # Of two that do equally well, the earlier is taken.
_RULE = re.compile(r"[-=_+|:\s─═]{3,}+$")
_SCALE = re.compile(rf"\s*({NUMBER})\s*\*\s*$")
_COLUMNS = re.compile(r"\s*Columns? ([0-9]{1,9})(?: (?:through|and|to) ([0-9]{1,9}))?:?\s*$", re.I)
_R_HEADER = re.compile(r"\s*\[,\d+\]")
_SPARSE = re.compile(r"\s*\(\d+, ?\d+\)\s+[^(\s]\S*(?:\s+[-+]\s+\S+)?\s*$")
BEYOND_ONE = re.compile(r"(?<=[0-9]),(?:[0-9]{2}|[2-9])")  # Too large for an entry, so maybe decimals.


def matrix_from_lines(lines: list[Line], where: str) -> Matrix:
    """The matrix on numbered lines, none of them blank."""
    lines = [line for line in lines if not _RULE.match(line[1])]
    if len(lines) > 1 and all(_SPARSE.match(text) for _, text in lines[-2:]):
        raise LoslapError(f"{where} lists positions and values: save the full matrix, zeros included")
    scale = 1 + 0j
    for index, (_, text) in enumerate(lines):
        if factor := _SCALE.match(text):  # MATLAB and Octave print a common factor above the rows.
            scale = parse_entry(factor[1]) if is_entry(factor[1]) else np.inf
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
    """Undo the wrapping of a wide matrix, which MATLAB, Octave, R and pandas print a few columns at a time."""
    starts = [index for index, (_, text) in enumerate(lines) if _COLUMNS.match(text) or _R_HEADER.match(text)]
    if starts and not all(is_label(text.strip()) for _, text in lines[: starts[0]]):
        starts = []
    if not starts and any(text.endswith(" \\") for _, text in lines[:3]):
        starts = [0] + [index for index in range(1, len(lines)) if lines[index][0] > lines[index - 1][0] + 1]
        lines = [(number, text.removesuffix(" \\")) for number, text in lines]
    return [lines[start:end] for start, end in pairwise([*(starts or [0]), len(lines)])]


def _read_block(lines: list[Line], earlier: list[Matrix], where: str) -> Matrix:
    heading = _COLUMNS.match(lines[0][1]) if lines else None
    block = matrix_from_table(_rows(lines[1:] if heading else lines, where), where)
    first = 1 + sum(matrix.shape[1] for matrix in earlier)
    span = (first, first + block.shape[1] - 1)
    if (heading and (int(heading[1]), int(heading[2] or heading[1])) != span) or (
        earlier and len(block) != len(earlier[0])
    ):
        raise LoslapError(
            f"{where}, line {lines[0][0]}: the columns that start here do not match their heading or the "
            "columns before them. Check that the whole matrix was copied"
        )
    return block


def _rows(lines: list[Line], where: str) -> list[Row]:
    sample = [text for _, text in lines[:: max(1, len(lines) // 12)]]
    separator = _separator([text if len(text) < 1000 else text[:1000] for text in sample])
    if separator == ",":
        _refuse_decimal_column(lines, where)
    rows = limited((Row(number, _cells(text, separator)) for number, text in lines), where)
    return join_padded(rows, where) if separator == " " else rows


def _cells(text: str, separator: str) -> list[str]:
    cells = split_at(text.rstrip("; \t"), separator)
    if "," in text and (separator != "," or '"' in text):
        return [with_decimal_point(cell) for cell in cells]
    return cells


def _separator(sample: list[str]) -> str:
    """The separator that leaves the least text unread."""

    def unread(separator: str) -> int:
        total = 0
        for text in sample:
            cells = [cell for cell in _cells(text, separator) if cell]
            may_be_words = bool(cells) and is_label(cells[0])
            failed = [cell for cell in cells if not (is_entry(cell) or (may_be_words and is_label(cell)))]
            total += sum(len(cell.replace(" ", "")) for cell in failed)
        return total

    inner = [text.strip("; \t") for text in sample if re.search(r"[0-9]", text)] or sample
    # A separator that only a title holds says nothing about the rows.
    common = [sign for sign in _SEPARATORS if sign == " " or 2 * sum(sign in text for text in inner) > len(inner)]
    rare = [sign for sign in _SEPARATORS if sign not in common and any(sign in text for text in inner)]
    return min(common + rare, key=unread)


def _refuse_decimal_column(lines: list[Line], where: str) -> None:
    """0,6 above 0,8 is a column of a unitary to some, and a table of whole numbers to others."""
    suspect = None
    for number, text in lines:
        cell = text.strip("; \t")
        if is_label(cell):
            continue
        decimal = with_decimal_point(cell)
        if "." in cell or not is_entry(decimal) or abs(parse_entry(decimal)) > 1:
            return
        suspect = suspect or (BEYOND_ONE.search(cell) and (number, cell))
    if suspect:
        raise LoslapError(
            f"{where}, line {suspect[0]}: in {suspect[1]!r:.60} a comma may be a decimal mark or end a column. "
            "Write the numbers with decimal points"
        )
