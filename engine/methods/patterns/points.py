"""The points y at which the generating function G(y) = sum of p(s) y^s is taken, and how its values become an answer.

method.py picks a kind of `Points`: the `Grid` of this file, or the `Subsets` of subsets.py. The job of jobs.py goes
through the points by their numbers. It asks `listed` for their y, evaluates G there, and gives the values to `partial`.

axes.py defines the axes, what they show, and the cells of modes that share a y. On an axis that counts photons, G is
taken at the roots of unity, and an inverse Fourier transform gives the probability of each count. On an axis for a
click it is taken at 0 and 1: G(0) is the chance of no click, and G(1) - G(0) that of a click. Every y may also be
multiplied by a radius (radius.py). Each value carries a variance, which is the square of its estimated error.
"""

from abc import abstractmethod
from math import comb, prod
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.engine.questions import PartialAnswer, Reduction

from .axes import Axes, digits_of
from .function import Problem
from .radius import total_radius
from .reading import Asked, answer_from_table


class Points(Reduction):
    """Numbered points. A unit's partial answer is some rows of the total, and the values and variances to add there.

    Checkpoints hold the name of each subclass, so those names never change.

    count: There are this many points.
    needed: G is evaluated at this many of them.
    effort: Listing them and reading the answer takes this effort, as jobs.py defines it.
    memory: The total and the answer take this many bytes.
    radii: These are the factors on y, which `prepare` sets. They help to name the points in a checkpoint.
    """

    count: int
    needed: int
    effort: float
    memory: int
    radii: Reals

    def __init__(self, question: Asked, axes: Axes) -> None:
        self.question, self.axes = question, axes

    def prepare(self, problem: Problem) -> None:
        """Settle all that depends on the matrix. This is done once, so that all workers agree on it."""
        self.problem = problem

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        rows, *sums = partial
        with np.errstate(all="ignore"):  # An overflow is reported with the answer.
            for whole, more in zip(total, sums, strict=True):
                whole[rows] += more
        return total

    @abstractmethod
    def listed(self, numbers: Integers) -> tuple[Integers, Complexes]:
        """Returns those of these numbers whose points are needed, and y[cell, point] for them."""

    @abstractmethod
    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer:
        """Returns the partial answer for these values of G, at the points with these numbers."""

    def _unscaled(self, shown: Any, radius: float) -> Any:
        """Returns radius^-k, which undoes the radius, for the k photons that there are where the axes show `shown`."""
        if self.axes.total is None or radius == 1:
            return 1.0
        return radius ** -np.clip(self.axes.total.of(shown), 0, self.axes.most)


class Grid(Points):
    """Every point of the axes, which gives all patterns at once. The total holds G at each point.

    G(conj y) = conj G(y), so half of the last counting axis is left out.
    """

    def __init__(self, question: Asked, axes: Axes) -> None:
        super().__init__(question, axes)
        clicks, entries = axes.asked_clicks, prod(axes.shape)
        self.count = prod(axes.halved)
        self.needed = (self.count >> clicks) * sum(comb(clicks, lit) for lit in range(question.space.most + 1))
        self.effort = (5 * self.count + 8 * entries) * len(axes.shape) + 60 * entries
        self.memory = 24 * self.count + 64 * entries

    def prepare(self, problem: Problem) -> None:
        """Choose the one radius, from the share of each column's light that reaches a mode that need not stay empty."""
        super().prepare(problem)
        shares = np.delete(abs(problem.detected) ** 2, self.axes.empty, axis=0).sum(axis=0)
        self.radii = np.array([total_radius(problem, self.question.space, shares)])

    def empty(self) -> PartialAnswer:
        return np.zeros(self.count, np.complex128), np.zeros(self.count)

    def listed(self, numbers: Integers) -> tuple[Integers, Complexes]:
        """Returns the needed points. One with more clicks at 1 than there are photons serves no possible pattern."""
        digits = digits_of(numbers, self.axes.halved)
        is_needed = digits[: self.axes.asked_clicks].sum(axis=0) <= self.question.space.most
        return numbers[is_needed], self.axes.variables(digits[:, is_needed], self.radii)

    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer:
        return numbers, values, variances

    def answer(self, total: PartialAnswer) -> Any:
        """Returns the answer from G on the whole grid, by transforming each axis.

        The errors at the points of a Fourier transform are not independent, so their mean is taken, and not that of
        their squares. The axes for clicks come first, and each is transformed in place by a difference.
        """
        shape = self.axes.shape
        values, variances = (each.reshape(self.axes.halved) for each in total)
        counting = [index for index, axis in enumerate(self.axes.axes) if not axis.is_click]
        sizes = [shape[index] for index in counting]
        with np.errstate(all="ignore"):
            if counting:
                values = np.fft.irfftn(values, sizes, counting)
                variances = np.sqrt(variances).mean(axis=tuple(counting), keepdims=True) ** 2
            values, variances = np.array(values.real, order="C"), np.array(variances, order="C")
            for axis in range(len(shape) - len(counting)):
                for table, sign in (values, -1), (variances, 1):
                    halves = table.reshape(2**axis, 2, -1)
                    halves[:, 1] += sign * halves[:, 0]
            shown = np.indices(shape, sparse=True)
            scale = self._unscaled(shown, self.radii[0])
            variances = np.broadcast_to(variances * scale**2, shape)
            return answer_from_table(self.question, self.problem, shown, np.asarray(values * scale), variances)
