"""The whole distribution as arrays in the order of states."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.compiled import kernel
from loslap.base.machine import require_memory
from loslap.base.simd import prefetch
from loslap.engine.model.order import States, sorting
from loslap.engine.model.space import Space

from .batch import Batch
from .question import Partial, Question

_AHEAD = 48  # Writes land all over the array. Asking for them this early overlaps their cache misses.


class Arrays(NamedTuple):
    """Each is None unless it was asked for."""

    states: Any = None
    probabilities: Any = None
    amplitudes: Any = None


def require_room(space: Space, states: bool, probabilities: bool, amplitudes: bool) -> None:
    row = 2 * space.modes * states + 8 * probabilities + 16 * amplitudes
    if not space.is_ranked:
        row = 2 * row + 6 * space.modes + 32  # Sorting holds copies.
    require_memory(
        space.count * row,
        f"Holding all {space.count:,} states",
        "stream them with summary(), top(k), marginal(modes) or chunks(), or write a .parquet folder",
    )


class Placed(Question):
    """Writes each value straight to its rank. All units share the arrays, so they must share this process."""

    def __init__(self, space: Space, states: bool, probabilities: bool, amplitudes: bool) -> None:
        self.order, self.needs_amplitudes = space.order, amplitudes
        self.arrays = Arrays(
            self.order.states() if states else None,
            np.empty(space.count) if probabilities else None,
            np.empty(space.count, np.complex128) if amplitudes else None,
        )

    def empty(self) -> Partial:
        return ()

    def take(self, partial: Partial, batch: Batch) -> Partial:
        ranks = batch.ranks(self.order)
        if self.arrays.probabilities is not None:
            scatter(batch.probability, ranks, self.arrays.probabilities)
        if self.arrays.amplitudes is not None:
            scatter(batch.amplitudes, ranks, self.arrays.amplitudes)
        return partial

    def answer(self, total: Partial) -> Arrays:
        return self.arrays


class Scattered(Question):
    """Units hand back ranks and values, and the fold places them. So this can be saved, or run elsewhere."""

    def __init__(self, space: Space, states: bool, probabilities: bool, amplitudes: bool) -> None:
        self.key = "ranked" + " probabilities" * probabilities + " amplitudes" * amplitudes
        self.order, self.needs_amplitudes = space.order, amplitudes
        self.states, self.probabilities = states, probabilities

    def empty(self) -> Partial:
        count = self.order.count
        return np.zeros(count * self.probabilities), np.zeros(count * self.needs_amplitudes, np.complex128)

    def begin(self) -> Partial:
        return ()

    def take(self, partial: Partial, batch: Batch) -> Partial:
        probabilities = batch.probability.copy() if self.probabilities else np.empty(0)
        amplitudes = batch.amplitudes if self.needs_amplitudes else np.empty(0, np.complex128)
        return (*partial, batch.ranks(self.order), probabilities, amplitudes)

    def seal(self, taken: Partial) -> Partial:
        return tuple(np.concatenate(taken[kind::3]) for kind in range(3)) if taken else ()

    def merge(self, total: Partial, partial: Partial) -> Partial:
        for values, out in zip(partial[1:], total, strict=False):
            if len(values):
                scatter(values, partial[0], out)
        return total

    def answer(self, total: Partial) -> Arrays:
        states = self.order.states() if self.states else None
        return Arrays(states, total[0] if self.probabilities else None, total[1] if self.needs_amplitudes else None)


class Gathered(Question):
    """Collects the states with their values and sorts them, where conditions on groups leave no simple rank."""

    def __init__(self, space: Space, amplitudes: bool) -> None:
        self.key = "gathered" + " amplitudes" * amplitudes
        self.modes, self.needs_amplitudes = space.modes, amplitudes

    def empty(self) -> Partial:
        return np.empty((0, self.modes), np.int16), np.empty(0), np.empty(0, np.complex128)

    def take(self, partial: Partial, batch: Batch) -> Partial:
        return (*partial, batch.states(), batch.probability.copy(), batch.amplitudes)

    def merge(self, total: Partial, partial: Partial) -> Partial:
        return total + partial

    def answer(self, total: Partial) -> Arrays:
        states: States = np.concatenate(total[0::3])
        order = sorting(states)
        amplitudes = np.concatenate(total[2::3])[order] if self.needs_amplitudes else None
        return Arrays(states[order], np.concatenate(total[1::3])[order], amplitudes)


@kernel
def scatter(values: NDArray[Any], ranks: NDArray[np.int64], out: NDArray[Any]) -> None:
    for index in range(len(ranks)):
        if index + _AHEAD < len(ranks):
            prefetch(out, ranks[index + _AHEAD])
        out[np.uint64(ranks[index])] = values[index]
