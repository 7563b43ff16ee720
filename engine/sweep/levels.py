"""A level is all the histories that a sweep follows, between two events. A `Sweep` takes it from one to the next.

The histories with equally many photons left form a node, whose contents lie side by side. So one call advances them
all, whether they are the branches of a distribution, a list of chosen states, or some thousands of shots.

A `Meter` counts the effort, in steps of about a nanosecond. Units are cut by it, so the numbers that feed it never
change.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from loslap.base.arrays import Array, Booleans, Complexes, Indices, Reals, States
from loslap.base.errors import LoslapError
from loslap.base.machine import require_memory
from loslap.engine.jobs import Width, Work

from .followers import Follower
from .records import OWNER, Ledger, Timetable

T = TypeVar("T")
U = TypeVar("U")

BYTES_PER_ENTRY = 64  # An entry takes 16 bytes, and an event holds up to four copies of a level.
CALL_EFFORT = 22_000
NARROWING = "add heralds, ask that each qubit has one photon, or ask about fewer modes"

_THREAD_ENTRIES = 2**15  # A level with fewer entries does not repay starting threads.


class Contents(Protocol):
    """This is what a kind of sweep holds for the histories of one node."""

    @property
    def entries(self) -> int: ...

    def only(self, histories: Indices, /) -> Self: ...

    def to_arrays(self) -> Iterator[Array]: ...

    @classmethod
    def from_arrays(cls, arrays: Iterator[Array]) -> Self: ...


class Program(Protocol):
    """This is what a kind of sweep does, whichever branches it follows. sizes[event] is a rough size of a node."""

    @property
    def events(self) -> Sequence[Any]: ...

    @property
    def sizes(self) -> Sequence[float]: ...

    @property
    def width(self) -> Width: ...

    @property
    def timetable(self) -> Timetable: ...

    @property
    def fingerprint(self) -> bytes:
        """A saved level means the same to two programs if these bytes are equal."""


class Node(NamedTuple):
    """Some histories, with their `Contents` and a row of records[history, slot] for each."""

    contents: Any
    records: States

    def only(self, histories: Indices) -> "Node":
        return Node(self.contents.only(histories), self.records[histories])


class Level(NamedTuple):
    """All histories after so many events are `done`.

    nodes: The nodes are known by the photons that the sources have delivered, less those that have left.
    exponent: The true probabilities are these times 4 to this power, so that a rare herald does not underflow.
    """

    done: int
    nodes: dict[int, Node]
    exponent: int = 0

    @property
    def entries(self) -> int:
        return sum(node.contents.entries + node.records.size // 8 for node in self.nodes.values())

    @property
    def histories(self) -> int:
        return sum(len(node.records) for node in self.nodes.values())

    @property
    def records(self) -> States:
        return np.concatenate([node.records for node in self.nodes.values()])

    def only(self, is_kept: Booleans) -> "Level":
        """Return a copy with some of the histories, which are numbered through all nodes in turn."""
        ends = np.cumsum([len(node.records) for node in self.nodes.values()])
        kept = zip(self.nodes.items(), map(np.flatnonzero, np.split(is_kept, ends[:-1])), strict=True)
        return self._replace(nodes={key: node.only(rows) for (key, node), rows in kept if len(rows)})

    def to_arrays(self) -> Iterator[Array]:
        yield np.array([self.done, self.exponent, *self.nodes])
        for node in self.nodes.values():
            yield from node.contents.to_arrays()
            yield node.records


class Reading(NamedTuple):
    """What the histories of a last level add up to, for each distinct owner and counts in the bins.

    owners, counts: A row is that of this owner, with counts[row, bin].
    probabilities: This is its probability.
    errors: This estimates the error of that. It is 0 without twins.
    amplitudes: This is its amplitude, if the row is one state of pure light. A sweep of densities gives its complex
        value here, which for qubits need not be a probability.
    underflows: So many rows are more than rounding error, and too small for a double.
    """

    owners: States
    counts: States
    probabilities: Reals
    errors: Reals
    amplitudes: Complexes
    underflows: int

    @classmethod
    def of(cls, records: States, weights: Reals, errors: Reals, values: Complexes, exponent: int, power: int) -> Self:
        """Scale by the level's exponent. The values are of this `power` in the amplitudes."""
        with np.errstate(all="ignore"):  # An overflow is told by the checks of every run.
            probabilities, scaled_errors = np.ldexp([weights, errors], 2 * exponent)
            values = np.ldexp(np.ascontiguousarray(values).view(np.float64), power * exponent).view(np.complex128)
        underflows = int(np.count_nonzero((weights > errors) & (probabilities < 1e-290)))
        return cls(records[:, OWNER], records[:, 1:], probabilities, scaled_errors, values, underflows)


