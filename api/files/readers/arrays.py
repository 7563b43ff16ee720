"""NumPy, SciPy and Perceval read these formats for us. A shape is checked before its data is loaded, if possible."""

import base64
import io
import re
import zipfile
import zlib
from functools import partial
from typing import IO, Any

import numpy as np

from loslap.base.errors import LoslapError
from loslap.base.extras import require
from loslap.base.machine import MAX_TEXT_FILE

from .named import TABLE, Arrays, Stored
from .values import Matrix, check_shape, matrix_from_array


def read_npy(file: IO[bytes], where: str) -> Matrix:
    shape, _, dtype = _npy_header(file)
    check_shape(shape, where)
    if dtype.kind not in "biufc":  # Objects would be unpickled, which can run any code.
        raise LoslapError(f"{where} holds {dtype!s:.60} values: save numpy.asarray(matrix, dtype=complex)")
    file.seek(0)
    return matrix_from_array(np.lib.format.read_array(file, allow_pickle=False), where)


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Returns the array's shape, whether it is in Fortran order, and its type."""
    file.seek(0)
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0)(file)


def npz_arrays(archive: zipfile.ZipFile, data: bytes) -> Arrays:
    """Returns the arrays of a .npz file, or its one matrix if SciPy saved it as a sparse one."""
    if {"format.npy", "shape.npy", "data.npy"} <= set(archive.namelist()):
        sparse = require("scipy.sparse", "matlab", "Reading a sparse .npz file").load_npz(io.BytesIO(data))
        return {"": Stored(TABLE, partial(matrix_from_array, sparse))}
    arrays = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            shape, _, dtype = _npy_header(file := archive.open(member))
            arrays[member[:-4]] = Stored(shape if dtype.kind in "biufc" else (), partial(read_npy, file))
    return arrays


def read_matrix_market(text: str, where: str) -> Matrix:
    scipy = require("scipy.io", "matlab", "Reading a Matrix Market file")
    rows, columns, entries, *_ = scipy.mminfo(io.StringIO(text))
    check_shape((rows, columns), where)
    # SciPy would read 0,5 as 0, and make room for as many entries as the file claims.
    if entries > rows * columns or re.search(r"[^-+.\deE\s]", re.sub(r"(?m)^\s*%.*", "", text)):
        raise ValueError("its entries are not plain numbers that fit its shape")
    return matrix_from_array(scipy.mmread(io.StringIO(text + "\n")), where)


def read_perceval(text: str, where: str) -> Matrix:
    """Returns the matrix in the text that perceval.serialization.serialize makes of a matrix or a circuit."""
    messages = require("exqalibur.serialization.circuit_pb2", "perceval", "Reading Perceval's text")
    serialization = require("perceval.serialization", "perceval", "Reading Perceval's text")
    kind, body = text.strip('"').split(":", 3)[2:]
    if kind == "zip":
        kind, body = zlib.decompressobj().decompress(base64.b64decode(body), MAX_TEXT_FILE).decode().split(":", 3)[2:]
    if kind not in ("Matrix", "ACircuit"):
        raise LoslapError(f"{where} holds Perceval's {kind!r:.60}: serialize its circuit or its matrix")
    message = (messages.Matrix if kind == "Matrix" else messages.Circuit).FromString(base64.b64decode(body))
    if re.search(r"(?m)^ *(?:expression|symbol|ff_|compiled_)", str(message)):  # Perceval would run them as code.
        raise LoslapError(f"{where} holds symbols or feed-forward: serialize circuit.compute_unitary() instead")
    if kind == "Matrix":
        return matrix_from_array(np.array(serialization.deserialize_matrix(message)), where)
    check_shape((message.n_mode,), where)
    return matrix_from_array(np.array(serialization.deserialize_circuit(message).compute_unitary()), where)
