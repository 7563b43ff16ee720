"""This question asks for patterns as plain arrays, for a method that goes on to apply detectors to them."""

from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Array, Reals, States
from loslap.engine.costs import Times
from loslap.engine.model import Space

from .patterns import Bins, Listed, Numbered, Patterns, patterns_question


class Held(NamedTuple):
    """Held patterns are the counts or clicks shown[pattern, bin], each with its probability and that one's error.

    The errors are 0 if the method does not estimate them.
    """

    shown: States
    probabilities: Reals
    errors: Reals


class HeldPatterns(Patterns):
    """The answer is `Held`. It may leave out patterns of probability 0."""

    def __init__(self, space: Space, bins: Bins, clicks: bool) -> None:
        super().__init__(space, bins, clicks)
        self.key, self.entry_bytes = f"held {self.key}", 120 + 8 * len(bins)
        self.memory = self.most_patterns * self.entry_bytes

    def answer_nanoseconds(self, times: Times) -> float:
        return 0.0

    def total(self, answer: Any) -> float | None:
        return float(answer.probabilities.sum())

    def completed(self, found: Any) -> Any:
        return found

    def distribution(self, shown: States, probabilities: Array) -> Any:
        return Held(shown[:, : len(self.bins)], probabilities, np.zeros(len(shown)))


class _HeldNumbered(HeldPatterns, Numbered):
    pass


class _HeldListed(HeldPatterns, Listed):
    pass


def held_question(space: Space, bins: Bins, clicks: bool) -> HeldPatterns:
    is_numbered = isinstance(patterns_question(space, bins, clicks), Numbered)
    return (_HeldNumbered if is_numbered else _HeldListed)(space, bins, clicks)
