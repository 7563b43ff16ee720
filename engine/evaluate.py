"""The arithmetic of a tape.

Nodes of one level do the same sums whatever their class, so they go one to a vector lane, and each level
holds one such vector of nodes at a time. A vector takes its nodes from the children of the vector above, so
a shuffle brings every parent to its child's lane. Leaves go the other way round: all those of one parent are
a matrix-vector product, with a mode in each lane.

A complex vector is LANES real parts, then LANES imaginary parts.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..planner.compiled import inline, kernel
from .coefficients import Complexes
from .simd import (
    LANES,
    PACKED,
    Vector,
    bit_count,
    is_raised,
    load,
    load_integers,
    multiply_add,
    shuffle,
    splat,
    splat_integer,
    square_root,
    store,
)
from .trace import END, Tape

Reals = NDArray[np.float64]

PAIR = 2 * LANES
WIDTH, ROW_LENGTH, FIRST_TERM, FIRST_COEFFICIENT = range(4)  # The columns of `Sums.levels`.


class Sums(NamedTuple):
    """The terms of every level of a walk, end to end."""

    levels: NDArray[np.int64]
    source: NDArray[np.uint32]
    column: NDArray[np.uint8]
    weight: Reals  # Per coefficient: sqrt(J! * the chance that J is the input).


class Lanes(NamedTuple):
    """The vectors in use."""

    coefficients: Reals
    columns: Reals  # The matrix, a mode to a lane: for each LANES modes, each column, then one of zeros.
    rows: Reals  # For each column, its entry in the mode that the lane's node adds.
    nodes: NDArray[np.uint32]  # Per level: the node in each lane.
    parents: NDArray[np.uint8]  # The lane of each lane's parent.
    lane_of: NDArray[np.uint8]  # Per node.
    upcoming: NDArray[np.uint32]  # Per level: the first node not yet computed, and the last one computed.
    scales: Reals
    products: NDArray[np.uint32]  # The leaf products to do: lane, first mode, mask of modes.
    computed: NDArray[np.int64]  # Per level: how many nodes.


class Leaves(NamedTuple):
    """Output states: each is a node of the tape, with one more photon in `mode` unless that is past the last."""

    node: NDArray[np.uint32]
    mode: NDArray[np.uint16]
    probability: Reals
    real: Reals  # Empty unless amplitudes are wanted.
    imag: Reals


class Apart(NamedTuple):
    """Asks for each input J's share of a node's probability, in table[places[node] + J * strides[level]]."""

    table: Reals
    places: NDArray[np.int64]
    strides: NDArray[np.int64]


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
    modes, columns = matrix.shape
    size, level, filled = 0, 0, 1
    while True:
        if level >= first_kept:
            if apart is None:
                size = _keep_nodes(sums, tape, lanes, out, level, filled, modes, size)
            else:
                _keep_apart(sums, tape, lanes, apart, level, filled)
        if level < last:
            level += 1
        elif level + 1 < len(sums.levels):
            grown = _add_leaves(sums, tape, lanes, out, level, filled, modes, columns, size)
            lanes.computed[level + 1] += grown - size
            size = grown
        while level and not _has_waiting_child(tape, lanes, level):
            level -= 1
        if level == 0 or is_raised(stop):
            return size
        filled = _fill_lanes(tape, lanes, matrix, level)
        lanes.computed[level] += filled - (lanes.nodes[level, 0] < borrowed)
        _compute_nodes(sums, lanes, level)


@inline
def _set_up(tape: Tape, lanes: Lanes, matrix: Complexes, root: Complexes) -> None:
    modes, columns = matrix.shape
    for mode in range(modes):
        for column in range(columns):
            index = (mode // LANES * (columns + 1) + column) * PAIR + mode % LANES
            lanes.columns[index], lanes.columns[index + LANES] = (
                matrix[mode, column].real,
                matrix[mode, column].imag,
            )
    for index in range(len(root)):
        store(lanes.coefficients, index * PAIR, splat(root[index].real))
        store(lanes.coefficients, index * PAIR + LANES, splat(root[index].imag))
    for level in range(len(lanes.upcoming)):
        lanes.upcoming[level, 0], lanes.computed[level] = tape.following[len(tape.parent) + level], 0
    lanes.nodes[0, 0] = lanes.upcoming[0, 1] = lanes.lane_of[0] = 0


@inline
def _has_waiting_child(tape: Tape, lanes: Lanes, level: int) -> bool:
    """Whether the next node of a level has its parent in the vector above."""
    node = lanes.upcoming[level, 0]
    return bool(node != END and tape.parent[node] <= lanes.upcoming[level - 1, 1])


@inline
def _fill_lanes(tape: Tape, lanes: Lanes, matrix: Complexes, level: int) -> int:
    """Take the next nodes of a level. Lanes left over compute stale numbers that nothing reads."""
    lane = 0
    while lane < LANES and _has_waiting_child(tape, lanes, level):
        node = lanes.upcoming[level, 0]
        lanes.upcoming[level, 0], lanes.upcoming[level, 1] = tape.following[node], node
        lanes.nodes[level, lane], lanes.lane_of[node] = node, lane
        lanes.parents[lane] = lanes.lane_of[tape.parent[node]]
        mode = tape.mode[node]
        for column in range(matrix.shape[1]):
            entry = matrix[mode, column]
            lanes.rows[column * PAIR + lane], lanes.rows[column * PAIR + LANES + lane] = (
                entry.real,
                entry.imag,
            )
        lane += 1
    return lane


@inline
def _compute_nodes(sums: Sums, lanes: Lanes, level: int) -> None:
    parents = load_integers(lanes.parents, 0)
    above = sums.levels[level - 1, FIRST_COEFFICIENT] * PAIR
    here = sums.levels[level, FIRST_COEFFICIENT] * PAIR
    term, length = np.uint64(sums.levels[level, FIRST_TERM]), np.uint64(sums.levels[level, ROW_LENGTH])
    for index in range(sums.levels[level, WIDTH]):
        partial = _zeros()
        for position in range(term, term + length):
            source, column = above + sums.source[position] * PAIR, sums.column[position] * PAIR
            real = shuffle(load(lanes.coefficients, source), parents)
            imag = shuffle(load(lanes.coefficients, source + LANES), parents)
            partial = _add_product(partial, real, imag, load(lanes.rows, column), load(lanes.rows, column + LANES))
        term += length
        store(lanes.coefficients, here + index * PAIR, partial[0] - partial[1])
        store(lanes.coefficients, here + index * PAIR + LANES, partial[2] + partial[3])


@inline
def _add_leaves(
    sums: Sums,
    tape: Tape,
    lanes: Lanes,
    out: Leaves,
    level: int,
    filled: int,
    modes: int,
    columns: int,
    size: int,
) -> int:
    # Listing the products first spares a branch that no processor could predict.
    count = 0
    for lane in range(filled):
        for first in range(0, modes, LANES):
            mask = tape.children[lanes.nodes[level, lane], first >> 6] >> (first & 63) & (2**LANES - 1)
            lanes.products[count, 0], lanes.products[count, 1], lanes.products[count, 2] = lane, first, mask
            count += mask != 0
    above, here = sums.levels[level, FIRST_COEFFICIENT] * PAIR, sums.levels[level + 1, FIRST_COEFFICIENT]
    length = np.uint64(sums.levels[level + 1, ROW_LENGTH])
    for product in range(count):
        lane, first, mask = lanes.products[product, 0], lanes.products[product, 1], lanes.products[product, 2]
        node, entries = lanes.nodes[level, lane], first * 2 * (columns + 1)
        term = np.uint64(sums.levels[level + 1, FIRST_TERM])
        real = imag = probability = splat(0.0)
        for index in range(sums.levels[level + 1, WIDTH]):  # Just one, unless a photon is always lost.
            partial = _zeros()
            for position in range(term, term + length):
                source = np.uint64(above + lane + sums.source[position] * PAIR)
                column = entries + sums.column[position] * PAIR
                real, imag = (
                    splat(lanes.coefficients[source]),
                    splat(lanes.coefficients[source + np.uint64(LANES)]),
                )
                partial = _add_product(
                    partial, real, imag, load(lanes.columns, column), load(lanes.columns, column + LANES)
                )
            term += length
            scale = splat(sums.weight[here + index] * tape.scale[node])
            real, imag = (partial[0] - partial[1]) * scale, (partial[2] + partial[3]) * scale
            probability = multiply_add(real, real, multiply_add(imag, imag, probability))
        photons = load(tape.counts, node * tape.counts.shape[1] + first) + splat(1.0)
        packed = load_integers(PACKED, mask * LANES)
        store(out.node, size, splat_integer(node))
        store(out.mode, size, packed + splat_integer(first))
        store(out.probability, size, shuffle(probability / photons, packed))
        if len(out.real):
            store(out.real, size, shuffle(real / square_root(photons), packed))
            store(out.imag, size, shuffle(imag / square_root(photons), packed))
        size += bit_count(mask)
    return size


@inline
def _keep_nodes(
    sums: Sums, tape: Tape, lanes: Lanes, out: Leaves, level: int, filled: int, modes: int, size: int
) -> int:
    """Output the nodes themselves: a state of fewer photons sums over the inputs that loss can leave."""
    mask = 0
    for lane in range(filled):
        lanes.scales[lane] = tape.scale[lanes.nodes[level, lane]]
        mask |= tape.kept[lanes.nodes[level, lane]] << lane
    real = imag = probability = splat(0.0)
    for index in range(sums.levels[level, WIDTH]):
        real, imag = _amplitudes(sums, lanes, level, index)
        probability = probability + multiply_add(real, real, imag * imag)
    packed = load_integers(PACKED, mask * LANES)
    for position in range(LANES):
        out.node[size + position] = lanes.nodes[level, PACKED[mask, position]]
    store(out.mode, size, splat_integer(modes))
    store(out.probability, size, shuffle(probability, packed))
    if len(out.real):
        store(out.real, size, shuffle(real, packed))
        store(out.imag, size, shuffle(imag, packed))
    return size + int(bit_count(mask))


@inline
def _keep_apart(sums: Sums, tape: Tape, lanes: Lanes, apart: Apart, level: int, filled: int) -> None:
    for lane in range(filled):
        node = lanes.nodes[level, lane]
        if tape.kept[node]:
            for index in range(sums.levels[level, WIDTH]):
                coefficient = sums.levels[level, FIRST_COEFFICIENT] + index
                scale = sums.weight[coefficient] * tape.scale[node]
                real = lanes.coefficients[coefficient * PAIR + lane] * scale
                imag = lanes.coefficients[coefficient * PAIR + LANES + lane] * scale
                apart.table[apart.places[node] + index * apart.strides[level]] = real * real + imag * imag


@inline
def _amplitudes(sums: Sums, lanes: Lanes, level: int, index: int) -> tuple[Vector, Vector]:
    coefficient = sums.levels[level, FIRST_COEFFICIENT] + index
    scale = load(lanes.scales, 0) * splat(sums.weight[coefficient])  # First, as either alone could overflow.
    first = coefficient * PAIR
    return load(lanes.coefficients, first) * scale, load(lanes.coefficients, first + LANES) * scale


@inline
def _zeros() -> tuple[Vector, ...]:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def _add_product(partial: tuple[Vector, ...], a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    """Add (a + bi)(c + di), as four sums so that no multiply-add waits for another."""
    return (
        multiply_add(a, c, partial[0]),
        multiply_add(b, d, partial[1]),
        multiply_add(a, d, partial[2]),
        multiply_add(b, c, partial[3]),
    )
