"""Telling a file's format from its content."""

import io
import os
import re
import zipfile

from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_ARRAY_FILE, MAX_TEXT_FILE

from . import arrays, excel
from .files import MAT, NPY, ZIP, check_size, decode, file_name, guarded, parse_json, read_content
from .text import matrix_from_text
from .values import Matrix, choose, matrix_from_json, refuse_name

_PASTED = re.compile(r"^```\w*$|\x1b\[[0-9;]*m", re.M)  # A code fence, or a terminal's colours.
_OPENING_COMMENTS = re.compile(r'(?:\s*+(?://|#).*+)++(?=\s*+\{\s*")')
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or .csv",
    rb"\x89HDF": "an HDF5 file, which does not say whether rows or columns come first: save it as .npy",
    rb"\x80[\2-\5]": "a pickle, and loading one can run any code: save the matrix with numpy.save",
    rb"Octave-1-": "in Octave's own binary format: save it with save -v7 or save -text",
    rb"%PDF|\x89PNG|\xff\xd8\xff|\{\\rtf": "a document or a picture: save the matrix as plain text",
}


def read_matrix(path: str | os.PathLike[str], name: str | None = None) -> Matrix:
    """The matrix in a text, JSON, .npy, .npz, .mat or .xlsx file, as a 2-D complex array.

    `name` picks the array, variable or sheet where the file holds several. The matrix may be
    rectangular, and is not checked for unitarity. Nothing in the file is ever executed.
    """
    where = file_name(path)
    if name is not None and not isinstance(name, str):
        raise LoslapError(f"name must be the name of an array, variable or sheet, not {name!r:.60}")
    data = read_content(where)
    if data.startswith((NPY, *ZIP)) or MAT.match(data):
        return guarded(lambda: _read_binary(data, name, where), where)
    for start, description in _OTHER_FORMATS.items():
        if re.match(start, data):
            raise LoslapError(f"{where} is {description}")
    text = decode(data, where)
    return _read_text(text, name, where)


def _read_binary(data: bytes, name: str | None, where: str) -> Matrix:
    if data.startswith(NPY):
        refuse_name(name, where)
        return arrays.read_npy(io.BytesIO(data), where)
    if not data.startswith(ZIP):
        is_hdf5 = data[124:128] == b"\x00\x02IM"
        return (arrays.read_mat_hdf5 if is_hdf5 else arrays.read_mat)(data, name, where)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        is_workbook = "xl/workbook.xml" in members
        size = sum(member.file_size for member in archive.infolist())
        check_size(size, MAX_TEXT_FILE if is_workbook else MAX_ARRAY_FILE, f"{where}, once unpacked,")
        if is_workbook:
            return excel.read_xlsx(data, name, where)
        if not any(member.endswith(".npy") for member in members):
            raise LoslapError(f"{where} is an archive, but no .npz or .xlsx file: save the matrix as one, or as .csv")
        return arrays.read_npz(archive, name, where)


def _read_text(text: str, name: str | None, where: str) -> Matrix:
    text = _PASTED.sub("", text) if "```" in text or "\x1b" in text else text
    if comments := _OPENING_COMMENTS.match(text):
        text = "\n" * comments[0].count("\n") + text[comments.end() :]
    is_object = re.match(r'\s*\{\s*"', text)
    if not is_object and not re.match(r"\s*\[", text):
        return matrix_from_text(text, name, where)
    try:
        value = parse_json(text, where)
    except LoslapError:
        if is_object or re.search(r'\{\s*"', text):
            raise
        return matrix_from_text(text, name, where)  # Brackets that are not JSON are MATLAB's or Python's.
    if not isinstance(value, dict):
        refuse_name(name, where)
        return matrix_from_json(value, where)
    return _read_object(value, name, where)


def _read_object(members: dict[str, object], name: str | None, where: str) -> Matrix:
    """A matrix under some key, or its two parts under theirs, with notes beside."""

    def has_rows(value: object) -> bool:
        if isinstance(value, dict):
            return any(map(has_rows, value.values()))
        return isinstance(value, list) and any(isinstance(row, list) for row in value)

    def load(key: str, place: str) -> Matrix:
        value = members[key]
        if isinstance(value, dict) and has_rows(value):
            return _read_object(value, None, place)
        return matrix_from_json(value, place)

    names = [key for key, value in members.items() if isinstance(value, list | dict)]
    return choose(names, load, name, where, lambda key: has_rows(members[key]))
