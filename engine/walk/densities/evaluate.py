"""The arithmetic of a tape of density matrices, with a node in each lane. For H = h + ig and a real node M:

    child[R, R'] += the sum over p and q of h[p, q] M[R + p, R' + q]
    child[R', R] -= the sum over p and q of g[p, q] M[R + p, R' + q]

So each entry that is loaded feeds two multiply-adds, and each factor a group of entries.
"""

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import inline, kernel
from loslap.base.simd import (
    LANES,
    Vector,
    bit_count,
    gather_complex,
    is_raised,
    load,
    load_integers,
    maximum,
    multiply_add,
    pack,
    shuffle,
    splat,
    store,
)
from loslap.engine.model.experiment import Complexes, Reals
from loslap.engine.walk.lanes import (
    PAIR,
    Lanes,
    Leaves,
    is_ready,
    leaf_photons,
    list_runs,
    name_leaves,
    start_at_root,
    take_nodes,
)
from loslap.engine.walk.remainders import Indices
from loslap.engine.walk.trace import Tape

from .layout import (
    CHILD,
    END_GROUP,
    END_LONE,
    FIRST_GROUP,
    FIRST_LONE,
    FIRST_ROW,
    GROUP,
    PARENT,
    PARENT_WIDTH,
    SIZE,
    WIDTH,
    Steps,
)

Sums = tuple[Vector, Vector]  # With h, and with g.


@kernel
def evaluate(
    steps: Steps,
    places: Indices,
    tape: Tape,
    lanes: Lanes,
    out: Leaves,
    rows: Complexes,
    root: Reals,
    borrowed: int,
    gain: float,
    stop: NDArray[np.uint8],
) -> int:
    """places[level] is where a level's vector starts. The leaves need none, so theirs holds the sums of one row.

    A leaf's probability is its one entry times (gain / sqrt(s!))^2.
    """
    depth, modes = len(places) - 1, len(rows) - 1
    _set_up(steps, lanes, rows, root)
    start_at_root(tape, lanes)
    size, level, filled = 0, 0, 1
    while True:
        if level < depth - 1:
            level += 1
        else:
            grown = _add_leaves(steps, places[level], tape, lanes, out, level, filled, modes, gain, size)
            lanes.computed[depth] += grown - size
            size = grown
        while level and not is_ready(tape, lanes, level, lanes.upcoming[level, 0]):
            level -= 1
        if level == 0 or is_raised(stop):
            return size
        filled = take_nodes(tape, lanes, level, LANES, 0, rows.shape[1])
        lanes.computed[level] += filled - (lanes.nodes[level, 0] < borrowed)
        entries = load_integers(lanes.entries, 0)
        for column in range(rows.shape[1]):
            gather_complex(rows, entries, column, lanes.rows, column * PAIR)
        for block in range(steps.first_block[depth - level], steps.first_block[depth - level + 1]):
            _compute_block(steps, lanes, block, places[level - 1], places[level], places[depth], stop)


