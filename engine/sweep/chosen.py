"""The sweep for chosen states and chosen click patterns. Each is the owner of its own histories.

A state of pure light has a single history, and so costs one vector. Many are swept side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from loslap.base.arrays import States
from loslap.engine.jobs import Cost, FinishedJob, Job, RangeJob, Request, Work, Worker
from loslap.engine.jobs.precision import doubtful_rows
from loslap.engine.model import Experiment, Group
from loslap.engine.model.classical import log_classical_probability, log_classical_total
from loslap.engine.questions import Imprecise, PartialAnswer, Question, Reduction
from loslap.engine.questions.chosen import Chosen
from loslap.engine.questions.chosen_patterns import ChosenPatterns, DarkPatterns

from .followers import ChosenCounts
from .levels import Sweep
from .method import UNIT_EFFORT, Course, SweepMethod, power_of_two
from .trial import trial

_TRIED = 8  # A trial takes so many of the rows.
_MOST_ROWS = 2**12
_MOST_ENTRIES = 2**20


class ChosenSweep(SweepMethod):
    purpose = ", chosen"
    answers = (Chosen, ChosenPatterns)

    def cost(self, request: Request) -> Cost | None:
        question: Any = request.questions[0]
        if isinstance(question, DarkPatterns):
            return None
        is_states, (lows, highs) = isinstance(question, Chosen), _bounds(question)
        read = [[mode] for mode in range(lows.shape[1])] if is_states else question.bins
        if not len(lows):
            return Cost(0, findings=FinishedJob(self.name, partial(question.answer, question.empty())))
        if not (course := self.kind.of(request.experiment, read, not is_states, records=False)):
            return None
        tried = np.linspace(0, len(lows) - 1, min(_TRIED, len(lows))).astype(np.intp)
        if not (size := trial(_sweep(course, lows[tried], highs[tried], Work()), self.most_effort(request), False)):
            return None
        each = size.rest.sum() / len(tried)
        step = power_of_two(min(UNIT_EFFORT / (each + 1), _MOST_ENTRIES / size.entries_each), _MOST_ROWS)
        units = -(-len(lows) // step)
        job = _ChosenJob(request.experiment, question, course, step, size.entries_each < _MOST_ENTRIES / 8)
        entries = size.entries_each * min(step, len(lows))
        return self.priced(request, course, units * size.calls.sum() + len(lows) * each, entries, units, job)

    def job(self, request: Request) -> Job:
        job: Job = request.findings
        return job


def _bounds(question: Any) -> tuple[States, States]:
    """Return the fewest and the most photons [row, mode] of each distinct state or pattern that the conditions keep."""
    if isinstance(question, Chosen):
        return question.states[question.kept], question.states[question.kept]
    lows = np.zeros((len(question.distinct), question.space.modes), np.int16)
    highs = lows + np.int16(question.space.most)
    lows[:, question.modes], highs[:, question.modes] = question.distinct, question.distinct * question.space.most
    return lows, highs


def _sweep(course: Course, lows: States, highs: States, work: Work) -> Sweep:
    return course.sweep(work, ChosenCounts(lows, highs))


class _ChosenJob(RangeJob, Reduction):
    """The job, which is also its own reduction. A total is the amplitude, the probability and the error of each row."""

    def __init__(self, experiment: Experiment, question: Any, course: Course, step: int, is_prompt: bool) -> None:
        self.experiment, self.question, self.step, self.is_prompt = experiment, question, step, is_prompt
        self.method = course.name + ChosenSweep.purpose
        self.lows, self.highs = _bounds(question)
        self.worker, self.size, self.items = _Chooser(course), len(self.lows), len(self.lows)

    @property
    def key(self) -> str:
        return self.method  # A position counts the rows that are done, whatever the step.

    def task(self, items: range) -> tuple[int, States, States]:
        return items.start, self.lows[items.start : items.stop], self.highs[items.start : items.stop]

    def reduction(self, question: Question) -> Reduction:
        return self

    def empty(self) -> PartialAnswer:
        return np.zeros(self.size, np.complex128), np.zeros(self.size), np.zeros(self.size)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        for values, found in zip(total, partial[1:], strict=True):
            values[partial[0]] = found
        return total

    def answer(self, total: PartialAnswer) -> Any:
        (amplitudes, probabilities, errors), question = total, self.question
        doubtful = doubtful_rows(self.experiment, probabilities, errors, range(self.size), self._log_classical)
        if isinstance(question, Chosen):
            values = question.merge(
                question.empty(), (question.kept, amplitudes if question.needs_amplitudes else probabilities)
            )
            rows = np.flatnonzero(np.isin(question.firsts, question.kept[doubtful]))
        else:
            values, rows = (probabilities,), np.flatnonzero(question.is_kept)[np.isin(question.rows, doubtful)]
        if not doubtful:
            return question.answer(values)
        error = float(np.nan_to_num(errors[doubtful].max(), nan=np.inf, posinf=np.inf))
        warning = f"precision was lost: {len(rows):,} of the probabilities may be off by up to about {error:.0e}"
        raise Imprecise(warning, question.answer(values), error, rows.tolist())

    def _log_classical(self, experiment: Experiment, row: int) -> float:
        if isinstance(self.question, Chosen):
            return log_classical_probability(experiment, self.lows[row].tolist())
        bounds = zip(self.lows[row].tolist(), self.highs[row].tolist(), strict=True)
        return log_classical_total(experiment, [Group((mode,), *each) for mode, each in enumerate(bounds)])


@dataclass(frozen=True)
class _Chooser(Worker):
    course: Course

    def do(self, task: tuple[int, States, States], questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        first, lows, highs = task
        sweep = _sweep(self.course, lows, highs, Work(stop=work.stop, tally=work.tally))
        reading = sweep.reading(sweep.up_to(sweep.first()))
        work.tally.states += len(lows)
        return [(first + reading.owners.astype(np.intp), reading.amplitudes, reading.probabilities, reading.errors)]
