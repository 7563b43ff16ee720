"""Has the planner order the stations of a sweep of densities. A station is a mode's detector, or the modes of a qubit.

A photon is open from the first station that it can reach to the last. What a node holds depends on how many of the open
photons can still be undetected, and conditions that have taken their share leave few. So the sizes by which orders are
compared follow both numbers.
"""

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Integers, Modes
from loslap.engine.model import Step
from loslap.engine.sweep.wiring import ready_step
from loslap.planner.sweep_order import Wiring, best_order


class Layout(NamedTuple):
    """All that the order depends on.

    stations: Each station has these modes.
    wiring: This says which columns reach each station, with the most photons of each column that interfere.
    lone: lone[column] is the most lone photons that enter it.
    photons: photons[column] is the most photons of both kinds.
    needs: Each condition has its stations, and the fewest photons that must arrive there.
    steps: These are the steps of feed-forward.
    """

    stations: list[Modes]
    wiring: Wiring
    lone: Integers
    photons: Integers
    needs: list[tuple[list[int], int]]
    steps: list[Step]

    def best(self) -> tuple[list[int | Step], dict[int, int]]:
        """Return the stations and the steps in their order, and a rough size of the node at each station."""
        if not self.stations:
            return [], {}
        found = best_order(self.wiring, lambda order: self._sizes(self._stations_in(order)))
        assert found
        return list(self._with_steps(found.detectors)), dict(
            zip(self._stations_in(found.detectors), found.sizes, strict=True)
        )

    def _with_steps(self, order: tuple[int, ...]) -> Iterator[int | Step]:
        """Yield the stations, each once no step has yet to act on it, and each step as soon as its outcome is known."""
        steps, counted = self.steps.copy(), set[int]()
        waiting: list[int] = []
        for newest in order:
            waiting.append(newest)
            while True:
                while step := ready_step(steps, counted):
                    yield step
                steered = {mode for step in steps for mode in step.on}
                station = next((each for each in waiting if steered.isdisjoint(self.stations[each])), None)
                if station is None:
                    break
                waiting.remove(station)
                counted.update(self.stations[station])
                yield station

    def _stations_in(self, order: tuple[int, ...]) -> list[int]:
        return [each for each in self._with_steps(order) if isinstance(each, int)] if self.steps else list(order)

    def _sizes(self, order: list[int]) -> list[int]:
        """Estimate the multiply-adds at each station, from the remainders that can occur there."""
        entered, is_open = open_columns(self.wiring.reaches[order])
        place, taken = np.argsort(order), np.zeros(len(order), np.int64)
        for stations, photons in self.needs:
            taken[place[stations].max()] += photons
        has_slack = self.photons.sum() > taken.sum()
        delivered = entered @ self.photons
        held = np.minimum(delivered - taken.cumsum() + taken, is_open @ self.photons).clip(0)
        facts = is_open @ self.wiring.photons, is_open @ self.lone, held, np.diff(delivered, prepend=0), taken
        sizes, remainders = [], 1
        for common, lone, photons, entering, leaving in np.transpose(facts).tolist():
            remainders = min(remainders * 2 ** (entering * int(has_slack)), comb(common, min(photons, common // 2)))
            sizes.append(remainders**2 * comb(lone, min(photons, lone // 2)) * (1 + min(photons, common)) ** 2)
            remainders *= 2**photons if has_slack or not leaving else comb(photons, min(leaving, photons))
        return sizes


def open_columns(reaches: Booleans) -> tuple[Booleans, Booleans]:
    """Return which columns have entered, and which are open, at each row of reaches[station, column]."""
    entered = np.logical_or.accumulate(reaches)
    return entered, entered & np.logical_or.accumulate(reaches[::-1])[::-1]
