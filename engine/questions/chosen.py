"""These questions ask for the probabilities or amplitudes of some states that the user lists.

Most methods compute each state of a `Chosen` by itself. For a long list it is quicker to go through all states, and
methods/chosen/lookup.py then uses `Picked` to find the listed ones among them.
"""

import hashlib
from functools import cached_property

import numpy as np

from loslap.base.arrays import Array, Indices, Integers, States
from loslap.engine.model import Space

from .batch import Batch, batch_of
from .question import BatchQuestion, PartialAnswer, Question, Reduction


class Chosen(Question, Reduction):
    """A total has a value for each listed state. A unit's partial answer is some row numbers, and their values.

    states: states[row, mode] is the user's list, which may repeat a state.
    firsts: firsts[row] is the first row that has the same state.
    kept: Only these rows are computed: the first of each state that the conditions keep. The others' states have 0.
    """

    sums_states = False

    def __init__(self, space: Space, states: States, amplitudes: bool) -> None:
        self.space, self.states, self.needs_amplitudes = space, states, amplitudes
        self.memory, self.subject = len(states) * (80 + 8 * space.modes), f"A list of {len(states):,} states"
        self.require_room()
        firsts: dict[bytes, int] = {}
        names = states.view(f"V{2 * space.modes}").ravel().tolist()
        self.firsts = np.array([firsts.setdefault(name, row) for row, name in enumerate(names)], np.intp)
        distinct = np.array(list(firsts.values()), np.intp)
        self.kept = distinct[space.holds(states[distinct])]
        digest = hashlib.sha256(states.tobytes()).hexdigest()
        self.key = f"chosen {'amplitudes' if amplitudes else 'probabilities'} {digest}"

    def only(self, rows: list[int]) -> "Chosen":
        return Chosen(self.space, self.states[rows], self.needs_amplitudes)

    def empty(self) -> PartialAnswer:
        return (np.zeros(len(self.states), np.complex128 if self.needs_amplitudes else np.float64),)

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        rows, values = partial
        total[0][rows] += values
        return total

    def answer(self, total: PartialAnswer) -> Array:
        return total[0].take(self.firsts)


class Picked(BatchQuestion):
    """This question finds the chosen states in batches, by their ranks. Its partial answers are those of `Chosen`."""

    sums_states = False
    can_skip_zeros = True
    timed_as = "picked"

    def __init__(self, space: Space, chosen: Question) -> None:
        assert isinstance(chosen, Chosen)
        self.space, self.chosen, self.needs_amplitudes = space, chosen, chosen.needs_amplitudes

    @cached_property
    def _by_rank(self) -> tuple[Integers, Indices]:
        """Return the ranks of the wanted states in the order of states, ascending, and the row of each."""
        rows = self.chosen.kept
        ranks = batch_of(self.chosen.states[rows], np.zeros(len(rows)), None).ranks(self.space.order)
        order = np.argsort(ranks)
        return ranks[order], rows[order]

    def empty(self) -> PartialAnswer:
        return np.empty(0, np.intp), np.empty(0)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        """Append two arrays: the rows of the wanted states that are in the batch, and their values."""
        wanted, rows = self._by_rank
        ranks = batch.ranks(self.space.order)
        places = np.searchsorted(wanted[:-1], ranks)
        found = np.flatnonzero(wanted[places] == ranks)
        values = batch.amplitudes if self.needs_amplitudes else batch.probability
        return *partial, rows[places[found]], values[found]

    def seal(self, taken: PartialAnswer) -> PartialAnswer:
        return np.concatenate(taken[0::2]), np.concatenate(taken[1::2])

    def answer(self, total: PartialAnswer) -> PartialAnswer:
        return total
