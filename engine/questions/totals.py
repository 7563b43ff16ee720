"""These questions ask for sums over all kept states s, with their probabilities p(s) as they are, not renormalised:

    total = sum of p(s)
    entropy = - sum of p(s) log2 p(s)
    collision_free = sum of p(s) over the states with at most one photon in every mode
    expectation = sum of p(s) f(s), for a user's function f

Every summary needs the first three, so their kernels must keep up with the walk. The logarithm is a short series, which
is evaluated for a whole vector of probabilities at once. A state is a node plus one photon (batch.py), and is free of
collisions only if its node is. So the nodes are sorted out first, and blocks of states that have no such node are
skipped.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from loslap.base import lowering
from loslap.base.arrays import Array, Integers, Reals, UInts
from loslap.base.compiled import inline, kernel
from loslap.base.errors import LoslapError
from loslap.base.simd import LANES, Vector, exponent, lane_sum, load, mantissa, multiply_add, splat
from loslap.engine.model import Space

from .batch import END, Batch
from .question import BatchQuestion, PartialAnswer

# log2(x) = 2 atanh(s) / ln 2 with s = (x - 1) / (x + 1). For a mantissa s**2 < 0.03, and there this Chebyshev fit
# to log2(x) / s, in rising powers of s**2, errs by 5e-16.
_LOG = (
    2.885390081777927,
    0.9617966939243345,
    0.5770780172463286,
    0.4121984020482752,
    0.32061638813224547,
    0.2614442493522915,
    0.2429160853987535,
)
_SUMMED_APART = 2048
_BLOCK = 64  # This many states are skipped together, if no node in the range of theirs is free of collisions.


class Statistics(NamedTuple):
    """This is the answer to `Totals`. The module's docstring defines its three sums."""

    total: float
    entropy: float
    collision_free: float


class Totals(BatchQuestion):
    """A partial answer is one array with the three sums of `Statistics`."""

    key = "totals"
    follows_plan = shows_total = can_skip_zeros = True

    def empty(self) -> PartialAnswer:
        return (np.zeros(3),)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        _add_totals(batch.probability, partial[0])
        partial[0][2] += _collision_free(batch, np.empty(len(batch.parent) + 1, np.uint32))
        return partial

    def answer(self, total: PartialAnswer) -> Statistics:
        return Statistics(*total[0].tolist())

    def total(self, answer: Statistics) -> float:
        return answer.total


class Expectation(BatchQuestion):
    """A partial answer is the sum of p(s) f(s) so far.

    function: This maps states[row, mode] to a number, or to a row of numbers, for each state.
    key: The user's name for the function goes into this, since a checkpoint cannot recognise a function itself.
    """

    follows_plan = can_skip_zeros = True
    timed_as = "function"

    def __init__(self, space: Space, function: Callable[[Integers], ArrayLike], key: str | None) -> None:
        self.space, self.function = space, function
        self.key = None if key is None else f"expectation {key}"

    def unit_memory(self, states: int) -> int:
        return 2 * min(8 * self.space.modes * states, 2**22)  # A piece of a batch, and as much for the function.

    def empty(self) -> PartialAnswer:
        return (np.zeros(()),)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        for piece in batch.pieces(np.int64):
            partial = (partial[0] + weighted_sum(piece.probability, self.values(piece)),)
        return partial

    def values(self, batch: Batch, for_gradient: bool = False) -> Array:
        """Call the user's function on a batch's states. It gets them as int64, so that powers of counts do not wrap."""
        returned = self.function(batch.states(np.int64))
        try:
            values = np.asarray(returned)
        except ValueError:
            raise LoslapError(
                "the function returned rows of different lengths: give each state as many numbers"
            ) from None
        is_usable = (values.dtype.kind in "biuf" and values.ndim == 1) if for_gradient else values.dtype.kind in "biufc"
        if not is_usable or values.shape[:1] != batch.node.shape:
            call = "gradient" if for_gradient else "expectation"
            wanted = "one real number" if for_gradient else "a number, or a row of numbers,"
            raise LoslapError(
                f"{call}'s function must return {wanted} for each state: for {len(batch.node)} states, one per row, it "
                f"returned {values.dtype} of shape {values.shape}"
            )
        return values

    def answer(self, total: PartialAnswer) -> Any:
        """Return a number or an array. If no state was met, the function is called on none, to learn the shape."""
        value = total[0]
        if not self.space.count or (self.skips_zeros and not (value.ndim or value)):
            with suppress(Exception):  # A function that cannot take no state at all has no shape to tell.
                value = np.zeros(np.shape(self.function(np.empty((0, self.space.modes), np.int64)))[1:])
        return value if value.ndim else value.item()


