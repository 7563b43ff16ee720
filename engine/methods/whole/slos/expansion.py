"""SLOS: multiply out the input photons' linear forms, one at a time. An amplitude is a coefficient times sqrt(s!/t!).

Under a mask, which fixes the counts of the first modes, each degree in the other, free modes has a polynomial for
every submask. The last of them all is never stored: it goes straight to the output.

Any number of threads can run one expansion. Each goes through the same list of pieces, and does those that it is the
first to claim. No sum spans two pieces, so the digits do not depend on who does which.
"""

import time
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Flag, Integers, Reals
from loslap.base.lowering import inline, kernel
from loslap.base.simd import LANES, add_to_counter, claim, is_raised, read_counter

from .layout import Layout
from .product import Masked, Output, Step, multiply_rows
from .sizes import HEIGHT, level_doubles, scratch_doubles, submasks

NOTHING = np.empty(0)

_CLAIMED, _DONE, _TERMS = 0, 8, 16  # The shared counters, each on a cache line of its own.
_PIECE_STATES = 2**13
_PAGE, _HUGE_PAGE = 2**9, 2**18  # In doubles.
_SPINS = 10**6  # Under a millisecond. A longer wait means that the awaited thread has lost its core.


class Levels(NamedTuple):
    """What the threads of one expansion share."""

    forms: Complexes  # [photons so far, mode]
    mask: Integers
    layout: Layout  # Of the free modes, and the photons that the mask leaves them.
    last_but_one: Reals  # Holds that degree in the end, and on the way every second one before it.
    others: Reals


class Stage(NamedTuple):
    """Some consecutive degrees."""

    first: int
    end: int
    rows: Integers  # [first or end, head's degree]: the part of each block that is wanted of the last degree.
    output: Output
    counters: Integers

    @property
    def flops(self) -> int:
        return 2 * int(self.counters[_TERMS])


def new_levels(forms: Complexes, mask: Integers, layout: Layout, unused: Reals = NOTHING) -> Levels:
    """`unused` is an array that is free until the last degree. Fresh memory costs about as much as the arithmetic."""
    last_but_one, others = level_doubles(layout.photons, forms.shape[1] - len(mask), submasks(mask.tolist()))
    return Levels(forms, mask, layout, _aligned(last_but_one), _aligned(others, unused))


def new_stage(layout: Layout, degrees: range, output: Output, rows: Integers | None = None) -> Stage:
    if rows is None:
        rows = np.zeros((2, layout.photons + 1), np.int64)
        rows[1] = layout.heads.states
    return Stage(degrees.start, degrees.stop, rows, output, np.zeros(_TERMS + 1, np.int64))


def work_on(levels: Levels, stage: Stage, stop: Flag, is_shared: bool = False) -> float:
    """Returns, with the probability that this thread put out, when the stage is complete or `stop` is raised."""
    photons, masked = levels.layout.photons, len(levels.mask)
    scratch = _aligned(scratch_doubles(photons, levels.forms.shape[1] - masked))
    terms, total = Masked(0, np.empty(masked, np.complex128), np.empty(masked, np.int64)), 0.0
    while True:
        is_complete, probability = _expand(levels, stage, terms, scratch, stop, is_shared)
        total += probability
        if is_complete or stop[0]:
            return total
        time.sleep(1e-4)


def _aligned(size: int, unused: Reals = NOTHING) -> Reals:
    """It starts on a cache line, since a vector that straddles two costs two loads."""
    spare = unused if len(unused) >= size + 8 else np.empty(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size]


@kernel
def _expand(
    levels: Levels, stage: Stage, terms: Masked, scratch: Reals, stop: Flag, is_shared: bool
) -> tuple[bool, float]:
    """Returns whether the stage is complete. If not, another call takes up where this one ended."""
    heads, tails, counters = levels.layout.heads, levels.layout.tails, stage.counters
    piece, total = 0, 0.0
    if is_shared and stage.first == 0:
        piece = _touch_pages(stage.output.probabilities, counters, _touch_pages(levels.last_but_one, counters, 0))
    for degree in range(stage.first, stage.end):
        if not _await(counters, piece):
            return False, total
        is_last = degree == len(heads.states) - 1
        for in_head in range(degree + 1):
            start, end = (stage.rows[0, in_head], stage.rows[1, in_head]) if is_last else (0, heads.states[in_head])
            height = HEIGHT * (1 + _PIECE_STATES // (HEIGHT * max(LANES, tails.states[degree - in_head])))
            for first in range(start, end, height):
                if is_raised(stop):
                    return False, total
                if claim(counters, _CLAIMED, piece):
                    rows = first, min(first + height, end)
                    total += _do_piece(levels, stage, degree, in_head, rows, terms, scratch, stop)
                    add_to_counter(counters, _DONE, 1)
                piece += 1
    return _await(counters, piece), total


@inline
def _touch_pages(values: Reals, counters: Integers, piece: int) -> int:
    """Share out the first writes. Threads that work side by side would both wait for each page to be cleared."""
    for first in range(0, len(values), _HUGE_PAGE):
        if claim(counters, _CLAIMED, piece):
            for index in range(first, min(first + _HUGE_PAGE, len(values)), _PAGE):
                values[index] = 0.0
            add_to_counter(counters, _DONE, 1)
        piece += 1
    return piece


@inline
def _await(counters: Integers, pieces: int) -> bool:
    spins = 0
    while read_counter(counters, _DONE) < pieces and spins < _SPINS:
        spins += 1
    return spins < _SPINS


@inline
def _do_piece(
    levels: Levels,
    stage: Stage,
    degree: int,
    in_head: int,
    rows: tuple[int, int],
    terms: Masked,
    scratch: Reals,
    stop: Flag,
) -> float:
    """Some rows of one block, for each submask."""
    layout, mask = levels.layout, levels.mask
    is_odd = (len(layout.blocks) - 1 - degree) % 2
    product, factor = (levels.last_but_one, levels.others) if is_odd else (levels.others, levels.last_but_one)
    size, factor_size = layout.blocks[degree, degree + 1], layout.blocks[degree - 1, degree] if degree else 0
    submask, done, total = 0, 0, 0.0
    while True:
        level, count, stride = degree, 0, 1
        for mode in range(len(mask)):
            level += submask // stride % (mask[mode] + 1)
            stride *= mask[mode] + 1
        last, stride = stride - 1, 1
        for mode in range(len(mask)):
            if submask // stride % (mask[mode] + 1):
                terms.weight[count], terms.start[count] = levels.forms[level, mode], (submask - stride) * size
                count += 1
            stride *= mask[mode] + 1
        form, is_last = levels.forms[level, len(mask) :], level == len(levels.forms) - 1
        step = Step(form, degree, 1.0 * (level == 0), factor, submask * factor_size, product, submask * size, is_last)
        masked = Masked(count, terms.weight, terms.start)
        for first in range(rows[0], rows[1], HEIGHT):
            height = min(HEIGHT, rows[1] - first)
            added, probability = multiply_rows(layout, step, masked, in_head, first, height, stage.output, scratch)
            done, total = done + added, total + probability
        if submask == last or is_raised(stop):
            add_to_counter(stage.counters, _TERMS, done)
            return total
        submask += 1
