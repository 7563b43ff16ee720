"""The sums of the generating function, cut into units, and what they cost.

An "effort" is a count of work in steps of about a nanosecond. Efforts decide which points are taken and how they are
cut into units, so their formulas in this folder never change: checkpoints rely on them. `costs.py` has a step's time.
"""

from collections.abc import Sequence
from math import ceil, prod

import numpy as np

from loslap.base.counting import as_float
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, RangeJob, Work, Worker
from loslap.engine.questions import PartialAnswer, Question, Reduction

from .function import Function
from .moments import Moments
from .points import Points

_UNIT_EFFORT = 3e7
_UNIT_BYTES = 2**23
_START_EFFORT = 5e5
_CALL_EFFORT = 6e4  # Of one factor, in one unit.
_WIDEST = 8  # The lanes of any processor. Units must not depend on this one's.


class PricedJob(RangeJob):
    """It allocates next to nothing until it is prepared. Each of its items is one unit of work."""

    effort: float
    memory: int
    sums: Reduction

    def reduction(self, question: Question) -> Reduction:
        return self.sums

    @property
    def cost(self) -> Cost:
        return Cost(TIMES.generating_effort * self.effort / 1e9, self.memory, self.bytes_per_thread, max(self.items, 1))

    def prepare(self, method: str) -> None:
        self.method = method
        self.is_prompt = self.effort < 1e9 * self.items


def _whole_vectors(count: float) -> int:
    return max(1, ceil(count / _WIDEST)) * _WIDEST


class MomentsJob(PricedJob):
    counted = "terms"

    def __init__(self, moments: Moments) -> None:
        factor, entries = moments.factor, prod(moments.shape)
        self.worker = self.sums = moments
        self.size = factor.terms
        self.width = _whole_vectors(min(_UNIT_EFFORT / factor.term_effort, _UNIT_BYTES / factor.point_bytes))
        self.effort = _START_EFFORT + _whole_vectors(self.size) * (factor.term_effort + factor.size / 2)
        self.effort += entries * (40 + len(moments.shape) * moments.shape[0])
        self.bytes_per_thread = factor.memory + min(self.width, self.size) * factor.point_bytes
        self.memory, self.items = 64 * entries, ceil(self.size / self.width)

    @property
    def key(self) -> str:
        return f"{self.method}, {self.width} terms"

    def task(self, items: range) -> range:
        return range(self.size)[items.start * self.width : items.stop * self.width]


class PointsJob(PricedJob):
    """A unit is some points with all their terms, or else one vector of points with a share of them."""

    counted = "sums"

    def __init__(self, function: Function, points: Points) -> None:
        self.function, self.points, self.sums = function, points, points
        summing = function.terms * function.term_effort
        longest = max(_UNIT_EFFORT / _WIDEST, function.point_effort)
        self.shares = max(1, min(function.terms, int(summing / longest)))
        each = function.point_effort + summing / self.shares
        point_bytes = function.point_bytes + 32 * len(points.axes.shape) + 64
        self.width = _whole_vectors(min(_UNIT_EFFORT / (each + 1), _UNIT_BYTES / point_bytes))
        self.size, self.items = points.count * self.shares, -(-points.count // self.width) * self.shares
        self.effort = _START_EFFORT + points.effort + _whole_vectors(points.needed) * self.shares * each
        self.effort += as_float(self.items) * (len(function.factors) + 2) * _CALL_EFFORT
        self.bytes_per_thread = function.memory + min(self.width, points.count) * point_bytes
        self.memory = points.memory
        self.worker = _PointsWorker(function, points, self.shares)

    def prepare(self, method: str) -> None:
        super().prepare(method)
        self.points.prepare(self.function.problem)

    @property
    def key(self) -> str:
        steps = np.rint(2 * np.log2(self.points.radii)).astype(int).tolist()
        layout = type(self.points).__name__.lower()
        return f"{self.method}, {layout}, {self.width} points, {self.shares} shares, radii {steps}"

    def task(self, items: range) -> tuple[range, range]:
        block, share = divmod(items.start, self.shares)
        first, end = (self.function.terms * each // self.shares for each in (share, share + 1))
        return range(self.points.count)[block * self.width : (block + 1) * self.width], range(first, end)


class _PointsWorker(Worker):
    def __init__(self, function: Function, points: Points, shares: int) -> None:
        self.function, self.points, self.shares = function, points, shares

    def do(self, task: tuple[range, range], questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        block, terms = task
        work.tally.states += len(block)
        numbers, y = self.points.listed(np.arange(block.start, block.stop))
        if not len(numbers):
            return [(numbers, np.zeros(0), np.zeros(0))]
        with np.errstate(all="ignore"):  # An overflow is reported with the answer.
            values, errors = self.function.evaluate(y, terms, work.stop)
            # The errors of a point's shares may all lean one way.
            return [self.points.partial(numbers, values, self.shares * errors**2)]
