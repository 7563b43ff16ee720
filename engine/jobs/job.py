"""A run, cut into units of work.

The cuts depend on the experiment alone. So threads, processes and a resumed run all compute the same units,
and get the same digits by folding the results in order.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Flag, Reals
from loslap.engine.questions import Batch, BatchQuestion, PartialAnswer, Question, Reduction


class Position(NamedTuple):
    """A point between two units: everything before `path` in `branch`, and all earlier branches, is done."""

    branch: int = 0
    path: tuple[int, ...] = ()


class Unit(NamedTuple):
    """Usually a fraction of a second of work."""

    task: Any  # What the worker needs to do it. It can be pickled.
    end: Position


@dataclass
class Tally:
    """What a run counts as it goes."""

    states: int = 0  # Or whatever else the job's `size` counts.
    nodes: int = 0
    flops: int = 0
    error: float = 0.0  # This adds up the errors of all probabilities, where they are measured.
    total: float = 0.0  # The probability of so many states as `summed`. If that is all of them, it is checked.
    summed: int = 0

    def add(self, other: "Tally") -> None:
        self.states += other.states
        self.nodes += other.nodes
        self.flops += other.flops
        self.error += other.error
        self.total += other.total
        self.summed += other.summed

    def note(self, probabilities: Reals) -> None:
        self.total += float(np.add.reduce(probabilities))
        self.summed += len(probabilities)


@dataclass
class Work:
    """One unit being done."""

    amplitudes: bool = False
    stop: Flag = field(default_factory=lambda: np.zeros(1, np.uint8))  # Set to 1 to abandon it.
    tally: Tally = field(default_factory=Tally)
    threads: int = 1  # How many it may use by itself, in a job that cannot be cut into many units.


class Worker(ABC):
    """What threads and Dask workers get. It never changes, can be pickled, and calls no feed-forward function."""

    @abstractmethod
    def do(self, task: Any, questions: Sequence[Question], work: Work) -> list[PartialAnswer]:
        """One unit's partial answer to each question. What it did goes into `work.tally`."""


class BatchWorker(Worker):
    """The worker of a method that lists every state."""

    @abstractmethod
    def batches(self, task: Any, work: Work) -> Iterator[Batch]:
        """The states of one unit. It adds nodes, FLOPs and errors to `work.tally`; the caller adds the states."""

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
    """Lists the units of one run. It stays in the user's process."""

    method: str  # As a summary reports it.
    worker: Worker
    size: int  # What the tallies of its units add up to. A run that counts anything else is an error.
    counted: str = "states"
    bytes_per_thread: int = 0
    is_prompt: bool = True  # Whether each kernel call is short enough for the main thread, where Ctrl-C waits.

    deserves_second_try: bool = False  # If it loses precision, another method may well not.
    rounding: Rounding | None = None  # A job that estimates its own errors needs none.

    @abstractmethod
    def units(self, start: Position) -> Iterator[Unit]:
        """The units from `start` on, in order. Only this calls the user's feed-forward functions."""

    def reduction(self, question: Question) -> Reduction:
        """What merges the worker's partial answers. A method with sums of its own brings its own."""
        assert isinstance(question, Reduction)
        return question

    @property
    def key(self) -> str:
        """Names the units and their partial answers in a checkpoint. Change it when they change."""
        return self.method

    def from_format_2(self, partial: PartialAnswer, tally: Tally) -> PartialAnswer:
        """Convert a total that was saved under the key of checkpoints up to format 2, which left out the steps."""
        return partial

    @property
    def description(self) -> str:
        return f"Method: {self.method}"
