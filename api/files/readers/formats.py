"""This module tells a file's format from its content, and hands the file to the reader of that format."""

import io
import re
import zipfile
from functools import partial

from loslap.base.errors import LoslapError
from loslap.base.machine import MAX_ARRAY_FILE, MAX_TEXT_FILE

from . import arrays, excel, matlab, octave
from .files import MAT, NPY, ZIP, check_size, decode, guarded, parse_json, read_content
from .json_values import json_arrays
from .named import TABLE, Arrays, Stored
from .text import plain_characters, text_arrays

_OPENING_COMMENTS = re.compile(r'(?:\s*+(?://|#).*+)++(?=\s*+\{\s*")')
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or .csv",
    rb"\x89HDF": "an HDF5 file, which does not say whether rows or columns come first: save it as .npy",
    rb"\x80[\2-\5]": "a pickle, and loading one can run any code: save the matrix with numpy.save",
    rb"Octave-1-": "in Octave's own binary format: save it with save -v7 or save -text",
    rb"%PDF|\x89PNG|\xff\xd8\xff|\{\\rtf": "a document or a picture: save the matrix as plain text",
}


def read_arrays(where: str) -> Arrays:
    """Returns the file's arrays by name. Whatever a library raises, now or on loading, becomes a message."""
    found = guarded(where, _arrays, read_content(where), where)
    return {name: Stored(shape, partial(guarded, where, load)) for name, (shape, load) in found.items()}


def _arrays(data: bytes, where: str) -> Arrays:
    if data.startswith(NPY):
        return {"": Stored(TABLE, partial(arrays.read_npy, io.BytesIO(data)))}
    if data.startswith(ZIP):
        return _in_archive(data, where)
    if MAT.match(data):
        return dict(matlab.variables(data, where))
    for start, description in _OTHER_FORMATS.items():
        if re.match(start, data):
            raise LoslapError(f"{where} is {description}")
    return _in_text(decode(data, where), where)


def _in_archive(data: bytes, where: str) -> Arrays:
    archive = zipfile.ZipFile(io.BytesIO(data))
    is_workbook = "xl/workbook.xml" in archive.namelist()
    size = sum(member.file_size for member in archive.infolist())
    check_size(size, MAX_TEXT_FILE if is_workbook else MAX_ARRAY_FILE, f"{where}, once unpacked,")
    if found := excel.sheets(data, where) if is_workbook else arrays.npz_arrays(archive, data):
        return found
    if len(members := archive.namelist()) == 1:
        return _in_text(decode(archive.read(members[0]), where), where)
    raise LoslapError(f"{where} is an archive, but no .npz or .xlsx file: save the matrix as one, or as .csv")


def _in_text(text: str, where: str) -> Arrays:
    for start, read in ((r"\s*%%MatrixMarket", arrays.read_matrix_market), (r'\s*"?:PCVL:', arrays.read_perceval)):
        if re.match(start, text):
            return {"": Stored(TABLE, partial(read, plain_characters(text).strip()))}
    if octave.VARIABLE.search(text, 0, 2000):
        return dict(octave.variables(text))
    if comments := _OPENING_COMMENTS.match(text):
        text = "\n" * comments[0].count("\n") + text[comments.end() :]
    if re.match(r'\s*(?:\{\s*"|\[)', text):
        try:
            return dict(json_arrays(parse_json(text, where)))
        except LoslapError:
            if re.search(r'\{\s*"', text):  # Other brackets that are not JSON are MATLAB's or Python's.
                raise
    return text_arrays(text, where)
