"""The last two levels as one step, with the vector inside a node.

A node with two photons left is a symmetric matrix A. With u_i the row of mode i, its child in mode i is v = A u_i,
and that child's leaf in mode j is the dot product of v and u_j. So v never leaves the registers, and no lane is spent
on a state that the plan reaches another way.

A row here is a tuple of vectors, with real and imaginary parts in turn. Its length is part of the compiled code.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes
from loslap.base.lowering import inline
from loslap.base.pairs import load_pair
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
from loslap.engine.questions.batch import END
from loslap.engine.walk.lanes import PAIR, Lanes, Leaves
from loslap.engine.walk.rules import Region
from loslap.engine.walk.trace import INVERSE_SQRTS, Tape

from .coefficients import Coefficients
from .tables import FIRST_WEIGHT, Tables, slot

_FEWEST_STATES = 2**20  # A shorter job would not repay compiling for its length of row.
_MOST_VECTORS = 7  # Two rows and two factors fill 16 registers.
_SIGNS = np.resize([-1.0, 1.0], LANES)  # With its parts swapped, and these signs, a number is multiplied by i.
_WAITING = 128  # Leaves whose lanes are added up together. One at a time, the processor would wait for each.


class LastTwo(NamedTuple):
    row: tuple[int, ...]  # One entry for each vector of a row.
    places: NDArray[np.uint32]  # For each coefficient of a node with two photons left, its two places in A.
    matrices: int  # Where each lane's A lies in `Lanes.coefficients`. The entries that have no coefficient stay 0.
    factors: int  # And where each mode's two rows lie: (x, x) for each entry x + iy, and then (-y, y).
    waiting: int  # A vector for each leaf, whose complex numbers add up to its amplitude.


def suits(coefficients: Coefficients, region: Region) -> bool:
    """With many modes a node has so many leaves that they fill the lanes by themselves."""
    modes, columns = region.space.modes, coefficients.columns
    is_long = region.space.count >= _FEWEST_STATES and region.first_kept == region.depth >= 2
    return is_long and modes <= min(64, 4 * columns) and 2 * columns <= _MOST_VECTORS * LANES


def doubles(columns: int, modes: int) -> int:
    return (LANES * columns + 2 * modes) * _width(columns) + (_WAITING + modes + LANES) * LANES


def last_two_for(coefficients: Coefficients, modes: int, start: int) -> LastTwo:
    """Its `doubles` lie from `start` on."""
    columns, width = coefficients.columns, _width(coefficients.columns)
    source, column = map(np.concatenate, zip(*coefficients.terms(len(coefficients.widths) - 2), strict=True))
    child, term = np.nonzero(column < columns)
    p, q = columns - 1 - child, column[child, term].astype(np.int64)
    places = np.empty((coefficients.widths[-3], 2), np.uint32)
    places[source[child, term]] = np.column_stack([q * width + 2 * p, p * width + 2 * q])
    factors = start + LANES * columns * width
    return LastTwo((0,) * (width // LANES), places, start, factors, factors + 2 * modes * width)


def _width(columns: int) -> int:
    return -(-2 * columns // LANES) * LANES


@inline
def set_factors(step: LastTwo, lanes: Lanes, matrix: Complexes) -> None:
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
    """Output the grandchildren of the nodes in the lanes of `level`."""
    weight, area = tables.weight[tables.levels[level + 2, FIRST_WEIGHT]], matrix.shape[1] * len(step.row) * LANES
    node, nodes, before, done = lanes.upcoming[level + 1, 0], 0, size, size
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
    for index in range(len(step.places)):
        real, imag = load_pair(lanes.coefficients, vector + index * PAIR, LANES)
        place, mirrored = step.places[index, 0], step.places[index, 1]
        scatter_complex(real, imag, lanes.coefficients, step.matrices + place, area)
        scatter_complex(real, imag, lanes.coefficients, step.matrices + mirrored, area)


@inline
def _child(step: LastTwo, lanes: Lanes, start: int, matrix: Complexes, mode: int, scale: float) -> Row:
    sums, column = (zero_row(step.row), zero_row(step.row)), 0
    while True:
        factor = matrix[mode, column]
        sums = add_multiples(sums, lanes.coefficients, start, (splat(factor.real), splat(factor.imag)))
        start += len(step.row) * LANES
        if (column := column + 1) == matrix.shape[1]:
            return multiply_add(swap_parts(sums[1]), load(_SIGNS, 0) * splat(scale), multiply(sums[0], splat(scale)))


@inline
def _add_leaves(step: LastTwo, tape: Tape, lanes: Lanes, out: Leaves, node: int, row: Row, done: int, size: int) -> int:
    modes, width, swapped = tape.children[node, 0], len(step.row) * LANES, swap_parts(row)
    while modes:
        mode, modes = lowest_bit(modes), modes & (modes - 1)
        start, scale = step.factors + 2 * mode * width, splat(INVERSE_SQRTS[tape.counts[node, mode]])
        with_real = sum_products(row, load(lanes.coefficients, row_at(step.row, start)))
        with_imag = sum_products(swapped, load(lanes.coefficients, row_at(step.row, start + width)))
        store(lanes.coefficients, step.waiting + (size - done) * LANES, (with_real + with_imag) * scale)
        out.node[size], out.mode[size] = node, mode
        size += 1
    return size


@inline
def _finish_leaves(step: LastTwo, lanes: Lanes, out: Leaves, first: int, end: int) -> int:
    for index in range(first, end, LANES):
        real, imag = complex_sums(lanes.coefficients, step.waiting + (index - first) * LANES)
        store(out.probability, index, multiply_add(real, real, imag * imag))
        if len(out.real):
            store(out.real, index, real)
            store(out.imag, index, imag)
    return end
