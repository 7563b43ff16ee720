"""Distributions as polynomials: the probability of a state s is the coefficient of y^s.

Photons that do not interfere multiply their polynomials. A lone photon is a linear form.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Flag, Integers, Reals
from loslap.base.compiled import inline, kernel
from loslap.base.simd import is_raised
from loslap.engine.jobs.job import Work

from .horner import Chances, horner_steps, overlap
from .monomials import Monomials, Numbers

_BUNDLE = 256  # States. What they touch stays in the nearest cache.


class Abandoned(Exception):
    """The work's stop flag was raised."""


def check(work: Work) -> None:
    if work.stop[0]:
        raise Abandoned


class Polynomials(NamedTuple):
    """Polynomials side by side, one to a column, with a row for each state of the `levels`."""

    levels: range
    values: Reals


class Columns(NamedTuple):
    """Some polynomials, from column `first` on."""

    polynomials: Polynomials
    first: int = 0


class FlatPolynomial(NamedTuple):
    """One polynomial, from the state numbered `first` on."""

    values: Reals
    first: np.uint64


class Bundle(NamedTuple):
    """Neighbouring terms of a polynomial. Each row has them with one more photon, less those out of bounds."""

    states: NDArray[np.uint64]
    values: Reals
    sizes: Integers


class Algebra:
    """Sums and products that drop whatever leaves the monomials, or the levels of the result."""

    def __init__(self, monomials: Monomials, starts: tuple[int, ...], work: Work) -> None:
        self.monomials, self.starts, self.work = monomials, starts, work

    def zeros(self, levels: range, width: int = 1) -> Polynomials:
        return Polynomials(levels, np.zeros((self.starts[levels.stop] - self.starts[levels.start], width)))

    def rows(self, polynomials: Polynomials, levels: range) -> Reals:
        first = self.starts[polynomials.levels.start]
        return polynomials.values[self.starts[levels.start] - first : self.starts[levels.stop] - first]

    def fold(
        self, parts: Sequence[Columns | None], chances: Chances, form: Reals, levels: range, width: int
    ) -> Polynomials:
        """The sum of chances[c][l] * form^l * parts[c]."""
        sources: dict[int | None, Columns] = {index: part for index, part in enumerate(parts) if part}
        part_levels = tuple(part and part.polynomials.levels for part in parts)
        for needed, summands, times_form in horner_steps(self.starts, part_levels, chances, levels):
            out, stop, done = self.zeros(needed, width), self.work.stop, 0
            for part, factor, rows, target in summands:
                _add(sources[part].polynomials.values[rows], sources[part].first, factor, out.values[target], stop)
                done += width * (rows.stop - rows.start)
            if times_form:
                part, factor, rows, states = times_form
                product = sources[part].polynomials.values[rows], sources[part].first, factor * form
                done += _add_photon(
                    self.monomials.children[states], *product, out.values, self.starts[needed.start], stop
                )
                del product
            sources[None] = Columns(out)
            self._count(done)
        return out

    def product(self, one: Polynomials, other: Polynomials, levels: range) -> Polynomials:
        """The product of two single polynomials."""
        if one.levels.stop < other.levels.stop:
            one, other = other, one
        out = self.zeros(levels)
        shape = other.levels.stop, _BUNDLE
        bundle = Bundle(np.empty(shape, np.uint64), np.empty(shape), np.empty(shape[0], np.int64))
        for level in one.levels:
            if added := overlap(other.levels, levels, level):
                factors = self._flat(one, range(level, level + 1)), self._flat(other, added), added.stop - 1
                self._count(_add_product(self.monomials, *factors, self._flat(out, levels), bundle, self.work.stop))
        return out

    def _flat(self, polynomial: Polynomials, levels: range) -> FlatPolynomial:
        return FlatPolynomial(self.rows(polynomial, levels).ravel(), np.uint64(self.starts[levels.start]))

    def _count(self, multiply_adds: int) -> None:
        self.work.tally.flops += 2 * multiply_adds
        check(self.work)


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
    one: FlatPolynomial,
    other: FlatPolynomial,
    depth: int,
    out: FlatPolynomial,
    bundle: Bundle,
    stop: Flag,
) -> int:
    """Take `one`, a bundle at a time, along the paths from the vacuum to the states of `other`, up to `depth`."""
    done = 0
    for first in range(0, len(one.values), _BUNDLE):
        bundle.sizes[0] = min(_BUNDLE, len(one.values) - first)
        for index in range(bundle.sizes[0]):
            bundle.states[0, index] = np.int64(one.first) + first + index
            bundle.values[0, index] = one.values[first + index]
        state, level, mode = np.uint64(0), 0, 0
        done += _add_bundle(bundle, level, other, state, out)
        while not is_raised(stop):
            if level < depth and mode < monomials.children.shape[1]:
                if monomials.children[state, mode] and _move_bundle(bundle, level, monomials.children, mode):
                    state, level = np.uint64(monomials.children[state, mode]), level + 1
                    done += _add_bundle(bundle, level, other, state, out)
                else:
                    mode += 1
            elif level:
                state, level, mode = np.uint64(monomials.parent[state]), level - 1, int(monomials.move[state]) + 1
            else:
                break
    return done


@inline
def _move_bundle(bundle: Bundle, level: int, children: Numbers, mode: int) -> bool:
    size, here, below = np.uint64(0), np.uint64(level), np.uint64(level + 1)
    for index in range(np.uint64(bundle.sizes[level])):
        child = children[bundle.states[here, index], np.uint64(mode)]
        bundle.states[below, size], bundle.values[below, size] = child, bundle.values[here, index]
        size += np.uint64(child != 0)
    bundle.sizes[below] = size
    return bool(size)


@inline
def _add_bundle(bundle: Bundle, level: int, other: FlatPolynomial, state: np.uint64, out: FlatPolynomial) -> int:
    if state < other.first:
        return 0
    factor, here = other.values[state - other.first], np.uint64(level)
    for index in range(np.uint64(bundle.sizes[level])):
        out.values[bundle.states[here, index] - out.first] += factor * bundle.values[here, index]
    return int(bundle.sizes[level])
