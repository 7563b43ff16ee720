"""The sweep for a total, a marginal, bins or clicks. It merges the histories that the question does not tell apart.

So its cost follows the width and the size of the answer, however many states there are. Each level needs the one
before. The job is therefore a relay: a unit takes the level through some events, and its partial answer is the level
that it reaches. That is what a checkpoint saves. Threads share the nodes of a level.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

from loslap.engine.jobs import Cost, Job, Position, Request, Unit, Work, Worker
from loslap.engine.model.order import sorting
from loslap.engine.questions import PartialAnswer, Question, Reduction
from loslap.engine.questions.occurring import Occurring
from loslap.engine.questions.patterns import Patterns

from .method import UNIT_EFFORT, Course, SweepMethod, note
from .trial import Size, trial

_PROMPT_EFFORT = 5e7


class SummingSweep(SweepMethod):
    purpose = ", summed"
    answers = (Patterns,)

    def cost(self, request: Request) -> Cost | None:
        (question,) = request.questions
        assert isinstance(question, Patterns)
        if isinstance(question, Occurring) and question.has_every_mode:
            return None
        course = self.kind.of(request.experiment, question.bins, question.clicks)
        if not course or not (size := trial(course.sweep(), self.most_effort(request))):
            return None
        if isinstance(question, Occurring):
            question.expect(size.records)
        threads = min(2, size.rest.sum() / UNIT_EFFORT)  # A level has few nodes, of very unequal sizes.
        effort = max(size.effort, self.least_effort(request.experiment))
        cost = self.priced(request, course, effort, size.entries, threads, (course, size))
        return cost and cost._replace(memory=cost.memory_per_thread, memory_per_thread=0)

    def job(self, request: Request) -> Job:
        return _Summing(request.questions[0], *request.findings)


class _Summing(Job, Reduction):
    """The job, which is also its own reduction. A position is the number of steps done: the events, and the reading."""

    counted = "steps"
    is_relay = deserves_second_try = True

    def __init__(self, question: Any, course: Course, size: Size) -> None:
        self.method = course.name + SummingSweep.purpose
        self.question, self.course, self.efforts = question, course, size.calls + size.rest
        self.worker, self.size = _Advancer(course), len(course.program.events) + 1
        self.is_prompt = self.efforts.max(initial=0) < _PROMPT_EFFORT

    @property
    def key(self) -> str:
        return f"{self.method}, {self.size} steps of {sha256(self.course.program.fingerprint).hexdigest()}"

    @property
    def description(self) -> str:
        return f"Method: {self.method}, {self.course.program.width}"

    def units(self, start: Position) -> Iterator[Unit]:
        """Yield the units. Where they are cut changes no digit."""
        effort = 0.0
        for end in range(start.branch + 1, self.size + 1):
            if end == self.size or (effort := effort + self.efforts[end - 1]) > UNIT_EFFORT:
                yield Unit(end, Position(end))
                effort = 0.0

    def reduction(self, question: Question) -> Reduction:
        self.course.tell_noise(question)
        return self

    def empty(self) -> PartialAnswer:
        return tuple(self.course.sweep().first().to_arrays())

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        return partial

    def answer(self, total: PartialAnswer) -> Any:
        order = sorting(total[0])
        return self.question.completed(self.question.distribution(total[0][order], total[1][order]))


@dataclass(frozen=True)
class _Advancer(Worker):
    """Advances a level. After the last event, the partial answer is the patterns that occur and their probabilities."""

    course: Course

    def do(
        self, task: tuple[int, list[PartialAnswer]], questions: Sequence[Question], work: Work
    ) -> list[PartialAnswer]:
        end, (arrays,) = task
        sweep, events = self.course.sweep(work), len(self.course.program.events)
        level = sweep.restored(arrays)
        work.tally.states = work.tally.summed = end - level.done
        level = sweep.up_to(level, min(end, events))
        if end <= events:
            return [tuple(level.to_arrays())]
        reading = sweep.reading(level)
        note(reading, work)
        return [(reading.counts, reading.probabilities)]
