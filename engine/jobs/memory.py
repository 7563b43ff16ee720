"""The peak memory of a run: its answers, its method's buffers, and the partial answers that wait to be merged."""

from collections.abc import Sequence
from typing import NamedTuple

from loslap.base.counting import as_float
from loslap.base.errors import LoslapError
from loslap.base.machine import ALWAYS_FITS, format_bytes, startable_threads, usable_memory
from loslap.engine.questions import Question

from .method import Cost

WINDOW = 4  # Units under way per thread, so that one slow unit does not leave the others idle...
_SMALL_PARTIAL = 2**20  # ...unless their partial answers are larger than this.
_UNEVENNESS = 2  # About how much larger than the mean a unit can be.


class Crew(NamedTuple):
    threads: int
    window: int  # The most units that are begun and not yet merged.


class Needs(NamedTuple):
    questions: Sequence[Question]
    cost: Cost
    states: int  # Of the whole run.

    def crew(self, threads: int) -> Crew:
        is_small = self._partials(self._unit_states()) <= _SMALL_PARTIAL
        return Crew(threads, WINDOW * threads if is_small else threads + (threads > 1))

    def peak(self, threads: int) -> int:
        """Without what Python and the libraries hold."""
        waiting = self.cost.busy(self.crew(threads).window)
        partials = waiting * self._partials(min(self._unit_states(), as_float(self.states) / waiting))
        return sum(question.memory for question in self.questions) + self.cost.peak(threads) + partials

    def largest_crew(self, threads: int) -> Crew | None:
        """As many of these threads as fit in memory, and None if not even one does."""
        if self.peak(threads) <= ALWAYS_FITS:
            return self.crew(startable_threads(threads))
        room = usable_memory()
        fitting = (count for count in range(threads, 0, -1) if self.peak(count) <= max(room, ALWAYS_FITS))
        most = next(fitting, 0)
        return self.crew(startable_threads(most, self.peak(most))) if most else None

    def refusal(self) -> LoslapError:
        largest = max(self.questions, key=lambda question: question.memory)
        is_answer = largest.memory >= self.cost.peak()
        subject = largest.subject if is_answer else "This run"
        advice = largest.advice if is_answer else "free some memory, or see the other ways that estimate lists"
        size, free = format_bytes(self.peak(1)), format_bytes(usable_memory())
        return LoslapError(f"{subject} needs {size} at its peak, even on one thread, and {free} is free: {advice}")

    def _unit_states(self) -> float:
        return as_float(self.states) / max(1, self.cost.units / _UNEVENNESS)

    def _partials(self, states: float) -> int:
        return sum(question.unit_memory(int(states)) for question in self.questions)
