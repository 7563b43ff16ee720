"""The tables that tell the kernels what to sum, and the complex vectors that they sum."""

from itertools import accumulate, pairwise
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Integers, Reals
from loslap.base.lowering import inline
from loslap.base.pairs import Pair, load_pair
from loslap.base.simd import LANES, Vector, multiply_add, splat
from loslap.engine.walk.lanes import PAIR
from loslap.engine.walk.rules import Region

from .coefficients import Coefficients

DotProduct = tuple[Vector, Vector, Vector, Vector]  # The four sums of a complex dot product.

WIDTH, ROW_LENGTH, VECTORS, FIRST_TERM, FIRST_SLOT, FIRST_WEIGHT = range(6)  # The columns of `Tables.levels`.

COPIES_PARENTS = LANES == 4  # Short of AVX-512, a shuffle can cost two multiply-adds or more.

_NARROW = 2**11  # A wider level holds one vector of nodes, not two, to spare the cache and memory.


class Tables(NamedTuple):
    """The terms of every level of a walk, end to end."""

    levels: Integers
    terms: NDArray[np.uint32]  # Two offsets for each: into the parents, and into `Lanes.rows`.
    weight: Reals  # Per coefficient: sqrt(J! * the chance that J is the input).
    first_copy: int  # The slot after all levels, where the shuffled copies of one level's parents go.


def slots_of(widths: list[int]) -> list[int]:
    return [width * (2 if width <= _NARROW else 1) for width in widths]


def all_slots(widths: list[int]) -> int:
    copied = [above for above, width in pairwise(widths) if width <= _NARROW and COPIES_PARENTS]
    return sum(slots_of(widths)) + 2 * max(copied, default=0)


def tables_for(coefficients: Coefficients, region: Region) -> Tables:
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
    """Where the vector that holds a lane of a level starts."""
    return int(tables.levels[level, FIRST_SLOT] + (lane >= LANES) * tables.levels[level, WIDTH]) * PAIR


@inline
def zeros() -> DotProduct:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def add_product(sums: DotProduct, pair: Pair, factors: Reals, index: int) -> DotProduct:
    """Add a complex product, as four sums so that no multiply-add waits for another."""
    (real, imag), (other_real, other_imag) = pair, load_pair(factors, index, LANES)
    return (
        multiply_add(real, other_real, sums[0]),
        multiply_add(imag, other_imag, sums[1]),
        multiply_add(real, other_imag, sums[2]),
        multiply_add(imag, other_real, sums[3]),
    )
