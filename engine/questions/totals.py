"""Sums over all states: the total, the entropy, the collision-free share, and a user's expectation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loslap.base import lowering
from loslap.base.compiled import inline, kernel
from loslap.base.errors import LoslapError
from loslap.base.simd import LANES, Vector, exponent, lane_sum, load, mantissa, multiply_add, splat
from loslap.engine.model.order import States

from .batch import END, Batch
from .question import Partial, Question

# log2(x) = 2 atanh(s) / ln 2 with s = (x - 1) / (x + 1). For a mantissa s**2 < 0.03, so ten terms are exact.
_LOG_SERIES = tuple(float(2 / np.log(2) / power) for power in range(19, 0, -2))


class Sums(NamedTuple):
    total: float
    entropy: float
    collision_free: float


class Totals(Question):
    key = "totals"

    def empty(self) -> Partial:
        return (np.zeros(3),)

    def take(self, partial: Partial, batch: Batch) -> Partial:
        _add_totals(batch, np.empty(len(batch.parent), np.bool_), partial[0])
        return partial

    def answer(self, total: Partial) -> Sums:
        return Sums(*total[0].tolist())


class Expectation(Question):
    def __init__(self, function: Callable[[States], ArrayLike], key: str | None) -> None:
        self.function = function
        self.key = None if key is None else f"expectation {key}"

    def empty(self) -> Partial:
        return (np.zeros(()),)

    def take(self, partial: Partial, batch: Batch) -> Partial:
        for piece in batch.pieces():
            values = np.asarray(self.function(piece.states()))
            if values.shape[:1] != piece.probability.shape or values.dtype.kind not in "biufc":
                raise LoslapError(
                    f"expectation's function must return a number, or a row of numbers, for each state: for "
                    f"{len(piece.node)} states, one per row, it returned {values.dtype} of shape {values.shape}"
                )
            partial = (partial[0] + np.einsum("i,i...->...", piece.probability, values),)
        return partial

    def answer(self, total: Partial) -> Any:
        return total[0] if total[0].ndim else total[0].item()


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
