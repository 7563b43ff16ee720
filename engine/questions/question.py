"""These base classes say what is asked of an experiment, and how the results of a job's units add up to the answer.

A `Question` describes what is wanted, so that a method can be chosen and its memory checked. Each unit of work gives a
partial answer, which is a tuple of arrays. A `Reduction` merges those into a total, and makes the answer from that. A
`BatchQuestion` is both, and also makes its own partial answers from the states that a method hands it.
"""

from abc import ABC, abstractmethod
from typing import Any

from loslap.base.arrays import Array
from loslap.base.machine import require_memory
from loslap.engine.costs import Times
from loslap.engine.model import Experiment, Space

from .batch import Batch

PartialAnswer = tuple[Array, ...]  # A checkpoint can keep plain arrays, and a worker can send them.


class Question:
    """A question says what is wanted, for any method to read. Making one allocates nothing for the answer.

    space: The question is about these states.
    experiment: If this is set, the question is about it, and not about the experiment of the simulation.
    timed_as: The names of its times in costs.py start with this.
    key: This tells it from other questions in a checkpoint. With None it cannot be saved.
    former_key: This was its key in checkpoints of format 1, if they kept other partial answers.
    needs_amplitudes: This is True if probabilities are not enough for it.
    takes_batches: This is True if any method that hands over every state can answer it.
    can_skip_zeros: This is True if it need not be handed the states of probability 0. A job that leaves those out says
        so by setting `skips_zeros`, and the answer then fills them in.
    omits_zeros: This is True if the answer is a dictionary of what occurs. It is empty if everything cancels, and is
        refused if its total is too small for a double.
    follows_plan: This is True if the planned walk is preferred for it, unless the user sets `method=`.
    takes_any_order: If this is False, it does not leave the planned walk for the sake of speed.
    holds_every_state: This is True if the answer has every state. Otherwise methods of bounded memory are preferred.
    sums_states: This is True if a value of the answer adds up several states.
    noise: For an answer that omits zeros, a probability of this share of the total may be rounding error.
    shows_total: This is True if `total` costs next to nothing, so that the worker need not add up the probabilities.
    memory: The answer takes this many bytes.
    subject, advice: These begin and end the message that refuses an answer that does not fit in memory.
    """

    space: Space
    experiment: Experiment | None = None
    timed_as: str = "summed"
    key: str | None = None
    former_key: str | None = None
    needs_amplitudes: bool = False
    takes_batches: bool = False
    can_skip_zeros: bool = False
    skips_zeros: bool = False
    omits_zeros: bool = False
    follows_plan: bool = False
    takes_any_order: bool = True
    holds_every_state: bool = False
    sums_states: bool = True
    shows_total: bool = False
    noise: float = 0.0

    memory: int = 0
    subject: str = "The answer"
    advice: str = "ask for less"

    def require_room(self) -> None:
        """Refuse the question if its answer does not fit in memory."""
        require_memory(self.memory, self.subject, self.advice)

    def converted(self, former: PartialAnswer) -> PartialAnswer:
        """Return a total that was saved under `former_key`, in the present form."""
        raise NotImplementedError

    def unit_memory(self, states: int) -> int:
        """Return the most bytes that it holds for a unit of so many states, until that is merged."""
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
        """Return the probability of all kept states, if the answer tells it. The run is checked against that."""
        return None


class Reduction(ABC):
    """A reduction merges the partial answers of a job's units, in their order, and makes the answer from the total."""

    @abstractmethod
    def empty(self) -> PartialAnswer:
        """Return the total before any unit."""

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        """Return the total with one more unit's partial answer. It may change `total` in place."""
        return tuple(left + right for left, right in zip(total, partial, strict=True))

    @abstractmethod
    def answer(self, total: PartialAnswer) -> Any:
        """Return the answer from the total of all units, or raise `Imprecise` if it has too few digits."""


class BatchQuestion(Question, Reduction):
    """Any method that lists all the states can answer a question of this class.

    For each unit the worker calls `begin`, then `take` for each batch, and then `seal`. Many threads do so at once.
    """

    takes_batches = True

    def begin(self) -> Any:
        """Return what a unit starts with, before its first batch."""
        return self.empty()

    @abstractmethod
    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer: ...

    def seal(self, taken: Any) -> PartialAnswer:
        """Return the unit's partial answer, from what the last `take` returned."""
        return tuple(taken)


class Imprecise(Exception):
    """An answer has turned out to have too few digits. The next method is tried, or else the run warns.

    answer: This is the answer as it came out.
    error: The answer may be off by this much.
    rows: In a list of chosen values, only these need another try.
    """

    def __init__(self, warning: str, answer: Any, error: float, rows: list[int] | None = None) -> None:
        super().__init__(warning)
        self.answer, self.error, self.rows = answer, error, rows
