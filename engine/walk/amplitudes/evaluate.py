"""The arithmetic of a tape.

Nodes of one level do the same sums whatever their class, so they go one to a vector lane. Each level holds
one or two such vectors at a time, filled with the children of a single vector above, so that a shuffle brings
every parent to its child's lane. Leaves go the other way round: all those of one parent are a matrix-vector
product, with a mode in each lane.

A complex vector is LANES real parts, then LANES imaginary parts.
"""

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES, gather_complex, is_raised, load, load_integers, shuffle, splat, store
from loslap.engine.walk.trace import END, Tape

from .coefficients import Complexes
from .lanes import (
    FIRST_SLOT,
    FIRST_TERM,
    PAIR,
    ROW_LENGTH,
    VECTORS,
    WIDTH,
    Lanes,
    Partial,
    Sums,
    add_product,
    slot,
    zeros,
)
from .leaves import Apart, Leaves, add_leaves, keep_apart, keep_nodes


@kernel
def evaluate(
    sums: Sums,
    tape: Tape,
    lanes: Lanes,
    out: Leaves,
    apart: Apart | None,
    matrix: Complexes,
    root: Complexes,
    borrowed: int,
    last: int,
    first_kept: int,
    stop: NDArray[np.uint8],
) -> int:
    """Compute a tape traced down to level `last`, and return how many states went to `out`.

    The first `borrowed` nodes are counted by an earlier tape. Raising `stop` abandons the work.
    """
    _set_up(tape, lanes, matrix, root)
    size, level, filled = 0, 0, 1
    while True:
        if level >= first_kept:
            if apart is None:
                size = keep_nodes(sums, tape, lanes, out, level, filled, len(matrix), size)
            else:
                keep_apart(sums, tape, lanes, apart, level, filled)
        if level < last:
            level += 1
        elif level + 1 < len(sums.levels):
            grown = add_leaves(sums, tape, lanes, out, level, filled, matrix, size)
            lanes.computed[level + 1] += grown - size
            size = grown
        while level and not _is_ready(tape, lanes, level, lanes.upcoming[level, 0]):
            level -= 1
        if level == 0 or is_raised(stop):
            return size
        above = lanes.lane_of[tape.parent[lanes.upcoming[level, 0]]]
        filled = _fill_lanes(sums, tape, lanes, matrix, level, above // LANES)
        lanes.computed[level] += filled - (lanes.nodes[level, 0] < borrowed)
        if filled > LANES:
            _compute_nodes(sums, lanes, level, slot(sums, level - 1, above), True)
        else:
            _compute_nodes(sums, lanes, level, slot(sums, level - 1, above), False)


@inline
def _set_up(tape: Tape, lanes: Lanes, matrix: Complexes, root: Complexes) -> None:
    modes, columns = matrix.shape
    for mode in range(modes):
        for column in range(columns):
            index, entry = (mode // LANES * columns + column) * PAIR + mode % LANES, matrix[mode, column]
            lanes.columns[index], lanes.columns[index + LANES] = entry.real, entry.imag
    for index in range(len(root)):
        store(lanes.coefficients, index * PAIR, splat(root[index].real))
        store(lanes.coefficients, index * PAIR + LANES, splat(root[index].imag))
    for level in range(len(lanes.upcoming)):
        lanes.upcoming[level, 0], lanes.computed[level] = tape.following[len(tape.parent) + level], 0
    lanes.nodes[0, 0] = lanes.upcoming[0, 1] = lanes.lane_of[0] = 0


@inline
def _is_ready(tape: Tape, lanes: Lanes, level: int, node: int) -> bool:
    """Whether the parent of a level's next node is in the lanes above."""
    return bool(node != END and tape.parent[node] <= lanes.upcoming[level - 1, 1])


@inline
def _fill_lanes(sums: Sums, tape: Tape, lanes: Lanes, matrix: Complexes, level: int, vector_above: int) -> int:
    """Take the next nodes of a level. Lanes left over compute stale numbers that nothing reads."""
    lane, node, room = 0, lanes.upcoming[level, 0], sums.levels[level, VECTORS] * LANES
    while lane < room and _is_ready(tape, lanes, level, node):
        parent = lanes.lane_of[tape.parent[node]] - vector_above * LANES
        if parent >= LANES:
            break
        lanes.nodes[level, lane], lanes.lane_of[node] = node, lane
        lanes.parents[lane], lanes.entries[lane] = parent, tape.mode[node] * matrix.shape[1]
        lane, node = lane + 1, tape.following[node]
    lanes.upcoming[level, 0], lanes.upcoming[level, 1] = node, lanes.nodes[level, lane - 1]
    for first in range(0, lane, LANES):
        entries = load_integers(lanes.entries, first)
        for column in range(matrix.shape[1]):
            gather_complex(matrix, entries, column, lanes.rows, 2 * (column * PAIR + first))
    return lane


@inline
def _compute_nodes(sums: Sums, lanes: Lanes, level: int, above: int, both: bool) -> None:
    """Loads bound this loop, and two vectors share those of the term and of the parents."""
    parents, other_parents = load_integers(lanes.parents, 0), load_integers(lanes.parents, LANES)
    here, term = sums.levels[level, FIRST_SLOT], sums.levels[level, FIRST_TERM]
    width, length = sums.levels[level, WIDTH], sums.levels[level, ROW_LENGTH]
    for index in range(here, here + width):
        one = other = zeros()
        for position in range(term, term + length):
            source, column = above + (sums.terms[position] & 0xFFFFFFFF), sums.terms[position] >> 32
            real, imag = load(lanes.coefficients, source), load(lanes.coefficients, source + LANES)
            one = add_product(one, shuffle(real, parents), shuffle(imag, parents), lanes.rows, column)
            if both:
                real, imag = shuffle(real, other_parents), shuffle(imag, other_parents)
                other = add_product(other, real, imag, lanes.rows, column + PAIR)
        term += length
        _store_sum(lanes, index, one)
        if both:
            _store_sum(lanes, index + width, other)


@inline
def _store_sum(lanes: Lanes, index: int, partial: Partial) -> None:
    store(lanes.coefficients, index * PAIR, partial[0] - partial[1])
    store(lanes.coefficients, index * PAIR + LANES, partial[2] + partial[3])
