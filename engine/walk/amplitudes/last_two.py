"""Computes the last two levels of a tape as one step, with the vector inside a node instead of across nodes.

A node with two photons left is a symmetric matrix A, where A[p, q] is the coefficient that still lacks one photon of
input column p and one of column q. With u_i the row of the circuit's matrix for mode i,

    its child in mode i is  v = A u_i,    and that child's leaf in mode j is  the sum over p of v[p] u_j[p]

So v never leaves the registers, and no lane is spent on a state that the plan reaches from another parent. kind.py
takes this step where it `suits`, and evaluate.py then calls `add_last_two` in place of leaves.py.

A row here has a complex number for each input column. It is a tuple of vectors, with real and imaginary parts in turn,
and its length is part of the compiled code.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, UInts
from loslap.base.lowering import inline
from loslap.base.pairs import PAIR, load_pair
from loslap.base.rows import (
    Row,
    add_multiples,
    complex_sums,
    row_at,
    scatter_complex,
    sum_products,
    swap_parts,
    zero_row,
)
from loslap.base.simd import LANES, load, lowest_bit, multiply, multiply_add, splat, store
from loslap.engine.questions import END
from loslap.engine.walk.lanes import Lanes, Leaves
from loslap.engine.walk.rules import Region
from loslap.engine.walk.trace import INVERSE_SQRTS, Tape

from .coefficients import Coefficients
from .tables import FIRST_WEIGHT, Tables, slot

_FEWEST_STATES = 2**20  # A shorter job would not repay compiling for its length of row.
_MOST_VECTORS = 7  # Two rows and two factors fill 16 registers.
_SIGNS = np.resize([-1.0, 1.0], LANES)  # With its parts swapped, and these signs, a number is multiplied by i.
_WAITING = 128  # So many leaves have their lanes added up together. One at a time, each would stall the processor.


class LastTwo(NamedTuple):
    """The step keeps its scratch space in `Lanes.coefficients`, at the three offsets below.

    row: The tuple has a 0 for each vector of a row. A tuple's length is part of its type, so Numba compiles for that
        length.
    places: places[coefficient] is the offsets of A[p, q] and A[q, p], for a node with two photons left.
    matrices: The A of each lane lie from here on, as [lane, row, column, real or imaginary]. Entries that have no
        coefficient stay 0.
    factors: Two rows for each mode j lie from here on. For each entry x + iy of u_j, the first has (x, x) and the
        second (-y, y). A product with u_j is then v times the first, plus v with its parts swapped times the second.
    waiting: From here on, each unfinished leaf has a vector, whose complex numbers add up to its amplitude.
    """

    row: tuple[int, ...]
    places: UInts
    matrices: int
    factors: int
    waiting: int


def suits(coefficients: Coefficients, region: Region) -> bool:
    """Returns whether to take this step: in a long walk whose only outputs are leaves, with rows that fit registers.

    With many modes a node has so many leaves that they fill the lanes of leaves.py by themselves. The step also reads
    only one word of a node's leaves, and so at most 64 modes.
    """
    modes, columns = region.space.modes, coefficients.columns
    is_long = region.space.count >= _FEWEST_STATES and region.first_kept == region.depth >= 2
    return is_long and modes <= min(64, 4 * columns) and 2 * columns <= _MOST_VECTORS * LANES


def doubles(columns: int, modes: int) -> int:
    """Returns the size of the step's scratch space: its matrices, its factors and its waiting leaves."""
    return (LANES * columns + 2 * modes) * _width(columns) + (_WAITING + modes + LANES) * LANES


