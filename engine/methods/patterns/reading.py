"""From what the axes show to the answer, which must keep the promised precision.

These sums alternate in sign, so a small result can be lost in their rounding. Each value comes with a variance: the
square of a generous estimate of its error.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loslap.base.arrays import Reals
from loslap.engine.questions.chosen_patterns import ChosenPatterns
from loslap.engine.questions.patterns import Patterns
from loslap.engine.questions.question import Imprecise

from .axes import Axes

Asked = Patterns | ChosenPatterns

_ABSOLUTE = 1e-12
_OF_THE_TOTAL = 1e-9
_OF_ITSELF = 1e-6  # For a chosen pattern.
_NOISE = 1 / 8  # A value below this share of its estimated error is taken for 0.


def answer_from_table(question: Asked, axes: Axes, shown: Sequence[Any], values: Reals, variances: Reals) -> Any:
    """`shown` has, for each axis, what it shows at each entry of the table. It may rely on broadcasting."""
    patterns = question.distinct if isinstance(question, ChosenPatterns) else question.possible()
    kept, codes, wanted = axes.kept(shown), np.zeros((), np.int64), np.zeros(len(patterns), np.int64)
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
    return checked_answer(question, patterns, *sums)


def checked_answer(question: Asked, patterns: Any, values: Reals, variances: Reals) -> Any:
    errors = np.sqrt(variances + np.finfo(float).tiny)  # The square of a smaller error underflows.
    probabilities = np.where(values <= _NOISE * errors, 0, values)
    total = float(probabilities.sum())
    answer: Any
    if isinstance(question, ChosenPatterns):
        answer, allowed, is_sound = question.answer((probabilities,)), _OF_ITSELF * probabilities, True
    else:
        answer, allowed = question.distribution(patterns, probabilities), np.array(_OF_THE_TOTAL * total)
        is_sound = abs(total - values.sum()) <= _OF_THE_TOTAL / 2 * total  # The zeros must not shift it.
    if not np.isfinite(total + variances.sum()):
        raise Imprecise("precision was lost: the numbers overflowed. Scale the matrix down.", answer)
    if not (is_sound and (errors <= np.minimum(allowed, _ABSOLUTE * max(total, 1))).all()):
        raise Imprecise(
            f"precision was lost to cancellation: probabilities may be off by up to about {errors.max():.0e}, and "
            'smaller ones mean nothing. Method "plan" keeps their digits, but goes through every state.',
            answer,
        )
    return answer
