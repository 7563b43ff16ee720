"""This question asks for the k likeliest states. Of equally likely ones, the earlier in the order of states is better.

The kernel keeps the best k so far in a binary heap, with the worst of them at its root, heap[0]. A state that is less
likely than that one is passed over after one comparison. Any other is written to a spare row, and if it is better, it
takes the root's place and sinks to where it belongs.

A symmetric circuit has many ties. A state is a node plus one photon (batch.py), so a tie is settled for all states of a
node at once, without writing them out.
"""

from itertools import islice
from math import log

import numpy as np

from loslap.base.arrays import Integers, Reals, States
from loslap.base.lowering import inline, kernel
from loslap.base.machine import format_count
from loslap.engine.costs import Times
from loslap.engine.model import Space
from loslap.engine.model.order import sorting
from loslap.engine.model.outcomes import states_in_order

from .batch import END, Batch, batch_of, write_state
from .question import BatchQuestion, PartialAnswer


class Top(BatchQuestion):
    """The answer is the `count` likeliest states [row, mode] and their probabilities, the best first."""

    follows_plan = can_skip_zeros = True
    sums_states = False
    timed_as = "compared"
    advice = "ask for fewer, or stream them with chunks()"

    def __init__(self, space: Space, count: int) -> None:
        self.key = f"top {count}"
        self.space, self.modes = space, space.modes
        self.count = min(count, space.count)
        self.memory = 4 * self.count * (2 * self.modes + 16)
        self.subject = f"Keeping the {format_count(self.count)} likeliest states"

    def answer_nanoseconds(self, times: Times) -> float:
        """In a random order, the i-th of all states enters a heap of k with the chance k / i."""
        entering = self.count * (1 + log(max(self.space.count, 1)) - log(max(self.count, 1)))
        return times.heap_step * entering * self.count.bit_length()

    def unit_memory(self, states: int) -> int:
        return 8 * self.count + min(states, self.count) * (2 * self.modes + 8)

    def empty(self) -> PartialAnswer:
        """Return states[row, mode], probabilities[row], the heap of their row numbers, and how many rows are in use.

        The heap's last entry is the spare row. The others are put in the order of a heap once all are in use.
        """
        rows = self.count + 1
        return np.zeros((rows, self.modes), np.int16), np.zeros(rows), np.arange(rows), np.zeros(1, np.int64)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        if self.count:
            _take_batch(batch, *partial)
        return partial

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        return self.take(total, batch_of(*_held(partial), None))

    def answer(self, total: PartialAnswer) -> tuple[States, Reals]:
        states, probabilities = _held(total)
        if missing := self.count - len(states):  # The states of probability 0 were skipped.
            found = set(map(tuple, states.tolist()))
            zeros = islice((state for state in states_in_order(self.space) if state not in found), missing)
            states, probabilities = (
                np.vstack([states, np.array([*zeros], np.int16)]),
                np.pad(probabilities, (0, missing)),
            )
        order = sorting(states)
        order = order[np.argsort(-probabilities[order], kind="stable")]
        return states[order], probabilities[order]


def _held(partial: PartialAnswer) -> tuple[States, Reals]:
    """Return the states and the probabilities that a partial answer holds, in no order."""
    states, probabilities, heap, size = partial
    return states[heap[: size[0]]], probabilities[heap[: size[0]]]


@kernel
def _take_batch(batch: Batch, states: States, probabilities: Reals, heap: Integers, size: Integers) -> int:
    """Offer each state to the heap. Return how many were written out, which takes far longer than passing one over."""
    room, written = len(heap) - 1, 0
    threshold = probabilities[heap[0]] if size[0] == room else -1.0
    compared, first_later = END, 0  # The states of node `compared` lose a tie from mode `first_later` on.
    for index in range(len(batch.probability)):
        if batch.probability[index] < threshold:
            continue
        if batch.probability[index] == threshold:
            if batch.node[index] != compared:
                compared = batch.node[index]
                first_later = _first_later_child(batch, compared, states, heap[0])
            if batch.mode[index] >= first_later:
                continue
        row, compared = heap[size[0]], END
        written += 1
        probabilities[row] = batch.probability[index]
        write_state(batch, index, states, row)
        if size[0] < room:
            size[0] += 1
            if size[0] == room:
                for position in range(room // 2, -1, -1):
                    _sink(states, probabilities, heap, position)
        elif _is_worse(states, probabilities, heap[0], row):
            heap[0], heap[room] = row, heap[0]
            _sink(states, probabilities, heap, 0)
        if size[0] == room:
            threshold = probabilities[heap[0]]
    return written


@inline
def _first_later_child(batch: Batch, node: int, states: States, row: int) -> int:
    """Return the first mode in which one more photon puts the node after states[row] in the order of states."""
    photons = 1
    for mode in range(batch.modes):
        photons += batch.counts[node, mode] - states[row, mode]
    if photons:
        return batch.modes + 1 if photons > 0 else 0
    mode = 0
    while batch.counts[node, mode] == states[row, mode]:
        mode += 1
    return batch.modes if batch.counts[node, mode] > states[row, mode] else mode + 1


@inline
def _sink(states: States, probabilities: Reals, heap: Integers, position: int) -> None:
    """Move the heap's entry at `position` down until none below it is worse."""
    while True:
        worst = position
        for child in range(2 * position + 1, min(2 * position + 3, len(heap) - 1)):
            if _is_worse(states, probabilities, heap[child], heap[worst]):
                worst = child
        if worst == position:
            return
        heap[position], heap[worst], position = heap[worst], heap[position], worst


@inline
def _is_worse(states: States, probabilities: Reals, row: int, other: int) -> bool:
    """Return whether `row` is less likely than `other`, or as likely and later in the order of states."""
    if probabilities[row] != probabilities[other]:
        return bool(probabilities[row] < probabilities[other])
    photons = first_difference = 0
    for mode in range(states.shape[1]):
        difference = states[row, mode] - states[other, mode]
        photons += difference
        first_difference = first_difference if first_difference else difference
    return bool(photons < 0 if photons else first_difference < 0)
