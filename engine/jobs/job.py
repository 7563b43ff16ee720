"""A job is one method's work on one request, cut into units.

A method makes the `Job`, which lists the units. Its `Worker` does each of them, on a thread or on a Dask worker, and
returns a partial answer to each question. schedule.py then folds these: it adds them to those of the earlier units.

The cuts depend on the experiment alone. So threads, processes and a resumed run all compute the same units, and get the
same digits by folding the results in order.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Flag, Reals
from loslap.engine.questions import Batch, BatchQuestion, PartialAnswer, Question, Reduction


class Position(NamedTuple):
    """A position is a point between two units, from which a job can go on. Each job gives the numbers their meaning.

    branch: This many branches are done. In a walk, a branch is an outcome of the heralds and measurements. Other jobs
        count their items or units here.
    path: Everything before this point within the next branch is done too.
    """

    branch: int = 0
    path: tuple[int, ...] = ()


class Unit(NamedTuple):
    """A unit is a piece of a job, which usually takes a fraction of a second.

    task: The worker needs this to do the unit. It can be pickled.
    end: The job stands here once this unit and all earlier ones are done.
    """

    task: Any
    end: Position


@dataclass
class Tally:
    """A tally is what a run counts as it goes. A checkpoint stores it by the names of its fields.

    states: This many states are done, or shots, or whatever else the job's `size` counts.
    nodes: This many nodes were computed.
    flops: They took this many floating-point operations, at 2 for a complex multiply-add.
    error: This is the sum of the errors of all probabilities, where a method measures them.
    total: This is the sum of the probabilities that were noted.
    summed: This many probabilities were noted. If that is all of the job's, `total` is checked at the end.
    underflows: This many probabilities are known to be above 0, and too small for a double.
    """

    states: int = 0
    nodes: int = 0
    flops: int = 0
    error: float = 0.0
    total: float = 0.0
    summed: int = 0
    underflows: int = 0

    def add(self, other: "Tally") -> None:
        for name, count in vars(other).items():
            vars(self)[name] += count

    def note(self, probabilities: Reals) -> None:
        """Add these probabilities to the total that is checked."""
        self.total += float(np.add.reduce(probabilities))
        self.summed += len(probabilities)


@dataclass
class Work:
    """This is what a worker is told while it does one unit, and where it reports what it did.

    amplitudes: This is True if a question needs amplitudes as well as probabilities.
    stop: Another thread sets stop[0] to 1 to abandon the unit. Long kernels watch it.
    tally: The worker adds its counts to this.
    threads: The worker may use this many threads by itself, in a job that cannot be cut into many units.
    """

    amplitudes: bool = False
    stop: Flag = field(default_factory=lambda: np.zeros(1, np.uint8))
    tally: Tally = field(default_factory=Tally)
    threads: int = 1


class Worker(ABC):
    """A worker does a job's units. It never changes, can be pickled for Dask, and calls no feed-forward function."""

    @abstractmethod
    def do(self, task: Any, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        """Do one unit, add its counts to `work.tally`, and return its partial answer to each question."""


class BatchWorker(Worker):
    """This is the worker of a method that lists every state. It hands each batch of states to all the questions."""

    @abstractmethod
    def batches(self, task: Any, work: Work) -> Iterator[Batch]:
        """Yield the states of one unit, and add nodes, FLOPs and errors to `work.tally`. The caller counts states."""

    def do(self, task: Any, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        takers = [question for question in questions if isinstance(question, BatchQuestion)]
        partials = [question.begin() for question in takers]
        is_summed = any(question.shows_total for question in takers)
        for batch in self.batches(task, work):
            work.tally.states += len(batch.node)
            if not is_summed:
                work.tally.note(batch.probability)
            partials = [question.take(partial, batch) for question, partial in zip(takers, partials, strict=True)]
        return [question.seal(partial) for question, partial in zip(takers, partials, strict=True)]


class Rounding(NamedTuple):
    """This says how a method's rounding errors arise, so that `precision.py` can estimate them.

    has_amplitudes: This is True if amplitudes cancel and are then squared, and False if probabilities cancel.
    growth: A bunched input can make an error grow by this factor.
    """

    has_amplitudes: bool = True
    growth: float = 1.0


class Job(ABC):
    """A job lists the units of one run. Unlike its worker, it stays in the user's process.

    method: A summary reports this as the name of the method.
    worker: This does the units.
    size: The `states` of all units' tallies must add up to this, or the run is an error.
    counted: The progress bar and messages call the things that `size` counts by this word.
    is_prompt: This is True if each kernel call is short enough for the main thread, where Ctrl-C has to wait for it.
    is_relay: This is True if each unit needs the result of the one before. Its task then comes as a pair, with the
        questions' totals so far.
    deserves_second_try: This is True if another method may well keep the digits that this one has lost.
    rounding: This says how its errors arise. It is None for a job that estimates its own errors.
    """

    method: str
    worker: Worker
    size: int
    counted: str = "states"
    is_prompt: bool = True
    is_relay: bool = False
    deserves_second_try: bool = False
    rounding: Rounding | None = None

    @abstractmethod
    def units(self, start: Position) -> Iterator[Unit]:
        """Yield the units from `start` on, in order. Only this calls the user's feed-forward functions."""

    def reduction(self, question: Question) -> Reduction:
        """Return what merges the worker's partial answers: the question, unless the method has sums of its own."""
        assert isinstance(question, Reduction)
        return question

    @property
    def key(self) -> str:
        """The key names the units and their partial answers in a checkpoint. Change it when they change."""
        return self.method

    def from_format_2(self, partial: PartialAnswer, tally: Tally) -> PartialAnswer:
        """Convert a total that was saved under the key of checkpoints up to format 2, which left out the steps."""
        return partial

    @property
    def description(self) -> str:
        """`loslap run` prints this line as the job starts."""
        return f"Method: {self.method}"
