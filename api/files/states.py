"""This module reads files of observed events, with one state or click pattern in each row.

Throughout, `where` and `place` name the file and the spot in it for messages.
"""

import io
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import States
from loslap.base.atomic import StrPath, file_name
from loslap.base.errors import LoslapError, warn
from loslap.base.machine import MAX_PHOTONS

from .readers.files import NPY, ZIP, decode, guarded, read_content

_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?])|%(?!\S)|//).*")  # A spreadsheet's #DIV/0! is no comment.
_BETWEEN_STATES = re.compile(r"""(?<=[\])>⟩])["']?[ \t]*,?[ \t]*["']?(?=[\[(|])""")
_QUOTED_LIST = re.compile(r"""\s*\[\s*["']""")
_WRAPPING = str.maketrans("[]()|>⟩\"'", " " * 9)
_SEPARATOR = re.compile(r" *[,;\t] *| +")
_CLICKS = {"true": "1", "false": "0"}
_NO_WORDS = {"nan", "inf", "infinity", "n/a", "null", "none", *_CLICKS}
_MODE_COLUMN = re.compile(r"mode[_ ]?\d+", re.I)
_TALLY_COLUMN = re.compile(r"counts?|frequency|occurrences|shots", re.I)


def read_states(path: StrPath, length: int) -> States:
    """Returns the states in a text, .npy or .npz file, indexed by [event, mode]. Each must have `length` modes."""
    where = file_name(path)
    data = read_content(where)
    if not data.startswith((NPY, *ZIP)):
        return _from_text(decode(data, where), length, where)
    array = guarded(where, _load, data, where)
    if array.dtype.kind in "SU" and array.ndim == 1:
        return _from_text("\n".join(array.astype(str)), length, where)
    return _from_array(array, length, where)


def _load(data: bytes, where: str) -> NDArray[np.generic]:
    """Returns the array of a .npy file. Of a .npz file it returns the one named "states", or else the only one."""
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    names = ["states"] if "states" in loaded else loaded.files
    if len(names) != 1:
        raise LoslapError(f"{where} is an archive with no array named 'states': save the states as .npy or .csv")
    return np.asarray(loaded[names[0]])


def _from_array(array: NDArray[np.generic], length: int, where: str) -> States:
    rows = array.reshape(-1, length) if array.ndim == 1 and length in (1, len(array)) else array
    if rows.ndim != 2 or rows.shape[1] != length or not len(rows) or rows.dtype.kind not in "biuf":
        raise LoslapError(
            f"{where} holds {array.dtype} values of shape {array.shape}: save one state a row, each of {length} counts"
        )
    is_count = np.isin(rows, np.arange(MAX_PHOTONS + 1))
    if not is_count.all():
        row, column = np.unravel_index(is_count.argmin(), rows.shape)
        raise _no_count(f"{where}, row {row + 1}", str(rows[row, column]))
    return rows.astype(np.int16, order="C")


def _from_text(text: str, length: int, where: str) -> States:
    header: list[str] = []
    columns: list[int] | None = None
    states: list[bytes] = []
    seen: dict[str, bytes] = {}  # Events repeat, and each is parsed once.
    for number, line in _lines(text):
        if line not in seen:
            place = f"{where}, line {number}"
            if not states and _is_heading(line, length):
                header = _fields(line)
                columns = _state_columns(header, place)
                continue
            if columns is not None and len(fields := _fields(line)) == len(header):
                seen[line] = _state(" ".join(fields[column] for column in columns), length, place)
            else:
                seen[line] = _state(line, length, place)
        states.append(seen[line])
    if not states:
        raise LoslapError(f"{where} holds no states: save one a row, such as 1,0,1 or |1,0,1> or 101")
    rows = np.frombuffer(b"".join(states), np.uint8).reshape(-1, length).astype(np.int16)
    return rows if header else _without_mode_numbers(rows, where)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield each row's line number and text. Lists may share a line, or be wrapped over several."""
    if _QUOTED_LIST.match(text):
        text = re.sub(r"""["']([^"'\n]*)["']""", r"(\1)", text)
    if "[" in text:
        text = re.sub(r"\[[\d\s,.]+\]", lambda row: " ".join(row[0].split()) + "\n" * row[0].count("\n"), text)
    for number, line in enumerate(_COMMENT.sub("", text).split("\n"), 1):
        for row in _BETWEEN_STATES.split(line):
            if row.translate(_WRAPPING).strip(",; \t"):
                yield number, row


