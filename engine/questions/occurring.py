"""These questions ask only for the counts that occur: `distribution`, `state_vector`, and `total` as that of no modes.

A structured circuit has astronomically many states, of which a few occur. So the size of the answer is not known
beforehand. It is checked as the answer grows, and the sweep also tells it from its trial.

What is left out is zero up to rounding: below 1e-24 of the total where amplitudes cancel, and below 1e-15 of it where
probabilities do. Of those, only the smallest go, which together weigh less than 1e-12 of the total.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loslap.base.arrays import Array, Reals, States
from loslap.base.machine import format_count, require_memory
from loslap.engine.model import Experiment
from loslap.engine.model.experiment import reaches_of
from loslap.engine.model.order import sorting, summed_by_state

from .batch import Batch
from .patterns import Numbered, Patterns
from .question import PartialAnswer

PROBABILITY_NOISE, _AMPLITUDE_NOISE = 1e-15, 1e-24

_MOST_NUMBERED = 2**22
_MOST_PIECES = 64
_SURELY_NOISE = 1e-26
_MOST_LEFT_OUT = 5e-13


def occurring_question(experiment: Experiment, modes: Sequence[int], amplitudes: bool = False) -> "Occurring":
    """Return the question for these modes. Only all modes in their order can have amplitudes."""
    question: Occurring = _FewPatterns(experiment, modes, amplitudes)
    if question.has_every_mode or question.order.count > min(_MOST_NUMBERED, 4 * experiment.space.count + 2**12):
        question = _ManyPatterns(experiment, modes, amplitudes)
    return question


class Occurring(Patterns):
    """The answer is a dictionary from each pattern that occurs to its probability, or to its amplitude.

    has_every_mode: This is True if a pattern is a whole state, with its modes in any order.
    """

    omits_zeros = True

    def __init__(self, experiment: Experiment, modes: Sequence[int], amplitudes: bool) -> None:
        super().__init__(experiment.space, [[mode] for mode in modes], False)
        self.has_every_mode, self.needs_amplitudes = len(modes) == experiment.space.modes, amplitudes
        self.noise = (
            _AMPLITUDE_NOISE
            if experiment.loss is None and experiment.light.is_alike and not experiment.detectors
            else PROBABILITY_NOISE
        )
        self.key = f"occurring {'amplitudes' if amplitudes else 'probabilities'} {list(modes)}"
        if not reaches_of(experiment.matrix).all():  # Through a dense matrix, every pattern is taken to occur.
            self.expect(0)
        self.advice = "use sample(shots), top(k), or marginal(modes) on fewer modes"

    def expect(self, entries: float) -> None:
        """Note how many entries the answer will have, which then counts for its memory and its time."""
        self.most_patterns, self.memory = int(entries), int(entries) * self.entry_bytes
        self.subject = f"An answer of about {format_count(int(entries))} entries"

    def require_entries(self, entries: int) -> None:
        """Refuse the answer if the entries that it has come to do not fit in memory."""
        require_memory(entries * self.entry_bytes, f"An answer of {entries:,} entries or more", self.advice)

    def total(self, answer: dict[Any, Any]) -> float | None:
        return sum(abs(value) ** 2 for value in answer.values()) if self.needs_amplitudes else super().total(answer)

    def completed(self, found: dict[Any, Any]) -> dict[Any, Any]:
        return found

    def distribution(self, shown: States, values: Array) -> dict[Any, Any]:
        """Return the answer for the patterns shown[pattern, bin] and their values, without the zeros."""
        probabilities = _probabilities(values)
        total, is_kept = probabilities.sum(), np.ones(len(values), np.bool_)
        if np.isfinite(total):
            small = np.flatnonzero(probabilities <= self.noise * total)
            small = small[np.argsort(probabilities[small], kind="stable")]
            is_kept[small[probabilities[small].cumsum() <= _MOST_LEFT_OUT * total]] = False
        self.require_entries(int(np.count_nonzero(is_kept)))
        return super().distribution(shown[is_kept], values[is_kept])


def _probabilities(values: Array) -> Reals:
    with np.errstate(over="ignore"):
        return values.real**2 + values.imag**2 if values.dtype.kind == "c" else values


class _FewPatterns(Occurring, Numbered):
    """Every pattern has its place in a table, as for a marginal."""


class _ManyPatterns(Occurring):
    """A partial answer is the probability seen, and then pairs of arrays: patterns [row, bin], and their values."""

    timed_as = "gathered"

    def unit_memory(self, states: int) -> int:
        return min(states, self.most_patterns, 2**22) * (4 * len(self.bins) + 32)

    def empty(self) -> PartialAnswer:
        dtype = np.complex128 if self.needs_amplitudes else np.float64
        return np.zeros(1), np.empty((0, len(self.bins)), np.int16), np.empty(0, dtype)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        seen = batch.probability.sum(keepdims=True)
        floor = _SURELY_NOISE * (partial[0] + seen) if np.isfinite(seen) else -1
        batch = batch.only(~(batch.probability <= floor))
        if not len(batch.node):
            return (partial[0] + seen, *partial[1:])
        shown = batch.states().take([mode for (mode,) in self.bins], axis=1)
        return self.merge(partial, (seen, shown, batch.amplitudes if self.needs_amplitudes else batch.probability))

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        merged = total[0] + partial[0], *total[1:], *partial[1:]
        if len(merged) > 2 * _MOST_PIECES or not self.has_every_mode:
            merged = self.seal(merged)
        self.require_entries(sum(map(len, merged[2::2])))
        return merged

    def seal(self, taken: PartialAnswer) -> PartialAnswer:
        """Join the pairs of arrays into one pair, with each pattern once."""
        shown, values = np.concatenate(taken[1::2]), np.concatenate(taken[2::2])
        return taken[0], *((shown, values) if self.has_every_mode or not len(shown) else summed_by_state(shown, values))

    def answer(self, total: PartialAnswer) -> dict[Any, Any]:
        _, shown, values = self.seal(total)
        order = sorting(shown)
        return self.distribution(shown[order], values[order])
