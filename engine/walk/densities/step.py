"""Computes the children of a density matrix.

layout.py defines the real node M, its blocks, its remainders R, their links to R + p, and the factors H = h + ig of the
mode that gains a photon. In each block,

    child[R, R'] += the sum over p and q of h[p, q] M[R + p, R' + q]
    child[R', R] -= the sum over p and q of g[p, q] M[R + p, R' + q]

and each lone term adds a multiple of another block of M. `step_alone` is this formula as it stands, for the few nodes
that kind.py computes above a tape. evaluate.py calls `step_together` for the nodes of a tape.

There the children of one parent are computed together. Their factors H[p, q] lie side by side in one or two vectors,
with h and g in turn, which multiply one entry of the parent. So the inner loop shuffles nothing, and the cache holds
one parent, not a vector of them.
"""

from loslap.base.arrays import Complexes, Flag, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, Pair, load_pair, scaled_plus, store_pair
from loslap.base.rows import split_parts
from loslap.base.simd import LANES, is_raised, load, multiply_add, splat, store

from .layout import (
    CHILD,
    END_GROUP,
    END_LONE,
    FIRST_GROUP,
    FIRST_LONE,
    FIRST_ROW,
    GROUP,
    GROUP_LENGTH,
    PARENT,
    PARENT_WIDTH,
    SIZE,
    WIDTH,
    Steps,
)


@inline
def step_together(
    steps: Steps, left: int, parent: Reals, factors: Reals, count: int, sums: Reals, children: Reals, stop: Flag
) -> None:
    """Compute `count` children of `parent`, each with `left` photons left, into children[entry, lane].

    `factors` is [factor, lane, h or g]. `sums` is scratch space for one row R, as [R', lane, h or g], which must be
    zero and is left so. All three arrays are flat. `_sum_row` is called with a constant, so it is compiled once for one
    vector of factors and once for two.
    """
    for block in range(steps.first_block[left], steps.first_block[left + 1]):
        size, child = steps.blocks[block, SIZE], steps.blocks[block, CHILD] * LANES
        width = steps.sides[size, WIDTH]
        for row in range(width):
            if 2 * count > LANES:
                _sum_row(steps, size, row, parent, steps.blocks[block, PARENT], factors, sums, True)
            else:
                _sum_row(steps, size, row, parent, steps.blocks[block, PARENT], factors, sums, False)
            _place_row(sums, row, width, children, child)
            if is_raised(stop):
                return
        for term in range(steps.blocks[block, FIRST_LONE], steps.blocks[block, END_LONE]):
            first, second = load_pair(factors, steps.lone[term, 1] * PAIR, LANES)
            source, factor = steps.lone[term, 0], split_parts(first, second)[0]
            for entry in range(width * width):
                place = child + entry * LANES
                store(children, place, multiply_add(factor, splat(parent[source + entry]), load(children, place)))


@inline
def _sum_row(
    steps: Steps, size: int, row: int, parent: Reals, block: int, factors: Reals, sums: Reals, both: bool
) -> None:
    """Add to `sums` the sums with h and with g, for R = `row` and each R'. The parent's block starts at `block`.

    A group is six links from R' to R' + q with the same q. Their sums, a to f, stay in registers while the inner loop
    goes through the links of R, so each load of H[p, q] serves six entries. Unless `both`, the first vector of each
    pair holds all the children.
    """
    groups, links = steps.groups, steps.sides[size, FIRST_ROW] + row
    first, end = steps.starts[links], steps.starts[links + 1]
    if first == end:
        return
    for group in range(
        steps.sides[size, FIRST_GROUP] * GROUP_LENGTH, steps.sides[size, END_GROUP] * GROUP_LENGTH, GROUP_LENGTH
    ):
        targets, link = group + GROUP, first
        a, b = load_pair(sums, groups[targets + 1], LANES), load_pair(sums, groups[targets + 2], LANES)
        c, d = load_pair(sums, groups[targets + 3], LANES), load_pair(sums, groups[targets + 4], LANES)
        e, f = load_pair(sums, groups[targets + 5], LANES), load_pair(sums, groups[targets + 6], LANES)
        while True:
            source = block + steps.offsets[2 * link]
            factor = load_pair(factors, groups[group] + steps.offsets[2 * link + 1], LANES)
            a = scaled_plus(splat(parent[source + groups[group + 1]]), factor, a)
            b = scaled_plus(splat(parent[source + groups[group + 2]]), factor, b)
            c = scaled_plus(splat(parent[source + groups[group + 3]]), factor, c)
            d = scaled_plus(splat(parent[source + groups[group + 4]]), factor, d)
            e = scaled_plus(splat(parent[source + groups[group + 5]]), factor, e)
            f = scaled_plus(splat(parent[source + groups[group + 6]]), factor, f)
            if (link := link + 1) == end:
                break
        _keep(sums, groups[targets + 1], a, both)
        _keep(sums, groups[targets + 2], b, both)
        _keep(sums, groups[targets + 3], c, both)
        _keep(sums, groups[targets + 4], d, both)
        _keep(sums, groups[targets + 5], e, both)
        _keep(sums, groups[targets + 6], f, both)


@inline
def _keep(sums: Reals, index: int, pair: Pair, both: bool) -> None:
    """Store the first vector of a pair, and if `both` the second. The compiler drops all work for one not stored."""
    store(sums, index, pair[0])
    if both:
        store(sums, index + LANES, pair[1])


@inline
def _place_row(sums: Reals, row: int, width: int, children: Reals, child: int) -> None:
    """Move the sums of one row R into the block of `children` that starts at `child`, and clear them.

    The sum with h goes along the row, to [R, R'], and that with g across it, to [R', R]. Each entry gets one of each,
    and the earlier of the two sets it, so `children` needs no clearing. The sum after the last is for padding.
    """
    zeros = splat(0.0), splat(0.0)
    for other in range(width):
        along, across = child + (row * width + other) * LANES, child + (other * width + row) * LANES
        first, second = load_pair(sums, other * PAIR, LANES)
        with_h, with_g = split_parts(first, second)
        store_pair(sums, other * PAIR, LANES, zeros)
        if other < row:
            store(children, along, load(children, along) + with_h)
            store(children, across, load(children, across) - with_g)
        elif other > row:
            store(children, along, with_h)
            store(children, across, splat(0.0) - with_g)
        else:
            store(children, along, with_h - with_g)
    store_pair(sums, width * PAIR, LANES, zeros)


@kernel
def step_alone(steps: Steps, left: int, parent: Reals, row: Complexes, child: Reals) -> None:
    """Compute a single `child`, which has `left` photons left and starts as zeros. `row` is the factors of its mode."""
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
