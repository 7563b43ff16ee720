"""What is done with the leaves."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import NDArray

from .batch import Batch

Partial = tuple[NDArray[Any], ...]  # Plain arrays, so that a checkpoint can keep them and a worker send them.


class Question(ABC):
    """Each unit `begin`s a partial answer, `take`s its batches and `seal`s it. These are `merge`d in order.

    `take` runs on many threads at once. It and `merge` may change their first argument, and return the result.
    """

    key: str | None = None  # Tells this question from others in a checkpoint. None cannot be recognised again.
    needs_amplitudes: bool = False

    @abstractmethod
    def empty(self) -> Partial:
        """The total before any unit."""

    def begin(self) -> Any:
        return self.empty()

    @abstractmethod
    def take(self, partial: Partial, batch: Batch) -> Partial: ...

    def seal(self, taken: Any) -> Partial:
        return tuple(taken)

    def merge(self, total: Partial, partial: Partial) -> Partial:
        return tuple(left + right for left, right in zip(total, partial, strict=True))

    @abstractmethod
    def answer(self, total: Partial) -> Any: ...
