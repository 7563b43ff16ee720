"""The sweep that hands over every state that occurs, in batches. It never meets those of probability 0.

A level that grows large is cut in two, and one half waits. So the memory is bounded however many states there are.
For a long run, the first events are done once, until there are enough records to share out. A unit then takes some of
those records through the remaining events.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from math import log2

import numpy as np

from loslap.base.arrays import Integers
from loslap.base.counting import as_float
from loslap.base.machine import MAX_STATES
from loslap.engine.jobs import Cost, Job, RangeJob, Request, Tally, Work, Worker
from loslap.engine.questions import Batch, BatchQuestion, PartialAnswer, Question, Reduction, batch_of
from loslap.engine.questions.chosen_patterns import ChosenPatterns
from loslap.engine.questions.occurring import Occurring
from loslap.engine.questions.patterns import Patterns

from .levels import Level, Sweep
from .method import UNIT_EFFORT, Course, SweepMethod, note, power_of_two
from .records import numbered
from .trial import Size, trial

_MOST_ENTRIES = 2**18
_MOST_SHARED_ENTRIES = 2**21
_RECORDS_PER_UNIT = 8  # Some records lead to far more states than others, which evens out over several.
_STATE_EFFORT = 30


class ListingSweep(SweepMethod):
    """Answers any questions that need no states of probability 0. Patterns alone are left to the sweeps that merge."""

    def takes(self, questions: tuple[Question, ...]) -> bool:
        if len(questions) == 1 and isinstance(questions[0], Patterns | ChosenPatterns):
            return isinstance(questions[0], Occurring) and questions[0].has_every_mode and super().takes(questions)
        return all(question.can_skip_zeros for question in questions) and super().takes(questions)

    def cost(self, request: Request) -> Cost | None:
        space = request.experiment.space
        holders = [
            question for question in request.questions if isinstance(question, Occurring) and question.has_every_mode
        ]
        course = self.kind.of(request.experiment, [[mode] for mode in range(space.modes)])
        if not course or not (size := trial(course.sweep(), self.most_effort(request))):
            return None
        size = size._replace(records=min(size.records, as_float(space.count)))
        for question in holders:
            question.expect(size.records)
        if size.records > MAX_STATES and not holders:  # An answer that holds them has a better refusal.
            return None
        effort = size.effort + size.records * (_STATE_EFFORT + space.modes + request.state_nanoseconds())
        return listing_cost(self, request, course, size, max(effort, self.least_effort(request.experiment)))

    def job(self, request: Request) -> Job:
        course, size = request.findings
        return Listing(self.name, _Lister(course), course, size)


def listing_cost(method: SweepMethod, request: Request, course: Course, size: Size, effort: float) -> Cost | None:
    """Return the cost of a `Listing`, which holds only a piece of each level."""
    most = _most_entries(course)
    entries = min(size.entries, (most + size.entries_each) * (1 + log2(1 + size.entries / most) / 8))
    return method.priced(request, course, effort, entries, effort / UNIT_EFFORT, (course, size))


def _most_entries(course: Course) -> int:
    """A level with more entries is cut in two. Densities make many more calls, which larger pieces repay."""
    return _MOST_ENTRIES * (1 if course.has_amplitudes else 4)


def _numbered(sweep: Sweep, level: Level) -> tuple[Integers, int]:
    """Number the histories by their owners and bins. Those with different numbers never merge."""
    return numbered(level.records[:, : sweep.ledger.bins.stop])


class Listing(RangeJob):
    """The job. Its items are the records of the level `shared`, which it reaches as it is made."""

    counted, deserves_second_try = "branches", True

    def __init__(self, method: str, worker: Worker, course: Course, size: Size) -> None:
        self.method, self.worker, self.course = method, worker, course
        units, sweep = power_of_two(size.effort / UNIT_EFFORT, 2**20), course.sweep()
        level = sweep.first()
        self.numbers, self.items = _numbered(sweep, level)
        while units > 1 and self.items < _RECORDS_PER_UNIT * units and level.entries < _MOST_SHARED_ENTRIES:
            if level.done == len(course.program.events) or not level.nodes:
                break
            level = sweep.advance(level)
            self.numbers, self.items = _numbered(sweep, level) if level.nodes else (self.numbers, 1)
        self.shared, self.tally, self.size = level, sweep.work.tally, self.items
        self.step = max(1, self.items // units)
        self.is_prompt = size.entries_each < _MOST_ENTRIES

    @property
    def key(self) -> str:
        """The key names the shared records, so saved work is taken up only by a sweep in the same order."""
        records = self.shared.records[np.unique(self.numbers, True)[1]].tobytes() if self.shared.nodes else b""
        return f"{self.method} from event {self.shared.done} of {sha256(records).hexdigest()}, {self.step} a unit"

    @property
    def description(self) -> str:
        return f"Method: {self.method}, {self.course.program.width}"

    def reduction(self, question: Question) -> Reduction:
        question.skips_zeros = True
        self.course.tell_noise(question)
        return super().reduction(question)

    def task(self, items: range) -> tuple[range, Level, Tally]:
        """Return the items, their histories, and for the first unit what the shared events have counted."""
        is_own = (self.numbers >= items.start) & (self.numbers < items.stop)
        level = self.shared.only(is_own) if self.shared.nodes else self.shared
        return items, level, Tally() if items.start else self.tally


@dataclass(frozen=True)
class _Lister(Worker):
    course: Course

    def do(self, task: tuple[range, Level, Tally], questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        items, level, shared = task
        work.tally.add(shared)
        work.tally.states = work.tally.summed = len(items)
        takers = [question for question in questions if isinstance(question, BatchQuestion)]
        partials = [question.begin() for question in takers]
        for batch in self._batches(level, work):
            partials = [question.take(partial, batch) for question, partial in zip(takers, partials, strict=True)]
        return [question.seal(partial) for question, partial in zip(takers, partials, strict=True)]

    def _batches(self, level: Level, work: Work) -> Iterator[Batch]:
        """Yield the states below a level."""
        sweep = self.course.sweep(Work(stop=work.stop, tally=work.tally))
        for last in last_levels(self.course, sweep, level):
            reading = sweep.reading(last)
            note(reading, work)
            if len(reading.counts):
                yield batch_of(reading.counts, reading.probabilities, reading.amplitudes if work.amplitudes else None)


def last_levels(course: Course, sweep: Sweep, level: Level) -> Iterator[Level]:
    """Take a level through all events, depth first, and yield the pieces of the last one."""
    waiting = [level]
    while waiting:
        level = waiting.pop()
        while level.done < len(sweep.program.events) and level.nodes:
            if level.entries > _most_entries(course) and level.histories > 1:
                numbers, count = (
                    _numbered(sweep, level) if sweep.merges else (np.arange(level.histories), level.histories)
                )
                if count > 1:
                    waiting.append(level.only(numbers >= count // 2))
                    level = level.only(numbers < count // 2)
                    continue
            level = sweep.advance(level)
        yield level
