"""The method that computes each chosen state as a sum of permanents, in a few megabytes whatever the photons.

shapes.py sorts the listed states into groups of one shape, and gives each group its sums (sums.py). This file prices
them, cuts them into units of about UNIT_EFFORT, and adds the results up. A unit is either a `Task`, which has some
whole states of one group, or a `_Part` of the work on one large state.

Every value comes with an estimate of its rounding error. If some values have too few digits, the answer is raised as
`Imprecise` with their rows, so that another method, usually that of path.py, can compute just those again.
"""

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

_UNIT_ENTRIES = 2**17  # This limits the entries of the matrix that are copied for the states of one task.
_CHEAP_PATH = 10**6  # A path of less effort is quicker than finding out whether a value cancels.


class ChosenPermanents(Method):
    """Answers a list of states with permanents. It does not apply if shapes.py has no sums for one of them."""

    name = "permanents"
    supports = features.SOURCE_NOISE | features.OVERLAPS | features.SUPERPOSITION | features.LOSS
    supports |= features.FEED_FORWARD | features.CONDITIONS | features.ANY_MATRIX
    answers = (Chosen,)

    def cost(self, request: Request) -> Cost | None:
        (question,) = request.questions
        assert isinstance(question, Chosen)
        if (groups := grouped(request.experiment, question.states, question.kept, question.needs_amplitudes)) is None:
            return None
        effort = sum(len(rows) * effort_per_state(sums, len(rows)) for rows, sums in groups)
        seconds = (TIMES.chosen_start + TIMES.permanent_effort * effort) / 1e9
        return Cost(seconds, 0, BYTES_PER_THREAD, effort / UNIT_EFFORT, findings=groups)

    def job(self, request: Request) -> Job:
        return _ChosenJob(request.experiment, request.questions[0], request.findings)


class _Part(NamedTuple):
    """One unit of the work on a state that takes several.

    task: This holds the one state, and its matrix.
    sum: The unit works on this one of the state's sums.
    box: It takes these cases, terms and points of that sum.
    """

    task: Task
    sum: Sum
    box: Box


class _ChosenJob(Job):
    """The job. A position is the number of a group, and how many of its units are done. The tally counts units."""

    method = ChosenPermanents.name
    counted = "parts"

    def __init__(self, experiment: Experiment, question: Any, groups: list[SameShape]) -> None:
        self.experiment, self.question, self.groups = experiment, question, groups
        self.worker = _ChosenWorker(experiment._replace(steps=()))
        self.size = sum(map(self._unit_count, self.groups))

    @property
    def key(self) -> str:
        """The key has each group's states per unit, or else its boxes. So the text of a `Box` must never change."""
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
        """Yields the task of each unit of a group."""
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
        """Returns how many states of the group one unit takes, or 0 if a single state takes several units."""
        matrix = self.experiment.matrix
        most = max(1, _UNIT_ENTRIES // (len(matrix) + matrix.shape[1] ** 2))
        return min(int(UNIT_EFFORT / effort_per_state(group.sums)), most)

    def _unit_count(self, group: SameShape) -> int:
        """Returns how many tasks `_tasks` would yield, without listing them."""
        if step := self._states_per_unit(group):
            return ceil(len(group.rows) / step)
        return len(group.rows) * sum(_box_count(each.whole, _box_size(each)) for each in group.sums)


def _box_size(each: Sum) -> int:
    """Returns how many combinations of a case, a term and a point of this sum make one unit of work."""
    return max(1, int(prod(map(len, each.whole)) * UNIT_EFFORT / each.effort))


def _box_count(ranges: Sequence[range], most: int) -> int:
    """Returns how many boxes `boxes(ranges, most)` would yield, without listing them."""
    inner = prod(map(len, ranges[1:]))
    return len(ranges[0]) * _box_count(ranges[1:], most) if inner > most else -(-len(ranges[0]) // (most // inner))


_WHOLE, _OPEN, _CLOSING = range(3)  # These are the kinds of partial answer.


@dataclass(frozen=True)
class _ChosenWorker(Worker):
    """Computes a unit. Its partial answer is a kind, some rows of the user's list, and their values and errors.

    The kind is _WHOLE if the values simply add to those of the rows. An amplitude that is to be squared may be spread
    over several units. They are of the kind _OPEN, but for the last one, which is _CLOSING.
    """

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
    """Adds up values[row] and errors[row] for the rows of the user's list.

    Both arrays have one more entry, which gathers an amplitude that several units share. Units are merged in order, so
    only one amplitude is open at a time. Its closing unit squares it, and adds it to its row.
    """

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
        """Returns the values in the order of the user's list, or raises them as `Imprecise` if some lack digits."""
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
    """Returns the logarithm of a state's probability for distinguishable photons, which tells if its value cancels.

    It returns NaN if a path is cheap. The value then stays in doubt, and is simply computed again.
    """
    is_cheap = path_size(experiment, int(state.sum())).effort < _CHEAP_PATH
    return np.nan if is_cheap else log_classical_probability(experiment, state.tolist())
