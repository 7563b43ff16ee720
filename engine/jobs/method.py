"""A method says which experiments and questions it takes, and what they would cost. `engine/choose.py` picks one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from loslap.base.arrays import Array, Complexes
from loslap.base.counting import as_float
from loslap.base.machine import counted
from loslap.engine.costs import TIMES, Times
from loslap.engine.model import Experiment, features
from loslap.engine.questions import Question
from loslap.planner.plan import Plan
from loslap.plans.choose import Planner, choice_for

from .job import Job, Rounding

_LEAST_SECONDS_PER_STATE = 2e-10  # No processor hands a state over in less.


class Request(NamedTuple):
    """A request is all that a method is told about one run.

    is_local: This is False if partial answers are saved, or come from other processes.
    plan: The user may bring a plan.
    planner: This finds every other plan.
    room: A method that adapts to the memory plans on this many bytes. By default it takes half of those free.
    has_matrix: This is False if the experiment's matrix only stands in for any matrix of its size.
    option: The method runs as this one of its `options`. That tells "plan" from "dfs".
    to_beat: Another way is known to take so many seconds, so a method that is slower need not finish its cost.
    users_method: This is the user's `method=`.
    findings: When the job is asked for, these are the `findings` of the method's own cost.
    first_answer: This is then the answer to the `first` request of that cost, if it has one.
    """

    experiment: Experiment
    questions: tuple[Question, ...]
    is_local: bool = True
    plan: Plan | None = None
    planner: Planner = choice_for
    room: int | None = None
    has_matrix: bool = True
    option: str = "plan"
    to_beat: float = inf
    users_method: str | None = None
    findings: Any = None
    first_answer: Any = None

    @property
    def wants_whole_arrays(self) -> bool:
        """True if all states are returned in this process, so that a replay could serve the request."""
        return self.is_local and all(question.holds_every_state for question in self.questions)

    def asking(self, experiment: Experiment, question: Question) -> "Request":
        """Return the request of a run that this one builds on."""
        return self._replace(
            experiment=experiment, questions=(question,), findings=None, first_answer=None, to_beat=inf
        )

    def state_nanoseconds(self, times: Times = TIMES) -> float:
        """Return the time that the questions spend on each state that they are handed."""
        return sum(question.state_nanoseconds(times) for question in self.questions)


class Width(NamedTuple):
    """A node of a sweep spans at most `size` of these things, such as modes."""

    size: int
    unit: str

    def __str__(self) -> str:
        return f"{counted(self.size, self.unit)} wide"


class Cost(NamedTuple):
    """A method's time on one thread and its memory, both without those of the answer itself.

    memory: All threads share this many bytes.
    units: The job has about this many units of work, and so can keep as many threads busy.
    is_bounded: This is False if the memory grows with the number of states.
    loses_digits: This is True if the method may fall short of the promised precision, and then warn.
    needs_no_nodes: This is True if the memory stays a few megabytes, however many photons there are.
    width: A sweep says here how wide its nodes are.
    findings: The method had to work this out for the cost, and its job need not do so again.
    first: The job builds on the answer to this request, which is run before it. The chooser adds what that costs.
    """

    seconds: float
    memory: int = 0
    memory_per_thread: int = 0
    units: float = float("inf")
    is_bounded: bool = True
    loses_digits: bool = False
    needs_no_nodes: bool = False
    width: Width | None = None
    findings: Any = None
    first: Request | None = None

    def peak(self, threads: int = 1) -> int:
        return self.memory + self.memory_per_thread * self.busy(threads)

    def busy(self, threads: int) -> int:
        """Count the threads, of so many, that would have work."""
        return max(1, int(min(threads, self.units)))


class Replay(NamedTuple):
    """A short job that is kept for the next matrix of its size, which then costs little but the arithmetic.

    values: This takes the matrix and the user's `threads=`. It returns the probability or the amplitude of every
        state, and their total probability, or None while another thread is using it.
    """

    values: Callable[[Complexes, int | None], tuple[Array, float] | None]
    bytes: int
    rounding: Rounding


class Method(ABC):
    """A method is offered only the requests that its attributes allow.

    name: Checkpoints keep the name, so it is unique and never changes. "{}" in it stands for the request's option.
    options: These values of `method=` force it, if any do.
    supports: It takes experiments with these features, which `model/features.py` defines, and no others.
    answers: It takes one question of these classes at a time. If there are none, it hands over every state in batches,
        and so serves any number of the questions that take batches at once.
    reads_matrix: This is True if its cost depends on the entries of the matrix, and not on the sizes alone.
    visits_every_state: This is True if it spends time on each state that the conditions keep, even an impossible one.
    plans_ahead: This is True if working out its cost takes `least_seconds`, and may compile. It is then asked only if
        no other way is that quick.
    builds_on_a_run: This is True if its cost has a `first` request. The user's `method=` then binds that one instead.
    needs_detectors: This is True if it serves only experiments with imperfect detectors.
    """

    name: str
    options: tuple[str, ...] = ()
    supports: frozenset[str] = frozenset()
    answers: tuple[type[Question], ...] = ()
    reads_matrix: bool = False
    visits_every_state: bool = False
    plans_ahead: bool = False
    builds_on_a_run: bool = False
    needs_detectors: bool = False

    def takes(self, questions: tuple[Question, ...]) -> bool:
        if not self.answers:
            return all(question.takes_batches for question in questions)
        return len(questions) == 1 and isinstance(questions[0], self.answers)

    def unsupported(self, experiment: Experiment) -> frozenset[str]:
        """Return the experiment's features that this method does not support."""
        return features.found_in(experiment) - self.supports

    def least_seconds(self, experiment: Experiment) -> float:
        """Return a lower bound on the cost, which may spare the chooser from working out the cost itself."""
        return as_float(experiment.space.count) * _LEAST_SECONDS_PER_STATE * self.visits_every_state

    @abstractmethod
    def cost(self, request: Request) -> Cost | None:
        """Return None if the method does not apply. Every call asks, so only `plans_ahead` may be slow."""

    @abstractmethod
    def job(self, request: Request) -> Job:
        """Return the job. One that does not fit in memory is refused before anything large is allocated."""

    def replay(self, request: Request) -> Replay | None:
        """Return a replay of a request for one whole array, if the job is short enough to gain by that."""
        return None
