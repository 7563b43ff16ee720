"""SciPy reads MATLAB's .mat files up to version 7, and h5py version 7.3. A cell array's items count from 1."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from loslap.base.extras import require
from loslap.base.machine import MAX_ARRAY_FILE

from .files import check_size
from .named import Stored
from .values import Matrix, check_shape, matrix_from_array

_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
# Version 5 of the MAT-file format has these codes for types of element, for classes of array, and for one flag.
_ARRAY, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_TEXT_CLASS, _SPARSE_CLASS, _LAST_NUMBER_CLASS = 4, 5, 15
_IS_COMPLEX = 0x800


def variables(data: bytes, where: str) -> Iterator[tuple[str, Stored]]:
    """Yield each numeric array with its name, those within structs and cell arrays included."""
    if data[124:128] == b"\x00\x02IM":
        h5py = require("h5py", "matlab", "Reading a version 7.3 .mat file")
        # With MATLAB's 512 bytes in front, HDF5 would not notice that as many are missing at the end.
        yield from _in_hdf5(h5py.File(io.BytesIO(data[512:]), "r"), (), set())
        return
    scipy = require("scipy.io", "matlab", "Reading a .mat file")
    if data[126:128] in (b"IM", b"MI"):
        _check_elements(memoryview(data)[128:], "<" if data[126:128] == b"IM" else ">", where)

    def value(name: str) -> Any:
        return scipy.loadmat(io.BytesIO(data), variable_names=[name])[name]

    for name, shape, kind in scipy.whosmat(io.BytesIO(data)):
        if kind in ("struct", "cell"):
            yield from _in_value(value(name), name)
        elif kind.startswith(_NUMBERS) and name != "__function_workspace__":
            yield name, Stored(shape, partial(lambda name, place: matrix_from_array(value(name), place), name))


def _in_value(value: Any, name: str) -> Iterator[tuple[str, Stored]]:
    """Yield the numeric arrays within a value that SciPy has loaded."""
    if value is not None and value.dtype.kind in "biufc":
        yield name, Stored(value.shape, partial(matrix_from_array, value))
    elif type(value) is np.ndarray and value.dtype.kind in "OV":  # It is a cell or a struct, and no object.
        for number, item in enumerate(value.ravel("F"), 1):
            if not value.dtype.names:
                yield from _in_value(item, f"{name}.{number}")
            for field in value.dtype.names or ():
                yield from _in_value(item[field], f"{name}.{field}" if value.size == 1 else f"{name}.{number}.{field}")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Yield the type and content of each of the tagged elements that a .mat file is made of."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(f"{order}II", data)
        is_small = kind >> 16  # It then shares its eight bytes with its tag.
        yield (kind & 0xFFFF, data[4:8]) if is_small else (kind, data[8 : 8 + size])
        data = data[8 if is_small else 8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _check_elements(data: memoryview, order: str, where: str) -> None:
    """Refuse a file that unpacks past the limit, or has an array with a missing part or one of unknown type.

    SciPy would unpack without limit, and such a part would crash the process.
    """
    unpacked = 0
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED:
            content = memoryview(zlib.decompressobj().decompress(content, MAX_ARRAY_FILE - unpacked + 1))[8:]
            check_size(unpacked := unpacked + len(content) + 8, MAX_ARRAY_FILE, f"{where}, once unpacked,")
        if kind in (_ARRAY, _COMPRESSED) and content:
            (flags,) = struct.unpack_from(f"{order}I", content, 8)
            kinds, parts = zip(*_elements(content[16:], order), strict=True)
            # After the flags come the shape, the name, a sparse matrix's two indices, and one or two parts.
            count = 3 + 2 * (flags & 0xFF == _SPARSE_CLASS) + bool(flags & _IS_COMPLEX)
            if _TEXT_CLASS <= flags & 0xFF <= _LAST_NUMBER_CLASS:
                is_whole = len(kinds) >= count and _DATA_TYPES.issuperset(kinds)
            else:
                size = math.prod(np.frombuffer(parts[0], f"{order}u4").tolist()) if flags & 0xFF < _TEXT_CLASS else 0
                is_whole = size <= len(content) and _COMPRESSED not in kinds
                _check_elements(content[16:] if is_whole else content[:0], order, where)
            if not is_whole:
                raise ValueError("a part of an array is missing")


def _in_hdf5(item: Any, path: tuple[str, ...], seen: set[Any]) -> Iterator[tuple[str, Stored]]:
    """Yield the numeric arrays in a group or a dataset, but no links or outside data, which lead to other files."""
    import h5py

    is_group = isinstance(item, h5py.Group)
    if item.id in seen or "MATLAB_empty" in item.attrs or not (is_group or _is_here(item)):
        return
    seen.add(item.id)
    members = {}
    if is_group:
        hard = [key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink)]
        members = {key: item[key] for key in hard if key[0] != "#"}
    elif h5py.check_ref_dtype(item.dtype):
        members = {str(number): item.file[cell] for number, cell in enumerate(_values(item, item.name).flat, 1)}
    elif np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode().startswith(_NUMBERS):
        yield ".".join(path), Stored(item.shape, partial(_dense, item))
    if "MATLAB_sparse" in item.attrs:
        shape = int(item.attrs["MATLAB_sparse"]), len(members["jc"]) - 1
        yield ".".join(path), Stored(shape, partial(_sparse, members, shape))
    else:
        for key, member in members.items():
            yield from _in_hdf5(member, (*path, key), seen)


def _is_here(dataset: Any) -> bool:
    """Returns whether the dataset's values are stored in this file."""
    return not (dataset.external or dataset.is_virtual)


def _values(dataset: Any, where: str) -> Any:
    check_size(dataset.nbytes, MAX_ARRAY_FILE, where)
    array = dataset[()]
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array


def _dense(dataset: Any, where: str) -> Matrix:
    check_shape(dataset.shape[::-1], where)  # Version 7.3 stores each array transposed.
    return matrix_from_array(_values(dataset, where).T, where)


def _sparse(members: dict[str, Any], shape: tuple[int, int], where: str) -> Matrix:
    parts = {key: _values(dataset, where) for key, dataset in members.items() if _is_here(dataset)}
    columns = parts.get("data", []), parts.get("ir", []), parts["jc"]
    return matrix_from_array(require("scipy.sparse", "matlab", "A sparse matrix").csc_array(columns, shape), where)
