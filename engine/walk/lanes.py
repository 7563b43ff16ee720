"""Puts the nodes of a tape (trace.py) in the lanes of vectors, for the kernels of amplitudes/ and densities/.

A vector is LANES doubles that one instruction works on, and a lane is one place in it. All nodes of a level do the same
sums on different numbers, so they go one to a lane. Each level holds one or two vectors of nodes at a time, filled with
children of a single vector above, or of a single node. The kernels go down the tape depth first, and refill a level
once everything below it is done.

Leaves are laid out differently: one node's leaves fill a vector, with a mode in each lane. A band is LANES consecutive
modes, from a multiple of LANES on. All leaves of a band are computed, and those that the tape lists are packed together
in the output. A family is FAMILY nodes in neighbouring lanes, whose leaves are summed together.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Bytes, Integers, Reals, UInts, UShorts
from loslap.base.lowering import inline
from loslap.base.pairs import PAIR, Pair, load_pair
from loslap.base.simd import (
    LANES,
    Vector,
    aligned_zeros,
    load,
    lowest_bit,
    shuffle,
    splat,
    splat_integer,
    store,
    store_positions,
)
from loslap.engine.questions import END

from .trace import Tape, Walker

FAMILY = 4  # The nodes of a family share each load of their leaves' factors.

_ALL_LANES = 2**LANES - 1


class Lanes(NamedTuple):
    """Each thread computes its tapes in this scratch space.

    The arrays of doubles are flat. Their indices are given for amplitudes, with `part` for real or imaginary.
    densities/evaluate.py lays them out differently.

    coefficients: The nodes in the lanes keep their contents here, as [level, vector, coefficient, part, lane].
    columns: The leaves read the matrix from here, with a mode in each lane, as [band, column, part, lane].
    rows: Each lane has the matrix's row for the mode that its node adds, as [column, vector, part, lane]. A last column
        of zeros serves the terms that are only padding.
    nodes: nodes[level, lane] is the node of the tape in each lane. Lanes from LANES on are in the second vector.
    parents: parents[lane] is the lane of the node's parent within its vector, for the level that was filled last.
    entries: entries[lane] is where the row of the node's mode starts in the flat matrix, for that same level.
    lane_of: lane_of[node] is the lane that a node of the tape was given.
    upcoming: upcoming[level] is the level's first node that has had no lane yet, then the last that has.
    scales: The `Tape.scale` of one vector of nodes is gathered here.
    bands: Each band in which the current family has a leaf is listed by its first mode.
    sums: The family's leaves wait here to be scaled, as [index in `bands`, node of the family, part, lane].
    computed: computed[level] is how many nodes were computed for this tape, without those of an earlier stretch.
    """

    coefficients: Reals
    columns: Reals
    rows: Reals
    nodes: UInts
    parents: Bytes
    entries: UInts
    lane_of: Bytes
    upcoming: UInts
    scales: Reals
    bands: UInts
    sums: Reals
    computed: Integers


class Leaves(NamedTuple):
    """The kernels write a tape's output states to these arrays, which then become those of a `Batch`.

    Kernels store whole vectors, so the arrays have room to spare after the last state.

    node: node[i] is the node of the tape that state i adds a photon to.
    mode: mode[i] is the mode of that photon, or the number of modes if the state is the node itself.
    probability: probability[i] is the probability of state i.
    real, imag: State i has the amplitude real[i] + 1j * imag[i]. Both are empty unless amplitudes are wanted.
    """

    node: UInts
    mode: UShorts
    probability: Reals
    real: Reals
    imag: Reals


class Scratch(NamedTuple):
    """A thread has four buffers: `trace` fills the tape using the walker, and the arithmetic the leaves using lanes."""

    tape: Tape
    walker: Walker
    lanes: Lanes
    leaves: Leaves


def new_lanes(doubles: int, levels: int, modes: int, columns: int, nodes: int) -> Lanes:
    """Returns scratch space for tapes of up to `nodes` nodes, with so many `doubles` for the coefficients."""
    bands = -(-modes // LANES)
    return Lanes(
        coefficients=aligned_zeros(doubles),
        columns=aligned_zeros(bands * columns * PAIR),
        rows=aligned_zeros((columns + 1) * 2 * PAIR),
        nodes=np.zeros((levels, 2 * LANES), np.uint32),
        parents=np.zeros(2 * LANES, np.uint8),
        entries=np.zeros(2 * LANES, np.uint32),
        lane_of=np.empty(nodes, np.uint8),
        upcoming=np.empty((levels, 2), np.uint32),
        scales=np.zeros(LANES),
        bands=np.empty(bands, np.uint32),
        sums=aligned_zeros(bands * FAMILY * PAIR),
        computed=np.empty(levels, np.int64),
    )


@inline
def start_at_root(tape: Tape, lanes: Lanes) -> None:
    """Put the root in lane 0 of level 0, and make each level's first node its upcoming one."""
    for level in range(len(lanes.upcoming)):
        lanes.upcoming[level, 0] = tape.following[len(tape.parent) + level]
        lanes.computed[level] = 0
    lanes.nodes[0, 0] = lanes.upcoming[0, 1] = lanes.lane_of[0] = 0


