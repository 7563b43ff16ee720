"""The annealer's kernels. The tree is a parent per class, and a count of what holds each class in it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Reals
from loslap.base.compiled import inline, kernel

from .classes import Numbers


class Annealer(NamedTuple):
    first_edge: Numbers
    tail: Numbers
    first_child: Numbers
    child: Numbers
    weight: Reals
    scale: Reals  # The size of the changes in cost that moving a class brings about.
    movable: Numbers  # The classes that have a choice of parents.
    optional: Numbers  # The classes that a plan may skip.
    parent: Numbers
    holds: Numbers  # A class's kept children, and one more if it is required. It is kept while positive.
    moved: Numbers  # Room for the children of one class.
    random: NDArray[np.uint64]


@inline
def _uniform(state: Annealer) -> float:
    """A linear congruential generator of our own, so that a seed means the same everywhere."""
    state.random[0] = state.random[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(np.int64(state.random[0] >> np.uint64(11)) + 1) / (2.0**53 + 2)


@inline
def _release(state: Annealer, at: int) -> float:
    """Take a child from class `at`. Returns the weight of the classes that drop out of the tree."""
    freed = 0.0
    state.holds[at] -= 1
    while state.holds[at] == 0:
        freed += state.weight[at]
        at = state.parent[at]
        state.holds[at] -= 1
    return freed


@inline
def _hold(state: Annealer, at: int) -> float:
    """Give class `at` a child. Returns the weight of the classes that join the tree."""
    added = 0.0
    state.holds[at] += 1
    while state.holds[at] == 1:
        added += state.weight[at]
        at = state.parent[at]
        state.holds[at] += 1
    return added


@inline
def _some_parent(state: Annealer, at: int, banned: int) -> int:
    """A kept parent if there is one, else any. Returns `banned` only if there is no other."""
    first, count = state.first_edge[at], state.first_edge[at + 1] - state.first_edge[at]
    place = int(_uniform(state) * count)
    found = banned
    for _ in range(count):
        place = place + 1 if place + 1 < count else 0
        parent = state.tail[first + place]
        if parent != banned:
            found = parent
            if state.holds[parent]:
                break
    return found


@inline
def _lay_path(state: Annealer, at: int, allowance: float) -> bool:
    """Point the classes from `at` up towards the tree. Gives up once they weigh more than `allowance`."""
    while state.holds[at] == 0:
        allowance -= state.weight[at]
        if allowance < 0:
            return False
        state.parent[at] = _some_parent(state, at, -1)
        at = state.parent[at]
    return True


@inline
def _own_path(state: Annealer, at: int) -> float:
    """The weight of `at` and of the ancestors that are kept for it alone."""
    weight: float = state.weight[at]
    above = state.parent[at]
    while state.holds[above] == 1:
        weight += state.weight[above]
        above = state.parent[above]
    return weight


@inline
def _move(state: Annealer, child: int, parent: int) -> float:
    """Hang a kept class from another parent. Returns the change in cost."""
    added = _hold(state, parent)
    old, state.parent[child] = state.parent[child], parent
    return added - _release(state, old)


@inline
def _rehang(state: Annealer, moved: int, temperature: float) -> None:
    first, count = state.first_edge[moved], state.first_edge[moved + 1] - state.first_edge[moved]
    old = state.parent[moved]
    new = state.tail[first + int(_uniform(state) * (count - 1))]
    if new == old:
        new = state.tail[first + count - 1]
    if state.holds[new]:
        _move(state, moved, new)
        return
    heat = -temperature * state.scale[moved] * math.log(_uniform(state))
    saving = _own_path(state, old) if state.holds[old] == 1 else 0.0
    if _lay_path(state, new, heat + saving) and _move(state, moved, new) > heat:
        _move(state, moved, old)


@inline
def _evict(state: Annealer, evicted: int, temperature: float) -> None:
    """Move all the children of a class at once. One by one, they would seldom all be away together."""
    heat = -temperature * state.weight[evicted] * math.log(_uniform(state))
    saving = _own_path(state, evicted)
    change, count = 0.0, 0
    for edge in range(state.first_child[evicted], state.first_child[evicted + 1]):
        child = state.child[edge]
        if state.holds[child] and state.parent[child] == evicted:
            new = _some_parent(state, child, evicted)
            if new == evicted or not _lay_path(state, new, heat + saving - change):
                break
            change += _move(state, child, new)
            state.moved[count] = child
            count += 1
    if state.holds[evicted] or change > heat:
        for undone in range(count):
            _move(state, state.moved[undone], evicted)


@kernel
def make_passes(state: Annealer, temperature: float, times: int) -> None:
    """Offer every kept class another parent, and try to do without each, `times` times."""
    for _ in range(times):
        for moved in state.movable:
            if state.holds[moved]:
                _rehang(state, moved, temperature)
        for evicted in state.optional:
            if state.holds[evicted]:
                _evict(state, evicted, temperature)
