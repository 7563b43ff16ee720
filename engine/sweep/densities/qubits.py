"""The sweep for the qubits that come out. A qubit is only another operator at the detectors of its modes.

Each value is the leaf of its own histories. Where all entries of a density matrix are wanted, a history forks at each
qubit, so that entries share the events before they differ. The work is cut up as that of a listing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from loslap.base.arrays import States
from loslap.engine.jobs import Cost, Job, Request, Tally, Work, Worker
from loslap.engine.model import Experiment
from loslap.engine.questions import PartialAnswer, Question
from loslap.engine.questions.qubits import Qubits
from loslap.engine.sweep.followers import Follower
from loslap.engine.sweep.levels import Level
from loslap.engine.sweep.listing import Listing, last_levels, listing_cost
from loslap.engine.sweep.method import SweepMethod
from loslap.engine.sweep.records import OWNER, Ledger
from loslap.engine.sweep.trial import trial

from .program import Qubit, program_for
from .sweep import DensityCourse, DensitySweep


class QubitSweep(SweepMethod):
    """Takes dense circuits too, since no other method gives the qubits of noisy light."""

    purpose, answers = ", qubits", (Qubits,)

    def __init__(self) -> None:
        super().__init__(DensityCourse)

    def least_seconds(self, experiment: Experiment) -> float:
        return super().least_seconds(experiment) / (1 if experiment.has_amplitudes else self.kind.handicap(experiment))

    def cost(self, request: Request) -> Cost | None:
        (question,), experiment = request.questions, request.experiment
        assert isinstance(question, Qubits)
        forks = question.choices is None  # The identity, which comes last, is then not needed.
        qubits = [
            Qubit(modes, own[:-1] if forks else own, forks)
            for modes, own in zip(question.qubits, question.operators, strict=True)
        ]
        if not (program := program_for(experiment, (), qubits, question.preparations)):
            return None
        ledger = Ledger(experiment, program.timetable, [()] * len(qubits), False)
        owners = len(question.preparations.mixing) if question.preparations else 1
        records = np.zeros((owners if question.choices is None else question.size, ledger.slots), np.int16)
        if question.choices is None:
            records[:, OWNER] = range(owners)
        else:
            records[:, ledger.bins] = question.choices
        course = _QubitCourse(program, ledger, True, True, records)
        size = trial(course.sweep(), self.most_effort(request))
        return size and listing_cost(self, request, course, size, size.effort)

    def job(self, request: Request) -> Job:
        course, size = request.findings
        return Listing(self.name, _Reader(course), course, size)


@dataclass
class _QubitSweep(DensitySweep):
    records: States | None = None

    def first_records(self) -> States:
        assert self.records is not None
        return self.records.copy()


@dataclass(frozen=True)
class _QubitCourse(DensityCourse):
    """The first level has these records."""

    records: States

    def sweep(self, work: Work | None = None, follower: Follower | None = None) -> DensitySweep:
        return _QubitSweep(self.program, self.ledger, Follower(), True, True, work or Work(), records=self.records)


@dataclass(frozen=True)
class _Reader(Worker):
    course: _QubitCourse

    def do(self, task: tuple[range, Level, Tally], questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        (items, level, shared), (question,) = task, questions
        assert isinstance(question, Qubits)
        work.tally.add(shared)
        work.tally.states = len(items)
        sweep = self.course.sweep(Work(stop=work.stop, tally=work.tally))
        readings = [sweep.reading(last) for last in last_levels(self.course, sweep, level)]
        found = [(question.places(each.owners, each.counts), each.amplitudes, each.errors) for each in readings]
        return [(*map(np.concatenate, zip(*found, strict=True)), np.array([sum(each.underflows for each in readings)]))]
