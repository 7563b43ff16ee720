"""This question asks for the probabilities of some click patterns that the user lists.

A pattern says, for each watched mode, whether its detector clicks, which it does for one photon or more. Its
probability is the sum over the states that show it. The generating function computes that directly, and for any other
method the kernel here looks up each state of a batch in a hash table of the patterns.

Each watched mode has a random code of 64 bits, and a state's key is the sum of the codes of its modes that click. A
state is a node plus one photon, and a node is its parent plus one photon (batch.py). So each key follows from an
earlier one by adding the code of that photon's mode, if the mode was empty.
"""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Booleans, Integers, Reals, States
from loslap.base.lowering import inline, kernel
from loslap.engine.model import Space

from .batch import END, Batch, add_exactly
from .chosen import Chosen
from .possible import can_click
from .question import BatchQuestion, PartialAnswer

Keys = NDArray[np.uint64]


class _HashTable(NamedTuple):
    """This table finds the patterns that have a key. Its entries are sorted by key, and cut into buckets.

    codes: codes[mode] is the mode's code. It is 0 for a mode that is not watched, and in a last entry for no mode.
    shift: A key's bucket is its top bits, key >> shift.
    firsts: The entries of a bucket are those from firsts[bucket] up to firsts[bucket + 1].
    keys: keys[entry] is the key of a pattern.
    rows: rows[entry] is that pattern's row in `ChosenPatterns.distinct`.
    """

    codes: Keys
    shift: np.uint64
    firsts: Integers
    keys: Keys
    rows: Integers


def chosen_patterns_question(space: Space, modes: Sequence[int], patterns: States) -> "ChosenPatterns | Chosen":
    """Return the question for patterns[row, i], which is 1 if the detector on modes[i] clicks.

    A pattern with a click for every photon is a single state. If all are such, it asks for those, which costs far less.
    """
    question = ChosenPatterns(space, modes, patterns)
    if space.limits or not len(question.distinct) or (question.distinct.sum(axis=1) < space.most).any():
        return question
    states = np.zeros((len(patterns), space.modes), np.int16)
    states[:, question.modes] = patterns
    return Chosen(space, states, False)


class ChosenPatterns(BatchQuestion):
    """A partial answer has the probability so far of each row of `distinct`.

    modes: Detectors watch these modes.
    bins, clicks: These describe the detectors as a `Patterns` question does, for the methods that take both.
    patterns: patterns[row, i] is the user's list, with a 1 if the detector on modes[i] clicks.
    is_kept: is_kept[row] is True if some state that the conditions keep shows the pattern.
    distinct: These are the kept patterns, once each.
    rows: Each kept pattern of the user's list has this row in `distinct`.
    """

    clicks = can_skip_zeros = True
    timed_as = "hashed"

    def __init__(self, space: Space, modes: Sequence[int], patterns: States) -> None:
        self.space, self.modes, self.patterns = space, np.array(modes, np.int64), patterns
        self.bins = [[mode] for mode in modes]
        self.key = f"chosen clicks {list(modes)} {len(patterns)} {hashlib.sha256(patterns.tobytes()).hexdigest()}"
        clicked = patterns.astype(np.bool_)
        self.is_kept = self._can_occur(clicked)
        packed = np.packbits(np.column_stack([clicked, self.is_kept])[self.is_kept], axis=1)
        _, firsts, self.rows = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        self.distinct = clicked[self.is_kept][firsts]
        self.memory = len(patterns) * (64 + 6 * len(modes))

    def _can_occur(self, clicked: Booleans) -> Booleans:
        return can_click(self.space, self.modes, clicked)

    def only(self, rows: list[int]) -> "ChosenPatterns":
        return ChosenPatterns(self.space, self.modes.tolist(), self.patterns[rows])

    def unit_memory(self, states: int) -> int:
        return 16 * len(self.distinct)

    def empty(self) -> PartialAnswer:
        return (np.zeros(len(self.distinct)),)

    def begin(self) -> PartialAnswer:
        """Within a unit, each sum has a second column for what rounding has taken from it. See `add_exactly`."""
        return (np.zeros((len(self.distinct), 2)),)

    def take(self, partial: PartialAnswer, batch: Batch) -> PartialAnswer:
        _add_chosen(batch, self._table, self.modes, self.distinct, np.empty(len(batch.parent), np.uint64), partial[0])
        return partial

    def seal(self, taken: PartialAnswer) -> PartialAnswer:
        return (taken[0].sum(axis=1),)

    def answer(self, total: PartialAnswer) -> Reals:
        probabilities = np.zeros(len(self.is_kept))
        probabilities[self.is_kept] = total[0][self.rows]
        return probabilities

    @cached_property
    def _table(self) -> _HashTable:
        codes = np.zeros(self.space.modes + 1, np.uint64)
        codes[self.modes] = np.random.default_rng(0).integers(2**64, size=len(self.modes), dtype=np.uint64)
        keys = np.einsum("ij,j->i", self.distinct, codes[self.modes])
        rows, bits = np.argsort(keys), max(len(keys).bit_length() + 1, 10)  # Most buckets stay empty.
        shift = np.uint64(64 - bits)
        firsts = np.searchsorted(keys[rows] >> shift, np.arange(2**bits + 1, dtype=np.uint64))
        return _HashTable(codes, shift, firsts, keys[rows], rows)


class DarkPatterns(ChosenPatterns):
    """Here the detector on modes[i] also clicks by itself, with the chance dark[i].

    Only the generating function takes this question. Its answer is the probabilities, and their errors.
    """

    takes_batches = can_skip_zeros = False

    def __init__(self, space: Space, modes: Sequence[int], patterns: States, dark: Reals) -> None:
        super().__init__(space, modes, patterns)
        self.dark, self.key = dark, f"dark {self.key}"

    def _can_occur(self, clicked: Booleans) -> Booleans:
        return np.ones(len(clicked), np.bool_)


@kernel
def _add_chosen(batch: Batch, table: _HashTable, modes: Integers, patterns: Booleans, keys: Keys, sums: Reals) -> None:
    """Add each state's probability to sums[row] if it shows patterns[row]. keys[node] is scratch space."""
    for node in range(len(keys)):
        if batch.parent[node] == END:
            keys[node] = 0
            for mode in modes:
                keys[node] += table.codes[mode] * np.uint64(batch.counts[node, mode] > 0)
        else:
            mode = batch.move[node]
            keys[node] = keys[batch.parent[node]] + table.codes[mode] * np.uint64(batch.counts[node, mode] == 1)
    for index in range(len(batch.node)):
        node, mode = batch.node[index], batch.mode[index]
        key = keys[node] + table.codes[mode] * np.uint64(batch.counts[node, mode] == 0)
        bucket = np.int64(key >> table.shift)
        for entry in range(table.firsts[bucket], table.firsts[bucket + 1]):
            if table.keys[entry] == key and _shows(batch, index, modes, patterns, table.rows[entry]):
                add_exactly(sums, table.rows[entry], batch.probability[index])


@inline
def _shows(batch: Batch, index: int, modes: Integers, patterns: Booleans, row: int) -> bool:
    """Return whether the batch's state number `index` shows patterns[row]. Equal keys do not prove that."""
    agrees = True
    for column in range(len(modes)):
        clicks = (batch.counts[batch.node[index], modes[column]] > 0) | (batch.mode[index] == modes[column])
        agrees &= clicks == patterns[row, column]
    return agrees
