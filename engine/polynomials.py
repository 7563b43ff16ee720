"""Distributions as polynomials: the probability of a state s is the coefficient of y^s.

Photons that do not interfere multiply their polynomials. A lone photon is a linear form.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..planner.compiled import kernel
from .job import Work
from .monomials import Flag, Monomials, Numbers
from .simd import is_raised

Reals = NDArray[np.float64]


class Abandoned(Exception):
    """The work's stop flag was raised."""


class Polynomials(NamedTuple):
    """Polynomials side by side, one to a column, with a row for each state of the `levels`."""

    levels: range
    values: Reals


class Term(NamedTuple):
    """A multiple of some polynomials, from column `first` on."""

    factor: float
    polynomials: Polynomials
    first: int = 0


def overlap(one: range, other: range, shift: int = 0) -> range:
    """The levels of `one` that lie in `other` when raised by `shift`."""
    return range(max(one.start, other.start - shift), min(one.stop, other.stop - shift))


class Algebra:
    """Sums and products that drop whatever leaves the monomials, or the levels of the result."""

    def __init__(self, monomials: Monomials, starts: tuple[int, ...], work: Work) -> None:
        self.monomials, self.starts, self.work = monomials, starts, work
        self.check()

    def check(self) -> None:
        if self.work.stop[0]:
            raise Abandoned

    def zeros(self, levels: range, width: int = 1) -> Polynomials:
        return Polynomials(levels, np.zeros((self.starts[levels.stop] - self.starts[levels.start], width)))

    def rows(self, polynomials: Polynomials, levels: range) -> Reals:
        first = self.starts[polynomials.levels.start]
        return polynomials.values[self.starts[levels.start] - first : self.starts[levels.stop] - first]

    def add(self, out: Polynomials, term: Term) -> None:
        if levels := overlap(term.polynomials.levels, out.levels):
            target = self.rows(out, levels)
            _add(self.rows(term.polynomials, levels), term.first, term.factor, target, self.work.stop)
            self._count(target.size)

    def add_photon(self, out: Polynomials, term: Term, form: Reals) -> None:
        """Add the product of a term and a linear form."""
        if levels := overlap(term.polynomials.levels, out.levels, 1):
            children = self.monomials.children[self.starts[levels.start] : self.starts[levels.stop]]
            source, target = self.rows(term.polynomials, levels), (out.values, self.starts[out.levels.start])
            self._count(_add_photon(children, source, term.first, term.factor * form, *target, self.work.stop))

    def product(self, one: Polynomials, other: Polynomials, levels: range) -> Polynomials:
        """The product of two single polynomials."""
        if one.levels.stop < other.levels.stop:
            one, other = other, one
        out = self.zeros(levels)
        queue = np.empty((self.starts[other.levels.stop], 2), self.monomials.children.dtype)
        for level in one.levels:
            if added := overlap(other.levels, levels, level):
                parts = (self._placed(one, range(level, level + 1)), self._placed(other, added))
                bounds = self.starts[added.stop - 1], self._placed(out, levels)
                self._count(_add_product(self.monomials, *parts, *bounds, queue, self.work.stop))
        return out

    def _placed(self, polynomial: Polynomials, levels: range) -> tuple[Reals, int]:
        return self.rows(polynomial, levels)[:, 0].ravel(), self.starts[levels.start]

    def _count(self, multiply_adds: int) -> None:
        self.work.tally.flops += 2 * multiply_adds
        self.check()


@kernel
def _add(source: Reals, first: int, factor: float, out: Reals, stop: Flag) -> None:
    for row in range(len(out)):
        for column in range(np.uint64(out.shape[1])):
            out[row, column] += factor * source[row, np.uint64(first) + column]
        if is_raised(stop):
            return


@kernel
def _add_photon(children: Numbers, source: Reals, first: int, form: Reals, out: Reals, start: int, stop: Flag) -> int:
    done = 0
    for row in range(len(source)):
        for mode in range(len(form)):
            if children[row, mode]:
                child, factor = np.uint64(children[row, mode]) - np.uint64(start), form[mode]
                for column in range(np.uint64(out.shape[1])):
                    out[child, column] += factor * source[row, np.uint64(first) + column]
                done += out.shape[1]
        if is_raised(stop):
            break
    return done


@kernel
def _add_product(
    monomials: Monomials,
    one: tuple[Reals, int],
    other: tuple[Reals, int],
    last_level: int,
    out: tuple[Reals, int],
    queue: Numbers,
    stop: Flag,
) -> int:
    """Each polynomial comes with the number of its first state; the last level of `other` starts at `last_level`.

    For each state of `one`, the queue grows the states of `other` from the vacuum, each beside its sum with
    that state. A sum out of bounds ends its branch.
    """
    children, done = monomials.children, 0
    for row in range(len(one[0])):
        factor, head, tail = one[0][row], 0, 1
        queue[0, 0], queue[0, 1] = 0, one[1] + row
        while head < tail:
            state, total = queue[head, 0], queue[head, 1]
            head += 1
            if state >= other[1]:
                out[0][np.uint64(np.int64(total) - out[1])] += factor * other[0][np.uint64(np.int64(state) - other[1])]
                done += 1
            if state < last_level:
                for mode in range(np.uint64(monomials.move[state]), np.uint64(children.shape[1])):
                    if children[total, mode]:
                        queue[tail, 0], queue[tail, 1] = children[state, mode], children[total, mode]
                        tail += 1
        if is_raised(stop):
            break
    return done
