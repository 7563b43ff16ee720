"""This module cleans a text, finds its variables, and hands each to the reader of its layout."""

import re
from functools import partial
from itertools import islice, takewhile

from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_MODES

from .bracketed import find_opening, matrix_from_brackets
from .delimited import BEYOND_ONE, matrix_from_lines
from .labels import is_label
from .named import TABLE, Arrays, Stored
from .values import Matrix, check_shape, matrix_from_array

_MAX_LINES = MAX_MODES**2 + MAX_MODES  # A wide matrix is printed a few columns at a time.
_PLAIN_CHARACTERS = str.maketrans(
    {
        **{chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # These are full-width ASCII.
        **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " "),
        **dict.fromkeys("\u00ad\u200b\u200e\u200f\u2060", ""),
        **dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-"),
        **dict.fromkeys("\u201c\u201d\u201e", '"'),
        **dict.fromkeys("\u2018\u2019", "'"),
        **dict.fromkeys("\u0085\u2028\u2029", "\n"),
        **dict.fromkeys("⎡⎢⎣", "["),
        **dict.fromkeys("⎤⎥⎦", "]"),
    }
)
_MATHEMATICA_NAMES = {r"\[Pi]": "π", r"\[ImaginaryI]": "\u2148", r"\[ExponentialE]": "E", r"\[Sqrt]": "√"}
# Neither #DIV/0! nor 50 % is a comment.
_COMMENT = re.compile(
    r"(?<![^\s;,\[\]])(?:#(?!N/A|[A-Z/0]+[!?]|#*[,;\t])|(?<![0-9] )%(?!(?:i|pi|e)\b)|% *(?=[^\W\d])).*"
    r"|^[ \t]*(?://|!).*|\(\*[^*]*+\*\)",
    re.M,
)
_ELISION = re.compile(r"[…⋮⋯⋱]|<<\d+>>|(?<![^\s,])\.\.\.?(?![^\s,])")
_CONTINUED = re.compile(r"^(?:.*\.\.\.[ \t]*\n)++.*", re.M)
_PROMPT = re.compile(r"^[ \t]*(?:>>>?|julia>|octave:\d+>|In ?\[\d+\]:=?).*|^Out\[\d+\](?://\w+)?[:=]", re.M)
_VARIABLE = re.compile(r"^[ \t]*(?:const )?([^\W\d]\w*)[ \t]*:?=(?=[ \t]*$|.*\([ \t]*$|[^=\n\[{]*[\[{])", re.M)
_PRINTED_SHAPE = re.compile(r"^ *(\d{1,9})(?:\u00d7(\d{1,9})|-element) (?:.*\{.*:|[a-z ]+)$", re.M)
_ROWS_ON_ONE_LINE = re.compile(r"\s*[^\s,;]++[ ,][^;]++;\s*\S")  # This matches 1 0; 0 1.


def plain_characters(text: str) -> str:
    """Undo what word processors and pretty printers do to spaces, signs and quotes."""
    return text if text.isascii() else text.translate(_PLAIN_CHARACTERS)


def text_arrays(text: str, where: str) -> Arrays:
    """Returns the variables of a text, as in U = [...], or else the whole text as one matrix with no name."""
    if text.count("\n") > _MAX_LINES:
        check_shape((text.count("\n"),), where)
    if "⎡" in text:
        if re.search(r"[─↪\N{SCRIPT SMALL E}\u2571]", text):
            raise LoslapError(f"{where} draws its entries over several lines: save print(matrix) instead")
        text = re.sub(r"(?m)^⎢ *⎥$", "", text)
    text = plain_characters(text)
    for spelled, sign in _MATHEMATICA_NAMES.items() if "\\" in text else ():
        text = text.replace(spelled, sign)
    starts = list(islice(_VARIABLE.finditer(text), 1000)) if "=" in text else []
    variables: Arrays = {}
    ends = [start.start() for start in starts[1:]] + [len(text)]
    for start, end in zip(starts, ends, strict=False):  # Each is a variable, as in U = [...].
        line = 1 + text.count("\n", 0, start.start())
        before = [] if variables else _clean(text[: start.start()]).splitlines()
        if start[1] in variables or not all(map(_is_title, before)):
            raise LoslapError(f"{where}, line {line}: a second matrix starts here. Keep one in the file")
        variables[start[1]] = Stored(TABLE, partial(_read, text[start.end() : end], line))
    return variables or {"": Stored(TABLE, partial(_read, text, 1))}


def _has(text: str, *signs: str) -> bool:
    return any(sign[-1] in text and sign in text for sign in signs)  # One character is far quicker to rule out.


def _keep_lines(match: re.Match[str]) -> str:
    """Returns only the line ends of a match, so that later lines keep their numbers when it is removed."""
    return "\n" * match[0].count("\n")


def _clean(text: str) -> str:
    """Returns `text` without comments and prompts, and with wrapped lines joined. Lines keep their numbers."""
    if _has(text, "#", "%", "//", "!", "(*"):
        text = _COMMENT.sub(_keep_lines, text)
    if _has(text, ">", "In", "Out"):
        text = _PROMPT.sub("", text)
    if "[" in text and "..." in text and "[[" not in text:
        text = _CONTINUED.sub(lambda lines: re.sub(r"\.\.\.[ \t]*\n", " ", lines[0]) + _keep_lines(lines), text)
    return text


def _read(text: str, line: int, where: str) -> Matrix:
    """Returns the matrix in a text that starts on line `line`, checked against any shape printed above it."""
    if stated := _PRINTED_SHAPE.search(text[:2000]):
        text = re.sub(r"(?<!\S)⋅(?!\S)", "0", text.replace(stated[0], "", 1))
    matrix = matrix_from_array(_read_layout(_clean(text), line, where), where)
    if stated and matrix.shape != (shape := (int(stated[1]), int(stated[2] or 1))):
        raise LoslapError(
            f"{where} announces shape {shape} and holds {matrix.shape}: check that the file is not cut short"
        )
    return matrix


def _read_layout(text: str, line: int, where: str) -> Matrix:
    """Read a cleaned text as a matrix in brackets if it has any, and otherwise as one row on each line."""
    if (_has(text, "..", "<<") or not text.isascii()) and (gap := _ELISION.search(text)):
        line += text.count("\n", 0, gap.start())
        raise LoslapError(
            f"{where}, line {line}: {gap[0]!r} stands for entries that were not printed. "
            "Save the matrix itself, with numpy.save, writedlm or the like"
        )
    if (opening := find_opening(text)) is not None:
        start = sum(len(title) + 1 for title in takewhile(_is_title, text[:opening].split("\n")[:-1]))
        line += text.count("\n", 0, start)
        return matrix_from_brackets(text[start:].replace("\\\n", ""), opening - start, line, where)
    lines = [(number, row) for number, row in enumerate(text.split("\n"), line) if row.strip(",; \t\f")]
    if not lines:
        raise LoslapError(f"{where} is empty: save a matrix in it, with one row per mode")
    if len(lines) == 1 and _ROWS_ON_ONE_LINE.match(lines[0][1]) and not BEYOND_ONE.search(text):
        return matrix_from_brackets(f"[{lines[0][1]}]", 0, lines[0][0], where)
    return matrix_from_lines(lines, where)


def _is_title(line: str) -> bool:
    words = line.strip(' \t,;"-=')
    return not words or (is_label(words) and not words.endswith(("(", "*")))
