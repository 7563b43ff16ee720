"""The sums of the generating function, cut into units, and what they cost."""

from collections.abc import Iterator, Sequence
from math import ceil, prod

import numpy as np

from loslap.base.counting import as_float
from loslap.engine.jobs.job import Job, Position, Unit, Work, Worker
from loslap.engine.jobs.method import Cost
from loslap.engine.questions.question import PartialAnswer, Question, Reduction

from .function import Function
from .moments import Moments
from .points import Points

_UNIT_NANOSECONDS = 3e7
_UNIT_BYTES = 2**23
_START_NANOSECONDS = 5e5
_CALL_NANOSECONDS = 6e4  # Of one factor, in one unit.
_WIDEST = 8  # The lanes of any processor. Units must not depend on this one's.


class PricedJob(Job):
    """It allocates next to nothing until it is prepared. A position is the number of units done."""

    cost: Cost
    sums: Reduction

    def reduction(self, question: Question) -> Reduction:
        return self.sums

    def prepare(self, method: str) -> None:
        self.method, self.bytes_per_thread = method, self.cost.memory_per_thread
        self.is_prompt = self.cost.seconds < self.cost.units


def _whole_vectors(count: float) -> int:
    return max(1, ceil(count / _WIDEST)) * _WIDEST


class MomentsJob(PricedJob):
    counted = "terms"

    def __init__(self, moments: Moments) -> None:
        factor, entries = moments.factor, prod(moments.shape)
        self.worker = self.sums = moments
        self.size = factor.terms
        self.step = _whole_vectors(min(_UNIT_NANOSECONDS / factor.term_nanoseconds, _UNIT_BYTES / factor.point_bytes))
        nanoseconds = _START_NANOSECONDS + _whole_vectors(self.size) * (factor.term_nanoseconds + factor.size / 2)
        nanoseconds += entries * (40 + len(moments.shape) * moments.shape[0])
        own_bytes = factor.memory + min(self.step, self.size) * factor.point_bytes
        self.cost = Cost(nanoseconds / 1e9, 64 * entries, own_bytes, ceil(self.size / self.step))

    @property
    def key(self) -> str:
        return f"{self.method}, {self.step} terms"

    def units(self, start: Position) -> Iterator[Unit]:
        for index in range(start.branch, int(self.cost.units)):
            yield Unit(range(self.size)[index * self.step : (index + 1) * self.step], Position(index + 1))


class PointsJob(PricedJob):
    """A unit is some points with all their terms, or else one vector of points with a share of them."""

    counted = "sums"

    def __init__(self, function: Function, points: Points) -> None:
        self.function, self.points, self.sums = function, points, points
        summing = function.terms * function.term_nanoseconds
        longest = max(_UNIT_NANOSECONDS / _WIDEST, function.point_nanoseconds)
        self.shares = max(1, min(function.terms, int(summing / longest)))
        each = function.point_nanoseconds + summing / self.shares
        point_bytes = function.point_bytes + 32 * len(points.axes.shape) + 64
        self.step = _whole_vectors(min(_UNIT_NANOSECONDS / (each + 1), _UNIT_BYTES / point_bytes))
        self.size, self.count = points.count * self.shares, -(-points.count // self.step) * self.shares
        nanoseconds = _START_NANOSECONDS + points.nanoseconds + _whole_vectors(points.needed) * self.shares * each
        nanoseconds += as_float(self.count) * (len(function.factors) + 2) * _CALL_NANOSECONDS
        own_bytes = function.memory + min(self.step, points.count) * point_bytes
        self.cost = Cost(nanoseconds / 1e9, points.memory, own_bytes, max(self.count, 1))
        self.worker = _PointsWorker(function, points, self.shares)

    def prepare(self, method: str) -> None:
        super().prepare(method)
        self.points.prepare(self.function.problem)

    @property
    def key(self) -> str:
        steps = np.rint(2 * np.log2(self.points.radii)).astype(int).tolist()
        layout = type(self.points).__name__.lower()
        return f"{self.method}, {layout}, {self.step} points, {self.shares} shares, radii {steps}"

    def units(self, start: Position) -> Iterator[Unit]:
        for index in range(start.branch, self.count):
            block, share = divmod(index, self.shares)
            first, end = (self.function.terms * each // self.shares for each in (share, share + 1))
            numbers = range(self.points.count)[block * self.step : (block + 1) * self.step]
            yield Unit((numbers, range(first, end)), Position(index + 1))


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