@inline
def is_ready(tape: Tape, lanes: Lanes, level: int, node: int) -> bool:
    """Returns whether `node`, the next of its level, exists and has its parent in the lanes above.

    A level's nodes and their parents both ascend on the tape, so one comparison tells.
    """
    return bool(node != END and tape.parent[node] <= lanes.upcoming[level - 1, 1])


@inline
def take_nodes(tape: Tape, lanes: Lanes, level: int, room: int, first_above: int, parents: int, columns: int) -> int:
    """Give up to `room` lanes to the next nodes of a level, and return how many it filled.

    Their parents must lie in the level above, in the `parents` lanes from `first_above` on. `columns` is the length of
    a row of the matrix. Lanes left over compute stale numbers that nothing reads.
    """
    last_above = min(lanes.lane_of[lanes.upcoming[level - 1, 1]], first_above + parents - 1)
    last_parent = lanes.nodes[level - 1, last_above]
    lane, node = 0, lanes.upcoming[level, 0]
    while lane < room and node != END and tape.parent[node] <= last_parent:
        parent, mode, following = lanes.lane_of[tape.parent[node]], tape.mode[node], tape.following[node]
        lanes.nodes[level, lane], lanes.lane_of[node] = node, lane
        lanes.parents[lane] = parent - first_above
        lanes.entries[lane] = mode * columns
        lane, node = lane + 1, following
    lanes.upcoming[level, 0], lanes.upcoming[level, 1] = node, lanes.nodes[level, lane - 1]
    return lane


@inline
def shuffled(coefficients: Reals, index: int, parents: Vector) -> Pair:
    """Returns the complex vector at coefficients[index], with each lane taken from the lane that `parents` names."""
    real, imag = load_pair(coefficients, index, LANES)
    return shuffle(real, parents), shuffle(imag, parents)


@inline
def list_bands(tape: Tape, lanes: Lanes, level: int, family: int, end: int) -> int:
    """List in `lanes.bands` the bands where the nodes in lanes `family` up to `end` have leaves, and count them."""
    count = 0
    for word in range(tape.children.shape[1]):
        modes = 0
        for lane in range(family, end):
            modes |= tape.children[lanes.nodes[level, lane], word]
        while modes:
            first = lowest_bit(modes) // LANES * LANES
            lanes.bands[count] = 64 * word + first
            modes &= ~(_ALL_LANES << first)
            count += 1
    return count


@inline
def name_leaves(tape: Tape, out: Leaves, node: int, first: int, size: int) -> int:
    """Name a node's leaves in the band from mode `first`, in `out` from index `size` on.

    Returns the lanes of those leaves as a bit mask, by which the caller packs their values.
    """
    mask = tape.children[node, first >> 6] >> (first & 63) & _ALL_LANES
    store(out.node, size, splat_integer(node))
    store_positions(out.mode, size, mask, first)
    return int(mask)


@inline
def leaf_photons(tape: Tape, node: int, first: int) -> Vector:
    """Returns, for each mode of the band from `first`, the photons there once a leaf has added one to the node.

    This is the factor by which the leaf's s! exceeds the node's.
    """
    return load(tape.counts, node * tape.counts.shape[1] + first) + splat(1.0)
