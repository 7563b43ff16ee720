"""A weighted sum over all states, and its gradient with respect to the matrix."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loslap.base.arrays import Complexes, Integers, Reals
from loslap.base.errors import LoslapError
from loslap.engine.costs import Times
from loslap.engine.model.space import Space

from .batch import Batch
from .question import PartialAnswer, Question, Reduction
from .totals import as_array


class Embedding(NamedTuple):
    """How the experiment's matrix comes from the user's: it is `row_factors` times the columns `entered`."""

    entered: Integers
    row_factors: Reals | None  # A column vector, where loss only scales the rows.


class Gradient(Question, Reduction):
    """A partial answer is the value, and the gradient for the experiment's matrix."""

    follows_plan = True

    def __init__(self, space: Space, columns: int, embedding: Embedding) -> None:
        self.space, self.columns, self.embedding = space, columns, embedding
        self.memory = 16 * space.modes * columns

    def state_nanoseconds(self, times: Times) -> float:
        return times.function_state + times.function_mode * self.space.modes

    @abstractmethod
    def weights(self, batch: Batch) -> NDArray[Any]:
        """One per state. Real ones weigh probabilities, and complex ones make the sum Re(conj(weight) * amplitude)."""

    def empty(self) -> PartialAnswer:
        return np.zeros(()), np.zeros((self.space.modes, len(self.embedding.entered)), np.complex128)

    def answer(self, total: PartialAnswer) -> tuple[float, Complexes]:
        entered, row_factors = self.embedding
        gradient = np.zeros((self.space.modes, self.columns), np.complex128)
        gradient[:, entered] = total[1] if row_factors is None else row_factors * total[1]
        return float(total[0]), gradient


class FunctionGradient(Gradient):
    """The weights are a user's function of the states."""

    def __init__(
        self,
        space: Space,
        columns: int,
        embedding: Embedding,
        function: Callable[[Integers], ArrayLike],
        key: str | None,
    ) -> None:
        super().__init__(space, columns, embedding)
        self.function = function
        self.key = None if key is None else f"gradient {key}"

    def unit_memory(self, states: int) -> int:
        return 2 * min(8 * self.space.modes * states, 2**22)  # A piece of a batch, and as much for the function.

    def weights(self, batch: Batch) -> Reals:
        return np.concatenate([np.empty(0), *map(self._values, batch.pieces(np.int64))])

    def _values(self, piece: Batch) -> Reals:
        values = as_array(self.function(piece.states(np.int64)))
        if values.shape != piece.probability.shape or values.dtype.kind not in "biuf":
            raise LoslapError(
                f"gradient's function must return one real number for each state: for {len(piece.probability)} states, "
                f"one per row, it returned {values.dtype} of shape {values.shape}"
            )
        return values.astype(np.float64)  # A copy: a view would keep all the states.


class ListedGradient(Gradient):
    """The weights are listed in the order of states."""

    def __init__(self, space: Space, columns: int, embedding: Embedding, listed: NDArray[Any]) -> None:
        super().__init__(space, columns, embedding)
        self.listed = listed

    def weights(self, batch: Batch) -> NDArray[Any]:
        return self.listed[batch.ranks(self.space.order)]
