"""These functions tell which patterns of detectors the conditions allow, without listing the states.

A pattern is possible if some state of the space shows it, whatever that state's probability. The answers of patterns.py
have exactly those patterns, so they are the same by a method that meets every state and by one that meets none.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from loslap.base.arrays import Booleans, Integers, States
from loslap.engine.model import Group, Space


def can_click(space: Space, modes: Integers, clicked: Booleans) -> Booleans:
    """Return, for each row, whether some kept state has photons in modes[i] exactly where clicked[row, i] is True.

    The clicks bound the photons of each post-selected group, and of the remaining modes, from below and from above.
    Those ranges must meet the groups' own bounds, and their sum must meet the space's photon numbers.
    """
    columns = {mode: column for column, mode in enumerate(modes.tolist())}
    fewest, most = np.zeros((2, len(clicked)), np.int64)
    is_possible = np.ones(len(clicked), np.bool_)
    for members, low, high in (*space.groups, (space.ungrouped, 0, space.most)):
        listed = [columns[mode] for mode in members if mode in columns]
        clicks = clicked[:, listed].sum(axis=1)
        least = np.maximum(clicks, low)
        unwatched = space.room([mode for mode in members if mode not in columns])
        room = np.minimum(_room_of(clicked[:, listed], modes[listed], space) + unwatched, high)
        is_possible &= least <= room
        fewest, most = fewest + least, most + room
    return np.asarray(is_possible & (np.maximum(fewest, space.fewest) <= np.minimum(most, space.most)))


def _room_of(clicked: Booleans, modes: Integers, space: Space) -> Integers:
    """Return, for each row, the largest total that its clicks in these modes can stand for."""
    return np.asarray(clicked @ np.array(space.caps)[modes] if space.limits else clicked.sum(axis=1) * space.cap)


def can_count(space: Space, bins: Sequence[Sequence[int]], counts: States) -> Booleans:
    """Return, for each row, whether some kept state has counts[row, bin] photons in each of these disjoint bins.

    Photons flow from the bins, and from the other modes as one more bin, to the post-selected groups. rooms[group, bin]
    is the most photons that their common modes can hold. By Hoffman's theorem a flow exists unless some set of groups
    needs more than the bins can give it, or must take more than it has room for.
    """
    bin_of = np.full(space.modes, len(bins))
    for index, modes in enumerate(bins):
        bin_of[list(modes)] = index
    groups = [group for group in (*space.groups, Group(space.ungrouped, 0, space.most)) if group.high]
    caps = np.array(space.caps)
    by_group = [np.bincount(bin_of[list(each.modes)], caps[list(each.modes)], len(bins) + 1) for each in groups]
    rooms = np.array(by_group, np.int64).reshape(-1, len(bins) + 1)
    binned = counts.sum(axis=1)
    least, most = (np.column_stack([counts, np.maximum(total - binned, 0)]) for total in (space.fewest, space.most))
    is_possible = (binned <= space.most) & (least <= rooms.sum(axis=0)).all(axis=1)

    # There are 2^groups sets, so the groups are made few. A bin within one group only changes that group's bounds.
    # Groups then add up if they draw on one and the same bin, or are alike in everything.
    is_inside = np.append(np.count_nonzero(rooms[:, :-1], axis=0) <= 1, False)
    merged: dict[object, list[Integers]] = {}
    for group, room in zip(groups, rooms, strict=True):
        taken, room = least[:, is_inside & (room > 0)].sum(axis=1), room[~is_inside]
        parts = [room, np.maximum(group.low - taken, 0), np.minimum(group.high - taken, room.sum())]
        is_possible &= parts[1] <= parts[2]
        kind = room.argmax() if np.count_nonzero(room) <= 1 else tuple(each.tobytes() for each in parts)
        merged[kind] = list(map(np.add, parts, merged.get(kind, [0, 0, 0])))
    if merged:
        rooms, lows, highs = map(np.array, zip(*merged.values(), strict=True))
        least, most = least[:, ~is_inside], most[:, ~is_inside]
        for chosen in map(np.array, product((False, True), repeat=len(merged))):
            is_possible &= np.minimum(most, rooms[chosen].sum(axis=0)).sum(axis=1) >= lows[chosen].sum(axis=0)
            is_possible &= np.maximum(least - rooms[~chosen].sum(axis=0), 0).sum(axis=1) <= highs[chosen].sum(axis=0)
    return np.asarray(is_possible)
