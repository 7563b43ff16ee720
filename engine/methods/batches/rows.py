"""Moves numbers between the rows of a batch and the lanes of vectors, for the kernels of expansion.py.

A caller's array has a row, or a matrix, for each member of the batch. The kernels want LANES members side by side, as
vectors[entry, lane], flat. Row `first` goes to lane 0, and the following rows to the other lanes. Lanes that are left
over repeat the last row, and are not written back.

Whole squares of LANES entries by LANES rows are transposed in registers, and the rest is copied one number at a time.
`& -LANES` rounds a count of entries down to whole squares.
"""

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import PAIR
from loslap.base.simd import LANES, transpose

Columns = Integers  # These are the columns of a user's matrix that light enters.


@inline
def read_rows(rows: Reals, first: int, start: int, end: int, vectors: Reals) -> None:
    """Copy the entries from `start` up to `end` of the rows from `first` on into `vectors`."""
    count, length = min(LANES, len(rows) - first), rows.shape[1]
    squares = (end - start) & -LANES
    for index in range(0, squares, LANES):
        transpose(rows, first * length + start + index, length, count, vectors, index * LANES, LANES)
    for index in range(squares, end - start):
        for lane in range(LANES):
            vectors[index * LANES + lane] = rows[first + min(lane, count - 1), start + index]


@inline
def write_rows(vectors: Reals, rows: Reals, first: int, start: int, end: int) -> None:
    """Copy `vectors` to the entries from `start` up to `end` of the rows from `first` on."""
    count, length = min(LANES, len(rows) - first), rows.shape[1]
    squares = (end - start) & -LANES if count == LANES else 0
    for index in range(0, squares, LANES):
        transpose(vectors, index * LANES, LANES, LANES, rows, first * length + start + index, length)
    for lane in range(count):
        row = rows[first + lane, start:end]
        for index in range(squares, len(row)):
            row[index] = vectors[index * LANES + lane]


@inline
def read_matrices(matrices: Complexes, entered: Columns, first: int, vectors: Reals) -> None:
    """Copy the `entered` columns of matrices[matrix, mode, column] to vectors[column, mode, real or imag, lane]."""
    modes = matrices.shape[1]
    for lane in range(LANES):
        matrix = matrices[min(first + lane, len(matrices) - 1)]
        for number in range(len(entered)):
            column, index = entered[number], number * modes * PAIR + lane
            for mode in range(modes):
                entry = matrix[mode, column]
                vectors[index], vectors[index + LANES] = entry.real, entry.imag
                index += PAIR


@inline
def write_matrices(vectors: Reals, entered: Columns, matrices: Complexes, first: int) -> None:
    """Undo `read_matrices`, but write the conjugates, which turns adjoints into gradients."""
    modes = matrices.shape[1]
    for lane in range(min(LANES, len(matrices) - first)):
        matrix = matrices[first + lane]
        for number in range(len(entered)):
            column, index = entered[number], number * modes * PAIR + lane
            for mode in range(modes):
                matrix[mode, column] = complex(vectors[index], -vectors[index + LANES])
                index += PAIR
