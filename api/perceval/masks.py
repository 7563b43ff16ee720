"""This module turns Perceval's masks into bounds on modes, which prune the work."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Booleans, Complexes, States
from loslap.base.errors import LoslapError
from loslap.base.machine import require_memory
from loslap.engine.model.order import sorting

from .outputs import Bounds, Output

_MOST_IN_A_MODE = 31  # Perceval writes the counts 0 to 31 as the characters from "0" to "O".
_NOT_WORTH_SPLITTING = 2**14  # Computing this many states costs about as much as setting up one more `Output`.


class Mask(NamedTuple):
    """A mask asks for a photon count in each of some modes.

    wanted: It maps each of those modes to its count.
    at_least: These modes may also hold more than their count.
    spare: A state may fall short of the counts by this many photons in all. Perceval simulates distinguishable
        photons a group at a time, and the other groups may make up for them.
    """

    wanted: dict[int, int]
    at_least: frozenset[int]
    spare: int

    @classmethod
    def parse(cls, text: str, at_least: Iterable[int], spare: int) -> "Mask":
        """Returns the mask for a text such as "1*0", which has a character for each mode."""
        wanted = {mode: ord(letter) - ord("0") for mode, letter in enumerate(text) if letter not in " *"}
        for mode, count in wanted.items():
            if not 0 <= count <= _MOST_IN_A_MODE:
                raise LoslapError(
                    f"the mask {text!r:.60} has {text[mode]!r} for mode {mode}: write a count, or * for any count"
                )
        return cls(wanted, frozenset(at_least), spare)

    def holds(self, states: States) -> Booleans:
        """Returns, for each row of `states`, whether it meets the mask."""
        held, missing = np.ones(len(states), np.bool_), np.zeros(len(states), np.int64)
        for mode, count in self.wanted.items():
            missing += np.maximum(count - states[:, mode], 0)
            if mode not in self.at_least:
                held &= states[:, mode] <= count
        return held & (missing <= self.spare)

    @property
    def is_box(self) -> bool:
        """True if bounds on single modes describe the mask exactly, because no modes compete for spare photons."""
        counts = [count for count in self.wanted.values() if count]
        return self.spare == 0 or self.spare >= sum(counts) or len(counts) == 1

    def parts(self, prepare: Callable[[Bounds], Output], settled: Bounds) -> Iterator[Output]:
        """Yields disjoint outputs that together hold all states of the mask, and few others.

        `settled` has the bounds of the modes on which the mask has already been split.
        """
        if self.spare < 0:
            return
        part = prepare(settled | {mode: self._bounds(mode, self.spare) for mode in self.wanted})
        if self.is_box or part.state_count <= _NOT_WORTH_SPLITTING:
            yield part
            return
        mode = max(self.wanted, key=self.wanted.__getitem__)
        others = {other: count for other, count in self.wanted.items() if other != mode}
        for missing in range(min(self.spare, self.wanted[mode]) + 1):
            count = self.wanted[mode] - missing
            bounds = (count, count) if missing else self._bounds(mode, 0)
            yield from Mask(others, self.at_least, self.spare - missing).parts(prepare, settled | {mode: bounds})

    def _bounds(self, mode: int, spare: int) -> tuple[int, int | None]:
        """Returns the fewest and the most photons in a mode that may fall short by `spare`."""
        return max(self.wanted[mode] - spare, 0), None if mode in self.at_least else self.wanted[mode]


class MaskedOutput:
    """This holds the states that meet any of some masks. It answers as an `Output` does, in the same order.

    parts: They hold all those states, and may hold others or overlap.
    _rows: It gives each state's place among those of all the parts, laid end to end.
    """

    def __init__(self, masks: list[Mask], parts: list[Output]) -> None:
        self._parts = parts
        count = sum(part.state_count for part in parts)
        size = sum(part.state_count * (8 * part.modes + 48) for part in parts)
        require_memory(size, f"Merging the {count:,} states of these masks", "set one mask at a time")
        self._states, self._rows = np.empty((0, 0), np.int16), np.empty(0, np.intp)
        if parts:
            states = np.concatenate([part.states() for part in parts])
            rows = np.flatnonzero(np.any([mask.holds(states) for mask in masks], axis=0))
            rows = rows[sorting(states[rows])]
            self._rows = rows[np.diff(states[rows], axis=0, prepend=np.int16(-1)).any(axis=1)]  # Masks may overlap.
            self._states = states[self._rows]
        self.state_count = len(self._rows)
        self.bytes = self._states.nbytes + self._rows.nbytes + sum(part.bytes for part in parts)

    def states(self) -> States:
        return self._states

    def values(self, matrix: Complexes, as_amplitudes: bool) -> Array:
        return np.concatenate([part.values(matrix, as_amplitudes) for part in self._parts] or [np.empty(0)])[self._rows]
