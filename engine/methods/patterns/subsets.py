"""The points of the generating function G(y) = sum of p(s) y^s for chosen click patterns, one pattern at a time.

method.py takes them where they are less work than the whole grid of points.py, or where that would not fit. The total
holds only a number for each pattern. By inclusion and exclusion, the chance of a pattern with c clicks is H(1), where

    H(t) = the sum over the subsets S of its clicks of (-1)^(c - |S|) G(y = t on S, 0 on the other detectors)

States with fewer than c photons cancel in that sum, and under loss they can be far larger than what is left. But H has
only the powers of t from c up to the most photons. So H(1) also follows, by a Fourier transform, from H on a circle of
t, whose radius (radius.py) makes those states small. A turn is one point of that circle.

With dark counts, each term is also multiplied by the chance that the detectors outside S have none.

Conditions have axes of their own (axes.py), after those of the clicks. Each value above is a weighted sum over their
grid.
"""

from math import prod
from typing import Any

import numpy as np

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.engine.questions import PartialAnswer
from loslap.engine.questions.chosen_patterns import ChosenPatterns, DarkPatterns

from .axes import Axes, digits_of
from .function import Problem
from .points import Points
from .radius import click_radius, total_radius
from .reading import checked_answer


class Subsets(Points):
    """The points, numbered by pattern, then turn, then subset, and last the point of the conditions' grid.

    on_circles: This is True if t goes round a circle. Otherwise there is one turn, with t = 1.
    shape: This is the shape of the conditions' grid of points.
    clicks: clicks[pattern] is the number of its clicks, c.
    mirrors: G(conj y) = conj G(y) spares half of the points. This is 2 if they are spared on the circle, which can be
        done only if the conditions have no counting axis to spare them on, and otherwise 1.
    turns: turns[c] is the number of turns for a pattern of c clicks.
    grid_bytes: The weights of the conditions take this much memory.
    """

    question: ChosenPatterns

    def __init__(self, question: ChosenPatterns, axes: Axes, on_circles: bool = False) -> None:
        super().__init__(question, axes)
        self.on_circles, self.shape = on_circles, axes.halved[axes.asked_clicks :]
        self.clicks = question.distinct.sum(axis=1)
        patterns = np.bincount(self.clicks, minlength=1).tolist()
        self.mirrors = 2 if on_circles and all(axis.is_click for axis in axes.axes) else 1
        self.turns = np.array([(axes.most - c) // self.mirrors + 1 if on_circles else 1 for c in range(len(patterns))])
        subsets = sum(times * int(self.turns[c]) << c for c, times in enumerate(patterns))
        self.count = self.needed = subsets * prod(self.shape)
        self.effort = self.count * (60 + 12 * len(axes.shape)) + on_circles * 300_000 * sum(map(bool, patterns))
        self.grid_bytes = 16 * (len(patterns) + 4) * prod(axes.shape[axes.asked_clicks :])
        self.memory = self.grid_bytes + 40 * len(self.clicks)

    def prepare(self, problem: Problem) -> None:
        """Work out the radii and the weights. Patterns of equally many clicks share those for typical detectors.

        firsts: firsts[pattern] counts the pairs of a turn and a subset of all earlier patterns.
        radii: radii[c] has the factor on the y of all modes, and then the radius of t.
        t: t[c, turn] is t. With 2 mirrors, the turns fill the upper half of the circle, and none is real.
        t_weights: t_weights[c, turn] is the weight of H(t) in H(1).
        weights: weights[c, point] is the weight of each point of the conditions' grid.
        """
        super().prepare(problem)
        self.firsts = np.concatenate([[0], np.cumsum(self.turns[self.clicks] << self.clicks)])
        self.radii = np.ones((len(self.turns), 2))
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
        """Returns all these numbers, with their y. Bit k of a subset says whether the pattern's k-th click is in it."""
        rows, turns, subsets, others = self._located(numbers)
        lit = self._lit(rows, subsets)[[bool(count.weights) for count in self.axes.bins]]
        y = self.axes.variables(np.vstack([lit, digits_of(others, self.shape)]), self.radii[self.clicks[rows], 0])
        if self.on_circles:
            is_detector = [bool(own) and own[0] < self.axes.asked_clicks for _, own in self.axes.cells]
            y[is_detector] *= self.t[self.clicks[rows], turns]
        return numbers, y

    def partial(self, numbers: Integers, values: Complexes, variances: Reals) -> PartialAnswer:
        """Returns the patterns that these points belong to, and what their weighted values and variances add to each.

        The errors at the points of one subset are not independent, so their variances are multiplied by their number.
        """
        rows, turns, subsets, others = self._located(numbers)
        clicks, firsts = self.clicks[rows], np.flatnonzero(np.diff(rows, prepend=-1))
        quiet = self._without_dark_counts(rows, subsets)
        for shift in (32, 16, 8, 4, 2, 1):  # The last bit becomes the parity of them all.
            subsets ^= subsets >> shift
        weights = self.weights[clicks, others] * self.t_weights[clicks, turns] * (1 - 2 * ((clicks + subsets) & 1))
        weights *= quiet
        variances = variances * abs(weights) ** 2 * prod(self.shape) * self.turns[clicks]
        return rows[firsts], np.add.reduceat((weights * values).real, firsts), np.add.reduceat(variances, firsts)

    def answer(self, total: PartialAnswer) -> Any:
        with np.errstate(all="ignore"):
            return checked_answer(self.question, self.problem.experiment, self.question.distinct, *total)

    def _lit(self, rows: Integers, subsets: Integers) -> Integers:
        """Returns lit[detector, point], which is 1 if the detector is in the point's subset."""
        clicked = self.question.distinct[rows].T
        return np.asarray(clicked & (subsets >> (np.cumsum(clicked, axis=0) - clicked)))

    def _without_dark_counts(self, rows: Integers, subsets: Integers) -> Reals | float:
        """Returns, for each point, the chance that no detector outside its subset has a dark count."""
        if not isinstance(self.question, DarkPatterns):
            return 1.0
        return np.asarray(np.where(self._lit(rows, subsets), 1, 1 - self.question.dark[:, None]).prod(axis=0))

    def _located(self, numbers: Integers) -> tuple[Integers, Integers, Integers, Integers]:
        """Returns the pattern, the turn, the subset and the point of the conditions' grid for each number."""
        numbers, others = np.divmod(numbers, prod(self.shape))
        rows = np.searchsorted(self.firsts, numbers, "right") - 1
        turns, subsets = np.divmod(numbers - self.firsts[rows], 1 << self.clicks[rows])
        return rows, turns, subsets, others

    def _condition_weights(self, radius: float) -> Complexes:
        """Returns a weight for each point of the conditions' grid, with which Re(sum of weight * G) is their chance.

        It applies the transposes of the grid's transforms to the table of the entries that meet the conditions. A point
        whose conjugate is left out counts twice.
        """
        own = self.axes.axes[self.axes.asked_clicks :]
        shape = [axis.size for axis in own]
        shown = [0] * self.axes.asked_clicks + list(np.indices(shape, sparse=True))
        weights = np.ones(shape, np.complex128) * self.axes.kept(shown) * self._unscaled(shown, radius)
        for index, axis in enumerate(own):
            weights = -np.diff(weights, axis=index, append=0) if axis.is_click else np.fft.ifft(weights, axis=index)
        if own and not own[-1].is_click:
            weights = weights[..., : self.shape[-1]] * np.where(2 * np.arange(self.shape[-1]) % shape[-1], 2, 1)
        return np.ravel(weights)
