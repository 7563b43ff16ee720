"""These questions ask for the distribution of what detectors show, for `marginal`, `binned` and `clicks`.

A bin is a set of modes, and a state's pattern is its number of photons in each bin. For clicks, each number stops at 1.
A pattern's probability is the sum over the states that show it. The generating function computes that directly, and for
any other method the question adds up the states of each batch.

To do so, it numbers the patterns as if they were states with a mode for each bin (model/order.py), and tabulates

    moves[pattern, bin] = the pattern after one more photon in that bin.

A state is a node plus one photon, and a node is its parent plus one photon (batch.py). So the kernel finds the pattern
of each by one look-up. Where that table would be far longer than the list of states, patterns are written out instead.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from loslap.base.arrays import Array, Bytes, Integers, Reals, States, UInts, UShorts
from loslap.base.counting import as_float
from loslap.base.lowering import kernel
from loslap.base.machine import format_count
from loslap.engine.costs import Times
from loslap.engine.model import Space
from loslap.engine.model.order import capped_order, summed_by_state

from .batch import END, Batch, add_exactly, rank_children
from .possible import can_click, can_count
from .question import BatchQuestion, PartialAnswer

Distribution = dict[tuple[int, ...], float]
Bins = Sequence[Sequence[int]]

_FEW_PATTERNS = 2**12


def patterns_question(space: Space, bins: Bins, clicks: bool = False) -> "Patterns":
    """Return the question for disjoint `bins`. Its answer has the patterns that some kept state shows."""
    numbered = Numbered(space, bins, clicks)
    # Conditions can leave far fewer states than there are patterns.
    return numbered if numbered.order.count <= max(4 * space.count, _FEW_PATTERNS) else Listed(space, bins, clicks)


class Patterns(BatchQuestion):
    """The answer is a dictionary from each pattern to its probability.

    bins: Each bin is a list of modes.
    clicks: This is True if a bin shows only 0 or 1, for no photon or some.
    order: This numbers the patterns. It has one more bin, which always shows 0, for all other modes.
    bin_of: bin_of[mode] is the mode's bin. A last entry, for no photon at all, names the extra bin too.
    most_patterns: The answer has at most this many patterns.
    entry_bytes: Each takes this much memory.
    """

    shows_total = can_skip_zeros = True

    def __init__(self, space: Space, bins: Bins, clicks: bool) -> None:
        self.key = f"{'clicks' if clicks else 'binned'} {[list(modes) for modes in bins]}"
        self.space, self.bins, self.clicks = space, bins, clicks
        highs = [min(1 if clicks else space.most, int(space.order.highs[list(modes)].sum())) for modes in bins]
        self.order = capped_order((*highs, 0), 0, space.most)  # The last bin is for all other modes.
        self.bin_of = np.full(space.modes + 1, len(bins), np.uint16)
        for index, modes in enumerate(bins):
            self.bin_of[list(modes)] = index
        self.most_patterns = most = min(self.order.count, space.count)
        self.entry_bytes = 300 + 24 * len(bins)
        self.memory = most * self.entry_bytes
        self.subject = f"An answer of up to {format_count(most)} patterns"
        self.advice = "ask about fewer modes, or stream the states with chunks()"

    def answer_nanoseconds(self, times: Times) -> float:
        return as_float(self.most_patterns) * (times.listed_pattern + times.listed_count * len(self.bins))

    def unit_memory(self, states: int) -> int:
        return 24 * self.order.count

    def total(self, answer: Distribution) -> float | None:
        return sum(answer.values())

    @cached_property
    def _all(self) -> States:
        return self.order.states()

    def possible(self) -> States:
        """List the answer's patterns [pattern, bin], for a method that meets no states. Clicks need single modes."""
        shown = self._all[:, :-1]
        if self.clicks:
            return shown[can_click(self.space, np.array(self.bins, np.int64).ravel(), shown > 0)]
        return shown[can_count(self.space, self.bins, shown)]

    def completed(self, found: Distribution) -> Distribution:
        """Return the answer from that of a method which skips the patterns of probability 0."""
        shown = self.possible()
        return self.distribution(shown, np.zeros(len(shown))) | found

    def distribution(self, shown: States, probabilities: Array) -> Distribution:
        """Return the answer for the patterns shown[pattern, bin] and their probabilities."""
        patterns = zip(*shown.T[: len(self.bins)].tolist(), strict=True) if self.bins else [()] * len(shown)
        return dict(zip(patterns, probabilities.tolist(), strict=True))


