"""Chosen click patterns, one by one and in flat memory. By inclusion and exclusion, a pattern's chance is H(1):

    H(t) = sum over the subsets S of its c clicks of (-1)^(c - |S|) G(y = t on S, 0 on the other detectors)

States with fewer than c photons cancel in that sum, and under loss they can be far larger than what is left. But H has
only the powers of t from c up. So H(1) also follows from a circle of t, on which those states are small.
"""

from math import prod
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.engine.questions import PartialAnswer
from loslap.engine.questions.chosen_patterns import ChosenPatterns

from .axes import Axes, digits_of
from .function import Problem
from .points import Points
from .radius import click_radius, total_radius
from .reading import checked_answer


class Subsets(Points):
    """Each subset goes with each t, and with each point of the conditions' own grid."""

    question: ChosenPatterns

    def __init__(self, question: ChosenPatterns, axes: Axes, on_circles: bool = False) -> None:
        super().__init__(question, axes)
        self.on_circles, self.shape = on_circles, axes.halved[axes.asked_clicks :]
        self.clicks = question.distinct.sum(axis=1)
        patterns = np.bincount(self.clicks, minlength=1).tolist()
        # The conjugate of a point is spared either on the conditions' grid, or else on the circle.
        self.mirrors = 2 if on_circles and all(axis.is_click for axis in axes.axes) else 1
        self.turns = np.array([(axes.most - c) // self.mirrors + 1 if on_circles else 1 for c in range(len(patterns))])
        subsets = sum(times * int(self.turns[c]) << c for c, times in enumerate(patterns))
        self.count = self.needed = subsets * prod(self.shape)
        self.effort = self.count * (60 + 12 * len(axes.shape)) + on_circles * 300_000 * sum(map(bool, patterns))
        self.grid_bytes = 16 * (len(patterns) + 4) * prod(axes.shape[axes.asked_clicks :])
        self.memory = self.grid_bytes + 40 * len(self.clicks)

    def prepare(self, problem: Problem) -> None:
        """Patterns with equally many clicks share their radii, which are those for typical detectors."""
        super().prepare(problem)
        self.firsts = np.concatenate([[0], np.cumsum(self.turns[self.clicks] << self.clicks)])
        self.radii = np.ones((len(self.turns), 2))  # Of all modes, and of t.
        self.t, self.t_weights = np.ones((2, len(self.turns), self.turns.max()), np.complex128)
        self.weights = np.zeros((len(self.turns), prod(self.shape)), np.complex128)
        shares, modes = abs(problem.detected) ** 2, self.question.modes
        typical = shares[modes].sum(axis=0) / max(len(modes), 1)
        elsewhere = np.delete(shares, [*modes, *self.axes.empty], axis=0).sum(axis=0)
        for clicks in set(self.clicks.tolist()):
            radius = self.radii[clicks, 0] = total_radius(problem, self.question.space, clicks * typical + elsewhere)
            with np.errstate(all="ignore"):
                self.weights[clicks] = self._condition_weights(radius)
            if self.on_circles:
                self.radii[clicks, 1] = click_radius(problem, clicks, radius * clicks * typical, radius * elsewhere)
                angles = np.pi * (2 * np.arange(self.t.shape[1]) + 1) / (self.mirrors * self.turns[clicks])
                self.t[clicks] = self.radii[clicks, 1] * np.exp(1j * angles)
                powers = (1 / self.t[clicks, :, None]) ** np.arange(clicks, self.axes.most + 1)
                self.t_weights[clicks] = powers.sum(axis=1) / self.turns[clicks]

    def empty(self) -> PartialAnswer:
        return np.zeros(len(self.clicks)), np.zeros(len(self.clicks))

    def listed(self, numbers: Integers) -> tuple[Integers, Complexes]:
        rows, turns, subsets, others = self._located(numbers)
        clicked = self.question.distinct[rows].T[[bool(count.weights) for count in self.axes.bins]]
        lit = clicked & (subsets >> (np.cumsum(clicked, axis=0) - clicked))
        y = self.axes.variables(np.vstack([lit, digits_of(others, self.shape)]), self.radii[self.clicks[rows], 0])
        if self.on_circles:
            is_detector = [bool(own) and own[0] < self.axes.asked_clicks for _, own in self.axes.cells]
            y[is_detector] *= self.t[self.clicks[rows], turns]
        return numbers, y

    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer:
        rows, turns, subsets, others = self._located(numbers)
        clicks, firsts = self.clicks[rows], np.flatnonzero(np.diff(rows, prepend=-1))
        for shift in (32, 16, 8, 4, 2, 1):  # The last bit becomes the parity of them all.
            subsets ^= subsets >> shift
        weights = self.weights[clicks, others] * self.t_weights[clicks, turns] * (1 - 2 * ((clicks + subsets) & 1))
        # The errors at one subset's points are not independent.
        variances = variances * abs(weights) ** 2 * prod(self.shape) * self.turns[clicks]
        return rows[firsts], np.add.reduceat((weights * values).real, firsts), np.add.reduceat(variances, firsts)

    def answer(self, total: PartialAnswer) -> Any:
        with np.errstate(all="ignore"):
            return checked_answer(self.question, self.problem.experiment, self.question.distinct, *total)

    def _located(self, numbers: Integers) -> tuple[Integers, Integers, Integers, Integers]:
        """The pattern, the t, the subset of the clicks, and the point of the conditions."""
        numbers, others = np.divmod(numbers, prod(self.shape))
        rows = np.searchsorted(self.firsts, numbers, "right") - 1
        turns, subsets = np.divmod(numbers - self.firsts[rows], 1 << self.clicks[rows])
        return rows, turns, subsets, others

    def _condition_weights(self, radius: float) -> Complexes:
        """The real part of the sum of weight * G, over the conditions' grid, is the chance that they are met."""
        own = self.axes.axes[self.axes.asked_clicks :]
        shape = [axis.size for axis in own]
        shown = [0] * self.axes.asked_clicks + list(np.indices(shape, sparse=True))
        weights = np.ones(shape, np.complex128) * self.axes.kept(shown) * self._unscaled(shown, radius)
        for index, axis in enumerate(own):
            weights = -np.diff(weights, axis=index, append=0) if axis.is_click else np.fft.ifft(weights, axis=index)
        if own and not own[-1].is_click:
            weights = weights[..., : self.shape[-1]] * np.where(2 * np.arange(self.shape[-1]) % shape[-1], 2, 1)
        return np.ravel(weights)
