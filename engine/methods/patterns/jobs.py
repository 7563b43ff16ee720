"""The jobs of the generating function G: what they cost, and how they are cut into units.

method.py makes a job for each variant that applies, only to read its cost, and prepares the one that is chosen.
`PointsJob` evaluates G (function.py) at numbered points (points.py). `MomentsJob` sums the moments of moments.py. In
both, the work is a mean of numbered terms, so a unit can take a range of them.

An "effort" is a count of work in steps of about a nanosecond. Efforts decide which points are taken and how they are
cut into units, so their formulas in this folder never change: checkpoints rely on them. costs.py has a step's time.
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
_CALL_EFFORT = 6e4  # Each factor of G takes this effort to set up, in each unit.
_WIDEST = 8  # No processor has more lanes. Units must not depend on those of this one.


class PricedJob(RangeJob):
    """A job that knows its cost, and allocates next to nothing until it is prepared. Each item is one unit of work.

    effort: This is the effort of the whole job.
    memory: All threads share this many bytes.
    bytes_per_thread: Each thread needs this many more.
    sums: This merges the partial answers, and makes the answer of them.
    """

    effort: float
    memory: int
    bytes_per_thread: int
    sums: Reduction

    def reduction(self, question: Question) -> Reduction:
        return self.sums

    @property
    def cost(self) -> Cost:
        seconds = TIMES.generating_effort * self.effort / 1e9
        return Cost(seconds, self.memory, self.bytes_per_thread, max(self.items, 1), findings=self)

    def prepare(self, method: str) -> None:
        """Make the job ready to run, under the name of its method."""
        self.method = method
        self.is_prompt = self.effort < 1e9 * self.items


def _whole_vectors(count: float) -> int:
    """Returns the count, rounded up to fill one or more of the widest vectors."""
    return max(1, ceil(count / _WIDEST)) * _WIDEST


class MomentsJob(PricedJob):
    """The job that sums the moments. A unit takes `width` terms, each in a lane of its own."""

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
        """Returns the numbers of the unit's terms."""
        return range(self.size)[items.start * self.width : items.stop * self.width]


class PointsJob(PricedJob):
    """The job that evaluates G at some points.

    A unit is a block of points with all their terms. If that would take too long even for one vector of points, the
    terms are cut into shares, and a unit is one block with one share.

    shares: The terms are cut into this many shares. Item i is the block i // shares with the share i % shares.
    width: A block has this many points.
    """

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
        """The key names the points too, by their class and their radii, since a partial answer belongs to them."""
        steps = np.rint(2 * np.log2(self.points.radii)).astype(int).tolist()
        layout = type(self.points).__name__.lower()
        return f"{self.method}, {layout}, {self.width} points, {self.shares} shares, radii {steps}"

    def task(self, items: range) -> tuple[range, range]:
        """Returns the numbers of the unit's points, and those of its terms."""
        block, share = divmod(items.start, self.shares)
        first, end = (self.function.terms * each // self.shares for each in (share, share + 1))
        return range(self.points.count)[block * self.width : (block + 1) * self.width], range(first, end)


class _PointsWorker(Worker):
    """Evaluates G for a unit, and has the `Points` make a partial answer of the values.

    The errors of a point's shares may all have one sign, so each variance is multiplied by the number of shares.
    """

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
            return [self.points.partial(numbers, values, self.shares * errors**2)]