def _fields(line: str) -> list[str]:
    """Returns the cells of a table's row, of which one may be a whole state."""
    separator = next((sign for sign in "\t;," if sign in line), " ")
    pattern = rf'{separator} *("[^"]*"|\|[^>⟩]*[>⟩]|[^{separator}]*)'
    return [cell.strip('" ') for cell in re.findall(pattern, separator + line.strip(" ").rstrip(separator))]


def _is_heading(line: str, length: int) -> bool:
    """Returns whether a line above the states is a title or a header, and not a state with a slip in it."""
    cells = _cells(line)
    words = [cell for cell in cells if re.match(r"[^\W\d]", cell) and cell.lower() not in _NO_WORDS]
    if not cells[0] and cells[1:] in (list(map(str, range(first, first + len(cells) - 1))) for first in (0, 1)):
        return True  # pandas numbers the columns beside an empty corner.
    if length > 2 and len(words) == 1 and sum(map(str.isdecimal, cells)) in (length - 1, length):
        return False
    return 2 * len(words) > len(cells) or (cells[0] in words and len(cells[0]) > 2)


def _state_columns(header: list[str], place: str) -> list[int] | None:
    """Returns the columns that hold the state, or None if the header does not single any out."""
    if len(header) > 1 and (tally := next(filter(_TALLY_COLUMN.fullmatch, header), None)):
        raise LoslapError(f"{place}: the column {tally!r} is not read. Write each event on a row of its own")
    named = [column for column, name in enumerate(header) if _MODE_COLUMN.fullmatch(name)]
    named = named or [column for column, name in enumerate(header) if name.lower() in ("state", "pattern")]
    return named or (None if header[0] else list(range(1, len(header))))


def _cells(line: str) -> list[str]:
    """Split a line at every separator, without its brackets and quotes."""
    return _SEPARATOR.split(line.translate(_WRAPPING).strip(" ").rstrip(",; \t"))


def _state(line: str, length: int, place: str) -> bytes:
    """Returns the photon counts of one row, as one byte for each mode."""
    cells = _cells(line.lstrip(",; \t"))
    if len(cells) == 1 < length and cells[0].isdecimal():
        cells = list(cells[0])
    counts = bytes(_count(cell, place) for cell in cells)
    if len(counts) != length:
        raise LoslapError(f"{place}: {line.strip()!r:.60} has length {len(counts)}, and each row needs {length} counts")
    return counts


def _count(cell: str, place: str) -> int:
    try:
        value = float(_CLICKS.get(cell.lower(), cell))
    except ValueError:
        raise _no_count(place, cell) from None
    if not (0 <= value <= MAX_PHOTONS and value.is_integer()) or re.match(r"0\d", cell):
        raise _no_count(place, cell)
    return int(value)


def _no_count(place: str, cell: str) -> LoslapError:
    return LoslapError(f"{place}: {cell!r:.60} is not a count of photons, a whole number from 0 to {MAX_PHOTONS}")


def _without_mode_numbers(rows: States, where: str) -> States:
    """Drop a first row 0, 1, 2, ... as a header if, as a state, it would hold more photons than any other."""
    first = rows[0]
    if len(rows) < 2 or len(first) < 3 or first[0] > 1 or (np.diff(first) != 1).any():
        return rows
    if first.sum() > rows[1:].sum(axis=1).max():
        warn(f"{where}: the first row numbers the modes, and is skipped as a header")
        return rows[1:]
    warn(f"{where}: the first row is read as a state. If it numbers the modes, delete it")
    return rows
