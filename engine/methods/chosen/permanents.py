"""Chosen states from permanents. A unit takes many small states, or a part of a large one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.engine.jobs.job import Job, Position, Unit, Work, Worker
from loslap.engine.jobs.method import Cost, Method, Request
from loslap.engine.model.experiment import Experiment
from loslap.engine.questions.chosen import Chosen
from loslap.engine.questions.question import Imprecise, PartialAnswer, Question, Reduction

from .path import START_SECONDS
from .shapes import BYTES_PER_THREAD, UNIT_SECONDS, Group, Task, grouped, seconds_per_state
from .sums import Box, Sum, Values, boxes

_UNIT_ENTRIES = 2**17  # Of the rows that the states of a task occupy.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 1e-6, 1e-12


class ChosenPermanents(Method):
    name = "permanents"

    def cost(self, request: Request) -> Cost | None:
        if (groups := _groups(request)) is None:
            return None
        seconds = sum(len(rows) * seconds_per_state(sums, len(rows)) for rows, sums in groups)
        return Cost(START_SECONDS + seconds, 0, BYTES_PER_THREAD, seconds / UNIT_SECONDS)

    def job(self, request: Request) -> Job:
        (question,), groups = request.questions, _groups(request)
        assert isinstance(question, Chosen) and groups is not None
        return _ChosenJob(request.experiment, question, groups)


def _groups(request: Request) -> list[Group] | None:
    question, *others = request.questions
    if others or not isinstance(question, Chosen):
        return None
    return grouped(request.experiment, question.states, question.kept, question.needs_amplitudes)


class _Part(NamedTuple):
    """Of the work on one state."""

    task: Task
    sum: Sum
    box: Box


class _ChosenJob(Job):
    """A position is a group, and the units of it that are done. The tally counts those units."""

    method, counted, bytes_per_thread = ChosenPermanents.name, "parts", BYTES_PER_THREAD

    def __init__(self, experiment: Experiment, question: Chosen, groups: list[Group]) -> None:
        self.experiment, self.question, self.groups = experiment, question, groups
        self.worker = _ChosenWorker(experiment._replace(steps=()))
        self.size = sum(map(self._unit_count, groups))

    def reduction(self, question: Question) -> Reduction:
        return _Totals(self.question, self.experiment.is_physical)

    def units(self, start: Position) -> Iterator[Unit]:
        for number, group in islice(enumerate(self.groups), start.branch, None):
            done = start.path[0] if number == start.branch and start.path else 0
            for index, task in islice(enumerate(self._tasks(group), 1), done, None):
                yield Unit(task, Position(number, (index,)))

    def _tasks(self, group: Group) -> Iterator[Task | _Part]:
        step = self._states_per_unit(group)
        for first in range(0, len(group.rows), step or 1):
            some = group._replace(rows=group.rows[first : first + (step or 1)])
            task = Task.of(self.experiment, self.question.states, some)
            if step:
                yield task
            else:
                for each in group.sums:
                    yield from (_Part(task, each, Box(*box)) for box in boxes(each.whole, _most(each)))

    def _states_per_unit(self, group: Group) -> int:
        """0 if a state takes several."""
        matrix = self.experiment.matrix
        most = max(1, _UNIT_ENTRIES // (len(matrix) + matrix.shape[1] ** 2))
        return min(int(UNIT_SECONDS / seconds_per_state(group.sums)), most)

    def _unit_count(self, group: Group) -> int:
        if step := self._states_per_unit(group):
            return ceil(len(group.rows) / step)
        return len(group.rows) * sum(_box_count(each.whole, _most(each)) for each in group.sums)


def _most(whole: Sum) -> int:
    """The entries of a box that takes one unit."""
    return max(1, int(prod(map(len, whole.whole)) * UNIT_SECONDS / whole.seconds))


def _box_count(ranges: Sequence[range], most: int) -> int:
    inner = prod(map(len, ranges[1:]))
    return len(ranges[0]) * _box_count(ranges[1:], most) if inner > most else -(-len(ranges[0]) // (most // inner))


_WHOLE, _OPEN, _CLOSING = range(3)  # What a partial answer holds: values, a part of an amplitude, or its last part.


@dataclass(frozen=True)
class _ChosenWorker(Worker):
    experiment: Experiment

    def do(self, task: Task | _Part, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        work.tally.states += 1
        if isinstance(task, Task):
            return [(np.array(_WHOLE), task.rows, *task.values(self.experiment, work))]
        state, whole, box = task
        rows, lost = state.occupied_rows(self.experiment), self.experiment.lost(state.matrix)
        with np.errstate(all="ignore"):
            found = whole.evaluate(rows, lost, box, work.stop)
        is_last = (box.terms.stop, box.points.stop) == (whole.terms, whole.whole.points.stop)
        return [(np.array(_WHOLE if not whole.is_open(box) else _CLOSING if is_last else _OPEN), state.rows, *found)]


@dataclass
class _Totals(Reduction):
    """Values and their errors. The last entry gathers an amplitude that several units share."""

    question: Chosen
    is_physical: bool

    def empty(self) -> PartialAnswer:
        return np.zeros(len(self.question.states) + 1, np.complex128), np.zeros(len(self.question.states) + 1)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        (values, errors), (kind, rows, *found) = total, partial
        with np.errstate(all="ignore"):
            places = rows if kind == _WHOLE else [-1]
            values[places] += found[0]
            errors[places] += found[1]
            if kind == _CLOSING:
                closed = Values(values[-1:], errors[-1:]).squared()
                values[rows] += closed.values
                errors[rows] += closed.errors
                values[-1] = errors[-1] = 0
        return total

    def answer(self, total: PartialAnswer) -> NDArray[Any]:
        values, errors = total[0][:-1], total[1][:-1]
        answer = self.question.answer((values if self.question.needs_amplitudes else np.maximum(values.real, 0),))
        if not errors.any():
            return answer
        is_precise = errors <= np.minimum(_RELATIVE_ERROR * abs(values), _ABSOLUTE_ERROR if self.is_physical else 1e300)
        if not is_precise.all():
            raise Imprecise(
                f"precision was lost: {np.count_nonzero(~is_precise):,} of the values nearly cancel or overflow, and "
                f"may be off by up to {errors[~is_precise].max():.0e}",
                answer,
            )
        return answer
