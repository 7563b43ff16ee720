"""The value of an output state as a sum of permanents, and how that sum is cut into boxes.

The value is a probability or an amplitude. With Glynn's formula (glynn.py) for each permanent, it is

    the sum over the cases of F(the sum over the terms of factor * the sum over the outer points of Glynn's products)

where F squares the modulus if an amplitude is to become a probability, and otherwise does nothing. So cases add as
probabilities, and terms as amplitudes. identical.py and overlapping.py say what the cases, terms and matrices are for
each kind of light, and shapes.py picks among them. A box is a range of each of the three indices. Boxes bound the
memory here, and permanents.py makes units of work of them.

A sum serves many states at once, if they have one shape: the same counts, in any modes.

An "effort" is a count of work in steps of about a nanosecond. Efforts decide which sums are taken and how they are cut
into units, so their formulas never change: checkpoints rely on them. costs.py has the fitted time of a step.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Counts, Flag, Reals
from loslap.base.counting import as_float
from loslap.engine.jobs import in_steps

from .glynn import permanents, split

BLOCK_BYTES = 2**19  # The matrices that are built at a time take about this much.

_EFFORT_PER_BLOCK = 3e4


class Box(NamedTuple):
    """A part of a sum: every combination of these cases, terms and outer points."""

    cases: range
    terms: range
    points: range


class Values(NamedTuple):
    """Results with their precision.

    values: These are amplitudes or probabilities, usually one for each state.
    errors: Each is an estimate of the absolute rounding error of its value.
    """

    values: Array
    errors: Reals

    def squared(self) -> "Values":
        """Returns the probabilities of these amplitudes, with the errors that follow from theirs."""
        size = abs(self.values)
        return Values(size * size, self.errors * (2 * size + self.errors))


class Sum(ABC):
    """A sum of permanents for the states of one shape. It depends on the light too, and holds no matrix.

    counts: counts[column] is how often each column of its matrices comes in the permanent.
    cases: The sum has this many cases.
    terms: Each case has this many terms.
    is_squared: This is True if the terms add up to an amplitude, of which the probability is wanted.
    effort_per_entry: Building one entry of a matrix takes this effort.
    """

    counts: Counts
    cases: int = 1
    terms: int = 1
    is_squared: bool = False
    effort_per_entry: float = 3

    @abstractmethod
    def matrices(self, rows: Complexes, lost: Complexes, cases: range, terms: range) -> tuple[Complexes, Array]:
        """Returns matrices[state, case, term, row, column], and the factor on each one's Per / sqrt(counts!).

        rows[state, occupied mode, input column] has the amplitudes to each state's detectors, in the order of the
        shape. `lost` is the Gram matrix of what the inputs lose. The factors need only broadcast to
        [state, case, term].
        """

    @cached_property
    def whole(self) -> Box:
        """The box that holds the whole sum."""
        return Box(range(self.cases), range(self.terms), range(split(self.counts).outer_points))

    @cached_property
    def entries(self) -> int:
        """About how many numbers are computed to build one matrix."""
        return (sum(self.counts) + 2) * (len(self.counts) + 2)

    @cached_property
    def effort(self) -> float:
        """The effort of the whole sum for one state."""
        building = self.entries * (self.effort_per_entry + 16 * _EFFORT_PER_BLOCK / BLOCK_BYTES)
        return as_float(self.cases * self.terms) * (split(self.counts).effort + building)

    def is_open(self, box: Box) -> bool:
        """Returns whether the box holds only a part of an amplitude, which cannot be squared yet."""
        return self.is_squared and box[1:] != self.whole[1:]

    def evaluate(self, rows: Complexes, lost: Complexes, box: Box, stop: Flag) -> Values:
        """Returns what a box adds to the value of each state, or to its amplitude if the box is open.

        `rows` and `lost` are as in `matrices`. The matrices are built in blocks of about BLOCK_BYTES. The errors of
        different terms are independent, so they add in quadrature.
        """
        most = max(1, BLOCK_BYTES // (16 * self.entries))
        total = Values(np.zeros(len(rows), np.complex128), np.zeros(len(rows)))
        for states, cases in boxes((range(len(rows)), box.cases), most // len(box.terms)):
            some = slice(states.start, states.stop)
            sums = 0j
            errors = 0.0
            for (terms,) in boxes((box.terms,), most):
                if stop[0]:
                    return total
                matrices, factors = self.matrices(rows[some], lost, cases, terms)
                sizes = matrices.shape[:3]
                found = permanents(matrices.reshape(prod(sizes), *matrices.shape[3:]), self.counts, box.points, stop)
                sums += (found[0].reshape(sizes) * factors).sum(axis=2)
                own = np.hypot.reduce(found[1].reshape(sizes) * abs(factors), axis=2)
                errors = np.hypot(errors, own)
            each = Values(np.asarray(sums), np.asarray(errors))
            each = each.squared() if self.is_squared and not self.is_open(box) else each
            total.values[some] += each.values.sum(axis=1)
            total.errors[some] += each.errors.sum(axis=1)
        return total


def boxes(ranges: Sequence[range], most: int) -> Iterator[tuple[range, ...]]:
    """Cut a product of ranges into boxes of at most `most` entries, or else of one, and yield them in order.

    Later ranges stay whole where they can. One is cut only in boxes that have a single index of each earlier range.
    """
    first, *others = ranges
    inner = prod(each.stop - each.start for each in others)
    for own in in_steps(first, max(1, most // inner)):
        if others and inner > most:
            yield from ((own, *rest) for rest in boxes(others, most))
        else:
            yield own, *others
