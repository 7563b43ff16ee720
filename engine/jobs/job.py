"""A run, cut into units of work.

The cuts depend on the experiment alone. So threads, processes and a resumed run all compute the same units,
and get the same digits by folding the results in order.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.engine.model.space import Space
from loslap.engine.questions.batch import Batch


class Position(NamedTuple):
    """A point between two units: everything before `path` in `branch`, and all earlier branches, is done."""

    branch: int = 0
    path: tuple[int, ...] = ()


class Unit(NamedTuple):
    """Usually a fraction of a second of work."""

    task: Any  # What the job needs to do it. It can be pickled.
    end: Position


@dataclass
class Tally:
    """What a run counts as it goes."""

    states: int = 0
    nodes: int = 0
    flops: int = 0
    drift: float = 0.0  # The largest error seen in an amplitude, where one was looked for.

    def add(self, other: "Tally") -> None:
        self.states += other.states
        self.nodes += other.nodes
        self.flops += other.flops
        self.drift = max(self.drift, other.drift)


@dataclass
class Work:
    """One unit being done."""

    amplitudes: bool = False
    stop: NDArray[np.uint8] = field(default_factory=lambda: np.zeros(1, np.uint8))  # Set to 1 to abandon it.
    tally: Tally = field(default_factory=Tally)


class Job(ABC):
    """A way to produce every state of `space` once."""

    method: str
    space: Space
    bytes_per_thread: int = 0
    threads: int = 1  # How many a unit may use by itself, in a job that cannot be cut into many.
    is_prompt: bool = True  # Whether each kernel call is short enough for the main thread, where Ctrl-C waits.

    @abstractmethod
    def units(self, start: Position) -> Iterator[Unit]:
        """The units from `start` on, in order. Only this calls the user's feed-forward functions."""

    @abstractmethod
    def batches(self, unit: Unit, work: Work) -> Iterator[Batch]:
        """The states of one unit. The job adds nodes, FLOPs and drift to `work.tally`; the caller adds states."""
