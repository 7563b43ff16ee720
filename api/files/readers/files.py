"""These functions read a file's bytes, its text or its JSON value, within the limits on size."""

import codecs
import gzip
import io
import json
import os
import re
import warnings
from collections.abc import Callable
from typing import TypeVar

from loslap.base.atomic import StrPath, file_name
from loslap.base.errors import LoslapError, LoslapWarning, warn
from loslap.base.machine import MAX_ARRAY_FILE, MAX_TEXT_FILE, format_bytes, require_memory

T = TypeVar("T")

NPY = b"\x93NUMPY"
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
# A .mat file of version 4 has no signature. It starts with a type, two sizes, a flag and the length of a name.
MAT = re.compile(
    rb"MATLAB (?:5\.0|7\.3) MAT-file|.{124}(?:\x00[\x01\x02]IM|\x01\x00MI)"
    rb"|[\0-\x34]\0\0\0..\0\0..\0\0[\0\1]\0\0\0[\2-\x40]\0\0\0[A-Za-z]"
    rb"|\0\0[\3\4].\0\0..\0\0..\0\0\0[\0\1]\0\0\0[\2-\x40][A-Za-z]",
    re.S,
)
MAX_JSON_DEPTH = 32
_BYTES_PER_CHARACTER = 12  # Text is held several times over, and then as one object per entry.

_WIDE_ENCODINGS = (  # Digits are ASCII, so where a byte-order mark is missing the places of the zero bytes tell.
    (rb"(?:..\0\0){2}", "utf-32-le"),
    (rb"(?:\0\0..){2}", "utf-32-be"),
    (rb"\xff\xfe|(?!\xfe\xff)(?:..){0,32}?(?:[^\0]\0){2}", "utf-16-le"),
    (rb"\xfe\xff|(?:..){0,32}?(?:\0[^\0]){2}", "utf-16-be"),
)
_PASTED = re.compile(r"^```\w*$|\x1b\[[0-9;]*m", re.M)  # This matches a code fence, or a terminal's colours.
_JSON_STRUCTURE = re.compile(r'("(?:[^"\\\n]++|\\.)*+"?)(\s*+:)?|[\[\]{}]')


def check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise LoslapError(f"{what} is over the limit of {format_bytes(limit)}: save the matrix alone, as a .npy file")


def read_content(path: str) -> bytes:
    """Returns the file's bytes, unpacked if gzipped. They are read in one pass, so that a pipe works."""
    try:
        with open(path, "rb") as file:
            parts = [file.read(1024)]
            limit = MAX_ARRAY_FILE if parts[0].startswith((NPY, *ZIP)) or MAT.match(parts[0]) else MAX_TEXT_FILE
            size = os.fstat(file.fileno()).st_size
            check_size(size, limit, f"{path} ({format_bytes(size)})")
            require_memory(2 * size, f"reading {path}", "save the matrix alone, as a .npy file")
            while part := file.read(2**22):
                parts.append(part)
                check_size(sum(map(len, parts)), limit, path)
    except LoslapError:
        raise
    except (OSError, ValueError) as error:
        raise LoslapError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path") from None
    data = b"".join(parts)
    if data.startswith(_GZIP):
        data = guarded(path, gzip.GzipFile(fileobj=io.BytesIO(data)).read, MAX_TEXT_FILE + 1)
        check_size(len(data), MAX_TEXT_FILE, f"{path}, once unpacked,")
    return data


def guarded(where: str, read: Callable[..., T], *arguments: object) -> T:
    """Returns read(*arguments). A library's errors become a message about a damaged file, and its warnings vanish."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = read(*arguments)
    except LoslapError:
        raise
    except Exception as error:  # The libraries raise a dozen kinds on a damaged file.
        raise LoslapError(f"{where} is damaged or cut short ({error!s:.100}): save or copy it again") from error
    for each in caught:
        if each.category is LoslapWarning:  # The libraries' own warnings are about styles, not numbers.
            warn(str(each.message))
    return found


def decode(data: bytes, where: str) -> str:
    """Returns the text in `data`, with no byte-order mark or code fence, and every line ended by a line feed alone."""
    check_size(len(data), MAX_TEXT_FILE, where)
    require_memory(_BYTES_PER_CHARACTER * len(data), f"reading {where}", "save it as a .npy file")
    wide = [encoding for start, encoding in _WIDE_ENCODINGS if re.match(start, data, re.S)]
    try:
        text = data.decode(wide[0] if wide else "utf-8")
    except UnicodeDecodeError:
        # Code pages agree on ASCII, so a wrong guess can only garble a title or a label.
        text = "\0" if wide else data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.rstrip("\x1a")  # DOS ends a file with this mark.
    if any(chr(code) in text for code in (*range(9), *range(14, 27))):
        raise LoslapError(f"{where} is damaged, or is neither text nor a known format: save it as UTF-8 text")
    text = (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).replace("\ufeff", "")
    return _PASTED.sub("", text) if "`" in text or "\x1b" in text else text


def read_json(path: StrPath) -> object:
    """Returns the value in a JSON file of any common encoding. Repeated keys and deep nesting are refused."""
    where = file_name(path)
    return parse_json(decode(read_content(where), where), where)


def parse_json(text: str, where: str) -> object:
    if not text.strip():
        raise LoslapError(f"{where} is empty: check that it was saved")
    try:
        _check_structure(text)
        return json.loads(text, parse_int=lambda digits: int(digits) if len(digits) < 400 else float(digits))
    except json.JSONDecodeError as error:
        cause = "the file is cut short" if error.pos >= len(text.rstrip()) else error.msg.removesuffix(" at")
        raise LoslapError(
            f"{where}, line {error.lineno}, column {error.colno}: {cause}. Correct the JSON there"
        ) from None


def _check_structure(text: str) -> None:
    """Refuse repeated keys, which the json module lets pass, and deep nesting, which it reports with no place."""
    open_keys: list[set[str]] = []
    for token in _JSON_STRUCTURE.finditer(text):
        if token[0] in "[{":
            open_keys.append(set())
            if len(open_keys) > MAX_JSON_DEPTH:
                raise json.JSONDecodeError(f"it nests more than {MAX_JSON_DEPTH} deep", text, token.start())
        elif token[0] in "]}":
            del open_keys[-1:]
        elif token[2] and open_keys:
            key = json.JSONDecoder().raw_decode(text, token.start())[0]
            if key in open_keys[-1]:
                raise json.JSONDecodeError(f"the key {key!r:.60} is repeated", text, token.start())
            open_keys[-1].add(key)
