"""Says what a sweep remembers of the counts so far, and which counts the conditions allow.

Each history has a record: a row of whole numbers, in slots. The first slot is its owner, such as a shot or a chosen
state. The next are the photons in each bin of the question. The others serve the conditions on groups and the outcomes
of feed-forward, and go back to 0 as soon as they no longer matter. Histories with equal records can then be merged.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Booleans, Integers, Modes, States
from loslap.engine.model import Experiment
from loslap.engine.model.detectors import surplus_of

OWNER = 0
FRAME = -1  # The last slot is left to a program that keeps the result of its feed-forward there.
_NO_LIMIT = 2**14


class Timetable(NamedTuple):
    """When things happen in a program.

    counted: counted[mode] is the event that counts it. The modes are in the order of their events.
    measured: measured[event] are the modes whose outcome that step of feed-forward needs.
    entering: entering[event] is the most photons that it lets in.
    """

    counted: dict[int, int]
    measured: dict[int, Modes]
    entering: list[int]


class Entry(NamedTuple):
    """A detector adds its count to a slot.

    slot: This is the slot.
    ceiling: A larger sum is recorded as this, because nothing tells the two apart.
    low, high: In the end the slot's modes must have so many photons.
    room: Its modes that are not yet counted can take so many.
    """

    slot: int
    ceiling: int = _NO_LIMIT
    low: int = 0
    high: int = _NO_LIMIT
    room: int = 0


class Ledger:
    """The slots for one program and one question.

    slots: A record has so many.
    bins: The question's bins have these.
    entries: entries[mode] lists the slots that the mode's count is added to.
    bounds: bounds[mode] are the fewest and the most photons that it may report.
    outcome_slots: outcome_slots[mode] is the slot of a mode that feed-forward measures.
    forgotten: forgotten[event] are the slots that no step of feed-forward needs after that one.
    to_come: to_come[event] is the most photons that can enter after it, with the dark counts of later detectors.
    conditions_end: No condition binds from this event on.
    """

    def __init__(self, experiment: Experiment, times: Timetable, bins: Sequence[Sequence[int]], clicks: bool) -> None:
        space, places = experiment.space, {mode: place for place, mode in enumerate(times.counted)}
        self.bins, self.slots = slice(1, 1 + len(bins)), 1 + len(bins)
        self.entries: dict[int, list[Entry]] = defaultdict(list)
        for slot, modes in enumerate(bins, 1):
            for mode in modes:
                self.entries[mode].append(Entry(slot, 1 if clicks else _NO_LIMIT))

        coming = np.array(times.entering, np.int64)
        photons = experiment.light.photon_range[1]
        for mode, event in times.counted.items() if experiment.detectors else ():
            coming[event] += surplus_of(experiment.detectors[mode], photons)
        self.to_come, most = (coming.sum() - coming.cumsum()).tolist(), int(coming.sum())

        self.bounds = dict.fromkeys(range(space.modes), (0, space.cap)) if space.cap < space.most else {}
        conditioned = set(self.bounds)
        everything = [(tuple(range(space.modes)), space.fewest, space.most)] * experiment.bounds_the_total
        for modes, low, high in [*space.groups, *everything]:
            conditioned.update(modes)
            if len(modes) == 1 and modes[0] not in self.bounds:
                self.bounds[modes[0]] = low, high
                continue
            is_open_ended, room = (
                high >= min(most, sum(space.limits[mode] for mode in modes if space.limits) or most),
                0,
            )
            for later, mode in enumerate(sorted(modes, key=places.__getitem__, reverse=True)):
                ceiling = 0 if not later else low if is_open_ended else high
                self.entries[mode].append(Entry(self.slots, ceiling, low, high, min(room, _NO_LIMIT)))
                room += space.caps[mode]
            self.slots += 1
        self.conditions_end = max((times.counted[mode] + 1 for mode in conditioned), default=0)

        last_use = {mode: event for event, modes in times.measured.items() for mode in modes}
        self.outcome_slots = {mode: slot for slot, mode in enumerate(last_use, self.slots)}
        self.slots += len(last_use) + bool(times.measured)
        self.forgotten: dict[int, list[int]] = defaultdict(list)
        for mode, slot in self.outcome_slots.items():
            self.entries[mode].append(Entry(slot))
            self.forgotten[last_use[mode]].append(slot)

    def allowed(self, mode: int, records: States, reported: Integers, left: Integers) -> Booleans:
        """Return allowed[branch, history] for the count reported[branch], with at most left[branch] photons to go."""
        low, high = self.bounds.get(mode, (0, _NO_LIMIT))
        allowed = ((reported >= low) & (reported <= high))[:, None]
        for slot, _, low, high, room in self.entries.get(mode, ()):
            if low or high < _NO_LIMIT:
                sums = records[:, slot] + reported[:, None]
                allowed = allowed & (sums <= high) & (sums >= low - np.minimum(left, room)[:, None])
        return allowed

    def note(self, mode: int, records: States, reported: int) -> None:
        """Add what the mode has reported to the records."""
        for slot, ceiling, *_ in self.entries.get(mode, ()):
            if reported or not ceiling:
                records[:, slot] = np.minimum(records[:, slot] + reported, ceiling)


def numbered(records: States) -> tuple[Integers, int]:
    """Return a number for each row, the same for equal rows, and how many numbers there are."""
    rows = np.ascontiguousarray(records).view(f"V{records.itemsize * records.shape[1]}").ravel()
    distinct, numbers = np.unique(rows, return_inverse=True)
    return numbers, len(distinct)
