"""These questions ask for the whole distribution, as arrays in the order of states.

Methods hand states over in an order of their own. So each value is put in its place, out[rank] = value, where the rank
is the state's number in the order of states (model/order.py). The kernel `scatter` does that.
"""

from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Array, Integers, States
from loslap.base.compiled import kernel
from loslap.base.machine import format_count
from loslap.base.simd import prefetch
from loslap.engine.model import Space

from .batch import Batch, batch_of
from .question import BatchQuestion, PartialAnswer

_AHEAD = 48  # Writes land all over the array. Asking for them this early overlaps their cache misses.


class Arrays(NamedTuple):
    """This is the answer. Each field is None unless it was asked for.

    states: states[rank, mode] is the number of photons in that mode.
    probabilities, amplitudes: These have a value for each rank.
    """

    states: Any = None
    probabilities: Any = None
    amplitudes: Any = None


class Whole(BatchQuestion):
    """The three flags say which fields of `Arrays` are wanted. The two subclasses differ in where values are placed."""

    holds_every_state = can_skip_zeros = True
    sums_states = False
    timed_as = "ranked"
    advice = "stream them with summary(), top(k), marginal(modes) or chunks(), or write a .parquet folder"

    def __init__(self, space: Space, states: bool, probabilities: bool, amplitudes: bool) -> None:
        self.space, self.order = space, space.order
        self.states, self.probabilities, self.needs_amplitudes = states, probabilities, amplitudes
        row = 2 * space.modes * states + 8 * probabilities + 16 * amplitudes
        self.memory = space.count * row + self.order.bytes
        self.subject = f"Holding all {format_count(space.count)} states"

    def begin(self) -> PartialAnswer:
        return ()

    def total(self, answer: Arrays) -> float | None:
        if answer.probabilities is not None:
            return float(answer.probabilities.sum())
        return None if answer.amplitudes is None else float(np.vdot(answer.amplitudes, answer.amplitudes).real)


def whole_question(space: Space, is_local: bool, states: bool, probabilities: bool, amplitudes: bool) -> Whole:
    """Return the question for these arrays. `is_local` is False if partial answers are saved, or come from Dask."""
    return (InPlace if is_local else Scattered)(space, states, probabilities, amplitudes)


def all_states(space: Space) -> States:
    """Return every state as an array [state, mode], or refuse if that does not fit in memory."""
    InPlace(space, True, False, False).require_room()
    return space.order.states()


class InPlace(Whole):
    """Each unit writes its values straight into the answer's arrays, so all units must share this process."""

    def empty(self) -> PartialAnswer:
        new = np.zeros if self.skips_zeros else np.empty
        self.arrays = Arrays(
            self.order.states() if self.states else None,
            new(self.space.count) if self.probabilities else None,
            new(self.space.count, np.complex128) if self.needs_amplitudes else None,
        )
        return ()

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        ranks = batch.ranks(self.order)
        if self.arrays.probabilities is not None:
            scatter(batch.probability, ranks, self.arrays.probabilities)
        if self.arrays.amplitudes is not None:
            scatter(batch.amplitudes, ranks, self.arrays.amplitudes)
        return partial

    def answer(self, total: PartialAnswer) -> Arrays:
        return self.arrays


class Scattered(Whole):
    """A unit's partial answer is ranks, probabilities and amplitudes, which `merge` places in the total's two arrays.

    So the work can be saved, or done in another process. An array that is not wanted is empty.
    """

    def __init__(self, space: Space, states: bool, probabilities: bool, amplitudes: bool) -> None:
        self.key = "ranked" + " probabilities" * probabilities + " amplitudes" * amplitudes
        super().__init__(space, states, probabilities, amplitudes)
        if self.order.groups:
            self.former_key = "gathered" + " amplitudes" * amplitudes

    def converted(self, former: PartialAnswer) -> PartialAnswer:
        """Under conditions on groups, format 1 kept the states, probabilities and amplitudes of each batch."""
        total = self.empty()
        for states, probabilities, amplitudes in zip(former[0::3], former[1::3], former[2::3], strict=True):
            batch = batch_of(states, probabilities, amplitudes)
            total = self.merge(total, self.take((), batch))
        return total

    def unit_memory(self, states: int) -> int:
        return 2 * states * (8 + 8 * self.probabilities + 16 * self.needs_amplitudes)  # Sealing copies them.

    def empty(self) -> PartialAnswer:
        count = self.order.count
        return np.zeros(count * self.probabilities), np.zeros(count * self.needs_amplitudes, np.complex128)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        probabilities = batch.probability.copy() if self.probabilities else np.empty(0)
        amplitudes = batch.amplitudes if self.needs_amplitudes else np.empty(0, np.complex128)
        return (*partial, batch.ranks(self.order), probabilities, amplitudes)

    def seal(self, taken: PartialAnswer) -> PartialAnswer:
        return tuple(np.concatenate(taken[kind::3]) for kind in range(3)) if taken else ()

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        for values, out in zip(partial[1:], total, strict=False):
            if len(values):
                scatter(values, partial[0], out)
        return total

    def answer(self, total: PartialAnswer) -> Arrays:
        states = self.order.states() if self.states else None
        return Arrays(states, total[0] if self.probabilities else None, total[1] if self.needs_amplitudes else None)


@kernel
def scatter(values: Array, ranks: Integers, out: Array) -> float:
    """Set out[ranks] = values. It returns the sum of their real parts, which costs nothing beside the cache misses."""
    total = 0.0
    for index in range(len(ranks)):
        if index + _AHEAD < len(ranks):
            prefetch(out, ranks[index + _AHEAD])
        out[np.uint64(ranks[index])] = values[index]
        total += values[index].real
    return total
