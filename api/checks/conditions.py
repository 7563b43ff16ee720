"""This module turns a user's conditions into the space of states that a run keeps."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_PHOTONS
from loslap.engine.model import Group, Light, Space
from loslap.engine.model.detectors import Response
from loslap.engine.model.experiment import count_range, limits_of
from loslap.engine.model.space import tightest

from .inputs import checked_groups
from .values import is_from_perceval

Count = int | tuple[int, int | None]
Postselect = Mapping[int, Count] | Mapping[tuple[int, ...], Count] | Mapping[int | tuple[int, ...], Count]

_NO_LIMIT = 2**14


class Conditions(NamedTuple):
    """The conditions are the user's `min_photons`, `max_photons`, `max_per_mode` and `postselect`.

    They are kept even where they exclude no state.
    """

    fewest: int
    most: int
    cap: int
    groups: tuple[Group, ...]


_NO_CONDITIONS = Conditions(0, _NO_LIMIT, _NO_LIMIT, ())


def checked_conditions(modes: int, postselect: Any, max_per_mode: Any, fewest: Any, most: Any) -> Conditions:
    if postselect is max_per_mode is most is None and type(fewest) is int and not fewest:
        return _NO_CONDITIONS  # The smallest calls would notice the checks.
    return Conditions(
        whole_number(fewest, "min_photons"),
        _NO_LIMIT if most is None else whole_number(most, "max_photons"),
        _NO_LIMIT if max_per_mode is None else whole_number(max_per_mode, "max_per_mode"),
        () if postselect is None else _groups(postselect, modes),
    )


def _groups(postselect: Any, modes: int) -> tuple[Group, ...]:
    """Returns the groups of modes that `postselect` names, sorted, each with its range of photon counts."""
    if not isinstance(postselect, Mapping) and is_from_perceval(postselect):
        from .perceval_objects import postselect_of

        postselect = postselect_of(postselect)
    if not isinstance(postselect, Mapping):
        raise LoslapError(
            f"postselect maps modes to counts, as in {{4: 0, (0, 1): 1}}; it cannot be {postselect!r:.60}"
        )
    groups = []
    for members, count in zip(checked_groups(postselect, modes, "postselect"), postselect.values(), strict=True):
        name = f"the count for {'+'.join(map(str, members))} in postselect"
        low, high = count if isinstance(count, (tuple, list)) and len(count) == 2 else (count, count)
        low = whole_number(low, name)
        high = max(low, _NO_LIMIT) if high is None else whole_number(high, name)
        if high < low:
            raise LoslapError(f"{name} runs from {low} down to {high}: give the lower end first")
        groups.append(Group(tuple(sorted(members)), low, high))
    return tuple(sorted(groups))


def _check_reportable(groups: tuple[Group, ...], detectors: tuple[Response, ...]) -> None:
    """Refuse a condition that the detectors could not meet with any number of photons."""
    for modes, low, high in groups:
        own = [detectors[mode] for mode in modes]
        if len(own) == 1 and own[0].measured and not np.any(own[0].measured[low : high + 1]):
            raise LoslapError(f"the detector of mode {modes[0]} never reports {low}: change postselect or its table")
        limits = [
            len(each.measured) - 1 if each.measured else min(each.max_count or low, each.wires or low) for each in own
        ]
        if sum(limits) < low:
            subject = (
                f"the detector{'s' * (len(modes) > 1)} of mode{'s' * (len(modes) > 1)} {'+'.join(map(str, modes))}"
            )
            raise LoslapError(
                f"postselect asks for {low}, but {subject} can report at most {sum(limits)}: conditions are about "
                "reported counts"
            )


@lru_cache(maxsize=128)
def space_of(
    light: Light, loses_photons: bool, detectors: tuple[Response, ...], modes: int, conditions: Conditions
) -> Space:
    """Returns the space of output states that meet the conditions.

    `loses_photons` says whether photons can be lost after the sources have delivered them.
    """
    (fewest, most, cap, groups), possible = conditions, count_range(light, loses_photons, detectors)
    if detectors:
        _check_reportable(groups, detectors)
    photons = light.photon_range[1]
    limits = limits_of(detectors, photons)
    space = tightest(Space(modes, max(fewest, possible[0]), min(most, possible[1]), cap, groups, limits))
    if detectors and max(photons, *limits) > MAX_PHOTONS:
        raise LoslapError(
            f"a detector could meet {max(photons, *limits)} photons or counts here, and the limit is {MAX_PHOTONS}"
        )
    if space.most > MAX_PHOTONS and not detectors:
        raise LoslapError(
            f"with double emission a state can hold {space.most} photons, and the limit is {MAX_PHOTONS}: "
            "set max_photons"
        )
    return space
