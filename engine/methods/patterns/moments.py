"""The counts in a few modes from their binomial moments, when all photons interfere.

The B_a of `low_rank.py` then do not depend on y. They are the means of the products of C(s_i, a_i), so no grid of y
is needed:

    p(s) = sum over a of B_a * the product of (-1)^(a_i - s_i) C(a_i, s_i)
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from loslap.base.arrays import Reals
from loslap.engine.jobs import Work, Worker
from loslap.engine.questions import PartialAnswer, Question, Reduction

from .low_rank import LowRank, monomials
from .reading import Asked, answer_from_table


class Moments(Worker, Reduction):
    """A task is a range of terms."""

    def __init__(self, question: Asked, factor: LowRank) -> None:
        self.question, self.factor = question, factor
        self.shape = (factor.degree + 1,) * len(factor.split.modes)

    def do(self, task: range, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        work.tally.states += len(task)
        with np.errstate(all="ignore"):  # An overflow is reported with the answer.
            return [(self.factor.moments(task, work.stop),)]

    def empty(self) -> PartialAnswer:
        return (np.zeros((2, self.factor.size)),)

    def answer(self, total: PartialAnswer) -> Any:
        problem, split, degree = self.factor.problem, self.factor.split, self.factor.degree
        terms, (moments, squares) = monomials(len(self.shape), degree), total[0]
        scale = problem.light.lone.chances.prod()
        values, variances, signed = np.zeros(self.shape), np.zeros(self.shape), _signed_binomials(degree)
        counts = dict(zip(split.modes, np.indices(self.shape, sparse=True), strict=True))
        with np.errstate(all="ignore"):
            # A moment may itself have cancelled, so its error goes by the largest of its degree.
            largest = np.maximum.reduceat(squares, [0, *terms.ends[:-1]])[terms.powers.sum(axis=1)]
            values[tuple(terms.powers.T)] = scale * moments
            variances[tuple(terms.powers.T)] = (scale * (problem.rounding + split.defect)) ** 2 * largest
            for _ in self.shape:
                values = np.einsum("a...,as->...s", values, signed)
                variances = np.einsum("a...,as->...s", variances, signed**2)
            is_dark = sum(counts[mode] for mode in problem.axes.empty) == 0
            shown = [sum(counts[mode] for mode in axis.modes) for axis in problem.axes.axes]
            shown = [np.minimum(each, axis.size - 1) for each, axis in zip(shown, problem.axes.axes, strict=True)]
            return answer_from_table(self.question, problem, shown, values * is_dark, variances * is_dark)


@lru_cache(maxsize=8)
def _signed_binomials(degree: int) -> Reals:
    signed = np.eye(degree + 1)
    for a in range(1, degree + 1):
        signed[a] = np.roll(signed[a - 1], 1) - signed[a - 1]
    return signed
