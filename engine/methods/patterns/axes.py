"""The variables of the generating function G(y) = sum of p(s) y^s that a question and its conditions need.

A question asks for the photons, or the clicks, in some bins of modes, and conditions bound those in other sets of
modes. Each such set gets a variable, which is an axis of a grid of points. A mode's y is the product of the variables
of the sets that it is in, so the power of a variable counts the photons in its set.

- An axis that counts photons takes the (most + 1)-th roots of unity. A Fourier transform then gives each count.
- An axis for a click takes 0 and 1. G at 0 is the chance of no photon in the set, and G(1) - G(0) that of a click.

After those transforms, an index on an axis is what the axis "shows": a number of photons, or 1 for a click. method.py
makes the `Axes`, points.py evaluates and transforms G on them, and reading.py finds the answer there.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from loslap.base.arrays import Complexes, Integers, Modes, Reals
from loslap.engine.model import Group, Space

MOST_POINTS = 2**34  # A grid that is held whole has at most so many points.


class Axis(NamedTuple):
    """An axis is one variable of G.

    modes: The variable multiplies the y of these modes.
    size: It takes this many points: 2 for a click, and otherwise one more than the most photons.
    is_click: If True, it shows only whether the modes have any photon, and not how many.
    """

    modes: Modes
    size: int
    is_click: bool


class Count(NamedTuple):
    """A count gives the photons or the click in a set of modes, as a linear function of what the axes show.

    weights: Each term is a pair (axis, factor).
    constant: A fixed total of photons adds this number to the terms.
    """

    weights: tuple[tuple[int, int], ...]
    constant: int = 0

    def of(self, shown: Sequence[Any]) -> Any:
        """Returns the count where each axis shows shown[axis], a number or an array."""
        return sum((factor * shown[axis] for axis, factor in self.weights), self.constant)


class Axes:
    """These axes count the photons, or with `clicks` the clicks, in `bins`, under the conditions of `space`.

    From `fewest` to `most` photons can reach the detectors. A set whose count follows from others gets no axis. A group
    that only needs some photon gets a click, and a cap or a bound on the total becomes more groups. OverflowError is
    raised if the axes that count would have over MOST_POINTS points.

    axes: The question's clicks come first, then the other clicks, and then the axes that count photons.
    asked_clicks: This many axes are the question's clicks.
    shape: shape[axis] is the number of points on that axis.
    empty: These modes must stay empty. They have y = 0, and need no axis.
    bins: bins[index] is the `Count` of that bin.
    conditions: Each condition is a `Count`, with its least and its greatest allowed value.
    total: This `Count` gives all photons. It is None if their number is fixed or does not follow from the axes.
    """

    def __init__(self, space: Space, bins: tuple[Modes, ...], clicks: bool, fewest: int, most: int) -> None:
        self.modes, self.most, self._is_fixed = space.modes, most, fewest == most
        self.empty = tuple(mode for group in space.groups if not group.high for mode in group.modes)
        self.axes: list[Axis] = []
        self._counted: list[int] = []
        everywhere = self._lit(range(space.modes))
        bins = tuple(map(self._lit, bins))
        groups = [group for group in space.groups if group.high]
        thresholds = [group for group in groups if group.low == 1 and group.high >= space.most]
        groups = [group for group in groups if group not in thresholds]
        if space.cap < space.most:
            held = {mode for group in groups if group.high <= space.cap for mode in group.modes}
            groups += [Group((mode,), 0, space.cap) for mode in everywhere if mode not in held]
        if space.most < most or space.fewest > max(fewest, sum(group.low for group in space.groups)):
            groups.append(Group(everywhere, space.fewest, space.most))
        self.bins = [self._click(modes) for modes in bins] if clicks else []
        self.asked_clicks = len(self.axes)
        # A pattern without the click that a condition wants is never asked for.
        self.conditions = [
            (self._click(group.modes), 1, 1) for group in thresholds if not (clicks and group.modes in bins)
        ]
        sets = sorted({*(() if clicks else bins), *(group.modes for group in groups)}, key=lambda s: (len(s), s))
        counts = {modes: self._count(modes) for modes in sets}
        self.bins = self.bins if clicks else [counts[modes] for modes in bins]
        self.conditions += [(counts[modes], low, high) for modes, low, high in groups]
        self.total = None if self._is_fixed else self._implied(everywhere)
        self.shape = tuple(axis.size for axis in self.axes)

    def _lit(self, modes: Sequence[int]) -> Modes:
        """Returns the modes in ascending order, without those that must stay empty."""
        return tuple(sorted(set(modes).difference(self.empty)))

    def _click(self, modes: Modes) -> Count:
        """Returns the click in these modes, on a new axis unless there are no modes."""
        return self._added(Axis(modes, 2, True)) if modes else Count(())

    def _count(self, modes: Modes) -> Count:
        """Returns the photons in these modes, on a new axis unless they follow from the axes so far."""
        if (implied := self._implied(modes)) is not None:
            return implied
        self._counted.append(len(self.axes))
        if (self.most + 1) ** len(self._counted) > MOST_POINTS:
            raise OverflowError
        return self._added(Axis(modes, self.most + 1, False))

    def _added(self, axis: Axis) -> Count:
        """Append an axis, and return the count that it shows."""
        self.axes.append(axis)
        return Count(((len(self.axes) - 1, 1),))

    def _implied(self, modes: Modes) -> Count | None:
        """Returns the photons in these modes from the counting axes so far and a fixed total, or None if it cannot.

        It writes the set, as a row of zeros and ones, as a linear combination of the known sets, by least squares. Bins
        are disjoint, and so are groups. That makes the factors whole numbers, so they are rounded and then checked.
        """
        if not modes or not self.most:
            return Count(())
        known = [self.axes[axis].modes for axis in self._counted] + [self._lit(range(self.modes))] * self._is_fixed
        members = np.zeros((len(known) + 1, self.modes))
        for row, each in zip(members, (*known, modes), strict=True):
            row[list(each)] = 1
        factors = np.rint(np.linalg.lstsq(members[:-1].T, members[-1], rcond=None)[0])
        if (factors @ members[:-1] != members[-1]).any():
            return None
        weights = tuple((axis, int(factor)) for axis, factor in zip(self._counted, factors, strict=False) if factor)
        return Count(weights, int(factors[-1]) * self.most if self._is_fixed else 0)

    @cached_property
    def cells(self) -> list[tuple[Modes, tuple[int, ...]]]:
        """A cell is the modes that have the same axes, and so share a y. This lists the modes and the axes of each.

        Modes that must stay empty have y = 0, and are in no cell.
        """
        axes_of: dict[int, list[int]] = {mode: [] for mode in self._lit(range(self.modes))}
        for index, axis in enumerate(self.axes):
            for mode in axis.modes:
                axes_of[mode].append(index)
        cells: dict[tuple[int, ...], list[int]] = {}
        for mode, axes in axes_of.items():
            cells.setdefault(tuple(axes), []).append(mode)
        return [(tuple(modes), axes) for axes, modes in cells.items()]

    @cached_property
    def halved(self) -> tuple[int, ...]:
        """The points to evaluate have this shape: G(conj y) = conj G(y) spares half of the last counting axis."""
        return (*self.shape[:-1], self.shape[-1] // 2 + 1) if self._counted else self.shape

    def variables(self, digits: Integers, radii: Reals) -> Complexes:
        """Returns y[cell, point] for the points whose index on each axis is digits[axis, point].

        Every y is multiplied by `radii`, which radius.py chooses to keep the digits of rare photon numbers.
        """
        phases = np.exp(-2j * np.pi * np.arange(self.most + 1) / (self.most + 1))
        y = np.full((len(self.cells), digits.shape[1]), radii, np.complex128)
        for row, (_, axes) in zip(y, self.cells, strict=True):
            for axis in axes:
                row *= digits[axis] if self.axes[axis].is_click else phases[digits[axis]]
        return y

    def kept(self, shown: Sequence[Any]) -> Any:
        """Returns whether the conditions are met where each axis shows shown[axis], a number or an array."""
        kept = True
        for count, low, high in self.conditions:
            photons = count.of(shown)
            kept = kept & (low <= photons) & (photons <= high)
        return kept


@lru_cache(maxsize=64)
def axes_for(space: Space, bins: tuple[Modes, ...], clicks: bool, fewest: int, most: int) -> Axes | None:
    """Returns the `Axes` for these arguments, or None if there would be far too many points."""
    try:
        return Axes(space, bins, clicks, fewest, most)
    except OverflowError:
        return None


def digits_of(numbers: Integers, shape: Sequence[int]) -> Integers:
    """Returns digits[axis, point], the indices in a grid of this shape of numbered points, the last axis quickest."""
    digits = np.empty((len(shape), len(numbers)), np.int64)
    for axis in reversed(range(len(shape))):
        quotients = numbers // shape[axis]
        digits[axis], numbers = numbers - quotients * shape[axis], quotients
    return digits
