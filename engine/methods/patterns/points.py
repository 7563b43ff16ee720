"""Where G is taken, and how its values there become probabilities."""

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
    """Numbered points. A unit's partial answer is some rows of the total, and the values and variances to add there."""

    count: int
    needed: int  # How many of them are evaluated.
    effort: float  # To list them, and to read the answer.
    memory: int
    radii: Reals  # The factors on y. They name the points in a checkpoint.

    def __init__(self, question: Asked, axes: Axes) -> None:
        self.question, self.axes = question, axes

    def prepare(self, problem: Problem) -> None:
        """What depends on the matrix is settled once, so that all workers agree on it."""
        self.problem = problem

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        rows, *sums = partial
        with np.errstate(all="ignore"):  # An overflow is reported with the answer.
            for whole, more in zip(total, sums, strict=True):
                whole[rows] += more
        return total

    @abstractmethod
    def listed(self, numbers: Integers) -> tuple[Integers, Complexes]:
        """Those of these points that are needed, and their y[cell, point]."""

    @abstractmethod
    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer: ...

    def _unscaled(self, shown: Any, radius: float) -> Any:
        """What undoes the radius."""
        if self.axes.total is None or radius == 1:
            return 1.0
        return radius ** -np.clip(self.axes.total.of(shown), 0, self.axes.most)


class Grid(Points):
    """Every point of the axes, for all patterns at once."""

    def __init__(self, question: Asked, axes: Axes) -> None:
        super().__init__(question, axes)
        clicks, entries = axes.asked_clicks, prod(axes.shape)
        self.count = axes.points
        self.needed = (self.count >> clicks) * sum(comb(clicks, lit) for lit in range(question.space.most + 1))
        self.effort = (5 * self.count + 8 * entries) * len(axes.shape) + 60 * entries
        self.memory = 24 * self.count + 64 * entries

    def prepare(self, problem: Problem) -> None:
        super().prepare(problem)
        shares = np.delete(abs(problem.detected) ** 2, self.axes.empty, axis=0).sum(axis=0)
        self.radii = np.array([total_radius(problem, self.question.space, shares)])

    def empty(self) -> PartialAnswer:
        return np.zeros(self.count, np.complex128), np.zeros(self.count)

    def listed(self, numbers: Integers) -> tuple[Integers, Complexes]:
        """A point with more lit modes than photons serves only patterns that never show."""
        digits = digits_of(numbers, self.axes.halved)
        is_needed = digits[: self.axes.asked_clicks].sum(axis=0) <= self.question.space.most
        return numbers[is_needed], self.axes.variables(digits[:, is_needed], self.radii)

    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer:
        return numbers, values, variances

    def answer(self, total: PartialAnswer) -> Any:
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
