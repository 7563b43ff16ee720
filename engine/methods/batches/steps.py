"""A tape's steps, and the kernels that go through them forwards and backwards, for LANES matrices at a time.

All numbers lie in one memory, each as a complex vector with a matrix in each lane. A step goes through some rows of a
table of terms, and writes one number for each row. Its kind says what it does, with w = weights[step] * scale[row]:

    PRODUCT     target = the sum over the row's terms of source[term] * factor[term]
    ADD         target += w * that sum
    COPY        target += w * source[the row's only term]
    SQUARE      target += w * |source[the row's only term]|^2
    ADD_REAL and COPY_REAL are ADD and COPY on the real parts alone. They serve probabilities, at a third of the cost.
    CONJUGATE   target = conj(source)       INVERT   target = 1 / source       CLEAR   target = 0

The last three have no terms, and take their numbers in a run. No number is overwritten once it has been read, so going
back needs no record. gradients/products.py defines the adjoints.
"""

from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals, UInts
from loslap.base.lowering import inline
from loslap.base.pairs import (
    PAIR,
    Pair,
    add_product_at,
    clear,
    load_pair,
    plus,
    splat_pair,
    squared_plus,
    store_pair,
    times,
)
from loslap.base.simd import LANES, Vector, load, multiply_add, splat, store
from loslap.engine.methods.gradients.products import listed_sum, listed_sum_back

PRODUCT, ADD, COPY, ADD_REAL, COPY_REAL, SQUARE, CONJUGATE, INVERT, CLEAR = range(9)
KIND, SOURCE, FACTOR, TARGET, FIRST_ROW, END_ROW = range(6)  # These name the columns of `Steps.table`.


class Steps(NamedTuple):
    """Places count doubles, so each is a multiple of PAIR.

    starts: The terms of a row are those from starts[row] up to starts[row + 1].
    terms: terms[term] has its places in the source and in the factor.
    scale: scale[row] is a real factor.
    table: table[step] has its KIND, the places of its SOURCE, FACTOR and TARGET, and its range of rows.
    weights: weights[step] is a complex factor.
    """

    starts: UInts
    terms: UInts
    scale: Reals
    table: Integers
    weights: Complexes


@inline
def first_aligned(scratch: Reals) -> int:
    """Return where the scratch's first cache line starts, since a vector that straddles two costs two loads."""
    return int(-np.int64(scratch.ctypes.data) % 64 // 8)


@inline
def go_forwards(steps: Steps, memory: Reals, count: int) -> None:
    """Do the first `count` steps."""
    starts, terms, scale, table = steps.starts, steps.terms, steps.scale, steps.table
    for step in range(count):
        kind, source, factor, target = table[step, KIND], table[step, SOURCE], table[step, FACTOR], table[step, TARGET]
        first, end, weight = table[step, FIRST_ROW], table[step, END_ROW], splat_pair(steps.weights[step])
        if kind == PRODUCT:
            for row in range(first, end):
                store_pair(memory, target, LANES, listed_sum(starts, terms, row, memory, source, factor))
                target += PAIR
        elif kind <= COPY:
            for row in range(first, end):
                if kind == ADD:
                    value = listed_sum(starts, terms, row, memory, source, factor)
                else:
                    value = load_pair(memory, source + terms[starts[row], 0], LANES)
                add_product_at(memory, target, value, scaled(weight, scale[row]))
                target += PAIR
        elif kind == ADD_REAL:
            for row in range(first, end):
                total = splat(0.0)
                for term in range(starts[row], starts[row + 1]):
                    total = multiply_add(
                        load(memory, source + terms[term, 0]), load(memory, factor + terms[term, 1]), total
                    )
                _add_real(memory, target, total, weight[0] * splat(scale[row]))
                target += PAIR
        elif kind <= SQUARE:
            for row, term in enumerate(range(starts[first], starts[end])):
                place = source + terms[term, 0]
                real = (
                    load(memory, place)
                    if kind == COPY_REAL
                    else squared_plus(load_pair(memory, place, LANES), splat(0.0))
                )
                _add_real(memory, target + row * PAIR, real, weight[0] * splat(scale[first + row]))
        elif kind == CLEAR:
            clear(memory, target, target + end * PAIR)
        else:
            for place in range(0, end * PAIR, PAIR):
                real, imag = value = conjugate(load_pair(memory, source + place, LANES))
                size = squared_plus(value, splat(0.0)) if kind == INVERT else splat(1.0)
                store_pair(memory, target + place, LANES, (real / size, imag / size))


@inline
def go_backwards(steps: Steps, memory: Reals, adjoints: Reals) -> None:
    """Take the adjoints of all targets back, from the last step to the first."""
    starts, terms, scale, table = steps.starts, steps.terms, steps.scale, steps.table
    for step in range(len(table) - 1, -1, -1):
        kind, source, factor, target = table[step, KIND], table[step, SOURCE], table[step, FACTOR], table[step, TARGET]
        first, end, weight = table[step, FIRST_ROW], table[step, END_ROW], splat_pair(steps.weights[step])
        if kind == PRODUCT:
            for row in range(first, end):
                listed_sum_back(
                    starts, terms, row, memory, adjoints, source, factor, load_pair(adjoints, target, LANES)
                )
                target += PAIR
        elif kind <= COPY:
            for row in range(first, end):
                adjoint = times(load_pair(adjoints, target, LANES), scaled(weight, scale[row]))
                if kind == ADD:
                    listed_sum_back(starts, terms, row, memory, adjoints, source, factor, adjoint)
                else:
                    _add(adjoints, source + terms[starts[row], 0], adjoint)
                target += PAIR
        elif kind == ADD_REAL:
            for row in range(first, end):
                real = load(adjoints, target) * weight[0] * splat(scale[row])
                for term in range(starts[row], starts[row + 1]):
                    left, right = source + terms[term, 0], factor + terms[term, 1]
                    _add_real(adjoints, left, real, load(memory, right))
                    _add_real(adjoints, right, real, load(memory, left))
                target += PAIR
        elif kind <= SQUARE:
            for row, term in enumerate(range(starts[first], starts[end])):
                place, real = source + terms[term, 0], load(adjoints, target + row * PAIR) * splat(scale[first + row])
                if kind == COPY_REAL:
                    _add_real(adjoints, place, real, weight[0])
                else:
                    twice = (real + real) * weight[0]
                    _add_real(adjoints, place, twice, load(memory, place))
                    _add_real(adjoints, place + LANES, twice * splat(-1.0), load(memory, place + LANES))
        elif kind != CLEAR:
            for place in range(0, end * PAIR, PAIR):
                adjoint, result = load_pair(adjoints, target + place, LANES), load_pair(memory, target + place, LANES)
                slope = scaled(times(result, result), -1.0)
                _add(adjoints, source + place, conjugate(adjoint) if kind == CONJUGATE else times(adjoint, slope))


@inline
def _add(memory: Reals, place: int, pair: Pair) -> None:
    store_pair(memory, place, LANES, plus(pair, load_pair(memory, place, LANES)))


@inline
def _add_real(memory: Reals, place: int, left: Vector, right: Vector) -> None:
    store(memory, place, multiply_add(left, right, load(memory, place)))


@inline
def scaled(pair: Pair, factor: float) -> Pair:
    return pair[0] * splat(factor), pair[1] * splat(factor)


@inline
def conjugate(pair: Pair) -> Pair:
    return pair[0], splat(-1.0) * pair[1]
