"""The kernel that computes a tape of density matrices. kind.py calls it once for each tape.

A node is a flat array of real entries M, and each mode has a row of complex factors H = h + ig (layout.py). Each level
holds up to LANES children of one parent. step.py computes them with a child in each lane of a vector, and they are then
transposed to lie one after another, so that each can be a parent in turn.

A leaf has a single entry, which is a real dot product with its parent:

    the leaf in mode i = the sum over the parent's entries e of (h - g)[i, factor of e] * M[e]

Leaves have a mode in each lane, and go by the bands and families of walk/lanes.py. Of its scratch arrays, `columns` is
here [band, entry, lane], `rows` is [factor, lane, h or g], and `sums` is [band, node of the family, lane].
"""

from loslap.base.arrays import Complexes, Flag, Indices, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.pairs import PAIR, store_pair
from loslap.base.simd import LANES, bit_count, is_raised, load, maximum, multiply_add, pack, splat, store, transpose
from loslap.engine.walk.lanes import (
    FAMILY,
    Lanes,
    Leaves,
    is_ready,
    leaf_photons,
    list_bands,
    name_leaves,
    start_at_root,
    take_nodes,
)
from loslap.engine.walk.trace import Tape

from .layout import Steps
from .step import step_together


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
    stop: Flag,
) -> int:
    """Compute a tape under the node `root`, and return how many states went to `out`.

    places[level] is where a level's nodes start in `lanes.coefficients`. The leaves need no room, and the last two
    places are the scratch space of a step: its children with one in each lane, and its sums for one row.

    rows[mode] is the factors for a photon detected there, and the last row, for a lost photon, is not used here. A
    leaf's probability is its one entry times (gain / sqrt(s!))^2. The first `borrowed` nodes are counted by an earlier
    tape. The flag `stop` ends the work.

    Each turn of the loop puts out the leaves if the lanes just computed are their parents. It then finds the deepest
    level that has a node whose parent is computed, and computes that parent's next children.
    """
    depth, values = len(places) - 2, lanes.coefficients
    children, sums = values[places[depth] :], values[places[depth + 1] :]
    _set_up(steps, lanes, rows, root)
    start_at_root(tape, lanes)
    size, level, filled = 0, 0, 1
    while True:
        if level < depth - 1:
            level += 1
        else:
            grown = _add_leaves(places, len(steps.leaf_factors), tape, lanes, out, level, filled, gain, size)
            lanes.computed[depth] += grown - size
            size = grown
        while level and not is_ready(tape, lanes, level, lanes.upcoming[level, 0]):
            level -= 1
        if level == 0 or is_raised(stop):
            return size
        above = lanes.lane_of[tape.parent[lanes.upcoming[level, 0]]]
        filled = take_nodes(tape, lanes, level, LANES, above, 1, 1)
        lanes.computed[level] += filled - (lanes.nodes[level, 0] < borrowed)
        _set_factors(lanes, rows, filled)
        parent = values[_start(places, level - 1, above) :]
        step_together(steps, depth - level, parent, lanes.rows, filled, sums, children, stop)
        length = _start(places, level, 1) - places[level]
        for entry in range(0, length, LANES):
            transpose(children, entry * LANES, LANES, LANES, values, places[level] + entry, length)


@inline
def _start(places: Indices, level: int, lane: int) -> int:
    """Returns where the node in a lane starts. A level's room is split evenly among LANES nodes."""
    return int(places[level] + (places[level + 1] - places[level]) // LANES * lane)


@inline
def _set_up(steps: Steps, lanes: Lanes, rows: Complexes, root: Reals) -> None:
    """Copy the leaves' factors h - g to `lanes.columns`, and the root to the start of `lanes.coefficients`."""
    count = len(steps.leaf_factors)
    for mode in range(len(rows) - 1):
        for entry in range(count):
            factor = rows[mode, steps.leaf_factors[entry]]
            lanes.columns[(mode // LANES * count + entry) * LANES + mode % LANES] = factor.real - factor.imag
    for index in range(len(root)):
        lanes.coefficients[index] = root[index]


@inline
def _set_factors(lanes: Lanes, rows: Complexes, filled: int) -> None:
    """Copy to `lanes.rows` the factors of the mode that each of the `filled` lanes adds."""
    for lane in range(filled):
        mode = lanes.entries[lane]
        for column in range(rows.shape[1]):
            place, factor = column * PAIR + 2 * lane, rows[mode, column]
            lanes.rows[place], lanes.rows[place + 1] = factor.real, factor.imag


@inline
def _add_leaves(
    places: Indices, count: int, tape: Tape, lanes: Lanes, out: Leaves, level: int, filled: int, gain: float, size: int
) -> int:
    """Append to `out` the leaves of the nodes in the `filled` lanes of `level`, and return its new `size`.

    Each of those nodes has `count` entries. The root is alone on its level, so there `length` is 0 and all four nodes
    of the family are the root.
    """
    for family in range(0, filled, FAMILY):
        end = min(family + FAMILY, filled)
        length = _start(places, level, 1) - places[level] if level else 0
        bands = list_bands(tape, lanes, level, family, end)
        for band in range(bands):
            _sum_leaves(lanes, _start(places, level, family), length, count, band)
        for lane in range(family, end):
            node = lanes.nodes[level, lane]
            scale = splat(gain * tape.scale[node])
            for band in range(bands):
                first, leaves = lanes.bands[band], load(lanes.sums, (band * FAMILY + lane - family) * LANES)
                # Rounding can leave a state that cancels just below zero.
                probability = maximum(leaves * scale * scale / leaf_photons(tape, node, first), splat(0.0))
                mask = name_leaves(tape, out, node, first, size)
                store(out.probability, size, pack(probability, mask))
                size += bit_count(mask)
    return size


@inline
def _sum_leaves(lanes: Lanes, start: int, length: int, count: int, band: int) -> None:
    """Sum one band of leaves for a family, whose nodes have `count` entries and lie `length` apart from `start` on."""
    values, factors = lanes.coefficients, lanes.bands[band] * count
    a = b = c = d = splat(0.0)
    for entry in range(start, start + count):
        factor = load(lanes.columns, factors + (entry - start) * LANES)
        a, b = multiply_add(splat(values[entry]), factor, a), multiply_add(splat(values[entry + length]), factor, b)
        c = multiply_add(splat(values[entry + 2 * length]), factor, c)
        d = multiply_add(splat(values[entry + 3 * length]), factor, d)
    store_pair(lanes.sums, band * FAMILY * LANES, LANES, (a, b))
    store_pair(lanes.sums, band * FAMILY * LANES + PAIR, LANES, (c, d))
