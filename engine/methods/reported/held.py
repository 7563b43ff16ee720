"""Applies the detectors to the patterns that arrive, and hands what they report to the questions, in batches.

Only the modes that a question reads, or that a condition still needs, are held. So a marginal asks for a marginal, and
keeps its shortcuts. Where all that matters of those modes is whether a photon arrives, it asks only for their clicks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from hashlib import sha256
from math import comb, inf, prod
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Reals, States
from loslap.base.counting import as_float
from loslap.engine.costs import TIMES
from loslap.engine.jobs import BatchWorker, Cost, Job, Method, RangeJob, Request, Work
from loslap.engine.model import Experiment, Group, features
from loslap.engine.model.arrivals import arriving, largest_total, unsettled
from loslap.engine.model.detectors import cut_at, only_clicks, reported, table_of
from loslap.engine.questions import Batch, Question, Reduction, batch_of
from loslap.engine.questions.chosen_patterns import ChosenPatterns
from loslap.engine.questions.held import Held, held_question
from loslap.engine.questions.patterns import Patterns
from loslap.engine.questions.whole import whole_question

BEHIND_ANY = features.SOURCE_NOISE | features.OVERLAPS | features.SUPERPOSITION | features.LOSS | features.CONDITIONS
BEHIND_ANY |= features.ANY_MATRIX | features.DETECTORS | {"overlapping terms"}

_UNIT_COUNTS = 2**22  # A unit hands over about so many counts of single modes.


def first_request(request: Request, experiment: Experiment, question: Question) -> Request:
    """Return the request of a first run. Its key tells it from the same question about the reports.

    No sweep is planned for the arrivals, since a sweep would do better to apply the detectors itself.
    """
    question.key, question.former_key = f"arriving {question.key}", None
    return request.asking(experiment, question)._replace(to_beat=inf if experiment is request.experiment else 0.0)


class _Detection(NamedTuple):
    """This is what must be done to the patterns that arrive.

    modes: They have a column for each of these modes.
    tables: Each has this table, whose reports stop where nothing tells larger ones apart.
    conditions: The reports must still be held to these.
    """

    modes: list[int]
    tables: list[Reals]
    conditions: list[Group]

    @classmethod
    def of(cls, experiment: Experiment, questions: tuple[Question, ...]) -> "_Detection":
        space, most = experiment.space, experiment.light.photon_range[1]
        ceilings, conditions = np.zeros(space.modes, np.int64), list(unsettled(experiment))
        for question in questions:
            if isinstance(question, Patterns | ChosenPatterns):
                modes = [mode for each in question.bins for mode in each]
                ceilings[modes] = np.maximum(ceilings[modes], 1 if question.clicks else space.most + 1)
            else:
                ceilings[:] = space.most + 1
        for members, low, high in conditions:
            is_open_ended = high >= largest_total(experiment, members)
            ceilings[list(members)] = np.maximum(ceilings[list(members)], max(low, 1) if is_open_ended else high + 1)
        modes = np.flatnonzero(ceilings).tolist()
        tables = {mode: cut_at(table_of(experiment.detectors[mode], most), ceilings[mode]) for mode in modes}
        for (mode, *others), low, high in conditions:
            if not others:
                reports = np.arange(len(tables[mode]))[:, None]
                tables[mode] = tables[mode] * ((reports >= low) & (reports <= high))
        return cls(modes, list(tables.values()), conditions)

    def most_rows(self, experiment: Experiment) -> int:
        """Bound the number of patterns that are held while the detectors are applied."""
        space = experiment.space
        sizes = (int(np.count_nonzero(table.any(axis=1))) for table in self.tables)
        return min(prod(sizes), comb(space.most + len(self.modes), space.most))

    def applied(self, held: Held, experiment: Experiment) -> Held:
        """Return the kept reports, as states in which the other modes are empty."""
        is_possible = (held.probabilities != 0) | (held.errors != 0)
        shown, values = held.shown[is_possible], np.column_stack([held.probabilities, held.errors])[is_possible]
        tables = [each[:, : top + 1] for each, top in zip(self.tables, shown.max(axis=0, initial=0), strict=True)]
        shown, values = reported(shown, values, tables, experiment.space.most)
        states, is_kept = np.zeros((len(shown), experiment.space.modes), np.int16), np.ones(len(shown), np.bool_)
        states[:, self.modes] = shown
        for modes, low, high in self.conditions:
            totals = states[:, modes].sum(axis=1)
            is_kept &= (totals >= low) & (totals <= high)
        return Held(states[is_kept], values[is_kept, 0], values[is_kept, 1])


class HeldReports(Method):
    """Answers any questions that take batches."""

    name, supports = "detectors", BEHIND_ANY
    reads_matrix = builds_on_a_run = needs_detectors = True

    def cost(self, request: Request) -> Cost | None:
        if not request.questions:
            return None
        experiment = request.experiment
        detection, before = _Detection.of(experiment, request.questions), arriving(experiment)
        clicks = all(map(only_clicks, detection.tables))
        question: Question
        if len(detection.modes) == before.space.modes and not clicks:
            question, arrivals = whole_question(before.space, request.is_local, True, True, False), before.space.count
        else:
            question = patterns = held_question(before.space, [[mode] for mode in detection.modes], clicks)
            arrivals = patterns.most_patterns
        is_sure = all((np.count_nonzero(table, axis=0) <= 1).all() for table in detection.tables)
        rows = (
            arrivals if is_sure else max(arrivals, min(detection.most_rows(experiment), arrivals << before.space.modes))
        )
        passes = 1 if is_sure or clicks else 1 + len(detection.modes) / 4
        return _cost(request, first_request(request, before, question), rows, passes, detection)

    def job(self, request: Request) -> Job:
        found = request.first_answer
        held = found if isinstance(found, Held) else Held(found.states, found.probabilities, 0 * found.probabilities)
        return _Handing(self.name, request, request.findings.applied(held, request.experiment))


class HeldSweep(Method):
    """Adds the states of probability 0 to those of a sweep, for an experiment that no other method can go through."""

    name, supports = "every state", BEHIND_ANY | features.FEED_FORWARD
    reads_matrix = builds_on_a_run = visits_every_state = plans_ahead = True

    def least_seconds(self, experiment: Experiment) -> float:
        return super().least_seconds(experiment) + 10 * TIMES.sweep_start / 1e9

    def cost(self, request: Request) -> Cost | None:
        experiment, light = request.experiment, request.experiment.light
        if not (experiment.detectors or light.has_overlapping_terms):
            return None
        if all(question.can_skip_zeros for question in request.questions) or request.users_method not in (None, "auto"):
            return None
        question = whole_question(experiment.space, request.is_local, True, True, False)
        return _cost(request, first_request(request, experiment, question), experiment.space.count, 0, None)

    def job(self, request: Request) -> Job:
        found = request.first_answer
        return _Handing(self.name, request, Held(found.states, found.probabilities, np.zeros(0)))


def _cost(request: Request, first: Request, rows: int, passes: float, findings: Any) -> Cost:
    """Return the cost of holding so many patterns, and of going over their counts so many times."""
    space = request.experiment.space
    handed = rows if all(question.can_skip_zeros for question in request.questions) else max(rows, space.count)
    applying = as_float(rows) * passes * (TIMES.detectors_count * (4 + space.modes) / 4)
    nanoseconds = TIMES.detectors_start + applying + as_float(handed) * (space.modes + request.state_nanoseconds())
    memory = max(rows * (80 + 8 * space.modes), handed * (32 + 3 * space.modes))
    return Cost(nanoseconds / 1e9, memory, is_bounded=False, findings=findings, first=first)


class _Handing(RangeJob):
    """The job. Its items are the states that occur, or all states if a question needs those of probability 0 too."""

    deserves_second_try = True

    def __init__(self, name: str, request: Request, held: Held) -> None:
        space, (states, probabilities, errors) = request.experiment.space, held
        if len(states) < space.count and not all(question.can_skip_zeros for question in request.questions):
            ranks = batch_of(states, probabilities, None).ranks(space.order)
            states, probabilities = space.order.states(), np.zeros(space.count)
            probabilities[ranks] = held.probabilities
        self.method, self.name, self.worker = name, name, _Hander()
        self.states, self.probabilities = states, probabilities
        self.error = float(errors.max(initial=0))  # The allowed error is that of any one probability.
        self.size = self.items = len(states)
        self.step = max(1, _UNIT_COUNTS // space.modes)

    @property
    def key(self) -> str:
        return f"{self.name}, {self.step} a unit of {sha256(np.ascontiguousarray(self.states).data).hexdigest()}"

    def reduction(self, question: Question) -> Reduction:
        question.skips_zeros = True
        return super().reduction(question)

    def task(self, items: range) -> tuple[States, Reals, float]:
        rows = slice(items.start, items.stop)
        return self.states[rows], self.probabilities[rows], 0.0 if items.start else self.error


@dataclass(frozen=True)
class _Hander(BatchWorker):
    def batches(self, task: tuple[States, Reals, float], work: Work) -> Iterator[Batch]:
        work.tally.error += task[2]
        yield batch_of(task[0], task[1], None)
