"""The probabilities of listed states or click patterns under imperfect detectors, from the arrivals that lead to them.

Each listed row is a weighted sum over those arrivals, which a first run computes as a list of its own. Dark counts can
fake any subset of a pattern's clicks, so that list grows as 2^clicks. The generating function goes through the same
subsets anyway, and can weigh them itself. That is far quicker, but keeps fewer digits of a rare pattern.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Indices, Reals, States
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, FinishedJob, Job, Method, Request
from loslap.engine.model import Experiment, Order
from loslap.engine.model.arrivals import arriving, largest_total, unsettled
from loslap.engine.model.detectors import cut_at, only_clicks, table_of
from loslap.engine.questions import Imprecise, Question
from loslap.engine.questions.chosen import Chosen
from loslap.engine.questions.chosen_patterns import ChosenPatterns, DarkPatterns, chosen_patterns_question

from .held import BEHIND_ANY, first_request

_MOST_COUNTS = 2**25  # The list of arrivals may have so many counts of single modes.
_OF_ITSELF = 1e-6


class _Sums(NamedTuple):
    """Each arrival adds its probability, times its weight, to one of the distinct rows that the conditions keep."""

    rows: Indices
    weights: Reals


class ChosenReports(Method):
    """If `by_subsets`, it is the variant in which the generating function weighs the dark counts."""

    supports, answers = BEHIND_ANY, (Chosen, ChosenPatterns)
    reads_matrix = builds_on_a_run = needs_detectors = True

    def __init__(self, by_subsets: bool = False) -> None:
        self.name, self.by_subsets = "dark counts" if by_subsets else "detectors of the chosen", by_subsets

    def cost(self, request: Request) -> Cost | None:
        experiment, question = request.experiment, request.questions[0]
        if not (listed := _listed(experiment, question)):
            return None
        (modes, rows, tables), before = listed, arriving(experiment)
        if clicks := all(map(only_clicks, tables)):
            tables = [table[:, :2] for table in tables]
        asked: Question
        if self.by_subsets:
            if not clicks or any(table.shape != (2, 2) or table[0, 1] for table in tables):
                return None
            if not (dark := np.array([table[1, 0] for table in tables])).any():
                return None
            asked, sums = DarkPatterns(before.space, modes, rows, dark), None
        else:
            if not (found := _arrivals(rows, tables, 0 if clicks else before.space.fewest, before.space.most)):
                return None
            arrivals, sums = found
            asked = (
                chosen_patterns_question(before.space, modes, arrivals)
                if clicks
                else Chosen(before.space, arrivals, False)
            )
        seconds = (TIMES.detectors_start + TIMES.detectors_row * len(rows) * bool(sums)) / 1e9
        return Cost(seconds, findings=sums, first=first_request(request, before, asked))

    def job(self, request: Request) -> Job:
        question, sums, found = request.questions[0], request.findings, request.first_answer
        size = len(question.kept) if isinstance(question, Chosen) else len(question.distinct)  # type: ignore[attr-defined]
        values: Any
        values, errors = (np.bincount(sums.rows, sums.weights * found, size) + 0.0, np.zeros(size)) if sums else found
        return FinishedJob(self.name, partial(_checked_answer, question, values, errors))


def _listed(experiment: Experiment, question: Question) -> tuple[list[int], States, list[Reals]] | None:
    """Return the modes that the question reads, its distinct rows that the conditions keep, and the modes' tables.

    It returns None unless the rows decide each condition that the arrivals leave unsettled.
    """
    space, most = experiment.space, experiment.light.photon_range[1]
    if isinstance(question, Chosen):
        return (
            list(range(space.modes)),
            question.states[question.kept],
            [table_of(each, most) for each in experiment.detectors],
        )
    assert isinstance(question, ChosenPatterns)
    modes = question.modes.tolist()
    for members, low, high in unsettled(experiment):
        is_click = len(members) == 1 and (high == 0 or (low == 1 and high >= largest_total(experiment, members)))
        are_thresholds = all(space.limits[mode] <= 1 for mode in members)
        if not set(members) <= set(modes) or not (is_click or are_thresholds):
            return None
    tables = [cut_at(table_of(experiment.detectors[mode], most), 1) for mode in modes]
    return (modes, question.distinct.astype(np.int16), tables) if all(map(only_clicks, tables)) else None


def _arrivals(rows: States, tables: list[Reals], fewest: int, most: int) -> tuple[States, _Sums] | None:
    """List the arrivals of `fewest` to `most` photons that can lead to each row, unless they are too many."""
    chances = np.zeros((len(tables), max(2, *map(len, tables)), max((each.shape[1] for each in tables), default=1)))
    for own, table in zip(chances, tables, strict=True):
        own[: len(table), : table.shape[1]] = table
    detectors, is_possible = np.arange(len(tables)), chances > 0
    lows, highs = is_possible.argmax(axis=2), chances.shape[2] - 1 - is_possible[:, :, ::-1].argmax(axis=2)
    if rows.size > _MOST_COUNTS // 256:  # The orders alone would take too long.
        return None
    orders = [Order(lows[detectors, row].tolist(), highs[detectors, row].tolist(), fewest, most) for row in rows]
    if sum(order.count for order in orders) * len(tables) > _MOST_COUNTS:
        return None
    arrivals = np.concatenate([rows[:0], *(order.states() for order in orders)])
    owners = np.repeat(np.arange(len(rows)), [order.count for order in orders])
    weights = np.ones(len(arrivals))
    for detector in detectors:
        weights *= chances[detector, rows[owners, detector], arrivals[:, detector]]
    return arrivals, _Sums(owners, weights)


def _checked_answer(question: Question, values: Reals, errors: Reals) -> Reals:
    """Return the answer from the value and the error of each distinct row, or raise it as `Imprecise`."""
    answer, errors = _in_users_order(question, values), _in_users_order(question, errors)
    if not (doubtful := np.flatnonzero(~(errors <= np.minimum(_OF_ITSELF * answer, 1e-12))).tolist()):
        return answer
    error = float(errors[doubtful].max())
    warning = f"precision was lost: {len(doubtful):,} of the probabilities may be off by up to about {error:.0e}"
    raise Imprecise(warning, answer, error, doubtful)


def _in_users_order(question: Any, values: Reals) -> Reals:
    total = question.merge(question.empty(), (question.kept, values)) if isinstance(question, Chosen) else (values,)
    return np.asarray(question.answer(total))
