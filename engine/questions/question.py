"""What is asked of an experiment, and how the results of a job's units add up to the answer."""

from abc import ABC, abstractmethod
from typing import Any

from loslap.base.arrays import Array
from loslap.base.machine import require_memory
from loslap.engine.costs import Times
from loslap.engine.model import Space

from .batch import Batch

PartialAnswer = tuple[Array, ...]  # Plain arrays, so that a checkpoint can keep them and a worker send them.


class Question:
    """Says what is wanted, for any method to read. Making one is cheap, and allocates nothing."""

    space: Space
    timed_as: str = "summed"  # The names of its times in `costs.py` start with this.
    key: str | None = None  # Tells this question from others in a checkpoint. None cannot be recognised again.
    former_key: str | None = None  # Its key in format 1, if that kept other partial answers.
    needs_amplitudes: bool = False
    takes_batches: bool = False  # Whether any method that hands over every state can answer it.
    follows_plan: bool = False  # Whether it takes the planned traversal, unless the user lets it choose.
    takes_any_order: bool = True  # If not, it does not leave the planned traversal for the sake of speed.
    holds_every_state: bool = False  # If not, it keeps to methods of bounded memory.
    sums_states: bool = True  # Whether a value of the answer adds up several states.
    shows_total: bool = False  # Whether `total` costs next to nothing.

    memory: int = 0  # The bytes of the answer.
    subject: str = "The answer"  # These two word the refusal of an answer that does not fit.
    advice: str = "ask for less"

    def require_room(self) -> None:
        require_memory(self.memory, self.subject, self.advice)

    def converted(self, former: PartialAnswer) -> PartialAnswer:
        """The total that was saved under `former_key`, in today's form."""
        raise NotImplementedError

    def unit_memory(self, states: int) -> int:
        """The most bytes that it holds for a unit of so many states, until that is merged."""
        return 0

    def state_nanoseconds(self, times: Times) -> float:
        """Return the time that it spends on each state that a method hands it."""
        per_mode = getattr(times, f"{self.timed_as}_mode", 0)
        return float(getattr(times, f"{self.timed_as}_state") + (per_mode and per_mode * self.space.modes))

    def answer_nanoseconds(self, times: Times) -> float:
        """Return the time that the answer takes whatever the method, where that can matter."""
        return 0.0

    def only(self, rows: list[int]) -> "Question":
        """For a list of chosen values, return the question for these of its rows."""
        raise NotImplementedError

    def total(self, answer: Any) -> float | None:
        """The probability of all kept states, if the answer tells it. The run is checked against that."""
        return None


class Reduction(ABC):
    """Each unit of a job gives a partial answer, and they are merged in the order of the units."""

    @abstractmethod
    def empty(self) -> PartialAnswer:
        """The total before any unit."""

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        """It may change `total`, and returns the result."""
        return tuple(left + right for left, right in zip(total, partial, strict=True))

    @abstractmethod
    def answer(self, total: PartialAnswer) -> Any:
        """It may raise `Imprecise`."""


class BatchQuestion(Question, Reduction):
    """A question that any list of all the states answers. A unit `begin`s, `take`s its batches, and `seal`s.

    `take` runs on many threads at once. It may change its first argument, and returns the result.
    """

    takes_batches = True

    def begin(self) -> Any:
        return self.empty()

    @abstractmethod
    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer: ...

    def seal(self, taken: Any) -> PartialAnswer:
        return tuple(taken)


class Imprecise(Exception):
    """An answer has turned out to have too few digits. The next method is tried, or else the run warns.

    error: The answer may be off by this much.
    rows: In a list of chosen values, only these need another try.
    """

    def __init__(self, warning: str, answer: Any, error: float, rows: list[int] | None = None) -> None:
        super().__init__(warning)
        self.answer, self.error, self.rows = answer, error, rows
