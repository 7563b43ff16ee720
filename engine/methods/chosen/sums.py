"""The value of a state as a sum of permanents, and cutting that sum into boxes.

Three indices run over it: cases, which add as probabilities; terms, which add as amplitudes; and the outer points of
Glynn's formula. All that follows serves many states at once, if they have one shape: the same counts in any modes.

An "effort" is a count of work in steps of about a nanosecond. Efforts decide which sums are taken and how they are cut
into units, so their formulas never change: checkpoints rely on them. `costs.py` has the fitted time of a step.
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

BLOCK_BYTES = 2**19  # Of the matrices that are built at a time.

_EFFORT_PER_BLOCK = 3e4


class Box(NamedTuple):
    cases: range
    terms: range
    points: range


class Values(NamedTuple):
    values: Array
    errors: Reals

    def squared(self) -> "Values":
        size = abs(self.values)
        return Values(size * size, self.errors * (2 * size + self.errors))


class Sum(ABC):
    """It depends on the light and on the shape, and holds no matrix."""

    counts: Counts  # How often each column of its matrices comes.
    cases: int = 1
    terms: int = 1
    is_squared: bool = False  # Whether the terms add up to an amplitude, of which the probability is wanted.
    effort_per_entry: float = 3  # To build its matrices.

    @abstractmethod
    def matrices(self, rows: Complexes, lost: Complexes, cases: range, terms: range) -> tuple[Complexes, Array]:
        """Matrices [state, case, term, row, column], and for each the factor of its Per / sqrt(counts!).

        rows[state] has the rows of the occupied modes, in the order of the shape. `lost` is `Experiment.lost`.
        """

    @cached_property
    def whole(self) -> Box:
        return Box(range(self.cases), range(self.terms), range(split(self.counts).outer_points))

    @cached_property
    def entries(self) -> int:
        """About those that one matrix takes to build."""
        return (sum(self.counts) + 2) * (len(self.counts) + 2)

    @cached_property
    def effort(self) -> float:
        """For one state."""
        building = self.entries * (self.effort_per_entry + 16 * _EFFORT_PER_BLOCK / BLOCK_BYTES)
        return as_float(self.cases * self.terms) * (split(self.counts).effort + building)

    def is_open(self, box: Box) -> bool:
        """Whether the box holds only a part of an amplitude, which cannot be squared yet."""
        return self.is_squared and box[1:] != self.whole[1:]

    def evaluate(self, rows: Complexes, lost: Complexes, box: Box, stop: Flag) -> Values:
        """What a box adds to the value of each state, or to its amplitude if the box is open."""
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
                errors = np.hypot(errors, own)  # Those of different terms are independent.
            each = Values(np.asarray(sums), np.asarray(errors))
            each = each.squared() if self.is_squared and not self.is_open(box) else each
            total.values[some] += each.values.sum(axis=1)
            total.errors[some] += each.errors.sum(axis=1)
        return total


def boxes(ranges: Sequence[range], most: int) -> Iterator[tuple[range, ...]]:
    """Cut a product of ranges into boxes of at most so many entries, or else of one. Later ranges stay whole."""
    first, *others = ranges
    inner = prod(each.stop - each.start for each in others)
    for own in in_steps(first, max(1, most // inner)):
        if others and inner > most:
            yield from ((own, *rest) for rest in boxes(others, most))
        else:
            yield own, *others
