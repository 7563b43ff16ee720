"""From what the axes show to the answer, which must keep the promised precision.

These sums alternate in sign, so a small result can be lost in their rounding. Each value comes with a variance: the
square of a generous estimate of its error.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from loslap.base.arrays import Reals
from loslap.engine.jobs.precision import OVERFLOW, doubtful_rows, is_precise
from loslap.engine.model import Experiment, Group
from loslap.engine.model.classical import log_classical_total
from loslap.engine.questions import Imprecise
from loslap.engine.questions.chosen_patterns import ChosenPatterns
from loslap.engine.questions.patterns import Patterns

from .function import Problem

Asked = Patterns | ChosenPatterns

_NOISE = 1 / 8  # A value below this share of its estimated error is taken for 0.


def answer_from_table(question: Asked, problem: Problem, shown: Sequence[Any], values: Reals, variances: Reals) -> Any:
    """`shown` has, for each axis, what it shows at each entry of the table. It may rely on broadcasting."""
    axes = problem.axes
    patterns = question.distinct if isinstance(question, ChosenPatterns) else question.possible()
    kept = axes.kept(shown)
    codes = np.zeros((), np.int64)
    wanted = np.zeros(len(patterns), np.int64)
    for count, column in zip(axes.bins, patterns.T, strict=True):
        if count.weights:
            photons, radix = count.of(shown), int(column.max(initial=0)) + 1
            kept = kept & (photons >= 0) & (photons < radix)
            codes, wanted = codes * radix + photons, wanted * radix + column
    kept = np.broadcast_to(kept, values.shape)
    codes, order = np.broadcast_to(codes, values.shape)[kept], np.argsort(wanted)
    wanted = np.append(wanted[order], -1)
    places = np.searchsorted(wanted[:-1], codes)
    rows = np.append(order, len(order))[np.where(wanted[places] == codes, places, len(order))]
    sums = np.array([np.bincount(rows, each[kept], len(order) + 1)[:-1] for each in (values, variances)], np.float64)
    return checked_answer(question, problem.experiment, patterns, *sums)


def checked_answer(question: Asked, experiment: Experiment, patterns: Any, values: Reals, variances: Reals) -> Any:
    """Return the answer for the values of these patterns, or raise it as `Imprecise`."""
    errors = np.sqrt(variances + np.finfo(float).tiny)  # The square of a smaller error underflows.
    probabilities = np.where(values <= _NOISE * errors, 0, values)
    total, error = float(probabilities.sum()), float(errors.max(initial=0))
    if isinstance(question, Patterns):
        answer: Any = question.distribution(patterns, probabilities)
    else:
        answer = question.answer((probabilities,))
    if not np.isfinite(total + error):
        raise Imprecise(OVERFLOW, answer, np.inf)
    rows = None
    if isinstance(question, ChosenPatterns):
        doubtful = doubtful_rows(experiment, probabilities, errors, patterns, partial(_log_classical, question))
        if not doubtful:
            return answer
        error = float(errors[doubtful].max())
        rows = np.flatnonzero(question.is_kept)[np.isin(question.rows, doubtful)].tolist()
    elif is_precise(experiment, total, max(error, abs(total - values.sum()))):  # The zeros shift it.
        return answer
    raise Imprecise(
        f"precision was lost to cancellation: probabilities may be off by up to about {error:.0e}, and smaller ones "
        'mean nothing. Method "plan" would keep their digits, if the states are few enough to go through.',
        answer,
        error,
        rows,
    )


def _log_classical(question: ChosenPatterns, experiment: Experiment, pattern: Any) -> float:
    clicks = zip(question.modes.tolist(), pattern.tolist(), strict=True)
    return log_classical_total(
        experiment, [Group((mode,), int(lit), lit * question.space.most) for mode, lit in clicks]
    )