class Numbered(Patterns):
    """A partial answer is one array [copy, pattern] of probabilities, with a place for every pattern.

    Within a unit, each sum has a second column for what rounding has taken from it. See `add_exactly`.
    """

    @property
    def _copies(self) -> int:
        """Count the copies of each sum. Neighbouring states take turns among them, so as not to wait for one sum."""
        return 8 if self.order.count <= _FEW_PATTERNS else 1

    @cached_property
    def moves(self) -> UInts:
        """moves[pattern, bin] is the pattern after one more photon in that bin. A full bin leaves it as it is."""
        moves = np.empty((self.order.count, self.order.modes), np.uint32)
        shown, steps = self._all.astype(np.uint8), np.empty(self.order.modes + 1, np.int64)
        _list_moves(self.order.table, self.order.highs, shown, steps, moves)
        return moves

    def empty(self) -> PartialAnswer:
        # Adding any probability, even 0, to -0.0 clears the sign, which so marks the patterns never shown.
        return (np.full((self._copies, self.order.count), -0.0),)

    def begin(self) -> PartialAnswer:
        return (np.full((self._copies * self.order.count, 2), -0.0),)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        _add_patterns(batch, self.moves, self.bin_of, np.empty(len(batch.parent), np.uint32), partial[0])
        return partial

    def seal(self, taken: PartialAnswer) -> PartialAnswer:
        return ((taken[0][:, 0] + taken[0][:, 1]).reshape(self._copies, -1),)

    def answer(self, total: PartialAnswer) -> Distribution:
        shown = ~np.signbit(total[0]).all(axis=0)
        found = self.distribution(self._all[shown], total[0].sum(axis=0)[shown])
        return self.completed(found) if self.skips_zeros else found


class Listed(Patterns):
    """A partial answer is the patterns [row, bin] that were met, once each, and their probabilities."""

    def unit_memory(self, states: int) -> int:
        return states * (6 * len(self.bins) + 32)

    def empty(self) -> PartialAnswer:
        return np.empty((0, len(self.bins)), np.int16), np.empty(0)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        counts = batch.counts[: len(batch.parent)]
        by_node = np.column_stack([counts[:, modes].sum(axis=1, dtype=np.int16) for modes in self.bins])
        shown = by_node[batch.node] + (self.bin_of[batch.mode, None] == np.arange(len(self.bins)))
        return self.merge(partial, (np.minimum(shown, 1) if self.clicks else shown, batch.probability))

    def merge(self, total: PartialAnswer, partial: PartialAnswer) -> PartialAnswer:
        return summed_by_state(*map(np.concatenate, zip(total, partial, strict=True)))

    def answer(self, total: PartialAnswer) -> Distribution:
        return self.completed(self.distribution(*total)) if self.skips_zeros else self.distribution(*total)

    def possible(self) -> States:
        """List the answer's patterns from the states, which are far fewer than all patterns."""
        states = self.space.order.states()
        shown = np.column_stack([states[:, modes].sum(axis=1, dtype=np.int16) for modes in self.bins])
        return summed_by_state(np.minimum(shown, 1) if self.clicks else shown, np.zeros(len(shown)))[0]


@kernel
def _list_moves(table: Integers, highs: States, shown: Bytes, steps: Integers, moves: UInts) -> None:
    """Fill `moves` for all patterns shown[pattern, bin], from their order's `table` and `highs`. `steps` is scratch."""
    for pattern in range(len(shown)):
        rank_children(table, shown[pattern], steps)
        for index in range(len(highs)):
            moves[pattern, index] = pattern + (steps[index] if shown[pattern, index] < highs[index] else 0)


@kernel
def _add_patterns(batch: Batch, moves: UInts, bin_of: UShorts, shown: UInts, sums: Reals) -> None:
    """Add each state's probability to the sum of its pattern. shown[node] is scratch space for the nodes' patterns."""
    for node in range(len(shown)):
        if batch.parent[node] == END:
            shown[node] = len(moves) - 1  # The last pattern has no photon anywhere.
            for mode in range(batch.modes):
                for _ in range(batch.counts[node, mode]):
                    shown[node] = moves[shown[node], bin_of[mode]]
        else:
            shown[node] = moves[shown[batch.parent[node]], bin_of[batch.move[node]]]
    last_copy = len(sums) // len(moves) - 1
    for index in range(len(batch.node)):
        pattern = moves[shown[batch.node[index]], bin_of[batch.mode[index]]]
        add_exactly(sums, (index & last_copy) * len(moves) + pattern, batch.probability[index])
