"""The order of states: most photons first, then descending lexicographic, as in |2,0>, |1,1>, |0,2>, |1,0>, |0,1>.

A state's rank is its place in this order, from 0, among the states that some bounds keep. The order numbers the output
states (`Space.order`), the coefficients of a node, the terms of a polynomial, and the patterns of a marginal. With
bounds on single modes only, a rank is a sum of entries of `Order.table`. Bounds on the totals of groups of modes need
the decision diagram of diagram.py.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Indices, Integers, Reals, States
from loslap.base.counting import fillings, joint_fillings
from loslap.base.lowering import inline, kernel
from loslap.planner.models import state_count

from .diagram import Bound, Diagram, diagram_bytes, diagram_of, write_states

Photons = Integers  # It lists the mode of each photon, ascending, which makes the order of states lexicographic.


class Order:
    """An order ranks the states of `fewest` to `most` photons whose count in mode i lies from lows[i] to highs[i].

    Disjoint `groups` of modes may bound their totals too. The `lows` of their modes must follow from those bounds.
    sizes[k] is the number of states of k photons within the bounds, also for k below `fewest`, and `count` is the
    number of states in the order.
    """

    def __init__(
        self, lows: Sequence[int], highs: Sequence[int], fewest: int, most: int, groups: Sequence[Bound] = ()
    ) -> None:
        self.lows, self.highs = np.array(lows, np.int16), np.array(highs, np.int16)
        self.fewest, self.most, self.groups = fewest, most, tuple(groups)
        self.modes = len(lows)
        parts = []
        for modes, low, high in groups:
            sizes = _sizes([lows[mode] for mode in modes], [highs[mode] for mode in modes], min(high, most))
            parts.append([0] * low + sizes[low:])
        if groups:
            ungrouped = set(range(self.modes)).difference(*(modes for modes, _, _ in groups))
            lows, highs = [lows[mode] for mode in ungrouped], [highs[mode] for mode in ungrouped]
        self.sizes = _sizes(lows, highs, most)
        if groups:
            self.sizes = joint_fillings([self.sizes, *parts], most)
        self.count = sum(self.sizes[fewest:])

    def first_rank(self, photons: int) -> int:
        """Returns how many states of the order have more than so many photons."""
        return sum(self.sizes[max(photons + 1, self.fewest) :])

    @cached_property
    def table(self) -> Integers:
        """Without groups, a state's rank is the sum over modes i of table[i, photons in the modes from i on].

        An earlier state of the same photon number first differs from it in some mode i, where it has more photons, and
        so leaves fewer for the later modes. With r_i the photons from mode i on, and fewer[r] the number of fillings of
        the later modes with under r photons, there are fewer[r_(i+1)] - fewer[r_i - highs[i]] such states. Row i of the
        table collects the terms that depend on r_i, and row 0 adds the first rank of that photon number.

        Entries wrap around 2**64, which leaves every rank that fits exact.
        """
        assert not self.groups
        table = np.zeros((self.modes, self.most + 2), np.int64)
        photons = np.arange(self.most + 2)
        fewer = np.minimum(np.arange(self.most + 3), 1)  # After the last mode, only the empty filling is left.
        for mode in reversed(range(self.modes)):
            too_few = fewer[np.maximum(photons - self.highs[mode], 0)]
            exactly = fewer[np.maximum(photons - self.lows[mode] + 1, 0)] - too_few
            fewer = np.concatenate(([0], np.cumsum(exactly)))
            firsts = fewer[:-1] if mode else [self.first_rank(k) % 2**63 for k in range(self.most + 2)]
            table[mode] = firsts - too_few
        return table

    @cached_property
    def diagram(self) -> Diagram:
        """The decision diagram takes the place of the table where there are groups."""
        kept = [0] * self.fewest + self.sizes[self.fewest :]
        return diagram_of(self.lows.tolist(), self.highs.tolist(), self.groups, kept)

    @cached_property
    def bytes(self) -> int:
        """The diagram takes at most so many bytes. The table is too small to count."""
        return diagram_bytes(self.highs.tolist(), self.groups, self.most, self.count) if self.groups else 0

    def pieces(self, photons: int, rows: int = 2**15) -> Iterator[States]:
        """Yields the states of one photon number in order, as arrays [state, mode] of at most `rows` states."""
        state = np.zeros(self.modes, np.int16)
        for done in range(0, self.sizes[photons], rows):
            piece = np.empty((min(rows, self.sizes[photons] - done), self.modes), np.int16)
            if self.groups:
                write_states(self.diagram, photons, done, piece)
            else:
                _list_states(self.lows, self.highs, photons, state, done == 0, piece)
            yield piece

    def states(self) -> States:
        """Returns all states in order, as an array [rank, mode]."""
        states = np.empty((self.count, self.modes), np.int16)
        done = 0
        for photons in range(self.most, self.fewest - 1, -1):
            for piece in self.pieces(photons):
                states[done : done + len(piece)] = piece
                done += len(piece)
        return states


def _sizes(lows: Sequence[int], highs: Sequence[int], most: int) -> list[int]:
    """Returns, for 0 to `most` photons, the number of states with lows[i] to highs[i] photons in mode i."""
    spans = Counter(high - low for low, high in zip(lows, highs, strict=True))
    sizes = joint_fillings([fillings(modes, span, most) for span, modes in spans.items()], most)
    return ([0] * sum(lows) + sizes)[: most + 1]


@lru_cache(maxsize=64)
def capped_order(highs: tuple[int, ...], fewest: int, most: int) -> Order:
    """Returns the order of the states with at most highs[i] photons in mode i, and no other bound on modes."""
    return Order((0,) * len(highs), highs, fewest, most)


def photons_at(rank: int, photons: int, modes: int) -> Photons:
    """Returns the state of this rank among all states of so many photons, as the mode of each photon.

    Without bounds the order needs no table: each photon passes over the states that have it in an earlier mode.
    """
    found, mode = [], 0
    for later in reversed(range(photons)):
        while rank >= (passed := state_count(later, modes - mode)):
            rank, mode = rank - passed, mode + 1
        found.append(mode)
    return np.array(found, np.int64)


def rank_of(photons: Sequence[int], modes: int) -> int:
    """Returns the rank that `photons_at` takes to this state. It counts the later states, and subtracts them."""
    later = sum(state_count(len(photons) - index, modes - mode - 1) for index, mode in enumerate(photons))
    return state_count(len(photons), modes) - 1 - later


def sorting(states: NDArray[np.integer]) -> Indices:
    """Returns the permutation that puts any states[row, mode] in order.

    A state is sorted as a string of bytes: its photon number, then its counts. Inverting the bits makes the sort
    descend, and reading eight bytes as one big-endian integer leaves fewer keys to sort by.
    """
    rows = np.empty((len(states), states.shape[1] + 2), np.uint8)
    rows[:, 0], rows[:, 1] = np.divmod(states.sum(axis=1), 256)  # Dark counts can take the total past 255.
    rows[:, 2:] = states
    padded = np.pad(~rows, ((0, 0), (0, -rows.shape[1] % 8)))
    return np.lexsort(padded.view(">u8").T[::-1])


def summed_by_state(states: States, values: Reals) -> tuple[States, Reals]:
    """Returns each distinct row once, in the order of states, with the sum of its values."""
    if not len(states):
        return states, values
    order = sorting(states)
    firsts = np.flatnonzero(np.append(True, np.diff(states[order], axis=0).any(axis=1)))
    return states[order[firsts]], np.add.reduceat(values[order], firsts)


@kernel
def _list_states(lows: States, highs: States, photons: int, state: States, first: bool, out: States) -> None:
    """Fill `out` with the states that follow `state`, or with the `first` ones, and leave the last of them in `state`.

    The next state takes a photon from the last mode that can spare one and has room after it. That photon and the spare
    ones of the later modes, those above their `lows`, then go as early as they can.
    """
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
    """Give the modes from `start` on their lows, and put `spare` more photons in the earliest that have room."""
    for mode in range(start, len(state)):
        extra = min(spare, highs[mode] - lows[mode])
        state[mode] = lows[mode] + extra
        spare -= extra
