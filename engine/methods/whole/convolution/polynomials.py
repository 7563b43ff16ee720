"""The arithmetic of distributions as polynomials: the probability of a state s is the coefficient of y^s.

Photons that do not interfere multiply their polynomials, and a lone photon is a linear form. distribution.py builds
everything from the two products here:

    by a form:        out[s + one photon in mode i] += form[i] * source[s]
    by a polynomial:  out[s + t] += one[s] * other[t]

States are numbered level by level, where a level is a number of photons, and children[s, i] is the number of s with one
more photon in mode i, or 0 if that is out of bounds (monomials.py). The kernels cast indices to unsigned integers, for
which Numba leaves out its test for a negative index.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Flag, Integers, Reals
from loslap.base.compiled import inline, kernel
from loslap.base.simd import is_raised
from loslap.engine.jobs import Work

from .horner import Chances, horner_steps, overlap
from .monomials import Monomials, Numbers

_BUNDLE = 256  # A bundle has so many states. What they touch stays in the nearest cache.


class Abandoned(Exception):
    """The work's stop flag was raised."""


def check(work: Work) -> None:
    """Raise Abandoned if the work was stopped."""
    if work.stop[0]:
        raise Abandoned


class Polynomials(NamedTuple):
    """Several polynomials over the same states lie side by side.

    levels: They have terms for these photon numbers.
    values: values[state, polynomial] is a coefficient, with states counted from the first of those levels.
    first: A fold reads the polynomials from this number on. The width of its result says how many.
    """

    levels: range
    values: Reals
    first: int = 0


class FlatPolynomial(NamedTuple):
    """The kernels take one polynomial in this form: values[i] is the coefficient of the state numbered first + i."""

    values: Reals
    first: np.uint64


class Bundle(NamedTuple):
    """A bundle holds neighbouring terms of a polynomial while they gain the photons of a state of the other factor.

    Row k has them with k more photons, without those that have left the bounds.

    states: states[k, index] is the number of a term's state.
    values: values[k, index] is its coefficient.
    sizes: sizes[k] is the number of terms in the row.
    """

    states: NDArray[np.uint64]
    values: Reals
    sizes: Integers


class Algebra:
    """Computes sums and products, and drops whatever leaves the monomials, or the levels of the result.

    starts[level] is the number of the level's first state. Multiply-adds go into the tally of `work`.
    """

    def __init__(self, monomials: Monomials, starts: tuple[int, ...], work: Work) -> None:
        self.monomials, self.starts, self.work = monomials, starts, work

    def zeros(self, levels: range, width: int = 1) -> Polynomials:
        return Polynomials(levels, np.zeros((self.starts[levels.stop] - self.starts[levels.start], width)))

    def fold(
        self, parts: Sequence[Polynomials | None], chances: Chances, form: Reals, levels: range, width: int
    ) -> Polynomials:
        """Returns the sum over c and l of chances[c][l] * form^l * parts[c], over `levels`, by the steps of horner.py.

        It does so for `width` polynomials side by side. A part that is None is 0.
        """
        sources: dict[int | None, Polynomials] = {index: part for index, part in enumerate(parts) if part}
        part_levels = tuple(part and part.levels for part in parts)
        for needed, summands, times_form in horner_steps(self.starts, part_levels, chances, levels):
            out, stop, done = self.zeros(needed, width), self.work.stop, 0
            for part, factor, rows, target in summands:
                _add(sources[part].values[rows], sources[part].first, factor, out.values[target], stop)
                done += width * (rows.stop - rows.start)
            if times_form:
                part, factor, rows, states = times_form
                children, start = self.monomials.children[states], self.starts[needed.start]
                product = sources[part].values[rows], sources[part].first, factor * form
                done += _add_photon(children, *product, out.values, start, stop)
                del product
            sources[None] = out
            self._count(done)
        return out

    def product(self, one: Polynomials, other: Polynomials, levels: range) -> Polynomials:
        """Returns the product of two single polynomials, over `levels`.

        The factor that reaches the higher level goes in bundles, so that the paths to the other's states are short.
        """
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
        """Returns a view of the coefficients of some of a single polynomial's levels."""
        offset = self.starts[polynomial.levels.start]
        first, end = self.starts[levels.start], self.starts[levels.stop]
        return FlatPolynomial(polynomial.values[first - offset : end - offset].ravel(), np.uint64(first))

    def _count(self, multiply_adds: int) -> None:
        """Add to the tally, and raise Abandoned if the work was stopped."""
        self.work.tally.flops += 2 * multiply_adds
        check(self.work)


@kernel
def _add(source: Reals, first: int, factor: float, out: Reals, stop: Flag) -> None:
    """Add `factor` times the columns of `source` from `first` on to `out`."""
    for row in range(len(out)):
        for column in range(np.uint64(out.shape[1])):
            out[row, column] += factor * source[row, np.uint64(first) + column]
        if is_raised(stop):
            return


@kernel
def _add_photon(children: Numbers, source: Reals, first: int, form: Reals, out: Reals, start: int, stop: Flag) -> int:
    """Add `form` times the columns of `source` from `first` on to `out`, and return the number of multiply-adds.

    `children` has a row for each row of `source`. Row 0 of `out` is the state numbered `start`.
    """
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
    """Add the product of `one` and `other` to `out`, and return the number of multiply-adds.

    No table has the number of s + t. So the loop goes depth first through the states t of up to `depth` photons, with
    their modes ascending, and takes a bundle of the states s along: each photon that t gains is added to all of them.
    """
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
    """Fill the bundle's next row with row `level` plus a photon in `mode`, and return whether any term is left.

    Every term is written, but the size grows only for those in bounds, which drops the others without a branch.
    """
    size, here, below = np.uint64(0), np.uint64(level), np.uint64(level + 1)
    for index in range(np.uint64(bundle.sizes[level])):
        child = children[bundle.states[here, index], np.uint64(mode)]
        bundle.states[below, size], bundle.values[below, size] = child, bundle.values[here, index]
        size += np.uint64(child != 0)
    bundle.sizes[below] = size
    return bool(size)


@inline
def _add_bundle(bundle: Bundle, level: int, other: FlatPolynomial, state: np.uint64, out: FlatPolynomial) -> int:
    """Add the bundle's row `level`, times the coefficient of `state` in `other`, to `out`. Returns the terms added.

    A state below the first of `other` only leads to its states, and adds nothing.
    """
    if state < other.first:
        return 0
    factor, here = other.values[state - other.first], np.uint64(level)
    for index in range(np.uint64(bundle.sizes[level])):
        out.values[bundle.states[here, index] - out.first] += factor * bundle.values[here, index]
    return int(bundle.sizes[level])
