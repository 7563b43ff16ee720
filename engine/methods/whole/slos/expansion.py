"""The loop of SLOS: multiply out the input photons' linear forms, one at a time. worker.py sets it up and calls it.

Photon k, from input column p, has the form u_k(x) = sum_i U[i, p] x_i. For the input state t, the amplitude of an
output state s is sqrt(s! / t!) times the coefficient of x^s in the product of all forms.

A mask fixes the counts of the first modes, and the other modes are free. A submask a has at most the mask's count in
each of those modes. For each submask and each degree d in the free modes there is a polynomial P[a, d], which takes
k = |a| + d photons:

    P[a, d] = (the free modes' part of u_k) * P[a, d - 1] + the sum over the modes i in a of u_k[i] * P[a - i, d]

So two degrees are held at a time. Without a mask there is one submask, the empty one. The last polynomial of all is
never stored: it goes straight to the output.

Any number of threads can share one expansion. A piece is some rows of one block (layout.py), for every submask. Each
thread goes through the same list of pieces, does those that it is the first to claim, and waits for the others before
the next degree. No sum spans two pieces, so the digits do not depend on who does which.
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

_CLAIMED, _DONE, _TERMS = 0, 8, 16  # These index `Stage.counters`, where each has a cache line of its own.
_PIECE_STATES = 2**13
_PAGE, _HUGE_PAGE = 2**9, 2**18  # A page of memory holds so many doubles.
_SPINS = 10**6  # They take under a millisecond. A longer wait means that the awaited thread has lost its core.


class Levels(NamedTuple):
    """All threads of one expansion share this. Its last two arrays each hold one degree's polynomials, by submask.

    forms: forms[k, mode] is the form of photon k, counted from 1, with the masked modes first. Row 0 is zeros.
    mask: mask[mode] is the photons in each masked mode.
    layout: It lays out the polynomials in the free modes, up to the photons that the mask leaves them.
    last_but_one: This array holds the degree before the last, and every second degree before that.
    others: This array holds the other degrees.
    """

    forms: Complexes
    mask: Integers
    layout: Layout
    last_but_one: Reals
    others: Reals


class Stage(NamedTuple):
    """A stage is some consecutive degrees of an expansion. An output that comes in segments takes a stage for each.

    first, end: The degrees are those from `first` up to `end`.
    rows: In the last degree, only the rows from rows[0, d] up to rows[1, d] are computed of the block whose heads have
        d photons.
    output: The last degree writes its amplitudes or probabilities here.
    counters: Here the threads count the pieces that are _CLAIMED and _DONE, and their multiply-adds (_TERMS).
    """

    first: int
    end: int
    rows: Integers
    output: Output
    counters: Integers

    @property
    def flops(self) -> int:
        return 2 * int(self.counters[_TERMS])


def new_levels(forms: Complexes, mask: Integers, layout: Layout, unused: Reals = NOTHING) -> Levels:
    """Returns the arrays for an expansion, which may borrow `unused`, an array that is free until the last degree.

    Borrowing pays because fresh memory costs about as much as the arithmetic.
    """
    last_but_one, others = level_doubles(layout.photons, forms.shape[1] - len(mask), submasks(mask.tolist()))
    return Levels(forms, mask, layout, _aligned(last_but_one), _aligned(others, unused))


def new_stage(layout: Layout, degrees: range, output: Output, rows: Integers | None = None) -> Stage:
    """Returns a stage that no thread has begun. Without `rows`, it computes the whole of the last degree."""
    if rows is None:
        rows = np.zeros((2, layout.photons + 1), np.int64)
        rows[1] = layout.heads.states
    return Stage(degrees.start, degrees.stop, rows, output, np.zeros(_TERMS + 1, np.int64))


def work_on(levels: Levels, stage: Stage, stop: Flag, is_shared: bool = False) -> float:
    """Take part in a stage until it is complete or `stop` is raised, and return the probability that this put out.

    Each thread calls it, with `is_shared` if there are others. It sleeps when the kernel gives up waiting for them.
    """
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
    """Returns `size` doubles, of `unused` if it has room, that start on a cache line.

    A vector that straddles two cache lines costs two loads.
    """
    spare = unused if len(unused) >= size + 8 else np.empty(size + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + size]


@kernel
def _expand(
    levels: Levels, stage: Stage, terms: Masked, scratch: Reals, stop: Flag, is_shared: bool
) -> tuple[bool, float]:
    """Do the unclaimed pieces of a stage. Returns whether it is complete, and the probability that was put out.

    `piece` counts through the list of pieces, alike in every thread. After a long wait the call gives up, and a new
    call passes over the pieces that are already claimed. `terms` and `scratch` are this thread's scratch space.
    """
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
                    rows = range(first, min(first + height, end))
                    total += _do_piece(levels, stage, degree, in_head, rows, terms, scratch, stop)
                    add_to_counter(counters, _DONE, 1)
                piece += 1
    return _await(counters, piece), total


@inline
def _touch_pages(values: Reals, counters: Integers, piece: int) -> int:
    """Write once to each page of `values`, in pieces numbered from `piece` on, and return the next number.

    The system clears a page at its first write. Threads that work side by side would both wait for each page.
    """
    for first in range(0, len(values), _HUGE_PAGE):
        if claim(counters, _CLAIMED, piece):
            for index in range(first, min(first + _HUGE_PAGE, len(values)), _PAGE):
                values[index] = 0.0
            add_to_counter(counters, _DONE, 1)
        piece += 1
    return piece


@inline
def _await(counters: Integers, pieces: int) -> bool:
    """Spin until so many pieces are done, and return False if that takes too long."""
    spins = 0
    while read_counter(counters, _DONE) < pieces and spins < _SPINS:
        spins += 1
    return spins < _SPINS


@inline
def _do_piece(
    levels: Levels, stage: Stage, degree: int, in_head: int, rows: range, terms: Masked, scratch: Reals, stop: Flag
) -> float:
    """Compute a range of `rows` of one block for each submask, and return the probability that was put out.

    The block is that of the heads with `in_head` photons. Submasks are numbered in a mixed radix, the first mode
    quickest: a mode's count is submask // stride % (its mask + 1), and taking a photon from it subtracts its stride. So
    each P[a - i, d] is computed before P[a, d] reads it. `level` is the number k of the photon.
    """
    layout, mask = levels.layout, levels.mask
    is_odd = (len(layout.blocks) - 1 - degree) % 2
    product, factor = (levels.last_but_one, levels.others) if is_odd else (levels.others, levels.last_but_one)
    size = layout.blocks[degree, degree + 1]
    factor_size = layout.blocks[degree - 1, degree] if degree else 0
    submask, done, total = 0, 0, 0.0
    while True:
        level, count, stride = degree, 0, 1
        for mode in range(len(mask)):
            level += submask // stride % (mask[mode] + 1)
            stride *= mask[mode] + 1
        last = stride - 1
        stride = 1
        for mode in range(len(mask)):
            if submask // stride % (mask[mode] + 1):
                terms.weight[count], terms.start[count] = levels.forms[level, mode], (submask - stride) * size
                count += 1
            stride *= mask[mode] + 1
        form = levels.forms[level, len(mask) :]
        is_last = level == len(levels.forms) - 1
        step = Step(form, degree, 1.0 * (level == 0), factor, submask * factor_size, product, submask * size, is_last)
        masked = Masked(count, terms.weight, terms.start)
        for first in range(rows.start, rows.stop, HEIGHT):
            height = min(HEIGHT, rows.stop - first)
            added, probability = multiply_rows(layout, step, masked, in_head, first, height, stage.output, scratch)
            done, total = done + added, total + probability
        if submask == last or is_raised(stop):
            add_to_counter(stage.counters, _TERMS, done)
            return total
        submask += 1
