"""This module turns a user's conditions into the space of states that a run keeps."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from loslap.base.errors import LoslapError, whole_number
from loslap.base.machine import MAX_PHOTONS
from loslap.engine.model import Group, Light, Space

from .inputs import checked_groups
from .values import is_from_perceval

Count = int | tuple[int, int | None]
Postselect = Mapping[int, Count] | Mapping[tuple[int, ...], Count] | Mapping[int | tuple[int, ...], Count]

_NO_LIMIT = 2 * MAX_PHOTONS


def space_for(
    light: Light, loses_photons: bool, modes: int, postselect: Any, max_per_mode: Any, fewest: Any, most: Any
) -> Space:
    """Returns the space of output states that meet the conditions.

    `fewest` and `most` are the user's `min_photons` and `max_photons`. `loses_photons` says whether photons can be
    lost after the sources have delivered them.
    """
    fewest = whole_number(fewest, "min_photons")
    most = _NO_LIMIT if most is None else whole_number(most, "max_photons")
    cap = _NO_LIMIT if max_per_mode is None else whole_number(max_per_mode, "max_per_mode")
    groups = () if postselect is None else _groups(postselect, modes)
    return _tightest(light, loses_photons, modes, fewest, most, cap, groups)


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


@lru_cache(maxsize=128)
def _tightest(
    light: Light, loses_photons: bool, modes: int, fewest: int, most: int, cap: int, groups: tuple[Group, ...]
) -> Space:
    """Returns the space with only possible photon numbers and binding conditions, so equal runs have equal spaces."""
    emitted = light.photon_range
    space = Space(modes, fewest if loses_photons else max(fewest, emitted[0]), min(most, emitted[1]), cap, groups)
    possible = [photons for photons, size in enumerate(space.sizes) if size and photons >= space.fewest]
    if not possible:
        return Space(modes, 1, 0, 0)
    fewest, most = possible[0], possible[-1]
    if most > MAX_PHOTONS:
        raise LoslapError(
            f"with double emission a state can hold {most} photons, and the limit is {MAX_PHOTONS}: set max_photons"
        )
    binding = (group._replace(high=min(group.high, most)) for group in groups if group.low or group.high < most)
    return replace(space, fewest=fewest, most=most, cap=min(cap, most), groups=tuple(binding))
