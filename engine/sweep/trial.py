"""Finds what a sweep would take, by trying it in small.

No formula could tell: a chain of gates stays narrow only because amplitudes cancel. So a trial goes through the events
with a few hundred records, picked at random, each of which stands for many. If even that takes long, it stops early,
and the rest is extrapolated from the planner's sizes. Its random numbers are fixed, so a trial always finds the same.
"""

from contextlib import suppress
from math import prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Reals
from loslap.base.counting import as_float

from .levels import Level, Sweep, TooLarge, TooWide
from .records import numbered

_MOST_EFFORT = 2e8  # This limits the effort beside the calls, of which there are as many as in the sweep itself.
_MOST_ENTRIES = 2**21
_RECORDS = range(16, 256)
_THINNED_ENTRIES = 2**15  # A level keeps as many of the _RECORDS as have about so many entries.
_HUGE = 1e200


class Size(NamedTuple):
    """What a sweep takes.

    calls, rest: calls[event] and rest[event] are the two efforts of its `Meter`.
    entries: The largest level has so many entries.
    records: The last level has so many distinct records.
    entries_each: One record takes at most so many entries.
    """

    calls: Reals
    rest: Reals
    entries: float
    records: float
    entries_each: float

    @property
    def effort(self) -> float:
        return float(self.calls.sum() + self.rest.sum())


def trial(sweep: Sweep, most_effort: float, thins: bool = True) -> Size | None:
    """Return the size of the sweep, or None as soon as its effort is seen to pass `most_effort`."""
    try:
        return _trial(sweep, most_effort, thins)
    except TooWide:
        return None


def _trial(sweep: Sweep, most_effort: float, thins: bool) -> Size | None:
    events, meter, random = len(sweep.program.events), sweep.meter, np.random.RandomState(0)
    calls, rest = np.zeros((2, events))
    sweep.most_entries = _MOST_ENTRIES
    level, copies, effort, entries, entries_each = sweep.first(), 1.0, 0.0, 1.0, 1.0
    records = level.histories
    with suppress(TooLarge):
        while level.done < events and meter.rest - meter.spared < _MOST_EFFORT:
            index, before = level.done, (meter.calls, meter.rest)
            level = sweep.advance(level)
            calls[index], rest[index] = meter.calls - before[0], copies * (meter.rest - before[1])
            if (effort := effort + calls[index] + rest[index]) > most_effort:
                return None
            held, records = float(level.entries), _count(sweep, level) if thins else records
            held, meter.peak = max(held, meter.peak), 0
            entries, entries_each = max(entries, copies * held), max(entries_each, held / max(records, 1))
            kept = min(max(int(_THINNED_ENTRIES * records / max(held, 1)), _RECORDS.start), _RECORDS.stop)
            if thins and records > 2 * kept:
                most = as_float(
                    prod((level.records[:, : sweep.ledger.bins.stop].max(axis=0) + 1).tolist())
                )  # No more records can differ.
                copies, records = min(copies * records, most, _HUGE) / kept, kept
                numbers, count = numbered(level.records[:, : sweep.ledger.bins.stop])
                level = level.only(random.permutation(count)[numbers] < kept)
    done = level.done
    if done == events:
        return Size(calls, rest, entries, copies * records, entries_each)

    sizes = np.array(list(map(as_float, sweep.program.sizes))) ** sweep.size_power
    recent, growth = slice(done - done // 4 - 1, done), np.ones(events - done)
    if thins and not sweep.merges:  # The records go on multiplying as they have so far.
        growth = np.exp(np.minimum(np.log(max(copies * records, 1)) / done * np.arange(events - done), np.log(_HUGE)))
    calls[done:] = calls[recent].mean()
    rest[done:] = np.minimum(sizes[done:] / sizes[recent].mean() * growth, _HUGE) * rest[recent].mean()
    larger = max(1, sizes[done:].max() / sizes[:done].max(initial=1)) * (
        4 if meter.rest - meter.spared < _MOST_EFFORT else 1
    )
    size = Size(calls, rest, entries * larger * growth[-1], copies * records * growth[-1], entries_each * larger)
    return size if size.effort <= most_effort else None


def _count(sweep: Sweep, level: Level) -> int:
    """Count the distinct owners and bins of a level."""
    return numbered(level.records[:, : sweep.ledger.bins.stop])[1] if sweep.merges and level.nodes else level.histories
