"""Nodes in the lanes of a vector, for every kind of node.

Nodes of one level do the same sums whatever their class, so they go one to a lane. Each level holds one or two
vectors at a time, filled with the children of a single vector above, or of a single node. Leaves go the other way
round, with a mode in each lane, and those that the walk wants are packed together.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Integers, Reals
from loslap.base.lowering import inline
from loslap.base.simd import (
    LANES,
    Vector,
    aligned_zeros,
    load,
    lowest_bit,
    splat,
    splat_integer,
    store,
    store_positions,
)
from loslap.engine.questions.batch import END

from .trace import Tape

PAIR = 2 * LANES  # The doubles of a complex vector: its real parts, then its imaginary parts.

FAMILY = 4  # Nodes whose leaves are summed together, and share the loads of their factors.

_ALL_LANES = 2**LANES - 1


class Lanes(NamedTuple):
    """The vectors in use."""

    coefficients: Reals  # Those of each level's nodes.
    columns: Reals  # The leaves' factors with a mode in each lane: for each LANES modes, each column.
    rows: Reals  # Per column, the factors for the modes that the lanes' nodes add. Then zeros.
    nodes: NDArray[np.uint32]  # Per level: the node in each lane.
    parents: NDArray[np.uint8]  # The lane of each lane's parent.
    entries: NDArray[np.uint32]  # Where the row of each lane's mode starts.
    lane_of: NDArray[np.uint8]  # Per node.
    upcoming: NDArray[np.uint32]  # Per level: the first node not yet computed, and the last one computed.
    scales: Reals
    bands: NDArray[np.uint32]  # The first mode of each band of LANES modes where a family has a leaf.
    sums: Reals  # For each of those bands, and each node of the family: a pair of vectors.
    computed: Integers  # Per level: how many nodes.


class Leaves(NamedTuple):
    """Output states: each is a node of the tape, with one more photon in `mode` unless that is past the last."""

    node: NDArray[np.uint32]
    mode: NDArray[np.uint16]
    probability: Reals
    real: Reals  # Empty unless amplitudes are wanted.
    imag: Reals


def new_lanes(doubles: int, levels: int, modes: int, columns: int, nodes: int) -> Lanes:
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
    for level in range(len(lanes.upcoming)):
        lanes.upcoming[level, 0], lanes.computed[level] = tape.following[len(tape.parent) + level], 0
    lanes.nodes[0, 0] = lanes.upcoming[0, 1] = lanes.lane_of[0] = 0


@inline
def is_ready(tape: Tape, lanes: Lanes, level: int, node: int) -> bool:
    """Whether the parent of a level's next node is in the lanes above."""
    return bool(node != END and tape.parent[node] <= lanes.upcoming[level - 1, 1])


@inline
def take_nodes(tape: Tape, lanes: Lanes, level: int, room: int, first_above: int, parents: int, columns: int) -> int:
    """Give lanes to the next children of so many `parents`, from lane `first_above` on, and count them.

    Lanes left over compute stale numbers that nothing reads.
    """
    last_above = min(lanes.lane_of[lanes.upcoming[level - 1, 1]], first_above + parents - 1)
    last_parent = lanes.nodes[level - 1, last_above]
    lane, node = 0, lanes.upcoming[level, 0]
    while lane < room and node != END and tape.parent[node] <= last_parent:
        parent, mode, following = lanes.lane_of[tape.parent[node]], tape.mode[node], tape.following[node]
        lanes.nodes[level, lane], lanes.lane_of[node] = node, lane
        lanes.parents[lane], lanes.entries[lane] = parent - first_above, mode * columns
        lane, node = lane + 1, following
    lanes.upcoming[level, 0], lanes.upcoming[level, 1] = node, lanes.nodes[level, lane - 1]
    return lane


@inline
def list_bands(tape: Tape, lanes: Lanes, level: int, family: int, end: int) -> int:
    """List the bands of modes where the nodes in lanes `family` to `end` have leaves, and count them."""
    count = 0
    for word in range(tape.children.shape[1]):
        modes = 0
        for lane in range(family, end):
            modes |= tape.children[lanes.nodes[level, lane], word]
        while modes:
            first = lowest_bit(modes) // LANES * LANES
            lanes.bands[count] = 64 * word + first
            modes, count = modes & ~(_ALL_LANES << first), count + 1
    return count


@inline
def name_leaves(tape: Tape, out: Leaves, node: int, first: int, size: int) -> int:
    """Output which leaves a node has in the band of modes from `first`, and return them as a mask of lanes."""
    mask = tape.children[node, first >> 6] >> (first & 63) & _ALL_LANES
    store(out.node, size, splat_integer(node))
    store_positions(out.mode, size, mask, first)
    return int(mask)


@inline
def leaf_photons(tape: Tape, node: int, first: int) -> Vector:
    """For each mode of a band, the photons there once a leaf has added one."""
    return load(tape.counts, node * tape.counts.shape[1] + first) + splat(1.0)
