"""These kernels improve a plan by simulated annealing.

The state is a parent for every class. A class is kept if it is required or is the parent of a kept class, and the cost
is the sum of the weights of the kept classes. A move either hangs one class from another parent, or evicts a class by
moving all its children. It is accepted if it adds at most -T s ln(u) to the cost, which is the Metropolis rule. Here T
is the temperature, s is a weight typical of the move, and u is uniform between 0 and 1.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Reals
from loslap.base.compiled import inline, kernel

from .classes import Numbers


class Annealer(NamedTuple):
    """The annealer holds the lattice and the present tree. Classes and edges are numbered as in `Lattice`.

    first_edge, tail: The possible parents of class c are tail[first_edge[c] : first_edge[c + 1]].
    first_child, child: Its possible children are child[first_child[c] : first_child[c + 1]].
    weight: This is the cost of each class, as a fraction of the largest.
    scale: This is the geometric mean of the weights of a class's parents, and so the typical cost of moving it.
    movable: These classes have a choice of parents.
    optional: A plan may skip these classes.
    parent: This is the present parent of each class.
    holds: This counts a class's kept children, plus one if it is required. The class is kept while that is positive.
    moved: An eviction lists here the children that it has moved, so that it can be undone.
    random: Its one entry is the state of the random generator.
    """

    first_edge: Numbers
    tail: Numbers
    first_child: Numbers
    child: Numbers
    weight: Reals
    scale: Reals
    movable: Numbers
    optional: Numbers
    parent: Numbers
    holds: Numbers
    moved: Numbers
    random: NDArray[np.uint64]


@inline
def _uniform(state: Annealer) -> float:
    """Returns a number strictly between 0 and 1. The generator is our own, so a seed means the same everywhere."""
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
    """Returns a random parent of `at`, a kept one if possible. It is `banned` only if there is no other."""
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
    """Choose parents from `at` up to the tree. Returns False once the new classes weigh more than `allowance`."""
    while state.holds[at] == 0:
        allowance -= state.weight[at]
        if allowance < 0:
            return False
        state.parent[at] = _some_parent(state, at, -1)
        at = state.parent[at]
    return True


@inline
def _own_path(state: Annealer, at: int) -> float:
    """Returns the weight of `at` and of the ancestors that are kept for it alone."""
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
    """Offer a kept class another of its parents, chosen at random."""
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
    """Try to move all the children of a class at once. One by one, they would seldom all be away together."""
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
    """Make `times` passes, each of which offers every kept class another parent and tries to evict each."""
    for _ in range(times):
        for moved in state.movable:
            if state.holds[moved]:
                _rehang(state, moved, temperature)
        for evicted in state.optional:
            if state.holds[evicted]:
                _evict(state, evicted, temperature)
