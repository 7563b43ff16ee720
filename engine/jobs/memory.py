"""This module works out the peak memory of a run, and how many threads fit in the memory that is free.

The peak has three parts: the answers, the method's buffers, and the partial answers of the units that wait to be
merged. Those wait because threads finish out of order, and results are merged in order. The runner asks before a job
starts, and `estimate` reports the same figure.
"""

from collections.abc import Sequence
from typing import NamedTuple

from loslap.base.counting import as_float
from loslap.base.errors import LoslapError
from loslap.base.machine import ALWAYS_FITS, format_bytes, startable_threads, usable_memory
from loslap.engine.questions import Question

from .method import Cost

WINDOW = 4  # This many units are under way per thread, so that one slow unit does not leave the others idle.
_SMALL_PARTIAL = 2**20  # With partial answers of more bytes, there is about one unit per thread.
_UNEVENNESS = 2  # A unit can be about this many times as large as the mean.


class Crew(NamedTuple):
    """A crew says how much of a job may go on at once.

    threads: This many threads do units.
    window: At most this many units are begun and not yet merged.
    """

    threads: int
    window: int


class Needs(NamedTuple):
    """These are the facts that decide the memory of a run.

    questions: The run answers these.
    cost: This is the cost of its method.
    states: The conditions keep this many states.
    """

    questions: Sequence[Question]
    cost: Cost
    states: int

    def crew(self, threads: int) -> Crew:
        """Return the crew of so many threads. Its window is narrow if the partial answers are large."""
        is_small = self._partials(self._unit_states()) <= _SMALL_PARTIAL
        return Crew(threads, WINDOW * threads if is_small else threads + (threads > 1))

    def peak(self, threads: int) -> int:
        """Return the most bytes that the run holds on so many threads, without those of Python and the libraries."""
        waiting = self.cost.busy(self.crew(threads).window)
        partials = waiting * self._partials(min(self._unit_states(), as_float(self.states) / waiting))
        return sum(question.memory for question in self.questions) + self.cost.peak(threads) + partials

    def largest_crew(self, threads: int) -> Crew | None:
        """Return a crew of as many of these threads as fit in memory, or None if not even one does."""
        if self.peak(threads) <= ALWAYS_FITS:
            return self.crew(startable_threads(threads))
        room = usable_memory()
        fitting = (count for count in range(threads, 0, -1) if self.peak(count) <= max(room, ALWAYS_FITS))
        most = next(fitting, 0)
        return self.crew(startable_threads(most, self.peak(most))) if most else None

    def refusal(self) -> LoslapError:
        """Return the error for a run that does not fit. It blames the largest answer if that outweighs the method."""
        largest = max(self.questions, key=lambda question: question.memory)
        is_answer = largest.memory >= self.cost.peak()
        subject = largest.subject if is_answer else "This run"
        advice = largest.advice if is_answer else "free some memory, or see the other ways that estimate lists"
        size, free = format_bytes(self.peak(1)), format_bytes(usable_memory())
        return LoslapError(f"{subject} needs {size} at its peak, even on one thread, and {free} is free: {advice}")

    def _unit_states(self) -> float:
        """Estimate the number of states in a large unit."""
        return as_float(self.states) / max(1, self.cost.units / _UNEVENNESS)

    def _partials(self, states: float) -> int:
        """Return the bytes that all questions hold for one unit of so many states."""
        return sum(question.unit_memory(int(states)) for question in self.questions)
