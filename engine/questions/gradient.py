"""These questions ask for a weighted sum over all states, and for its gradient with respect to the matrix.

methods/gradients/ computes both, and asks the question only for the weights of each batch of states. An entry of the
gradient is d/d(real part) + i d/d(imaginary part).
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Integers, Reals
from loslap.engine.model import Space

from .batch import Batch
from .question import PartialAnswer, Question, Reduction
from .totals import Expectation


class Embedding(NamedTuple):
    """An embedding says how the experiment's matrix comes from the user's: it is row_factors * matrix[:, entered].

    entered: Light enters these columns of the user's matrix.
    row_factors: row_factors[mode, 0] scales each row, where that is all that loss does. Otherwise it is None.
    """

    entered: Integers
    row_factors: Reals | None


class Gradient(Question, Reduction):
    """A partial answer is the weighted sum so far, and its gradient [mode, column] for the experiment's matrix.

    The answer has the gradient for the user's matrix, which has this many `columns`.
    """

    follows_plan = True
    timed_as = "function"

    def __init__(self, space: Space, columns: int, embedding: Embedding) -> None:
        self.space, self.columns, self.embedding = space, columns, embedding
        self.memory = 16 * space.modes * columns

    @abstractmethod
    def weights(self, batch: Batch) -> Array:
        """Return a weight for each state of the batch.

        Real weights multiply probabilities. With complex ones the sum is that of Re(conj(weight) * amplitude).
        """

    def empty(self) -> PartialAnswer:
        return np.zeros(()), np.zeros((self.space.modes, len(self.embedding.entered)), np.complex128)

    def answer(self, total: PartialAnswer) -> tuple[float, Complexes]:
        entered, row_factors = self.embedding
        gradient = np.zeros((self.space.modes, self.columns), np.complex128)
        gradient[:, entered] = total[1] if row_factors is None else row_factors * total[1]
        return float(total[0]), gradient


class FunctionGradient(Gradient):
    """The weights are a user's function of the states, which `expectation` calls and checks."""

    def __init__(self, space: Space, columns: int, embedding: Embedding, expectation: Expectation) -> None:
        super().__init__(space, columns, embedding)
        self.expectation = expectation
        self.key = expectation.key and expectation.key.replace("expectation", "gradient", 1)

    def unit_memory(self, states: int) -> int:
        return self.expectation.unit_memory(states)

    def weights(self, batch: Batch) -> Reals:
        values = (self.expectation.values(piece, for_gradient=True) for piece in batch.pieces(np.int64))
        copies = (each.astype(np.float64) for each in values)  # A view would keep the states in memory.
        return np.concatenate([np.empty(0), *copies])


class ListedGradient(Gradient):
    """The weights are listed in the order of states."""

    def __init__(self, space: Space, columns: int, embedding: Embedding, listed: Array) -> None:
        super().__init__(space, columns, embedding)
        self.listed = listed

    def weights(self, batch: Batch) -> Array:
        return self.listed[batch.ranks(self.space.order)]
