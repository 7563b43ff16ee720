"""From what a job's units added up to its answers, which are checked on the way."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from loslap.engine.jobs.job import Job, Tally
from loslap.engine.jobs.method import Method
from loslap.engine.jobs.precision import TOLERANCE
from loslap.engine.jobs.schedule import Standing
from loslap.engine.jobs.soundness import FAULT, check_count, check_total
from loslap.engine.model.experiment import Experiment
from loslap.engine.questions.question import Imprecise, Question, Reduction

Announce = Callable[[Job, int], None]  # Gets the job as it starts, and how much of its size an earlier run did.


class Answers(NamedTuple):
    values: list[Any]  # One per question.
    tally: Tally
    method: str  # As a summary reports it.
    way: Method


def check_tally(experiment: Experiment, job: Job, tally: Tally, advice: str = FAULT) -> bool:
    """Returns whether the total is still to be checked. A run that has lost precision warns of that instead."""
    check_count(job, tally, advice)
    if tally.drift > TOLERANCE or not job.size:
        return False
    if tally.summed == job.size:
        check_total(experiment, tally.total, advice)
    return tally.summed != job.size


def checked_answers(
    experiment: Experiment,
    job: Job,
    questions: Sequence[Question],
    reductions: Sequence[Reduction],
    standing: Standing,
    advice: str = FAULT,
) -> list[Any]:
    """An answer with too few digits comes as its `Imprecise`."""
    is_unchecked = check_tally(experiment, job, standing.tally, advice)
    values = []
    for question, reduction, merged in zip(questions, reductions, standing.partials, strict=True):
        try:
            values.append(reduction.answer(merged))
        except Imprecise as doubt:
            values.append(doubt)
            continue
        if is_unchecked and (total := question.total(values[-1])) is not None:
            check_total(experiment, total, advice)
            is_unchecked = False
    return values
