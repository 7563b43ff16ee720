"""A method says whether it applies to a request, and what that would cost. `engine/choose.py` picks among them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from loslap.base.arrays import Complexes
from loslap.engine.model.experiment import Experiment
from loslap.engine.questions.question import BatchQuestion, Question
from loslap.planner.plan import Plan
from loslap.plans.choose import Planner, choice_for

from .job import Job

# All probabilities, or with True all amplitudes, for another matrix. None if it is busy in another thread.
# The last argument is the user's `threads=`.
Repeater = Callable[[Complexes, bool, int | None], NDArray[Any] | None]


class Request(NamedTuple):
    experiment: Experiment
    questions: tuple[Question, ...]
    is_local: bool = True  # False if partial answers are saved, or come from other processes.
    plan: Plan | None = None  # The user's own.
    planner: Planner = choice_for
    room: int | None = None  # The bytes to plan on, for a method that adapts to them. By default, half of those free.

    @property
    def takes_batches(self) -> bool:
        return all(isinstance(question, BatchQuestion) for question in self.questions)

    @property
    def nanoseconds_per_state(self) -> float:
        """What the questions spend on each state of a batch."""
        return sum(question.nanoseconds for question in self.questions if isinstance(question, BatchQuestion))


class Cost(NamedTuple):
    """Without the answer itself. Times are those of one core of the benchmark's machine, with the code compiled."""

    seconds: float
    memory: int = 0  # The bytes that all threads share.
    memory_per_thread: int = 0
    units: float = float("inf")  # About how many, and so how many threads it can keep busy.
    is_bounded: bool = True  # False if its memory grows with the number of states.
    loses_digits: bool = False  # Whether it may fall short of the promised precision, and warn.

    def peak(self, threads: int = 1) -> int:
        return self.memory + self.memory_per_thread * self.busy(threads)

    def busy(self, threads: int) -> int:
        return max(1, int(min(threads, self.units)))


class Method(ABC):
    name: str  # Unique, since checkpoints keep it.
    options: tuple[str, ...] = ()  # The values of `method=` that force it, if any do.
    lists_states: bool = False  # Whether it goes through every state of the space.

    @abstractmethod
    def cost(self, request: Request) -> Cost | None:
        """None if it does not apply. This is asked at every call, so it is quick, and neither compiles nor plans."""

    @abstractmethod
    def job(self, request: Request) -> Job:
        """It refuses, before it allocates, a job that does not fit in memory."""

    def unsupported(self, experiment: Experiment) -> list[str]:
        """The options in force that it does not take, for a user who asked for it by name."""
        return []

    def repeater(self, request: Request) -> tuple[Repeater, int] | None:
        """For a short job whose sizes come again: a function that needs no units, and the bytes that it holds."""
        return None
