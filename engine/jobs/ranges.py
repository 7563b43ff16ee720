"""A `RangeJob` goes through numbered items, such as states or shots, with a fixed number of them in each unit."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from loslap.engine.questions import PartialAnswer, Question, Reduction

from .job import Job, Position, Unit, Work, Worker


def in_steps(items: range, step: int) -> Iterator[range]:
    """Cut a range into consecutive ranges of `step` items. The last one may be shorter."""
    return (range(first, min(first + step, items.stop)) for first in range(items.start, items.stop, step))


class RangeJob(Job):
    """A position is the number of items that are done.

    items: The job has this many items.
    step: A unit takes this many. It must depend on no fitted time, and it is part of the job's key.
    """

    items: int
    step: int = 1

    def task(self, items: range) -> Any:
        """Return what the worker needs to do these items."""
        return items

    @property
    def key(self) -> str:
        return f"{self.method}, in steps of {self.step}"

    def units(self, start: Position) -> Iterator[Unit]:
        for items in in_steps(range(start.branch, self.items), self.step):
            yield Unit(self.task(items), Position(items.stop))


class FinishedJob(RangeJob, Reduction, Worker):
    """This job has no units, since the run that it builds on has done the work. `find` returns its answer."""

    size = items = 0

    def __init__(self, method: str, find: Callable[[], Any]) -> None:
        self.method, self.find, self.worker = method, find, self

    def do(self, task: Any, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        return [()]

    def reduction(self, question: Question) -> Reduction:
        return self

    def empty(self) -> PartialAnswer:
        return ()

    def answer(self, total: PartialAnswer) -> Any:
        return self.find()
