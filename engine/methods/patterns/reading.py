"""Turns the results of the generating function into the answer, and checks that it has the promised precision.

points.py and moments.py end with a table of probabilities, in which each axis of the question shows a number of photons
or a click (axes.py). `answer_from_table` adds its entries up by pattern: the counts, or the clicks, of the question's
bins. subsets.py has a value for each pattern already, and calls only `checked_answer`.

The sums behind these values alternate in sign, so a small result can be lost in their rounding. Each value therefore
comes with a variance: the square of a generous estimate of its error. An answer with too few digits is raised as
`Imprecise`, so that another method can be tried.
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
from loslap.engine.questions.chosen_patterns import ChosenPatterns, DarkPatterns
from loslap.engine.questions.held import Held, HeldPatterns
from loslap.engine.questions.patterns import Patterns

from .function import Problem

Asked = Patterns | ChosenPatterns

_NOISE = 1 / 8  # A value below this share of its estimated error is taken for 0.


def answer_from_table(question: Asked, problem: Problem, shown: Sequence[Any], values: Reals, variances: Reals) -> Any:
    """Returns the answer from a table of `values` and `variances`, without the entries that break the conditions.

    shown[axis] is what that axis shows at each entry, as an array that broadcasts to the table.

    Entries are matched to patterns by a code, which has the bins' counts as its digits. A bin whose count is constant
    needs no digit. An entry that matches no pattern goes to one more row, which is dropped.
    """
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
    """Returns the answer for the values of patterns[row, bin], or raises it as `Imprecise`.

    Chosen patterns are judged one by one, and the exception names the rows of the user's list that are in doubt. A
    whole distribution is judged against its total. Its error includes the shift from taking mere noise for 0.
    """
    errors = np.sqrt(variances + np.finfo(float).tiny)  # The square of a smaller error underflows.
    probabilities = np.where(values <= _NOISE * errors, 0, values)
    total, error = float(probabilities.sum()), float(errors.max(initial=0))
    if isinstance(question, DarkPatterns):  # These are judged by the run that has asked for them.
        return question.answer((probabilities,)), question.answer((errors,))
    if isinstance(question, HeldPatterns):
        answer: Any = Held(patterns, probabilities, errors)
    elif isinstance(question, Patterns):
        answer = question.distribution(patterns, probabilities)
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
    elif is_precise(experiment, total, max(error, abs(total - values.sum()))):
        return answer
    raise Imprecise(
        f"precision was lost to cancellation: probabilities may be off by up to about {error:.0e}, and smaller ones "
        'mean nothing. Method "plan" would keep their digits, if the states are few enough to go through.',
        answer,
        error,
        rows,
    )


def _log_classical(question: ChosenPatterns, experiment: Experiment, pattern: Any) -> float:
    """Returns the logarithm of a click pattern's probability for distinguishable photons, which tells if it cancels."""
    clicks = zip(question.modes.tolist(), pattern.tolist(), strict=True)
    return log_classical_total(
        experiment, [Group((mode,), int(lit), lit * question.space.most) for mode, lit in clicks]
    )
