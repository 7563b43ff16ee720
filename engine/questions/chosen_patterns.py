"""The probabilities of some click patterns that the user lists."""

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
    """A pattern's key is the sum of the codes of the modes that click. Its top bits name a bucket."""

    codes: Keys  # Per mode, with a 0 for no mode.
    shift: np.uint64
    firsts: Integers  # Per bucket, its first entry.
    keys: Keys  # Per entry, ascending.
    rows: Integers


def chosen_patterns_question(space: Space, modes: Sequence[int], patterns: States) -> "ChosenPatterns | Chosen":
    """A pattern with a click for every photon is a single state, which costs far less."""
    question = ChosenPatterns(space, modes, patterns)
    if not len(question.distinct) or (question.distinct.sum(axis=1) < space.most).any():
        return question
    states = np.zeros((len(patterns), space.modes), np.int16)
    states[:, question.modes] = patterns
    return Chosen(space, states, False)


class ChosenPatterns(BatchQuestion):
    """A partial answer has a value for each row of `distinct`: the patterns that some kept state shows, once each."""

    clicks = True
    timed_as = "hashed"

    def __init__(self, space: Space, modes: Sequence[int], patterns: States) -> None:
        self.space, self.modes, self.patterns = space, np.array(modes, np.int64), patterns
        self.bins = [[mode] for mode in modes]
        self.key = f"chosen clicks {list(modes)} {len(patterns)} {hashlib.sha256(patterns.tobytes()).hexdigest()}"
        clicked = patterns.astype(np.bool_)
        self.is_kept = can_click(space, self.modes, clicked)
        packed = np.packbits(np.column_stack([clicked, self.is_kept])[self.is_kept], axis=1)
        _, firsts, self.rows = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        self.distinct = clicked[self.is_kept][firsts]
        self.memory = len(patterns) * (64 + 6 * len(modes))

    def only(self, rows: list[int]) -> "ChosenPatterns":
        return ChosenPatterns(self.space, self.modes.tolist(), self.patterns[rows])

    def unit_memory(self, states: int) -> int:
        return 16 * len(self.distinct)

    def empty(self) -> PartialAnswer:
        return (np.zeros(len(self.distinct)),)

    def begin(self) -> PartialAnswer:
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


@kernel
def _add_chosen(batch: Batch, table: _HashTable, modes: Integers, patterns: Booleans, keys: Keys, sums: Reals) -> None:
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
    """Two patterns can share a key."""
    agrees = True
    for column in range(len(modes)):
        clicks = (batch.counts[batch.node[index], modes[column]] > 0) | (batch.mode[index] == modes[column])
        agrees &= clicks == patterns[row, column]
    return agrees
