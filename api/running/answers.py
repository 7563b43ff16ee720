"""From what a job's units added up to its answers."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from loslap.base.errors import LoslapError
from loslap.engine.jobs.job import Job, Tally
from loslap.engine.jobs.method import Method
from loslap.engine.questions.question import Imprecise, PartialAnswer, Reduction

Announce = Callable[[Job, int], None]  # Gets the job as it starts, and how much of its size an earlier run did.


class Answers(NamedTuple):
    values: list[Any]  # One per question.
    tally: Tally
    method: str  # As a summary reports it.
    way: Method


def answers_from(reductions: Sequence[Reduction], totals: Sequence[PartialAnswer]) -> list[Any]:
    """An answer with too few digits comes as its `Imprecise`."""
    values = []
    for reduction, total in zip(reductions, totals, strict=True):
        try:
            values.append(reduction.answer(total))
        except Imprecise as doubt:
            values.append(doubt)
    return values


def check_count(job: Job, tally: Tally, way_out: str = "this is a fault in loslap or in a worker") -> None:
    if tally.states != job.size:
        raise LoslapError(f"the run counted {tally.states:,} of its {job.size:,} {job.counted}: {way_out}")
