"""Under imperfect detectors, conditions are about reported counts. This module finds what they ask of the photons.

The photons that reach the detectors are the **arrivals**. Their experiment has perfect detectors, and conditions that
are loose enough to keep every arrival which can lead to a kept report. So a method that knows nothing of detectors can
compute it. Feed-forward is left out of this, because its steps see the reports.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from loslap.base.arrays import Modes

from .detectors import PERFECT, Response, faithful_up_to, surplus_of, table_of
from .experiment import Experiment
from .space import Group, Space, tightest


def arriving(experiment: Experiment) -> Experiment:
    """Return the experiment of the arrivals. An experiment without detectors is its own."""
    if not experiment.detectors:
        return experiment
    fewest, most = experiment.light.photon_range
    space = _loosened_space(experiment.space, experiment.detectors, 0 if experiment.loss else fewest, most)
    return experiment._replace(space=space, detectors=())


@lru_cache(maxsize=64)
def _loosened_space(space: Space, detectors: tuple[Response, ...], fewest: int, most: int) -> Space:
    if not space.count:
        return Space(space.modes, 1, 0, 0)
    _, low, high = loosened(Group(tuple(range(space.modes)), space.fewest, space.most), detectors, most)
    cap = space.cap if space.cap < min(faithful_up_to(each, most) for each in detectors) else most
    groups = tuple(loosened(group, detectors, most) for group in space.groups)
    return tightest(Space(space.modes, max(low, fewest), min(high, most), cap, groups))


def loosened(group: Group, detectors: tuple[Response, ...], most: int) -> Group:
    """Return the bounds that the arrivals must meet if the reports are to meet those of the group."""
    own = [detectors[mode] for mode in group.modes]
    if len(own) == 1 and len(possible := np.flatnonzero(table_of(own[0], most)[group.low : group.high + 1].any(0))):
        return Group(group.modes, int(possible[0]), int(possible[-1]))
    low = max(0, group.low - sum(surplus_of(each, most) for each in own))
    hides_none = all(group.high < faithful_up_to(each, most) for each in own)
    return Group(group.modes, low, group.high if hides_none else max(low, most))


def unsettled(experiment: Experiment) -> Iterator[Group]:
    """Yield the conditions that those of the arrivals do not settle, so that the reports must be held to them."""
    space, most = experiment.space, experiment.light.photon_range[1]
    singles = [Group((mode,), 0, space.cap) for mode in range(space.modes) if space.cap < space.most]
    everything = [Group(tuple(range(space.modes)), space.fewest, space.most)] * experiment.bounds_the_total
    for group in space.groups:
        own = [experiment.detectors[mode] for mode in group.modes]
        if any(each != PERFECT for each in own) and not (len(own) == 1 and _is_sure(own[0], group, most)):
            yield group
    yield from singles + everything


def largest_total(experiment: Experiment, modes: Modes) -> int:
    """Return the most that the detectors of these modes could report together, without any condition."""
    most = experiment.light.photon_range[1]
    surplus = sum(surplus_of(experiment.detectors[mode], most) for mode in modes)
    return min(most + surplus, sum(experiment.space.limits[mode] for mode in modes))


def _is_sure(response: Response, group: Group, most: int) -> bool:
    """True if a range of arrivals always meets the condition, and the others never do."""
    table = table_of(response, most)
    meets = np.flatnonzero(table[group.low : group.high + 1].any(axis=0))
    misses = np.delete(table, slice(group.low, group.high + 1), axis=0)
    return bool(len(meets)) and not misses[:, meets[0] : meets[-1] + 1].any()
