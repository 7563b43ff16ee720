"""Where G is taken, and how its values there become probabilities: on a whole grid, or pattern by pattern."""

from abc import abstractmethod
from functools import cached_property
from math import comb, prod
from typing import Any

import numpy as np

from loslap.engine.model.experiment import Complexes, Reals
from loslap.engine.questions.chosen_patterns import ChosenPatterns
from loslap.engine.questions.question import PartialAnswer, Reduction

from .axes import Axes, Integers, digits_of
from .reading import Asked, answer_from_table, checked_answer


class Points(Reduction):
    """Numbered points. A unit's partial answer is some rows of the total, and the values and variances to add there."""

    count: int
    needed: int  # How many of them are evaluated.
    nanoseconds: float  # To list them, and to read the answer.
    memory: int
    radius = 1.0  # A factor on every y.

    def __init__(self, question: Asked, axes: Axes) -> None:
        self.question, self.axes = question, axes

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        rows, *sums = partial
        with np.errstate(all="ignore"):  # An overflow is reported with the answer.
            for whole, more in zip(total, sums, strict=True):
                whole[rows] += more
        return total

    @abstractmethod
    def listed(self, numbers: Integers) -> tuple[Integers, Integers]:
        """Those of these points that are needed, and their digits[axis, point]."""

    @abstractmethod
    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer: ...

    def _unscaled(self, shown: Any) -> Any:
        """What undoes the radius."""
        if self.axes.total is None or self.radius == 1:
            return 1.0
        return self.radius ** -np.clip(self.axes.total.of(shown), 0, self.axes.most)


class Grid(Points):
    def __init__(self, question: Asked, axes: Axes) -> None:
        super().__init__(question, axes)
        clicks, entries = axes.asked_clicks, prod(axes.shape)
        self.count = axes.points
        self.needed = (self.count >> clicks) * sum(comb(clicks, lit) for lit in range(question.space.most + 1))
        self.nanoseconds = (5 * self.count + 8 * entries) * len(axes.shape) + 60 * entries
        self.memory = 24 * self.count + 64 * entries

    def empty(self) -> PartialAnswer:
        return np.zeros(self.count, np.complex128), np.zeros(self.count)

    def listed(self, numbers: Integers) -> tuple[Integers, Integers]:
        """A point with more lit modes than photons serves only patterns that never show."""
        digits = digits_of(numbers, self.axes.halved)
        is_needed = digits[: self.axes.asked_clicks].sum(axis=0) <= self.question.space.most
        return numbers[is_needed], digits[:, is_needed]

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
                variances = (
                    np.sqrt(variances).mean(axis=tuple(counting), keepdims=True) ** 2
                )  # They are not independent.
            values, variances = np.array(values.real, order="C"), np.array(variances, order="C")
            for axis in range(len(shape) - len(counting)):
                for table, sign in (values, -1), (variances, 1):
                    halves = table.reshape(2**axis, 2, -1)
                    halves[:, 1] += sign * halves[:, 0]
            shown = np.indices(shape, sparse=True)
            scale = self._unscaled(shown)
            variances = np.broadcast_to(variances * scale**2, shape)
            return answer_from_table(self.question, self.axes, shown, np.asarray(values * scale), variances)


class Subsets(Points):
    """For each chosen pattern, light every subset of its clicks: inclusion and exclusion, in flat memory.

    Each subset goes with every point of the conditions' own grid.
    """

    question: ChosenPatterns

    def __init__(self, question: ChosenPatterns, axes: Axes) -> None:
        super().__init__(question, axes)
        self.shape = axes.halved[axes.asked_clicks :]
        self.clicks = question.distinct.sum(axis=1)
        subsets = sum(times << clicks for clicks, times in enumerate(np.bincount(self.clicks).tolist()))
        self.count = self.needed = subsets * prod(self.shape)
        self.nanoseconds = self.count * (60 + 12 * len(axes.shape))
        self.memory = 64 * prod(axes.shape[axes.asked_clicks :]) + 40 * len(self.clicks)

    def empty(self) -> PartialAnswer:
        return np.zeros(len(self.clicks)), np.zeros(len(self.clicks))

    def listed(self, numbers: Integers) -> tuple[Integers, Integers]:
        rows, subsets, others = self._located(numbers)
        clicked = self.question.distinct[rows].T[[bool(count.weights) for count in self.axes.bins]]
        lit = clicked & (subsets >> (np.cumsum(clicked, axis=0) - clicked))
        return numbers, np.vstack([lit, digits_of(others, self.shape)])

    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer:
        rows, subsets, others = self._located(numbers)
        for shift in (32, 16, 8, 4, 2, 1):  # The last bit becomes the parity of them all.
            subsets ^= subsets >> shift
        weights = self._weights[others] * (1 - 2 * ((self.clicks[rows] + subsets) & 1))
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        variances = variances * abs(weights) ** 2 * prod(self.shape)  # Those of one subset are not independent.
        return rows[firsts], np.add.reduceat((weights * values).real, firsts), np.add.reduceat(variances, firsts)

    def answer(self, total: PartialAnswer) -> Any:
        with np.errstate(all="ignore"):
            return checked_answer(self.question, self.question.distinct, *total)

    def _located(self, numbers: Integers) -> tuple[Integers, Integers, Integers]:
        """The pattern, the subset of its clicks, and the point of the conditions."""
        subsets, others = np.divmod(numbers, prod(self.shape))
        rows = np.searchsorted(self._firsts, subsets, "right") - 1
        return rows, subsets - self._firsts[rows], others

    @cached_property
    def _firsts(self) -> Integers:
        return np.concatenate([[0], np.cumsum(1 << self.clicks)])

    @cached_property
    def _weights(self) -> Complexes:
        """The real part of the sum of weight * G, over the conditions' grid, is the chance that they are met."""
        own = self.axes.axes[self.axes.asked_clicks :]
        shape = [axis.size for axis in own]
        shown = [0] * self.axes.asked_clicks + list(np.indices(shape, sparse=True))
        weights = np.ones(shape, np.complex128) * self.axes.kept(shown) * self._unscaled(shown)
        for index, axis in enumerate(own):
            weights = -np.diff(weights, axis=index, append=0) if axis.is_click else np.fft.ifft(weights, axis=index)
        if own and not own[-1].is_click:
            weights = weights[..., : self.shape[-1]] * np.where(2 * np.arange(self.shape[-1]) % shape[-1], 2, 1)
        return np.ravel(weights)
