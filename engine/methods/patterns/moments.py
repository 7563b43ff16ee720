"""The distribution of the counts in a few modes, from their binomial moments. All photons must interfere.

The generating function is then G = the sum over a of B_a (y - 1)^a, with B_a that do not depend on y (low_rank.py). B_a
is a binomial moment: the mean of the product of C(s_i, a_i) over those modes, where s_i is the photons in mode i.
Multiplying out the powers gives the probabilities without any grid of points y:

    p(s) = the sum over a of B_a * the product over i of (-1)^(a_i - s_i) C(a_i, s_i)

method.py makes a `Moments` for the `MomentsJob` of jobs.py, and reading.py turns its table of p(s) into the answer.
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
    """Both the worker and the reduction of the job. Each B_a is a mean of terms, and a task is a range of them.

    A partial answer is one array [0 or 1, monomial], with the B_a and then the mean squares of their terms.

    shape: The table of p(s) has this shape, with an axis for each of the few modes.
    """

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
        """Returns the answer from the complete moments.

        A moment may itself have cancelled, so its error goes by the largest terms of any moment of its degree. The
        transform to p(s) is done one axis at a time. Entries with a photon in a mode that must stay empty are dropped.
        An axis of the question (axes.py) shows the sum of its modes' counts, and a click shows at most 1.
        """
        problem, split, degree = self.factor.problem, self.factor.split, self.factor.degree
        terms, (moments, squares) = monomials(len(self.shape), degree), total[0]
        scale = problem.light.lone.chances.prod()
        values, variances, signed = np.zeros(self.shape), np.zeros(self.shape), _signed_binomials(degree)
        counts = dict(zip(split.modes, np.indices(self.shape, sparse=True), strict=True))
        with np.errstate(all="ignore"):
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
    """Returns signed[a, s] = (-1)^(a - s) C(a, s), the coefficient of y^s in (y - 1)^a."""
    signed = np.eye(degree + 1)
    for a in range(1, degree + 1):
        signed[a] = np.roll(signed[a - 1], 1) - signed[a - 1]
    return signed
