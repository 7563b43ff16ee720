"""The output states that a run keeps, which its conditions define: photon numbers, a cap, and post-selection.

Every `Experiment` has a `Space`. Methods and questions ask it how many states there are, whether it holds a given
state, and for the order that ranks its states. It counts them without listing them.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import le
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Booleans
from loslap.base.counting import fillings, joint_fillings

from .order import Order


class Group(NamedTuple):
    """A group's modes must hold from `low` to `high` photons in all. A herald is one mode with low == high."""

    modes: tuple[int, ...]
    low: int
    high: int


@dataclass(frozen=True)
class Space:
    """A space's states have `fewest` to `most` photons, at most `cap` to a mode, and meet disjoint groups' bounds.

    limits: Under imperfect detectors, limits[mode] is the largest count that it can report. That is no condition.
    """

    modes: int
    fewest: int
    most: int
    cap: int
    groups: tuple[Group, ...] = ()
    limits: tuple[int, ...] = ()

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A space is part of the key of many caches, which the smallest calls look up again and again."""
        return hash((self.modes, self.fewest, self.most, self.cap, self.groups, self.limits))

    @cached_property
    def caps(self) -> tuple[int, ...]:
        """caps[mode] is the largest count that the cap and the mode's detector allow."""
        return tuple(min(limit, self.cap) for limit in self.limits) or (self.cap,) * self.modes

    def room(self, modes: Sequence[int]) -> int:
        """Returns the largest total that the caps of these modes allow."""
        return sum(self.caps[mode] for mode in modes) if self.limits else self.cap * len(modes)

    def _fillings(self, modes: Sequence[int], most: int) -> list[int]:
        if not self.limits:
            return fillings(len(modes), self.cap, most)
        alike = Counter(self.caps[mode] for mode in modes)
        return joint_fillings([fillings(count, cap, min(most, count * cap)) for cap, count in alike.items()], most)

    @cached_property
    def ungrouped(self) -> tuple[int, ...]:
        return tuple(sorted(set(range(self.modes)).difference(*(group.modes for group in self.groups))))

    @cached_property
    def sizes(self) -> list[int]:
        """sizes[k] is the number of states of k photons that meet the cap and the groups, also for k below `fewest`."""
        parts = [self._fillings(self.ungrouped, self.most)]
        for modes, low, high in self.groups:
            sizes = self._fillings(modes, min(high, self.most))
            parts.append([count * (photons >= low) for photons, count in enumerate(sizes)])
        return joint_fillings(parts, self.most)

    @cached_property
    def count(self) -> int:
        return sum(self.sizes[self.fewest :])

    @cached_property
    def order(self) -> Order:
        """This order ranks exactly the states of the space.

        Each group implies bounds on its single modes. Where those let no other state in, as for heralds, the order gets
        no groups, and can rank by a plain table.
        """
        lows, highs = [0] * self.modes, list(self.caps)
        for modes, low, high in self.groups:
            room = sum(min(highs[mode], high) for mode in modes)
            for mode in modes:
                highs[mode] = min(highs[mode], high)
                lows[mode] = min(highs[mode], max(0, low - room + highs[mode]))
        order = Order(lows, highs, self.fewest, self.most)
        if order.count == self.count:
            return order
        groups = [group for group in self.groups if len(group.modes) > 1 or group.low > self.room(group.modes)]
        return Order(lows, highs, self.fewest, self.most, groups)

    def with_photons(self, photons: int) -> "Space":
        """Returns the space of the states of one photon number, without the conditions that no longer bind."""
        groups = (
            each._replace(high=min(each.high, photons)) for each in self.groups if each.low or each.high < photons
        )
        return Space(self.modes, photons, photons, min(self.cap, photons), tuple(groups), self.limits)

    def by_photons(self) -> list["Space"]:
        """Returns a space for each photon number that has a state, the largest number first."""
        return [self.with_photons(count) for count in range(self.most, self.fewest - 1, -1) if self.sizes[count]]

    def holds_one(self, state: Sequence[int]) -> bool:
        """Returns whether a state, given as the photons in each mode, is in the space."""
        totals = ((sum(state[mode] for mode in modes), low, high) for modes, low, high in self.groups)
        is_within = self.fewest <= sum(state) <= self.most and max(state) <= self.cap
        is_within = is_within and all(map(le, state, self.limits))
        return is_within and all(low <= total <= high for total, low, high in totals)

    def holds(self, states: NDArray[np.integer]) -> Booleans:
        """Returns, for each row of states[row, mode], whether it is in the space."""
        photons = states.sum(axis=1)
        held: Booleans = (photons >= self.fewest) & (photons <= self.most)
        held &= (states <= self.caps).all(axis=1) if self.limits else states.max(axis=1) <= self.cap
        for modes, low, high in self.groups:
            total = states[:, modes].sum(axis=1)
            held &= (total >= low) & (total <= high)
        return held


def tightest(space: Space) -> Space:
    """Returns the space with only possible photon numbers and binding conditions, so equal runs have equal spaces."""
    possible = [photons for photons, size in enumerate(space.sizes) if size and photons >= space.fewest]
    if not possible:
        return Space(space.modes, 1, 0, 0, (), space.limits)
    fewest, most = possible[0], possible[-1]
    cap = most if space.cap >= max(space.limits, default=most) else min(space.cap, most)
    binding = (
        group._replace(high=min(group.high, most))
        for group in space.groups
        if group.low or group.high < (min(most, space.room(group.modes)) if space.limits else most)
    )
    return replace(space, fewest=fewest, most=most, cap=cap, groups=tuple(binding))
