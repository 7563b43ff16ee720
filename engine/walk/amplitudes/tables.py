"""The tables that tell the kernel of evaluate.py what to sum.

The step is child[J] = the sum over p of U[i, p] * parent[J - p], and coefficients.py lists its terms. kind.py calls
`tables_for` once for each region, to turn them into offsets that the kernel can use as they are.

`Lanes.coefficients` is divided into slots. A slot is one pair (base/pairs.py), and holds one coefficient of
LANES nodes. A level has a slot for each coefficient of its first vector of nodes, then as many for a second.
"""

from itertools import accumulate, pairwise
from operator import mul
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Integers, Reals, UInts
from loslap.base.lowering import inline
from loslap.base.pairs import PAIR
from loslap.base.simd import LANES
from loslap.engine.walk.rules import Region

from .coefficients import Coefficients

WIDTH, ROW_LENGTH, VECTORS, FIRST_TERM, FIRST_SLOT, FIRST_WEIGHT = range(6)  # These index `Tables.levels`.

COPIES_PARENTS = LANES == 4  # Short of AVX-512, a shuffle can cost two multiply-adds or more.

_NARROW = 2**11  # A wider level holds one vector of nodes, not two, to spare the cache and memory.


class Tables(NamedTuple):
    """The terms and weights of all levels of a region lie end to end. Level 0 is the region's root.

    levels: levels[level] has the coefficients of a node (WIDTH), the terms of each (ROW_LENGTH), how many vectors of
        nodes the level holds (VECTORS), and the level's FIRST_TERM, FIRST_SLOT and FIRST_WEIGHT.
    terms: terms[2 * term] is the offset of parent[J - p] from the start of the parents' vector, and terms[2 * term + 1]
        that of column p in `Lanes.rows`. Both count doubles.
    weight: weight[FIRST_WEIGHT + J] is as in `Coefficients.weights`, or 0 on a level without output states.
    first_copy: The shuffled copies of one level's parents go to the slots from this one on, after all levels.
    """

    levels: Integers
    terms: UInts
    weight: Reals
    first_copy: int


def slots_of(widths: list[int]) -> list[int]:
    """Returns the slots of each level, given the coefficients of its nodes."""
    return [width * (2 if width <= _NARROW else 1) for width in widths]


def all_slots(widths: list[int]) -> int:
    """Returns the slots of all levels, and of the two copies of the widest parents that are ever copied."""
    copied = [above for above, width in pairwise(widths) if width <= _NARROW and COPIES_PARENTS]
    return sum(slots_of(widths)) + 2 * max(copied, default=0)


def tables_for(coefficients: Coefficients, region: Region) -> Tables:
    """Returns the tables for the levels below a region's root, which is at level `region.placed` of `coefficients`."""
    most, placed = region.space.most, region.placed
    widths = coefficients.widths[placed:]
    lengths = [0, *map(coefficients.row_length, range(placed + 1, most + 1))]
    slots = slots_of(widths)
    firsts = [list(accumulate(sizes, initial=0)) for sizes in (map(mul, widths, lengths), slots, widths)]
    vectors = [slot_count // width for slot_count, width in zip(slots, widths, strict=True)]
    levels = np.array(list(zip(widths, lengths, vectors, *firsts, strict=False)), np.int64)

    terms, weight = np.empty((firsts[0][-1], 2), np.uint32), np.zeros(sum(widths))
    done = 0
    for level in range(placed + 1, most + 1):
        for source, column in coefficients.terms(level):
            terms[done : done + source.size, 0] = source.ravel() * PAIR
            terms[done : done + source.size, 1] = column.ravel() * np.uint32(2 * PAIR)
            done += source.size
    for level in range(region.first_kept, region.depth + 1):
        weight[firsts[2][level] : firsts[2][level + 1]] = coefficients.weights(placed + level)
    return Tables(levels, terms.ravel(), weight, sum(slots))


@inline
def slot(tables: Tables, level: int, lane: int) -> int:
    """Returns where the vector that holds a lane of a level starts in `Lanes.coefficients`, counted in doubles."""
    return int(tables.levels[level, FIRST_SLOT] + (lane >= LANES) * tables.levels[level, WIDTH]) * PAIR
