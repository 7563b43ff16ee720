"""This module turns what a job's units added up to into its answers, and checks them on the way.

The count of states and the total probability must be right (engine/jobs/soundness.py), or the run is an error. Lost
precision (engine/jobs/precision.py) is only noted in the `Answers`, so that the runner can try another method or warn.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from loslap.base.errors import LoslapError
from loslap.engine.choose import Way
from loslap.engine.jobs import Job, Tally
from loslap.engine.jobs.precision import SMALLEST, UNDERFLOW, allowed_error, is_rounding_error, lost_precision
from loslap.engine.jobs.schedule import Standing
from loslap.engine.jobs.soundness import FAULT, check_count, check_total
from loslap.engine.model import Experiment
from loslap.engine.questions import Imprecise

Announce = Callable[[Job, int], None]  # It gets the job as it starts, and how much of its size an earlier run did.


class Answers(NamedTuple):
    """These are the results of one run.

    values: Each question has one answer.
    tally: These are the counts of the job.
    job, way: The answers came from this job, of this way.
    doubt: If this is set, the method kept too few digits, and another should be tried.
    warning: This tells of lost precision. Without a doubt, no other method is likely to mend it.
    """

    values: list[Any]
    tally: Tally
    job: Job
    way: Way
    doubt: Imprecise | None = None
    warning: str | None = None


def checked_tally(
    experiment: Experiment, job: Job, tally: Tally, total: float | None, advice: str = FAULT
) -> str | None:
    """Refuse a wrong total, and return a warning if precision was lost.

    `total` is the probability of all kept states, if an answer tells it. The tally's own is used if it is complete.
    """
    total = tally.total if tally.summed == job.size else total
    if not job.size or (total is None and not tally.error):
        return None
    if tally.underflows and (total or 0) < SMALLEST:
        return UNDERFLOW
    warning = lost_precision(experiment, total, tally.error, job.rounding)
    if total is not None and not tally.error > allowed_error(experiment, abs(total)):
        check_total(experiment, total, advice)
    return warning


def _has_cancelled(experiment: Experiment, job: Job, tally: Tally, total: float) -> bool:
    """True if the total is all rounding error."""
    return total <= tally.error or bool(job.rounding and is_rounding_error(experiment, total, job.rounding))


def checked_answers(way: Way, job: Job, standing: Standing, advice: str = FAULT) -> Answers:
    """Return the answers of a finished job. `advice` ends the message for a wrong count of states, or a wrong total."""
    check_count(job, standing.tally, advice)
    experiment, tally = way.request.experiment, standing.tally
    # Where it can be, the total is checked first, since an answer may mark a folder as finished.
    warning = checked_tally(experiment, job, tally, None, advice)
    values, doubt, total = [], None, None
    for question, reduction, merged in zip(standing.questions, standing.reductions, standing.partials, strict=True):
        try:
            values.append(reduction.answer(merged))
        except Imprecise as imprecise:
            values.append((doubt := imprecise).answer)
        if total is None and tally.summed != job.size:
            total = question.total(values[-1])
    if total is not None and not doubt:
        warning = checked_tally(experiment, job, tally, total, advice)
    if total is None and tally.summed == job.size:
        total = tally.total
    for index, question in enumerate(standing.questions):
        if question.omits_zeros and warning == UNDERFLOW:
            raise LoslapError(
                "the total probability is not 0, but it is too small for a double, which ends near 1e-300: "
                "scale the matrix up, or use sample, which needs no total"
            )
        if question.omits_zeros and total and not (warning or doubt) and _has_cancelled(experiment, job, tally, total):
            values[index] = {}
    if warning and job.deserves_second_try:
        doubt = Imprecise(warning, None, tally.error)
    return Answers(values, tally, job, way, doubt, warning)
