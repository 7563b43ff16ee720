"""Statistics over all states: the total, the entropy, the collision-free share, and a user's expectation."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loslap.base import lowering
from loslap.base.compiled import inline, kernel
from loslap.base.errors import LoslapError
from loslap.base.simd import LANES, Vector, exponent, lane_sum, load, mantissa, multiply_add, splat
from loslap.engine.model.space import Space

from .batch import END, Batch
from .question import BatchQuestion, PartialAnswer

# log2(x) = 2 atanh(s) / ln 2 with s = (x - 1) / (x + 1). For a mantissa s**2 < 0.03, so ten terms are exact.
_LOG_SERIES = tuple(float(2 / np.log(2) / power) for power in range(19, 0, -2))


class Statistics(NamedTuple):
    total: float
    entropy: float
    collision_free: float


class Totals(BatchQuestion):
    key = "totals"
    follows_plan = shows_total = True

    def empty(self) -> PartialAnswer:
        return (np.zeros(3),)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        _add_totals(batch, np.empty(len(batch.parent), np.bool_), partial[0])
        return partial

    def answer(self, total: PartialAnswer) -> Statistics:
        return Statistics(*total[0].tolist())

    def total(self, answer: Statistics) -> float:
        return answer.total


class Expectation(BatchQuestion):
    follows_plan = True

    def __init__(self, space: Space, function: Callable[[NDArray[np.int64]], ArrayLike], key: str | None) -> None:
        self.space, self.function, self.nanoseconds = space, function, 5 + space.modes
        self.key = None if key is None else f"expectation {key}"

    def unit_memory(self, states: int) -> int:
        return 2 * min(8 * self.space.modes * states, 2**22)  # A piece of a batch, and as much for the function.

    def empty(self) -> PartialAnswer:
        return (np.zeros(()),)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        for piece in batch.pieces(np.int64):
            partial = (partial[0] + np.einsum("i,i...->...", piece.probability, values_of(self.function, piece)),)
        return partial

    def answer(self, total: PartialAnswer) -> Any:
        value = total[0]
        if not self.space.count:
            with suppress(Exception):  # A function that cannot take no state at all has no shape to tell.
                value = np.zeros(np.shape(self.function(np.empty((0, self.space.modes), np.int64)))[1:])
        return value if value.ndim else value.item()


def values_of(function: Callable[[NDArray[np.int64]], ArrayLike], batch: Batch) -> NDArray[Any]:
    """A user's function of a batch's states. It gets them as int64, in which powers of a count do not wrap."""
    values = np.asarray(function(batch.states(np.int64)))
    if values.shape[:1] != batch.probability.shape or values.dtype.kind not in "biufc":
        raise LoslapError(
            f"expectation's function must return a number, or a row of numbers, for each state: for "
            f"{len(batch.node)} states, one per row, it returned {values.dtype} of shape {values.shape}"
        )
    return values


@kernel
def _add_totals(batch: Batch, spread_out: NDArray[np.bool_], sums: NDArray[np.float64]) -> None:
    probabilities = batch.probability
    whole = len(probabilities) // LANES * LANES
    totals = logs = splat(0.0)
    for index in range(0, whole, LANES):
        vector = load(probabilities, index)
        totals, logs = totals + vector, multiply_add(vector, _log2(vector), logs)
    total, entropy = lane_sum(totals), -lane_sum(logs)
    for probability in probabilities[whole:]:
        total += probability
        entropy -= probability * np.log2(probability) if probability else 0.0
    sums[0] += total
    sums[1] += entropy
    sums[2] += _collision_free(batch, spread_out)


@inline
def _log2(vector: Vector) -> Vector:
    """Finite at 0, so that 0 log 0 is 0."""
    reduced = mantissa(vector)
    ratio = (reduced - splat(1.0)) / (reduced + splat(1.0))
    series = splat(0.0)
    for coefficient in _LOG_SERIES:
        series = multiply_add(series, ratio * ratio, splat(coefficient))
    return multiply_add(series, ratio, exponent(vector))


@lowering.inline
def _collision_free(batch: Batch, spread_out: NDArray[np.bool_]) -> float:
    for node in range(len(spread_out)):
        parent = batch.parent[node]
        if parent == END:
            spread_out[node] = True
            for mode in range(batch.modes):
                spread_out[node] &= batch.counts[node, mode] < 2
        else:
            spread_out[node] = spread_out[parent] & (batch.counts[node, batch.move[node]] == 1)
    total = 0.0
    for index in range(len(batch.node)):
        if spread_out[batch.node[index]] and not batch.counts[batch.node[index], batch.mode[index]]:
            total += batch.probability[index]
    return total
