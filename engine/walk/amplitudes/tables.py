"""The tables that tell the kernels what to sum, and the complex vectors that they sum."""

from itertools import accumulate
from operator import mul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.lowering import inline
from loslap.base.simd import LANES, Vector, load, multiply_add, splat
from loslap.engine.model.experiment import Reals
from loslap.engine.walk.lanes import PAIR
from loslap.engine.walk.rules import Region

from .coefficients import Coefficients

DotProduct = tuple[Vector, Vector, Vector, Vector]  # The four sums of a complex dot product.

WIDTH, ROW_LENGTH, VECTORS, FIRST_TERM, FIRST_SLOT, FIRST_WEIGHT = range(6)  # The columns of `Tables.levels`.

_NARROW = 2**11  # A wider level holds one vector of nodes, not two, to spare the cache and memory.


class Tables(NamedTuple):
    """The terms of every level of a walk, end to end."""

    levels: NDArray[np.int64]
    terms: NDArray[np.int64]  # Offsets: into `Lanes.rows` in the high half, into the parents in the low half.
    weight: Reals  # Per coefficient: sqrt(J! * the chance that J is the input).


def slots_of(widths: list[int]) -> list[int]:
    return [width * (2 if width <= _NARROW else 1) for width in widths]


def tables_for(coefficients: Coefficients, region: Region) -> Tables:
    most, placed = region.space.most, region.placed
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
        weight[firsts[2][level] : firsts[2][level + 1]] = coefficients.weights(placed + level)
    return Tables(levels, terms, weight)


@inline
def slot(tables: Tables, level: int, lane: int) -> int:
    """Where the vector that holds a lane of a level starts."""
    return int(tables.levels[level, FIRST_SLOT] + (lane >= LANES) * tables.levels[level, WIDTH]) * PAIR


@inline
def zeros() -> DotProduct:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def add_product(sums: DotProduct, real: Vector, imag: Vector, factors: Reals, index: int) -> DotProduct:
    """Add a complex product, as four sums so that no multiply-add waits for another."""
    other_real, other_imag = load(factors, index), load(factors, index + LANES)
    return (
        multiply_add(real, other_real, sums[0]),
        multiply_add(imag, other_imag, sums[1]),
        multiply_add(real, other_imag, sums[2]),
        multiply_add(imag, other_real, sums[3]),
    )
