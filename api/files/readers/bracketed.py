"""This module reads matrices written as code, such as [1 0; 0 1], [[1, 0], [0, 1]] and {{1, 0}, {0, 1}} / 2."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from loslap.base.errors import LoslapError

from .cells import MAX_CELLS, Row, join_padded, limited, matrix_from_rows, split_at
from .entries import CONSTANTS, FUNCTIONS, is_entry, parse_entry
from .values import Matrix, check_shape

# A matrix opens at the first bracket that holds numbers, and not at that of a label such as U[0] or of a title.
_KNOWN = "|".join([*FUNCTIONS, *CONSTANTS, "nan", "inf"])
_OPENING = re.compile(
    rf"(?!\[,?\d+,?\]|\[\d+ rows)[\[{{](?=[\s\[{{\"']{{0,200}}+(?:[-+(.\d√\[{{]|(?:\w+\.)?(?:{_KNOWN})\b))", re.I
)
_BRACKET = re.compile(r"[\[\]{}]")
_CALLED = re.compile(r"[^\W\d]\w*\Z")
_WRAPPER = re.compile(
    r"\b(?:\w+\.)*(?:(?:as)?array|(?:Immutable|Mutable)?(?:Dense)?MatrixN?|mat|tensor|Unitary|Operator)(?=\()"
    r"|\b(?:Complex|Float|Int|Any|Bool|Real|Number|Rational)\w*(?:\{\w+\})?$|^[^\W\d][\w ]*[:=]",
    re.I,
)
_KEYWORD = r"dtype|shape|device|\w+_dims|requires_grad|grad_fn"
_OPTIONS = re.compile(rf",\s*(?:(?:{_KEYWORD})\s*=\s*(?:\([^()]*\)|[\w.:<>'\"]+)|(?:np\.)?complex\d*\b)")


@dataclass
class _List:
    """This is what stands between a pair of brackets.

    line: The list opens on this line.
    closer: This bracket must close it.
    pieces: These are the pieces of text directly in it.
    children: These are the lists nested in it.
    """

    line: int
    closer: str
    pieces: list[str] = field(default_factory=list)
    children: list["_List"] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces)


def find_opening(text: str) -> int | None:
    """Returns the position where the brackets of a matrix open, or None if the text has none."""
    if "[" not in text and "{" not in text:
        return None
    starts = (opening.start() for opening in _OPENING.finditer(text))
    return next((start for start in starts if not _is_call(text, start)), None)


def _is_call(text: str, position: int) -> bool:
    """Returns whether the bracket at `position` is that of a function, as in Sqrt[2]."""
    name = _CALLED.search(text[max(0, position - 12) : position])
    return text[position] == "[" and name is not None and name[0].lower() in FUNCTIONS


def matrix_from_brackets(text: str, start: int, line: int, where: str) -> Matrix:
    """Returns the matrix that opens at `start` in `text`, whose first line is numbered `line`."""
    line += text.count("\n", 0, start)
    lists, end = _lists(text, start, line, where)
    factor = _factor(text[:start], text[end:], f"{where}, line {line}")
    if len(lists) > 1 and any(row.children or ";" in row.text for row in lists):
        raise LoslapError(f"{where}, line {lists[1].line}: a second matrix starts here. Keep one in the file")
    # Sage, SymPy and Perceval bracket each row, and not the whole.
    whole = _List(line, "]", children=lists) if len(lists) > 1 else lists[0]
    rows = _nested_rows(whole, where) if whole.children else _flat_rows(whole, where)
    with np.errstate(all="ignore"):
        return matrix_from_rows(rows, where) * factor


def _lists(text: str, start: int, line: int, where: str) -> tuple[list[_List], int]:
    """Returns the lists that follow one another from `start`, and the position where the last ends."""
    outside = _List(line, "")
    path = [outside]
    calls = 0  # This counts the open brackets of calls such as Sqrt[2].
    end = start
    for bracket in _BRACKET.finditer(text, start):
        sign = bracket[0]
        before = text[end : bracket.start()]
        current = path[-1]
        if current is outside and before.strip(", \t\n"):
            break
        line += before.count("\n")
        end = bracket.end()
        current.pieces.append(before)
        if (calls and sign == "]") or (sign == "[" and (calls or _is_call(text, bracket.start()))):
            calls += 1 if sign == "[" else -1
            current.pieces.append(sign)
        elif sign in "[{":
            path.append(_List(line, "]" if sign == "[" else "}"))
            current.children.append(path[-1])
            if len(path) > 4:
                raise LoslapError(f"{where}, line {line}: the brackets nest too deep. Write a list of rows")
            if len(current.children) > MAX_CELLS:
                check_shape((len(current.children),), where)
        elif sign != path.pop().closer:
            raise LoslapError(f"{where}, line {line}: {sign!r} has no partner. Correct the brackets there")
    if len(path) > 1:
        raise LoslapError(
            f"{where}, line {path[-1].line}: a bracket opens and never closes. Check that the file is not cut short"
        )
    return outside.children, end


def _factor(before: str, after: str, place: str) -> complex:
    """Returns the number that the text around the brackets multiplies by, as in array([...]) / sqrt(2).

    The text is evaluated with 0, 1 and 2 in place of the matrix, and is refused unless it only scales them.
    """
    head = _WRAPPER.sub("", before.strip()[:1000])
    tail = re.sub(r"//\s*(?:MatrixForm|N)\b", "", _OPTIONS.sub("", after.strip()[:1000])).rstrip(";, \t\n")
    is_apart = before.rstrip(" \t").endswith("\n") and head[-1:] not in "(*"  # It may be a size, or a row.
    probes = [f"{head} ({value}) {tail}" for value in (0, 1, 2)]
    if all(map(is_entry, probes)) and re.match(r"$|[*/)]|\.[*/]", tail) and not is_apart:
        zero, one, two = map(parse_entry, probes)
        if zero == 0 and two == 2 * one:
            return one
    around = f"{before.strip()[-40:]}[...]{after.strip()[:40]}"
    raise LoslapError(
        f"{place}: cannot read the text around the brackets in {around!r}. Keep one matrix in the file, "
        "with at most a factor such as 1/sqrt(2) * in front"
    )


def _nested_rows(outer: _List, where: str) -> list[Row]:
    """Returns the rows of [[1, 0], [0, 1]], where a line may wrap anywhere, and an entry may be [real, imaginary]."""
    _refuse_stray_text(outer, where)
    if any(row.children for row in outer.children):
        return [Row(row.line, list(_pairs(row, where))) for row in outer.children]
    texts = [row.text.replace("\n", " ") for row in outer.children]
    separator = "," if outer.closer == "}" or any(map(_has_commas, texts)) else " "
    rows = [Row(row.line, split_at(text, separator)) for row, text in zip(outer.children, texts, strict=True)]
    limited(rows, where)  # An empty row stays, to be refused.
    return join_padded(rows, where, is_numpy=True) if separator == " " else rows


def _pairs(row: _List, where: str) -> Iterator[str]:
    """Yield each [real, imaginary] of a row as the text of one entry."""
    _refuse_stray_text(row, where)
    for pair in row.children:
        text = pair.text.replace("\n", " ")
        parts = split_at(text, "," if "," in text else " ")
        if len(parts) != 2:
            raise LoslapError(
                f"{where}, line {pair.line}: a list in an entry's place must be [real, imaginary]. "
                "Keep one matrix in the file, as a list of rows"
            )
        yield f"({parts[0]}, {parts[1]})"


def _refuse_stray_text(outer: _List, where: str) -> None:
    if stray := re.search(r"[^\s,;][^\n,]*", outer.text):
        raise LoslapError(
            f"{where}, line {outer.line}: {stray[0]!r:.60} is between the lists that start here. "
            "Put every row in brackets, with every entry in the same form"
        )


def _has_commas(text: str) -> bool:
    """Returns whether commas separate the entries, and do not only stand within brackets or at the end."""
    return "," in text and len(split_at(text.rstrip(", \t"), ",")) > 1


def _flat_rows(whole: _List, where: str) -> list[Row]:
    """Returns the rows of [1 0; 0 1], where a line end also ends a row, unless semicolons alone make a square."""
    text = whole.text
    rows = _cut(text, r"[^;]+", whole, where) if ";" in text or whole.closer == "}" else []
    if not rows or (whole.closer == "]" and "\n" in text and any(len(row.cells) != len(rows) for row in rows)):
        rows = _cut(text, r"[^;\n]+", whole, where)
    tuples = all(cell.startswith("(") and len(split_at(cell[1:-1], ",")) > 1 for row in rows for cell in row.cells)
    if tuples and ";" not in text and re.search(r"\)\s*,\s*\(", text):  # In Python, each is a row.
        return [Row(row.line, split_at(cell[1:-1].rstrip(", "), ",")) for row in rows for cell in row.cells]
    if len(rows) == 1:
        return [Row(rows[0].line, [cell]) for cell in rows[0].cells]
    return rows


def _cut(text: str, row_pattern: str, whole: _List, where: str) -> list[Row]:
    """Returns a row for each match of `row_pattern`, cut at its commas if it has any, and otherwise at its spaces."""
    by_commas = whole.closer == "}"

    def rows() -> Iterator[Row]:
        nonlocal by_commas
        line, counted = whole.line, 0
        for match in re.finditer(row_pattern, text):
            row = match[0].lstrip()
            start = match.end() - len(row)
            line, counted = line + text.count("\n", counted, start), start
            row = row.replace("\n", " ").rstrip(", \t")
            has_commas = whole.closer == "}" or _has_commas(row)
            by_commas |= has_commas
            yield Row(line, split_at(row, "," if has_commas else " "))

    kept = limited(rows(), where)
    return kept if by_commas else join_padded(kept, where)