def weighted_sum(probabilities: Reals, values: Array) -> Array:
    """Return the sum of probabilities[i] * values[i]. It adds blocks first, since one long sum would drift."""
    whole = len(values) // _SUMMED_APART * _SUMMED_APART
    blocks = values[:whole].reshape(whole // _SUMMED_APART, _SUMMED_APART, *values.shape[1:])
    sums = np.einsum("bi,bi...->b...", probabilities[:whole].reshape(blocks.shape[:2]), blocks).sum(axis=0)
    return np.asarray(sums + np.einsum("i,i...->...", probabilities[whole:], values[whole:]))


@lowering.kernel
def _add_totals(probabilities: Reals, sums: Reals) -> None:
    """Add the sum of the probabilities to sums[0], and their entropy to sums[1]."""
    whole = len(probabilities) // LANES * LANES
    totals = logs = splat(0.0)
    for first in range(0, whole, _SUMMED_APART):  # In one long sum, equal small terms would all be rounded alike.
        block_totals = block_logs = splat(0.0)
        for index in range(first, min(first + _SUMMED_APART, whole), LANES):
            vector = load(probabilities, index)
            block_totals, block_logs = block_totals + vector, multiply_add(vector, _log2(vector), block_logs)
        totals, logs = totals + block_totals, logs + block_logs
    total, entropy = lane_sum(totals), -lane_sum(logs)
    for index in range(whole, len(probabilities)):
        probability = probabilities[index]
        total += probability
        entropy -= probability * np.log2(probability) if probability else 0.0
    sums[0] += total
    sums[1] += entropy


@inline
def _log2(vector: Vector) -> Vector:
    """Return log2 of each number, as its exponent plus a series in its mantissa. It is finite at 0, so 0 log 0 is 0."""
    reduced = mantissa(vector)
    ratio = (reduced - splat(1.0)) / (reduced + splat(1.0))
    square = ratio * ratio
    fourth = square * square  # The series is split in two, since one long chain would keep the processor waiting.
    even = multiply_add(multiply_add(splat(_LOG[6]), fourth, splat(_LOG[4])), fourth, splat(_LOG[2]))
    odd = multiply_add(multiply_add(splat(_LOG[5]), fourth, splat(_LOG[3])), fourth, splat(_LOG[1]))
    series = multiply_add(odd, square, multiply_add(even, fourth, splat(_LOG[0])))
    return multiply_add(series, ratio, exponent(vector))


@lowering.inline
def _count_collision_free(batch: Batch, earlier: UInts) -> None:
    """Set earlier[node] to the number of collision-free nodes before it. A node is free if the next entry is larger."""
    count = earlier[0] = 0
    for node in range(len(batch.parent)):
        parent = batch.parent[node]
        if parent == END:
            is_free = True
            for mode in range(batch.modes):
                is_free &= batch.counts[node, mode] < 2
            count += is_free
        elif earlier[parent + 1] > earlier[parent]:
            count += batch.counts[node, batch.move[node]] == 1
        earlier[node + 1] = count


@kernel
def _collision_free(batch: Batch, earlier: UInts) -> float:
    """Return the probability of the batch's collision-free states. `earlier` is scratch space."""
    _count_collision_free(batch, earlier)
    total, whole = 0.0, len(batch.node) // _BLOCK * _BLOCK
    for first in range(0, whole, _BLOCK):
        low = high = batch.node[first]
        for offset in range(_BLOCK):
            node = batch.node[np.uintp(first + offset)]
            low, high = min(low, node), max(high, node)
        if earlier[high + 1] > earlier[low]:
            total += _collision_free_among(batch, earlier, first, first + _BLOCK)
    return total + _collision_free_among(batch, earlier, whole, len(batch.node))


@lowering.inline
def _collision_free_among(batch: Batch, earlier: UInts, first: int, end: int) -> float:
    """Return the probability of the collision-free states among the batch's states from `first` up to `end`."""
    total = 0.0
    for index in range(first, end):
        node = batch.node[index]
        if earlier[node + 1] > earlier[node] and not batch.counts[node, batch.mode[index]]:
            total += batch.probability[index]
    return total