class TooLarge(Exception):
    """A trial has come to a level with more entries than it may hold."""


class TooWide(LoslapError):
    """A node is beyond any memory. A trial then gives the sweep up."""

    def __init__(self) -> None:
        super().__init__(f"too many photons are open at once for a density matrix of them to fit: {NARROWING}")


@dataclass
class Meter:
    """Counts the effort of a sweep.

    calls: This is the effort of its calls, which does not grow with the number of histories.
    rest: This is the effort that does.
    spared: A trial has only counted this much of the rest, and not done it.
    peak: An event has held so many entries at once, where that is known to pass those of its level.
    """

    calls: float = 0
    rest: float = 0
    spared: float = 0
    peak: float = 0


@dataclass
class Sweep(ABC):
    """One pass through a program.

    merges: This is False if no two histories can have equal records.
    has_twins: This is True if the contents have twins, which measure their error.
    most_entries: This is set only in a trial, where a larger level raises TooLarge. Otherwise one that does not fit in
        memory is refused.
    """

    kind: ClassVar[type[Contents]]

    program: Any
    ledger: Ledger
    follower: Follower
    merges: bool
    has_twins: bool
    work: Work = field(default_factory=Work)
    meter: Meter = field(default_factory=Meter)
    most_entries: int | None = None

    @abstractmethod
    def first(self) -> Level:
        """Return the level before any event, with one history for each owner."""

    @abstractmethod
    def after(self, level: Level, event: Any) -> Level:
        """Return the level after this event, which is its next. The given one has some history, and is used up."""

    @abstractmethod
    def reading(self, level: Level) -> Reading:
        """Add up a level after the last event."""

    @property
    def size_power(self) -> int:
        """A node has about the program's sizes to this power."""
        return 1

    def advance(self, level: Level) -> Level:
        """Return the level after the next event. The flag to stop leaves no histories."""
        if self.work.stop[0] or not level.nodes:
            return Level(level.done + 1, {})
        return self.after(level, self.program.events[level.done])

    def up_to(self, level: Level, end: int | None = None) -> Level:
        """Advance to the event `end`, by default through all."""
        end = len(self.program.events) if end is None else end
        while level.done < end:
            level = self.advance(level)
        return level

    def restored(self, saved: Iterable[Array]) -> Level:
        """Return the level that gave these arrays."""
        arrays = iter(saved)
        done, exponent, *keys = next(arrays).tolist()
        return Level(done, {key: Node(self.kind.from_arrays(arrays), next(arrays).copy()) for key in keys}, exponent)

    def first_records(self) -> States:
        records = np.zeros((self.follower.owners, self.ledger.slots), np.int16)
        records[:, OWNER] = np.arange(len(records))
        return records

    def require_room(self, size: int) -> None:
        """Refuse the sweep if so many more bytes do not fit in memory."""
        require_memory(size, f"This sweep, which is {self.program.width},", NARROWING)

    def each(self, do: Callable[[T], U], tasks: Iterable[T], entries: int) -> list[U]:
        """Return `do(task)` for each task, on threads if there are enough entries. That changes no digit."""
        if self.work.threads == 1 or entries < _THREAD_ENTRIES:
            return list(map(do, tasks))
        with ThreadPoolExecutor(self.work.threads, "loslap") as pool:
            return list(pool.map(do, tasks))
