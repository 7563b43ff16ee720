"""What the sweep's methods share: when they apply, and the course that each plans for its question.

Planning and a trial take some milliseconds even for a small circuit. So choose.py asks these methods last, and only if
every other way takes longer than that. A dense matrix is turned away before any planning, unless the sweep can do
something for it that the other methods cannot.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import log2
from typing import Any, ClassVar, Self

import numpy as np

from loslap.base.counting import as_float
from loslap.engine.costs import TIMES
from loslap.engine.jobs import Cost, Method, Request, Work
from loslap.engine.model import Experiment
from loslap.engine.model.arrivals import arriving
from loslap.engine.questions import Question
from loslap.engine.questions.occurring import PROBABILITY_NOISE
from loslap.engine.questions.patterns import Bins

from .followers import Follower
from .levels import BYTES_PER_ENTRY, Program, Reading, Sweep
from .records import Ledger
from .wiring import is_dense

UNIT_EFFORT = 2.5e8

_MOST_BYTES = 2**40
_DENSE_EFFORT = 2e5  # Behind a dense circuit, each state that reaches the detectors takes about this effort.


@dataclass(frozen=True)
class Course(ABC):
    """A course is a program with the records that one question needs. It never changes, and can be pickled.

    Each kind of node has its subclass, with the `name` that its methods begin with and the features that it `supports`.

    merges: This is False if each record is one state of pure light, or part of one.
    is_conditioned: This is True if conditions, or a matrix that is used as it is, can magnify rounding errors.
    """

    name: ClassVar[str]
    supports: ClassVar[frozenset[str]]
    has_amplitudes: ClassVar[bool]

    program: Any
    ledger: Ledger
    merges: bool
    is_conditioned: bool

    @classmethod
    def of(
        cls, experiment: Experiment, read: Bins, clicks: bool = False, records: bool = True, for_samples: bool = False
    ) -> Self | None:
        """Return the course that reads these bins of modes, and if `records` notes their counts, or None."""
        has_rivals = not (experiment.detectors or experiment.light.has_overlapping_terms)
        if (has_rivals and is_dense(experiment)) or not (program := cls.planned(experiment, read, for_samples)):
            return None
        ledger = Ledger(experiment, program.timetable, read if records else (), clicks)
        is_one_state = experiment.has_amplitudes and not clicks and len(read) == experiment.space.modes
        return cls.following(program, ledger, is_one_state)

    @classmethod
    @abstractmethod
    def planned(cls, experiment: Experiment, read: Bins, for_samples: bool) -> Program | None:
        """Return the program, or None if the experiment does not suit this kind of node."""

    @classmethod
    @abstractmethod
    def following(cls, program: Any, ledger: Ledger, is_one_state: bool) -> Self:
        """Return the course of a program. `is_one_state` is True if each full record is one state of pure light."""

    @classmethod
    def handicap(cls, experiment: Experiment) -> float:
        """Return a factor on the time of planning, for an experiment that the other kind of node nearly always wins."""
        return 1.0

    def tell_noise(self, question: Question) -> None:
        """Let a question know if probabilities cancel here, which leaves more noise than amplitudes do."""
        if not self.has_amplitudes:
            question.noise = PROBABILITY_NOISE

    @abstractmethod
    def sweep(self, work: Work | None = None, follower: Follower | None = None) -> Sweep:
        """Return a pass that follows all that matters, or else what a follower of chosen counts does."""


class SweepMethod(Method):
    """The base of the sweep's methods. Each is offered for each kind of node, whose name precedes its `purpose`."""

    purpose = ""
    reads_matrix = plans_ahead = True

    def __init__(self, kind: type[Course]) -> None:
        self.kind, self.name, self.supports = kind, kind.name + self.purpose, kind.supports

    def takes(self, questions: tuple[Question, ...]) -> bool:
        is_enough = self.kind.has_amplitudes or not any(question.needs_amplitudes for question in questions)
        return is_enough and super().takes(questions)

    def least_seconds(self, experiment: Experiment) -> float:
        return self.kind.handicap(experiment) * _planning_seconds(experiment)

    def most_effort(self, request: Request) -> float:
        """Return the effort at which this method would lose to the ways that were priced before it."""
        return 1e9 * request.to_beat / TIMES.sweep_effort

    def least_effort(self, experiment: Experiment) -> float:
        """Return a floor for a sweep through every record. In a dense circuit the trial ends before the dear merges."""
        if not experiment.detectors or experiment.steps or not is_dense(experiment):
            return 0.0
        return _DENSE_EFFORT * as_float(arriving(experiment).space.count)

    def priced(
        self, request: Request, course: Course, effort: float, entries: float, units: float, findings: object
    ) -> Cost | None:
        """Return the cost of so much effort, with so many entries for each thread, or None if those are hopeless."""
        if BYTES_PER_ENTRY * entries > _MOST_BYTES:
            return None
        seconds = _planning_seconds(request.experiment) + TIMES.sweep_effort * float(effort) / 1e9
        memory = int(BYTES_PER_ENTRY * entries)
        return Cost(seconds, 0, memory, float(units), width=course.program.width, findings=findings)


def _planning_seconds(experiment: Experiment) -> float:
    return (TIMES.sweep_start + TIMES.sweep_mode * experiment.space.modes) / 1e9


def note(reading: Reading, work: Work) -> None:
    """Add a reading to the total and the error that are checked at the end of a run."""
    work.tally.total += float(reading.probabilities.sum())
    work.tally.error += float(np.nan_to_num(reading.errors.sum(), nan=np.inf, posinf=np.inf))
    work.tally.underflows += reading.underflows


def power_of_two(number: float, most: int) -> int:
    """Round down to a power of 2 from 1 to `most`. A size so rounded is nearly always the same on every processor."""
    return int(2 ** int(log2(min(max(number, 1), most))))
