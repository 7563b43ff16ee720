"""The array files of NumPy and MATLAB. Each shape is checked before its data is loaded."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np

from ..extras import require
from ..planner.errors import LoslapError
from ..planner.machine import MAX_ARRAY_FILE
from .files import check_size
from .values import Matrix, check_shape, choose, matrix_from_array

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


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
    shapes = {key: shape for key, shape, kind in matlab.whosmat(io.BytesIO(data)) if kind.startswith(_MATLAB_NUMBERS)}

    def load(key: str, place: str) -> Matrix:
        check_shape(shapes[key], place)
        array = matlab.loadmat(io.BytesIO(data), variable_names=[key])[key]
        if not isinstance(array, np.ndarray):
            array = array.tocsc()
            array.check_format()  # Making it dense trusts its indices.
            array = array.toarray()
        return matrix_from_array(array, place)

    return choose(shapes, load, name, where, lambda key: math.prod(shapes[key]) > 1)


def read_mat_hdf5(data: bytes, name: str | None, where: str) -> Matrix:
    """MATLAB's version 7.3, which stores each array transposed."""
    h5py = require("h5py", "matlab", "Reading a version 7.3 .mat file")
    with h5py.File(io.BytesIO(data), "r") as file:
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
