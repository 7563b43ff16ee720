"""The arithmetic of a tape of amplitudes: child[J] = the sum over p in J of U[i, p] * parent[J - p].

A complex vector is LANES real parts, then LANES imaginary parts.
"""

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES, gather_complex, is_raised, load, load_integers, shuffle, splat, store
from loslap.engine.model.experiment import Complexes
from loslap.engine.walk.lanes import PAIR, Lanes, Leaves, is_ready, start_at_root, take_nodes
from loslap.engine.walk.trace import Tape

from .leaves import ByInput, add_leaves, keep_by_input, keep_nodes
from .tables import FIRST_SLOT, FIRST_TERM, ROW_LENGTH, VECTORS, WIDTH, DotProduct, Tables, add_product, slot, zeros


@kernel
def evaluate(
    tables: Tables,
    tape: Tape,
    lanes: Lanes,
    out: Leaves,
    by_input: ByInput | None,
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
            if by_input is None:
                size = keep_nodes(tables, tape, lanes, out, level, filled, len(matrix), size)
            else:
                keep_by_input(tables, tape, lanes, by_input, level, filled)
        if level < last:
            level += 1
        elif level + 1 < len(tables.levels):
            grown = add_leaves(tables, tape, lanes, out, level, filled, matrix, size)
            lanes.computed[level + 1] += grown - size
            size = grown
        while level and not is_ready(tape, lanes, level, lanes.upcoming[level, 0]):
            level -= 1
        if level == 0 or is_raised(stop):
            return size
        above = lanes.lane_of[tape.parent[lanes.upcoming[level, 0]]]
        filled = _fill_lanes(tables, tape, lanes, matrix, level, above // LANES)
        lanes.computed[level] += filled - (lanes.nodes[level, 0] < borrowed)
        if filled > LANES:
            _compute_nodes(tables, lanes, level, slot(tables, level - 1, above), True)
        else:
            _compute_nodes(tables, lanes, level, slot(tables, level - 1, above), False)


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
    start_at_root(tape, lanes)


@inline
def _fill_lanes(tables: Tables, tape: Tape, lanes: Lanes, matrix: Complexes, level: int, vector_above: int) -> int:
    lane = take_nodes(tape, lanes, level, tables.levels[level, VECTORS] * LANES, vector_above, matrix.shape[1])
    for first in range(0, lane, LANES):
        entries = load_integers(lanes.entries, first)
        for column in range(matrix.shape[1]):
            gather_complex(matrix, entries, column, lanes.rows, 2 * (column * PAIR + first))
    return lane


@inline
def _compute_nodes(tables: Tables, lanes: Lanes, level: int, above: int, both: bool) -> None:
    """Loads bound this loop, and two vectors share those of the term and of the parents."""
    parents, other_parents = load_integers(lanes.parents, 0), load_integers(lanes.parents, LANES)
    here, term = tables.levels[level, FIRST_SLOT], tables.levels[level, FIRST_TERM]
    width, length = tables.levels[level, WIDTH], tables.levels[level, ROW_LENGTH]
    for index in range(here, here + width):
        one = other = zeros()
        for position in range(term, term + length):
            source, column = above + (tables.terms[position] & 0xFFFFFFFF), tables.terms[position] >> 32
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
def _store_sum(lanes: Lanes, index: int, sums: DotProduct) -> None:
    store(lanes.coefficients, index * PAIR, sums[0] - sums[1])
    store(lanes.coefficients, index * PAIR + LANES, sums[2] + sums[3])
