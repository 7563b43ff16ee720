"""The values of some states that the user lists."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loslap.engine.model.order import States
from loslap.engine.model.space import Space

from .question import PartialAnswer, Question, Reduction


class Chosen(Question, Reduction):
    """A unit's partial answer is some rows, and their values. States that the conditions drop keep a 0."""

    sums_states = False

    def __init__(self, space: Space, states: States, amplitudes: bool) -> None:
        self.states, self.needs_amplitudes = states, amplitudes
        self.kept = np.flatnonzero(space.holds(states))  # The rows to compute.
        self.key = (
            f"chosen {'amplitudes' if amplitudes else 'probabilities'} {hashlib.sha256(states.tobytes()).hexdigest()}"
        )
        self.memory = 16 * len(states)

    def empty(self) -> PartialAnswer:
        return (np.zeros(len(self.states), np.complex128 if self.needs_amplitudes else np.float64),)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        rows, values = partial
        total[0][rows] += values
        return total

    def answer(self, total: PartialAnswer) -> NDArray[Any]:
        return total[0]
