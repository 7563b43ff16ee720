"""Chosen states from permanents. A unit takes many small states, or a part of a large one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Array, States
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Job, Method, Position, Request, Unit, Work, Worker, in_steps
from loslap.engine.jobs.precision import doubtful_rows
from loslap.engine.model import Experiment, features
from loslap.engine.model.classical import log_classical_probability
from loslap.engine.questions import Imprecise, PartialAnswer, Question, Reduction
from loslap.engine.questions.chosen import Chosen

from .path import path_size
from .shapes import BYTES_PER_THREAD, UNIT_EFFORT, SameShape, Task, effort_per_state, grouped
from .sums import Box, Sum, Values, boxes

_UNIT_ENTRIES = 2**17  # Of the rows that the states of a task occupy.
_CHEAP_PATH = 10**6  # A path of less effort is quicker than finding out whether a value cancels.


class ChosenPermanents(Method):
    name = "permanents"
    supports = features.SOURCE_NOISE | features.OVERLAPS | features.SUPERPOSITION | features.LOSS
    supports |= features.FEED_FORWARD | features.CONDITIONS | features.ANY_MATRIX
    answers = (Chosen,)

    def cost(self, request: Request) -> Cost | None:
        if (groups := _groups(request.experiment, *request.questions)) is None:
            return None
        effort = sum(len(rows) * effort_per_state(sums, len(rows)) for rows, sums in groups)
        seconds = (TIMES.chosen_start + TIMES.permanent_effort * effort) / 1e9
        return Cost(seconds, 0, BYTES_PER_THREAD, effort / UNIT_EFFORT)

    def job(self, request: Request) -> Job:
        return _ChosenJob(request.experiment, *request.questions)


def _groups(experiment: Experiment, question: Any) -> list[SameShape] | None:
    return grouped(experiment, question.states, question.kept, question.needs_amplitudes)


class _Part(NamedTuple):
    """Of the work on one state."""

    task: Task
    sum: Sum
    box: Box


class _ChosenJob(Job):
    """A position is a group, and the units of it that are done. The tally counts those units."""

    method = ChosenPermanents.name
    counted = "parts"
    bytes_per_thread = BYTES_PER_THREAD

    def __init__(self, experiment: Experiment, question: Any) -> None:
        self.experiment, self.question = experiment, question
        self.groups = _groups(experiment, question) or []
        self.worker = _ChosenWorker(experiment._replace(steps=()))
        self.size = sum(map(self._unit_count, self.groups))

    @property
    def key(self) -> str:
        steps = [
            self._states_per_unit(group) or [(each.whole, _box_size(each)) for each in group.sums]
            for group in self.groups
        ]
        return f"{self.method}, in steps of {steps}"

    def reduction(self, question: Question) -> Reduction:
        return _Totals(self.question, self.experiment)

    def units(self, start: Position) -> Iterator[Unit]:
        for number, group in islice(enumerate(self.groups), start.branch, None):
            done = start.path[0] if number == start.branch and start.path else 0
            for index, task in islice(enumerate(self._tasks(group), 1), done, None):
                yield Unit(task, Position(number, (index,)))

    def _tasks(self, group: SameShape) -> Iterator[Task | _Part]:
        step = self._states_per_unit(group)
        for rows in in_steps(range(len(group.rows)), step or 1):
            some = group._replace(rows=group.rows[rows.start : rows.stop])
            task = Task.of(self.experiment, self.question.states, some)
            if step:
                yield task
            else:
                for each in group.sums:
                    yield from (_Part(task, each, Box(*box)) for box in boxes(each.whole, _box_size(each)))

    def _states_per_unit(self, group: SameShape) -> int:
        """0 if a state takes several."""
        matrix = self.experiment.matrix
        most = max(1, _UNIT_ENTRIES // (len(matrix) + matrix.shape[1] ** 2))
        return min(int(UNIT_EFFORT / effort_per_state(group.sums)), most)

    def _unit_count(self, group: SameShape) -> int:
        if step := self._states_per_unit(group):
            return ceil(len(group.rows) / step)
        return len(group.rows) * sum(_box_count(each.whole, _box_size(each)) for each in group.sums)


def _box_size(each: Sum) -> int:
    """The entries of a box that takes one unit."""
    return max(1, int(prod(map(len, each.whole)) * UNIT_EFFORT / each.effort))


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
        state, each, box = task
        rows, lost = state.occupied_rows(self.experiment), self.experiment.lost(state.matrix)
        with np.errstate(all="ignore"):
            found = each.evaluate(rows, lost, box, work.stop)
        is_last = (box.terms.stop, box.points.stop) == (each.terms, each.whole.points.stop)
        return [(np.array(_WHOLE if not each.is_open(box) else _CLOSING if is_last else _OPEN), state.rows, *found)]


@dataclass
class _Totals(Reduction):
    """Values and their errors. The last entry gathers an amplitude that several units share."""

    question: Chosen
    experiment: Experiment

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

    def answer(self, total: PartialAnswer) -> Array:
        values, errors = total[0][:-1], total[1][:-1]
        answer = self.question.answer((values if self.question.needs_amplitudes else np.maximum(values.real, 0),))
        if not errors.any():
            return answer
        kept = self.question.kept
        with np.errstate(all="ignore"):
            found = Values(values[kept], errors[kept])
            if self.question.needs_amplitudes:
                found = found.squared()
            states = self.question.states[kept]
            rows = kept[doubtful_rows(self.experiment, abs(found.values), found.errors, states, _log_classical)]
        if len(rows):
            harm = f"{len(rows):,} of the values nearly cancel or overflow, and may be off by {errors[rows].max():.0e}"
            repeated = np.flatnonzero(np.isin(self.question.firsts, rows)).tolist()
            raise Imprecise(f"precision was lost: {harm}", answer, errors[rows].max(), repeated)
        return answer


def _log_classical(experiment: Experiment, state: States) -> float:
    is_cheap = path_size(experiment, int(state.sum())).effort < _CHEAP_PATH
    return np.nan if is_cheap else log_classical_probability(experiment, state.tolist())