def last_two_for(coefficients: Coefficients, modes: int, start: int) -> LastTwo:
    """Returns the layout of the step, with its scratch space from `start` on in `Lanes.coefficients`.

    The places come from the terms of the level above the leaves. Its coefficients each lack one column p, the last
    column first, and the term for column q reads the coefficient that is A[p, q].
    """
    columns, width = coefficients.columns, _width(coefficients.columns)
    source, column = map(np.concatenate, zip(*coefficients.terms(len(coefficients.widths) - 2), strict=True))
    child, term = np.nonzero(column < columns)
    p, q = columns - 1 - child, column[child, term].astype(np.int64)
    places = np.empty((coefficients.widths[-3], 2), np.uint32)
    places[source[child, term]] = np.column_stack([q * width + 2 * p, p * width + 2 * q])
    factors = start + LANES * columns * width
    return LastTwo((0,) * (width // LANES), places, start, factors, factors + 2 * modes * width)


def _width(columns: int) -> int:
    """Returns the doubles in a row, padded to whole vectors."""
    return -(-2 * columns // LANES) * LANES


@inline
def set_factors(step: LastTwo, lanes: Lanes, matrix: Complexes) -> None:
    """Write the two rows of factors for each mode of matrix[mode, column]."""
    width = len(step.row) * LANES
    for mode in range(len(matrix)):
        for column in range(matrix.shape[1]):
            place, entry = step.factors + 2 * (mode * width + column), matrix[mode, column]
            lanes.coefficients[place] = lanes.coefficients[place + 1] = entry.real
            lanes.coefficients[place + width], lanes.coefficients[place + width + 1] = -entry.imag, entry.imag


@inline
def add_last_two(
    step: LastTwo,
    tables: Tables,
    tape: Tape,
    lanes: Lanes,
    out: Leaves,
    level: int,
    filled: int,
    matrix: Complexes,
    size: int,
) -> int:
    """Append to `out` the grandchildren of the `filled` lanes of `level`, and return its new `size`.

    The leaves from `done` up to `size` are named in `out`, and still wait for their values.
    """
    weight = tables.weight[tables.levels[level + 2, FIRST_WEIGHT]]
    area = matrix.shape[1] * len(step.row) * LANES
    node, nodes = lanes.upcoming[level + 1, 0], 0
    before = done = size
    for first in range(0, filled, LANES):
        _set_matrices(step, lanes, slot(tables, level, first), area)
        last_parent = lanes.nodes[level, min(first + LANES, filled) - 1]
        while node != END and tape.parent[node] <= last_parent:
            start = step.matrices + lanes.lane_of[tape.parent[node]] % LANES * area
            row = _child(step, lanes, start, matrix, tape.mode[node], weight * tape.scale[node])
            size = _add_leaves(step, tape, lanes, out, node, row, done, size)
            if size - done >= _WAITING:
                done = _finish_leaves(step, lanes, out, done, size)
            node, nodes = tape.following[node], nodes + 1
    _finish_leaves(step, lanes, out, done, size)
    lanes.upcoming[level + 1, 0] = node
    lanes.computed[level + 1] += nodes
    lanes.computed[level + 2] += size - before
    return size


@inline
def _set_matrices(step: LastTwo, lanes: Lanes, vector: int, area: int) -> None:
    """Unpack the vector of nodes that starts at `vector` into a matrix A for each lane, `area` doubles apart."""
    for index in range(len(step.places)):
        real, imag = load_pair(lanes.coefficients, vector + index * PAIR, LANES)
        place, mirrored = step.places[index, 0], step.places[index, 1]
        scatter_complex(real, imag, lanes.coefficients, step.matrices + place, area)
        scatter_complex(real, imag, lanes.coefficients, step.matrices + mirrored, area)


@inline
def _child(step: LastTwo, lanes: Lanes, start: int, matrix: Complexes, mode: int, scale: float) -> Row:
    """Returns scale * A u_mode, for the A at `start`.

    The rows of A are summed twice, with the real parts of u and with its imaginary parts. The second sum is multiplied
    by i only once, at the end.
    """
    sums, column = (zero_row(step.row), zero_row(step.row)), 0
    while True:
        factor = matrix[mode, column]
        sums = add_multiples(sums, lanes.coefficients, start, (splat(factor.real), splat(factor.imag)))
        start += len(step.row) * LANES
        if (column := column + 1) == matrix.shape[1]:
            return multiply_add(swap_parts(sums[1]), load(_SIGNS, 0) * splat(scale), multiply(sums[0], splat(scale)))


@inline
def _add_leaves(step: LastTwo, tape: Tape, lanes: Lanes, out: Leaves, node: int, row: Row, done: int, size: int) -> int:
    """Name each leaf of `node`, whose v is `row`, and leave its products waiting. Returns the new `size` of `out`."""
    modes, width, swapped = tape.children[node, 0], len(step.row) * LANES, swap_parts(row)
    while modes:
        mode, modes = lowest_bit(modes), modes & (modes - 1)
        start = step.factors + 2 * mode * width
        scale = splat(INVERSE_SQRTS[tape.counts[node, mode]])
        with_real = sum_products(row, load(lanes.coefficients, row_at(step.row, start)))
        with_imag = sum_products(swapped, load(lanes.coefficients, row_at(step.row, start + width)))
        store(lanes.coefficients, step.waiting + (size - done) * LANES, (with_real + with_imag) * scale)
        out.node[size], out.mode[size] = node, mode
        size += 1
    return size


@inline
def _finish_leaves(step: LastTwo, lanes: Lanes, out: Leaves, first: int, end: int) -> int:
    """Add up the waiting products of the leaves from `first` up to `end`, write their values, and return `end`."""
    for index in range(first, end, LANES):
        real, imag = complex_sums(lanes.coefficients, step.waiting + (index - first) * LANES)
        store(out.probability, index, multiply_add(real, real, imag * imag))
        if len(out.real):
            store(out.real, index, real)
            store(out.imag, index, imag)
    return end