@inline
def _set_up(steps: Steps, lanes: Lanes, rows: Complexes, root: Reals) -> None:
    count = len(steps.leaf_factors)
    for mode in range(len(rows) - 1):
        for entry in range(count):
            factor = rows[mode, steps.leaf_factors[entry]]
            lanes.columns[(mode // LANES * count + entry) * LANES + mode % LANES] = factor.real - factor.imag
    for index in range(len(root)):
        store(lanes.coefficients, index * LANES, splat(root[index]))


@inline
def _compute_block(
    steps: Steps, lanes: Lanes, block: int, above: int, here: int, sums: int, stop: NDArray[np.uint8]
) -> None:
    values, parents, size = lanes.coefficients, load_integers(lanes.parents, 0), steps.blocks[block, SIZE]
    width, child = steps.sides[size, WIDTH], here + steps.blocks[block, CHILD] * LANES
    for row in range(width):
        _sum_row(steps, lanes, size, row, above + steps.blocks[block, PARENT] * LANES, sums, parents)
        # Each entry gets a sum from its row and one from its column. The earlier of the two sets it.
        for other in range(width):
            along, across = child + (row * width + other) * LANES, child + (other * width + row) * LANES
            with_h, with_g = load(values, sums + other * PAIR), load(values, sums + other * PAIR + LANES)
            store(values, sums + other * PAIR, splat(0.0))
            store(values, sums + other * PAIR + LANES, splat(0.0))
            if other < row:
                store(values, along, load(values, along) + with_h)
                store(values, across, load(values, across) - with_g)
            elif other > row:
                store(values, along, with_h)
                store(values, across, splat(0.0) - with_g)
            else:
                store(values, along, with_h - with_g)
        store(values, sums + width * PAIR, splat(0.0))
        store(values, sums + width * PAIR + LANES, splat(0.0))
        if is_raised(stop):
            return
    for term in range(steps.blocks[block, FIRST_LONE], steps.blocks[block, END_LONE]):
        source, factor = above + steps.lone[term, 0] * LANES, load(lanes.rows, steps.lone[term, 1] * PAIR)
        for entry in range(0, width * width * LANES, LANES):
            lone = shuffle(load(values, source + entry), parents)
            store(values, child + entry, multiply_add(factor, lone, load(values, child + entry)))


@inline
def _sum_row(steps: Steps, lanes: Lanes, size: int, row: int, parent: int, sums: int, parents: Vector) -> None:
    """Add up, for each R' and this R, the sums with h and with g."""
    values, groups, stride = lanes.coefficients, steps.groups, steps.sides[size, PARENT_WIDTH] * LANES
    first, end = steps.starts[steps.sides[size, FIRST_ROW] + row], steps.starts[steps.sides[size, FIRST_ROW] + row + 1]
    for group in range(steps.sides[size, FIRST_GROUP], steps.sides[size, END_GROUP]):
        a, b = _held(values, sums, groups[group, GROUP + 1]), _held(values, sums, groups[group, GROUP + 2])
        c, d = _held(values, sums, groups[group, GROUP + 3]), _held(values, sums, groups[group, GROUP + 4])
        e, f = _held(values, sums, groups[group, GROUP + 5]), _held(values, sums, groups[group, GROUP + 6])
        for link in range(first, end):
            factor = (steps.column[link] * steps.packets + groups[group, 0]) * PAIR
            factors = load(lanes.rows, factor), load(lanes.rows, factor + LANES)
            source = parent + steps.source[link] * stride
            a = _added(a, factors, shuffle(load(values, source + groups[group, 1] * LANES), parents))
            b = _added(b, factors, shuffle(load(values, source + groups[group, 2] * LANES), parents))
            c = _added(c, factors, shuffle(load(values, source + groups[group, 3] * LANES), parents))
            d = _added(d, factors, shuffle(load(values, source + groups[group, 4] * LANES), parents))
            e = _added(e, factors, shuffle(load(values, source + groups[group, 5] * LANES), parents))
            f = _added(f, factors, shuffle(load(values, source + groups[group, 6] * LANES), parents))
        _hold(values, sums, groups[group, GROUP + 1], a)
        _hold(values, sums, groups[group, GROUP + 2], b)
        _hold(values, sums, groups[group, GROUP + 3], c)
        _hold(values, sums, groups[group, GROUP + 4], d)
        _hold(values, sums, groups[group, GROUP + 5], e)
        _hold(values, sums, groups[group, GROUP + 6], f)


@inline
def _held(values: Reals, sums: int, remainder: int) -> Sums:
    return load(values, sums + remainder * PAIR), load(values, sums + remainder * PAIR + LANES)


@inline
def _hold(values: Reals, sums: int, remainder: int, pair: Sums) -> None:
    store(values, sums + remainder * PAIR, pair[0])
    store(values, sums + remainder * PAIR + LANES, pair[1])


@inline
def _added(pair: Sums, factors: Sums, entry: Vector) -> Sums:
    return multiply_add(factors[0], entry, pair[0]), multiply_add(factors[1], entry, pair[1])


@inline
def _add_leaves(
    steps: Steps,
    above: int,
    tape: Tape,
    lanes: Lanes,
    out: Leaves,
    level: int,
    filled: int,
    modes: int,
    gain: float,
    size: int,
) -> int:
    """A leaf is a real dot product with its parent."""
    count = len(steps.leaf_factors)
    for lane in range(filled):
        node, entries = lanes.nodes[level, lane], above + lane
        for run in range(list_runs(tape, lanes, level, lane, lane + 1)):
            first = lanes.runs[run]
            a = b = c = d = splat(0.0)  # Four sums, so that no multiply-add waits for another.
            for entry in range(0, count * LANES, LANES):
                a = multiply_add(
                    splat(lanes.coefficients[entries + entry]), load(lanes.columns, first * count + entry), a
                )
                a, b, c, d = b, c, d, a
            scale = splat(gain * tape.scale[node])
            # Rounding can leave a state that cancels just below zero.
            probability = maximum((a + b + c + d) * scale * scale / leaf_photons(tape, node, first), splat(0.0))
            mask = name_leaves(tape, out, node, first, size)
            store(out.probability, size, pack(probability, mask))
            size += bit_count(mask)
    return size


@kernel
def step_alone(steps: Steps, left: int, parent: Reals, row: Complexes, child: Reals) -> None:
    """The same step for a single node, with `left` photons left in `child`, which starts as zeros."""
    for block in range(steps.first_block[left], steps.first_block[left + 1]):
        here, above, size = steps.blocks[block, CHILD], steps.blocks[block, PARENT], steps.blocks[block, SIZE]
        width, first = steps.sides[size, WIDTH], steps.sides[size, FIRST_ROW]
        for one in range(width):
            for other in range(width):
                with_h = with_g = 0.0
                for p in range(steps.starts[first + one], steps.starts[first + one + 1]):
                    source = above + steps.source[p] * steps.sides[size, PARENT_WIDTH]
                    factors = steps.column[p] * steps.packets
                    for q in range(steps.starts[first + other], steps.starts[first + other + 1]):
                        factor, entry = row[factors + steps.column[q]], parent[source + steps.source[q]]
                        with_h, with_g = with_h + factor.real * entry, with_g + factor.imag * entry
                child[here + one * width + other] += with_h
                child[here + other * width + one] -= with_g
        for term in range(steps.blocks[block, FIRST_LONE], steps.blocks[block, END_LONE]):
            for index in range(width * width):
                child[here + index] += row[steps.lone[term, 1]].real * parent[steps.lone[term, 0] + index]
