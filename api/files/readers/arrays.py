"""The array files of NumPy and MATLAB. Each shape is checked before its data is loaded."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import numpy as np

from loslap.base.errors import LoslapError
from loslap.base.extras import require
from loslap.base.machine import MAX_ARRAY_FILE

from .files import check_size
from .values import Matrix, check_shape, choose, matrix_from_array

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
# Codes of the MAT-file format, version 5.
_COMPRESSED, _SPARSE_CLASS, _LAST_NUMBER_CLASS, _IS_COMPLEX = 15, 5, 15, 0x800
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


def read_npy(file: IO[bytes], where: str) -> Matrix:
    shape, dtype = _npy_header(file)
    check_shape(shape, where)
    if dtype.kind not in "biufc":  # Objects would be unpickled, which can run any code.
        raise LoslapError(f"{where} holds {dtype!s:.60} values: save numpy.asarray(matrix, dtype=complex)")
    file.seek(0)
    return matrix_from_array(np.lib.format.read_array(file, allow_pickle=False), where)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype


def read_npz(archive: zipfile.ZipFile, name: str | None, where: str) -> Matrix:
    members = {member.removesuffix(".npy"): member for member in archive.namelist() if member.endswith(".npy")}

    def load(key: str, place: str) -> Matrix:
        with archive.open(members[key]) as file:
            return read_npy(file, place)

    def is_likely(key: str) -> bool:
        with archive.open(members[key]) as file:
            shape, dtype = _npy_header(file)
        return bool(shape) and dtype.kind in "biufc"

    return choose(members, load, name, where, is_likely)


def read_mat(data: bytes, name: str | None, where: str) -> Matrix:
    """MATLAB's formats up to version 7."""
    matlab = require("scipy.io", "matlab", "Reading a .mat file")
    if data[126:128] in (b"IM", b"MI"):
        _check_elements(data, "<" if data[126:128] == b"IM" else ">", where)
    variables = [entry for entry in matlab.whosmat(io.BytesIO(data)) if entry[0] != "__function_workspace__"]
    shapes = {key: shape for key, shape, kind in variables if kind.startswith(_MATLAB_NUMBERS)}

    def load(key: str, place: str) -> Matrix:
        check_shape(shapes[key], place)
        array = matlab.loadmat(io.BytesIO(data), variable_names=[key])[key]
        if not isinstance(array, np.ndarray):
            array = array.tocsc()
            array.check_format(full_check=True)  # Making it dense trusts its indices.
            array = array.toarray()
        return matrix_from_array(array, place)

    return choose(shapes, load, name, where, lambda key: math.prod(shapes[key]) > 1)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each of the tagged elements that a .mat file is made of."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # A small element shares its eight bytes with its tag.
            yield kind & 0xFFFF, data[4:8]
            size = 0
        else:
            yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _check_elements(data: bytes, order: str, where: str) -> None:
    """SciPy unpacks without limit, and crashes the process on a part of unknown type or a missing one."""
    unpacked = 0
    for kind, content in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            content = memoryview(zlib.decompressobj().decompress(content, MAX_ARRAY_FILE - unpacked + 1))[8:]
        unpacked += len(content) + 8
        check_size(unpacked, MAX_ARRAY_FILE, f"{where}, once unpacked,")
        (flags,) = struct.unpack_from(f"{order}I", content, 8)
        if _SPARSE_CLASS <= flags & 0xFF <= _LAST_NUMBER_CLASS:
            # After the flags: the shape, the name, a sparse matrix's two indices, and one or two parts.
            count = 3 + 2 * (flags & 0xFF == _SPARSE_CLASS) + bool(flags & _IS_COMPLEX)
            parts = [part for part, _ in islice(_elements(content[16:], order), count)]
            if len(parts) < count or not _DATA_TYPES.issuperset(parts):
                raise ValueError("a part of an array is missing")


class _WholeFile(io.BytesIO):
    """h5py would read the missing end of a file as zeros."""

    def readinto(self, buffer: Any) -> int:
        is_data = self.tell() > 512  # The library probes for its header with reads that may overshoot.
        count = super().readinto(buffer)
        if is_data and count < len(buffer):
            raise EOFError("the data ends too soon")
        return count


def read_mat_hdf5(data: bytes, name: str | None, where: str) -> Matrix:
    """MATLAB's version 7.3, which stores each array transposed."""
    h5py = require("h5py", "matlab", "Reading a version 7.3 .mat file")
    with h5py.File(_WholeFile(data), "r") as file:
        arrays = {}
        for key in file:
            # Links, and data kept elsewhere, would have us read other files.
            if isinstance(file.get(key, getlink=True), h5py.HardLink):
                item = file[key]
                kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
                is_array = isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)
                if is_array and kind.startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in item.attrs:
                    arrays[key] = item

        def load(key: str, place: str) -> Matrix:
            check_shape(arrays[key].shape[::-1], place)
            check_size(arrays[key].nbytes, MAX_ARRAY_FILE, place)
            array = arrays[key][()]
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            return matrix_from_array(array.T, place)

        return choose(arrays, load, name, where, lambda key: arrays[key].size > 1)
