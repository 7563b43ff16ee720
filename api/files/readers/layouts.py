"""This module turns the table in a file into the matrix of a circuit.

The imaginary part may be in a second file or in the same real table, and the rows may be the inputs.
"""

import os
from contextlib import suppress

import numpy as np

from loslap.base.atomic import StrPath, file_name
from loslap.base.errors import LoslapError, warn

from .entries import parse_entry
from .files import decode, read_content
from .formats import read_arrays
from .named import CARTESIAN, choose, pairs
from .values import Matrix, combine_parts, is_isometry

# Each layout gives the axis along which a table holds the two parts, and whether they alternate.
PAIRINGS = {"interleaved": (1, True), "side-by-side": (1, False), "stacked": (0, False)}
IF_REAL = 'If it is a whole real matrix, say so with layout="plain" (--layout plain)'


def read_matrix(
    path: StrPath,
    name: str | None = None,
    *,
    imag: StrPath | None = None,
    layout: str | None = None,
    transpose: bool = False,
) -> Matrix:
    """Returns the matrix in a text, JSON, .npy, .npz, .mat or .xlsx file, as a 2-D complex array.

    `name` picks the array, variable, field or sheet where the file holds several. `imag` is a second file, with the
    imaginary part. `layout` says how one real table holds complex numbers: "plain", "interleaved" (re, im, re, im along
    a row), "side-by-side" or "stacked". `transpose` is for a file with a row for each input, and acts last. The matrix
    may have any shape, and is not checked for unitarity. Nothing in a file is ever executed.
    """
    where = file_name(path)
    if name is not None and not isinstance(name, str):
        raise LoslapError(f"name must be the name of an array, variable or sheet, not {name!r:.60}")
    if layout not in (None, "plain", *PAIRINGS):
        raise LoslapError(f"layout must be plain, interleaved, side-by-side or stacked, not {layout!r:.60}")
    if imag is not None and (layout in PAIRINGS or file_name(imag) == where):
        raise LoslapError(f"{where} cannot hold the imaginary part too: give imag (--imag) only for a second file")
    matrix = choose(read_arrays(where), name, where)
    if imag is not None:
        arrays = read_arrays(second := file_name(imag))
        imaginary = choose(arrays, name if len(arrays) > 1 else None, second)
        matrix = combine_parts(matrix, imaginary, f"{where} with {second}")
    elif layout in PAIRINGS:
        matrix = paired(matrix, layout, where)
    elif layout is None and (doubt := missing_part(matrix, where, transpose)):
        warn(f"{doubt}. It is read as it is. {IF_REAL}")
    return matrix.T.copy() if transpose else matrix


def read_vector(path: StrPath) -> Matrix:
    """Returns a row or column of amplitudes. In a plain column, a first 0 or 1 is an amplitude, and no header."""
    where = file_name(path)
    with suppress(LoslapError):
        lines = (line.partition("#")[0].strip() for line in decode(read_content(where), where).splitlines())
        if len(column := [[parse_entry(line)] for line in lines if line]) > 1:
            return np.array(column, np.complex128)
    return read_matrix(where, layout="plain")


def paired(table: Matrix, layout: str, where: str) -> Matrix:
    """Returns the complex matrix whose two parts a real table holds in this layout."""
    axis, alternates = PAIRINGS[layout]
    if table.shape[axis] % 2:
        lines = f"{table.shape[axis]} {'columns' if axis else 'rows'}"
        raise LoslapError(f"{where} has {lines}, and the layout {layout} needs an even number: check the layout")
    real, imaginary = (table[:, ::2], table[:, 1::2]) if alternates else np.split(table, 2, axis)
    return combine_parts(real, imaginary, where)


def unitary_layouts(table: Matrix, transpose: bool) -> dict[str, Matrix]:
    """Returns the matrix of each layout that makes a real table a unitary, or the first columns of one."""
    found = {}
    for layout in PAIRINGS:
        with suppress(LoslapError):
            matrix = paired(table, layout, "").T if transpose else paired(table, layout, "")
            # A few columns of a real unitary often pair up by chance, and a single one always does.
            is_telling = matrix.shape[1] > 1 and (len(matrix) == matrix.shape[1] or not is_isometry(table))
            if is_telling and is_isometry(matrix):
                found[layout] = matrix
    return found


def missing_part(table: Matrix, where: str, transpose: bool) -> str | None:
    """Returns a sentence that says why a real table seems to stand for a complex matrix, or None if it does not."""
    if table.imag.any():
        return None
    if layouts := unitary_layouts(table, transpose):
        options = " or ".join(f'layout="{layout}" (--layout {layout})' for layout in layouts)
        return f"{where} seems to hold real and imaginary parts: it is unitary with {options}"
    folder, file = os.path.split(where)
    with suppress(OSError):
        for parts in pairs(os.listdir(folder or "."), CARTESIAN).values():
            if file in parts:
                real, imaginary = (os.path.join(folder, part) for part in parts)
                return f"{where} seems to be one part of a matrix: read {real} with imag= (--imag) {imaginary}"
    return None
