"""The vectors that the arithmetic works on, and the tables that say what to sum."""

from itertools import accumulate
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import inline
from loslap.base.simd import LANES, Vector, aligned_zeros, load, multiply_add, splat
from loslap.engine.model.experiment import Light
from loslap.engine.walk.rules import Region

Reals = NDArray[np.float64]
Partial = tuple[Vector, Vector, Vector, Vector]  # The four sums of a complex dot product.

PAIR = 2 * LANES  # The doubles of a complex vector: its real parts, then its imaginary parts.
WIDTH, ROW_LENGTH, VECTORS, FIRST_TERM, FIRST_SLOT, FIRST_WEIGHT = range(6)  # The columns of `Sums.levels`.

_NARROW = 2**11  # A wider level holds one vector of nodes, not two, to spare the cache and memory.


class Sums(NamedTuple):
    """The terms of every level of a walk, end to end."""

    levels: NDArray[np.int64]
    terms: NDArray[np.int64]  # Offsets: into `Lanes.rows` in the high half, into the parents in the low half.
    weight: Reals  # Per coefficient: sqrt(J! * the chance that J is the input).


class Lanes(NamedTuple):
    """The vectors in use."""

    coefficients: Reals  # Per level, vector and coefficient: a slot with one complex vector.
    columns: Reals  # The matrix with a mode in each lane: for each LANES modes, each column.
    rows: Reals  # Per column and vector, the entry for the mode that each lane's node adds. Then zeros.
    nodes: NDArray[np.uint32]  # Per level: the node in each lane.
    parents: NDArray[np.uint8]  # The lane of each lane's parent.
    entries: NDArray[np.uint32]  # Where the matrix row of each lane's mode starts.
    lane_of: NDArray[np.uint8]  # Per node.
    upcoming: NDArray[np.uint32]  # Per level: the first node not yet computed, and the last one computed.
    scales: Reals
    products: NDArray[np.uint32]  # The leaf products to do.
    computed: NDArray[np.int64]  # Per level: how many nodes.


def slots_of(widths: list[int]) -> list[int]:
    return [width * (2 if width <= _NARROW else 1) for width in widths]


def sums_for(light: Light, region: Region) -> Sums:
    most, placed = region.space.most, region.placed
    coefficients = light.coefficients(most)
    widths = coefficients.widths[placed:]
    lengths = [0, *map(coefficients.row_length, range(placed + 1, most + 1))]
    slots = slots_of(widths)
    firsts = [list(accumulate(sizes, initial=0)) for sizes in (map(mul, widths, lengths), slots, widths)]
    vectors = [slot_count // width for slot_count, width in zip(slots, widths, strict=True)]
    levels = np.array(list(zip(widths, lengths, vectors, *firsts, strict=False)), np.int64)

    terms, weight = np.empty(firsts[0][-1], np.int64), np.zeros(sum(widths))
    done = 0
    for level in range(placed + 1, most + 1):
        for source, column in coefficients.terms(level):
            terms[done : done + source.size] = (column.astype(np.int64) * 2 * PAIR << 32 | source * PAIR).ravel()
            done += source.size
    for level in range(region.first_kept, region.depth + 1):
        weight[firsts[2][level] : firsts[2][level + 1]] = light.weights(placed + level, most)
    return Sums(levels, terms, weight)


def new_lanes(widths: list[int], modes: int, columns: int, nodes: int) -> Lanes:
    runs = -(-modes // LANES)
    return Lanes(
        coefficients=aligned_zeros(sum(slots_of(widths)) * PAIR),
        columns=aligned_zeros(runs * columns * PAIR),
        rows=aligned_zeros((columns + 1) * 2 * PAIR),
        nodes=np.zeros((len(widths), 2 * LANES), np.uint32),
        parents=np.zeros(2 * LANES, np.uint8),
        entries=np.zeros(2 * LANES, np.uint32),
        lane_of=np.empty(nodes, np.uint8),
        upcoming=np.empty((len(widths), 2), np.uint32),
        scales=np.zeros(LANES),
        products=np.empty(2 * LANES * runs + 1, np.uint32),
        computed=np.empty(len(widths), np.int64),
    )


@inline
def slot(sums: Sums, level: int, lane: int) -> int:
    """Where the vector that holds a lane of a level starts."""
    return int(sums.levels[level, FIRST_SLOT] + (lane >= LANES) * sums.levels[level, WIDTH]) * PAIR


@inline
def zeros() -> Partial:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def add_product(partial: Partial, real: Vector, imag: Vector, factors: Reals, index: int) -> Partial:
    """Add a complex product, as four sums so that no multiply-add waits for another."""
    other_real, other_imag = load(factors, index), load(factors, index + LANES)
    return (
        multiply_add(real, other_real, partial[0]),
        multiply_add(imag, other_imag, partial[1]),
        multiply_add(real, other_imag, partial[2]),
        multiply_add(imag, other_real, partial[3]),
    )
