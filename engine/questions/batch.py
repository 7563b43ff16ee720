"""Output states on their way from a job to a question.

A method that lists states yields them in batches, and each question takes what it needs from each batch. Writing a
state out costs a step for every mode, so a batch names it as a node, which is a state that is written out, plus one
photon. Siblings, the states of one node, then share most of the work of ranking them or of summing over their modes. In
the walk the nodes are those of a tape. Other methods make up their own.

A rank in the order of states is the sum over modes i of table[i, photons in the modes from i on] (model/order.py). One
more photon in mode j changes only the terms up to j, so one pass over the modes ranks all states of a node.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from loslap.base.arrays import Array, Bytes, Complexes, Integers, Reals, States, UInts, UShorts
from loslap.base.lowering import inline, kernel
from loslap.engine.model import Order

END = 2**32 - 1  # This stands for no node: the parent of a root, or the end of a list.

_PIECE_BYTES = 2**22


class Batch(NamedTuple):
    """A batch's output state i is counts[node[i]] with one more photon in mode[i], or with none if that is `modes`.

    The arrays are scratch space: they hold until the job is asked for its next batch.

    modes: The circuit has this many output modes.
    counts: counts[node, mode] is the photons of a node. Its rows are padded to more than `modes` columns.
    parent: parent[node] is an earlier node with one photon fewer, or END.
    move: move[node] is the mode of the photon that the node adds to its parent.
    node: node[i] is the node of state i.
    mode: mode[i] is the mode of the photon that state i adds to its node.
    probability: probability[i] is the probability of state i.
    real, imag: State i has the amplitude real[i] + 1j * imag[i]. Both are empty unless amplitudes were asked for.
    """

    modes: int
    counts: Bytes
    parent: UInts
    move: UShorts
    node: UInts
    mode: UShorts
    probability: Reals
    real: Reals
    imag: Reals

    @property
    def amplitudes(self) -> Complexes:
        amplitudes = np.empty(len(self.real), np.complex128)
        amplitudes.real, amplitudes.imag = self.real, self.imag
        return amplitudes

    def states(self, dtype: DTypeLike = np.int16) -> Array:
        """Returns the states written out, as an array [state, mode]."""
        states = np.empty((len(self.node), self.modes), dtype)
        _write_states(self, states)
        return states

    def ranks(self, order: Order) -> Integers:
        """Returns each state's rank in `order`, which must hold them all."""
        if order.groups:
            return order.diagram.ranks(self.modes, self.counts, self.node, self.mode)
        ranks = np.empty(len(self.node), np.int64)
        _write_ranks(self, order.table, np.empty(self.modes + 1, np.int64), ranks)
        return ranks

    def only(self, kept: Array | slice) -> "Batch":
        """Returns the batch of the states that a mask, indices or a slice picks, under the same nodes."""
        arrays = {name: getattr(self, name) for name in self._fields[4:]}
        return self._replace(**{name: array[kept] for name, array in arrays.items() if len(array)})

    def pieces(self, dtype: DTypeLike = np.int16) -> Iterator["Batch"]:
        """Yields this batch in parts whose `states(dtype)` take a few megabytes."""
        rows = _PIECE_BYTES // (np.dtype(dtype).itemsize * self.modes)
        for first in range(0, len(self.node), rows):
            yield self.only(slice(first, first + rows))


def batch_of(states: States, probabilities: Reals, amplitudes: Complexes | None) -> Batch:
    """Returns a batch of states[state, mode] that are already written out. Each is its own node, with no parent."""
    size, modes = states.shape
    counts = np.zeros((size, modes + 1), np.uint8)
    counts[:, :modes] = states
    no_photon = np.full(size, modes, np.uint16)
    amplitudes = np.empty(0, np.complex128) if amplitudes is None else amplitudes
    values = (np.ascontiguousarray(array) for array in (probabilities, amplitudes.real, amplitudes.imag))
    roots = np.full(size, END, np.uint32)
    return Batch(modes, counts, roots, no_photon, np.arange(size, dtype=np.uint32), no_photon, *values)


@inline
def add_exactly(sums: Reals, row: int, probability: float) -> None:
    """Add to sums[row, 0], and keep what that rounds away in sums[row, 1].

    Many equal, small probabilities would each be rounded the same way as they join a large sum, which would drift.
    """
    before = sums[row, 0]
    sums[row, 0] = after = before + probability
    sums[row, 1] += (before - after) + probability


@inline
def write_state(batch: Batch, index: int, states: States, row: int) -> None:
    """Write the batch's state number `index` to states[row]."""
    for mode in range(batch.modes):
        states[row, mode] = batch.counts[batch.node[index], mode] + (mode == batch.mode[index])


@kernel
def _write_states(batch: Batch, states: States) -> None:
    for index in range(len(states)):
        write_state(batch, index, states, index)


@inline
def rank_children(table: Integers, counts: Bytes, steps: Integers) -> int:
    """Returns the rank of the state `counts`, and fills `steps`: one more photon in mode i adds steps[i] to the rank.

    `table` is an `Order.table`. `steps` has a last entry, 0, for no further photon.
    """
    last_child = _rank_last_child(table, counts, steps)
    modes = len(table)
    for mode in range(modes):
        steps[mode] = steps[modes] - steps[mode]
    rank = last_child - steps[modes]
    steps[modes] = 0
    return int(rank)


@inline
def _rank_last_child(table: Integers, counts: Bytes, earlier: Integers) -> int:
    """Returns the rank of the state `counts` with one more photon in the last mode, and fills `earlier`.

    With that photon in mode i instead, the rank is less by earlier[i]. The last entry is for no further photon. The
    loop sums the table from the last mode back, both with the photon (`rank`) and `without` it.
    """
    rank = without = onward = 0
    for mode in range(len(table) - 1, -1, -1):
        earlier[mode] = rank - without
        onward += counts[mode]
        rank, without = rank + table[mode, onward + 1], without + table[mode, onward]
    earlier[len(table)] = rank - without
    return rank


@kernel
def _write_ranks(batch: Batch, table: Integers, earlier: Integers, ranks: Integers) -> None:
    """Fill `ranks`, going over the modes only where the node changes. `earlier` is scratch space."""
    node, rank = END, 0
    for index in range(len(ranks)):
        if batch.node[index] != node:
            node = batch.node[index]
            rank = _rank_last_child(table, batch.counts[node], earlier)
        ranks[index] = rank - earlier[batch.mode[index]]
