"""Perceval's masks, as conditions that prune a run."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Complexes, States
from loslap.base.errors import LoslapError
from loslap.base.machine import require_memory
from loslap.engine.model.order import sorting

from .runs import Bounds, Run

_MOST_IN_A_MODE = 31  # Perceval writes the counts 0 to 31 as the characters from "0" to "O".
_NOT_WORTH_SPLITTING = 2**14  # Computing this many states costs about as much as setting up one more run.

Prepare = Callable[[Bounds], Run]


class Mask(NamedTuple):
    """The count wanted in some modes, or in those of `at_least` any count from there up.

    Perceval simulates distinguishable photons a group at a time, so a state may hold only some of the photons
    that the mask speaks of. It may then fall short of the counts by `spare` photons in all: the other groups'.
    """

    wanted: dict[int, int]
    at_least: frozenset[int]
    spare: int

    @classmethod
    def parse(cls, text: str, at_least: Iterable[int], spare: int) -> "Mask":
        wanted = {mode: ord(letter) - ord("0") for mode, letter in enumerate(text) if letter not in " *"}
        for mode, count in wanted.items():
            if not 0 <= count <= _MOST_IN_A_MODE:
                raise LoslapError(
                    f"the mask {text!r:.60} has {text[mode]!r} for mode {mode}: write a count, or * for any count"
                )
        return cls(wanted, frozenset(at_least), spare)

    def holds(self, states: States) -> NDArray[np.bool_]:
        held, missing = np.ones(len(states), np.bool_), np.zeros(len(states), np.int64)
        for mode, count in self.wanted.items():
            missing += np.maximum(count - states[:, mode], 0)
            if mode not in self.at_least:
                held &= states[:, mode] <= count
        return held & (missing <= self.spare)

    @property
    def is_box(self) -> bool:
        """Whether bounds on single modes say it all, since the modes do not compete for spare photons."""
        counts = [count for count in self.wanted.values() if count]
        return self.spare == 0 or self.spare >= sum(counts) or len(counts) == 1

    def runs(self, prepare: Prepare, settled: Bounds) -> Iterator[Run]:
        """Disjoint runs that hold all states of the mask, and few others."""
        if self.spare < 0:
            return
        run = prepare(settled | {mode: self._bounds(mode, self.spare) for mode in self.wanted})
        if self.is_box or run.state_count <= _NOT_WORTH_SPLITTING:
            yield run
            return
        mode = max(self.wanted, key=self.wanted.__getitem__)
        others = {other: count for other, count in self.wanted.items() if other != mode}
        for missing in range(min(self.spare, self.wanted[mode]) + 1):
            count = self.wanted[mode] - missing
            bounds = (count, count) if missing else self._bounds(mode, 0)
            yield from Mask(others, self.at_least, self.spare - missing).runs(prepare, settled | {mode: bounds})

    def _bounds(self, mode: int, spare: int) -> tuple[int, int | None]:
        return max(self.wanted[mode] - spare, 0), None if mode in self.at_least else self.wanted[mode]


class Masked:
    """The states that meet any of some masks. It answers as a `Run` does, in the same order."""

    def __init__(self, masks: list[Mask], prepare: Prepare) -> None:
        self._masks = masks
        self._runs = [run for mask in masks for run in mask.runs(prepare, {})]

    @property
    def state_count(self) -> int:
        return len(self.states())

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in self._selection) + sum(run.bytes for run in self._runs)

    def states(self) -> States:
        return self._selection[0]

    def probabilities(self, matrix: Complexes) -> NDArray[np.float64]:
        return self._gathered([run.probabilities(matrix) for run in self._runs])

    def amplitudes(self, matrix: Complexes) -> Complexes:
        return self._gathered([run.amplitudes(matrix) for run in self._runs])

    def _gathered(self, values: list[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate(values or [np.empty(0)])[self._selection[1]]

    @cached_property
    def _selection(self) -> tuple[States, NDArray[np.intp]]:
        """The states, and where each is among those of all the runs, end to end."""
        if not self._runs:
            return np.empty((0, 0), np.int16), np.empty(0, np.intp)
        count = sum(run.state_count for run in self._runs)
        size = count * (8 * self._runs[0].modes + 48)
        require_memory(size, f"Merging the {count:,} states of these masks", "set one mask at a time")
        states = np.concatenate([run.states() for run in self._runs])
        rows = np.flatnonzero(np.any([mask.holds(states) for mask in self._masks], axis=0))
        rows = rows[sorting(states[rows])]
        states = states[rows]
        is_new = np.ones(len(rows), np.bool_)  # Masks may overlap.
        is_new[1:] = (states[1:] != states[:-1]).any(axis=1)
        return states[is_new], rows[is_new]


def masked(masks: list[Mask], prepare: Prepare) -> Run | Masked:
    """A herald, the usual mask, is a single run with nothing to sort or drop."""
    if len(masks) == 1 and masks[0].is_box and masks[0].spare >= 0:
        return next(masks[0].runs(prepare, {}))
    return Masked(masks, prepare)
