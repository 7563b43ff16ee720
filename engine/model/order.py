"""The order of states: most photons first, then descending lexicographic, within bounds on modes and on groups.

It numbers the output states, the coefficients of a node, the terms of a polynomial, and the patterns of a marginal.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Indices, Integers, States
from loslap.base.counting import fillings, joint_fillings
from loslap.base.lowering import inline, kernel
from loslap.planner.models import state_count

from .diagram import Bound, Diagram, diagram_bytes, diagram_of

Photons = Integers  # A state as the mode of each photon, ascending. The order of states is then lexicographic.


class Order:
    """The states of `fewest` to `most` photons whose count in mode i lies from lows[i] to highs[i].

    Disjoint `groups` of modes may bound their totals too. The `lows` of their modes must follow from those bounds.
    """

    def __init__(
        self, lows: Sequence[int], highs: Sequence[int], fewest: int, most: int, groups: Sequence[Bound] = ()
    ) -> None:
        self.lows, self.highs = np.array(lows, np.int16), np.array(highs, np.int16)
        self.fewest, self.most, self.groups = fewest, most, tuple(groups)
        self.modes = len(lows)
        parts = []
        for modes, low, high in groups:
            ways = _sizes([lows[mode] for mode in modes], [highs[mode] for mode in modes], min(high, most))
            parts.append([0] * low + ways[low:])
        if groups:
            ungrouped = set(range(self.modes)).difference(*(modes for modes, _, _ in groups))
            lows, highs = [lows[mode] for mode in ungrouped], [highs[mode] for mode in ungrouped]
        self.sizes = _sizes(lows, highs, most)  # By photon number, below `fewest` too.
        if groups:
            self.sizes = joint_fillings([self.sizes, *parts], most)
        self.count = sum(self.sizes[fewest:])

    def first_rank(self, photons: int) -> int:
        return sum(self.sizes[max(photons + 1, self.fewest) :])

    @cached_property
    def table(self) -> Integers:
        """Without groups, a state's rank is the sum over modes i of table[i, photons in the modes from i on].

        Entries wrap around 2**64, which leaves every rank that fits exact.
        """
        assert not self.groups
        table = np.zeros((self.modes, self.most + 2), np.int64)
        photons = np.arange(self.most + 2)
        fewer = np.minimum(np.arange(self.most + 3), 1)  # fewer[r]: ways to put under r photons in later modes.
        for mode in reversed(range(self.modes)):
            too_few = fewer[np.maximum(photons - self.highs[mode], 0)]
            ways = fewer[np.maximum(photons - self.lows[mode] + 1, 0)] - too_few
            fewer = np.concatenate(([0], np.cumsum(ways)))
            firsts = fewer[:-1] if mode else [self.first_rank(k) % 2**63 for k in range(self.most + 2)]
            table[mode] = firsts - too_few
        return table

    @cached_property
    def diagram(self) -> Diagram:
        """What takes the place of the table where there are groups."""
        kept = [0] * self.fewest + self.sizes[self.fewest :]
        return diagram_of(self.lows.tolist(), self.highs.tolist(), self.groups, kept)

    @cached_property
    def bytes(self) -> int:
        """At most what ranking holds."""
        return diagram_bytes(self.highs.tolist(), self.groups, self.most, self.count) if self.groups else 0

    def pieces(self, photons: int, rows: int = 2**15) -> Iterator[States]:
        """The states of one photon number, in order, a bounded number at a time."""
        state = np.zeros(self.modes, np.int16)
        for done in range(0, self.sizes[photons], rows):
            piece = np.empty((min(rows, self.sizes[photons] - done), self.modes), np.int16)
            if self.groups:
                self.diagram.write_states(photons, done, piece)
            else:
                _list_states(self.lows, self.highs, photons, state, done == 0, piece)
            yield piece

    def states(self) -> States:
        states = np.empty((self.count, self.modes), np.int16)
        done = 0
        for photons in range(self.most, self.fewest - 1, -1):
            for piece in self.pieces(photons):
                states[done : done + len(piece)] = piece
                done += len(piece)
        return states


def _sizes(lows: Sequence[int], highs: Sequence[int], most: int) -> list[int]:
    spans = Counter(high - low for low, high in zip(lows, highs, strict=True))
    ways = joint_fillings([fillings(modes, span, most) for span, modes in spans.items()], most)
    return ([0] * sum(lows) + ways)[: most + 1]


@lru_cache(maxsize=64)
def capped_order(highs: tuple[int, ...], fewest: int, most: int) -> Order:
    return Order((0,) * len(highs), highs, fewest, most)


def photons_at(rank: int, photons: int, modes: int) -> Photons:
    """The state of this rank. Without bounds, and for one photon number, the order needs no table."""
    found, mode = [], 0
    for later in reversed(range(photons)):
        while rank >= (passed := state_count(later, modes - mode)):
            rank, mode = rank - passed, mode + 1
        found.append(mode)
    return np.array(found, np.int64)


def rank_of(photons: Sequence[int], modes: int) -> int:
    """The inverse of `photons_at`."""
    later = sum(state_count(len(photons) - index, modes - mode - 1) for index, mode in enumerate(photons))
    return state_count(len(photons), modes) - 1 - later


def sorting(states: NDArray[np.integer]) -> Indices:
    """The permutation that puts any states in order."""
    rows = np.empty((len(states), states.shape[1] + 1), np.uint8)
    rows[:, 0], rows[:, 1:] = states.sum(axis=1), states
    padded = np.pad(~rows, ((0, 0), (0, -rows.shape[1] % 8)))
    return np.lexsort(padded.view(">u8").T[::-1])  # Eight modes to a key.


@kernel
def _list_states(lows: States, highs: States, photons: int, state: States, first: bool, out: States) -> None:
    """Fill `out` with the states that follow `state`, or with the first ones."""
    for row in range(len(out)):
        if first and row == 0:
            spare = photons
            for mode in range(len(state)):
                spare -= lows[mode]
            _fill(lows, highs, state, 0, spare)
        else:
            mode, spare, room = len(state) - 1, 0, 0
            while room == 0 or state[mode] == lows[mode]:
                spare += state[mode] - lows[mode]
                room += highs[mode] - state[mode]
                mode -= 1
            state[mode] -= 1
            _fill(lows, highs, state, mode + 1, spare + 1)
        for mode in range(len(state)):
            out[row, mode] = state[mode]


@inline
def _fill(lows: States, highs: States, state: States, start: int, spare: int) -> None:
    for mode in range(start, len(state)):
        extra = min(spare, highs[mode] - lows[mode])
        state[mode] = lows[mode] + extra
        spare -= extra
