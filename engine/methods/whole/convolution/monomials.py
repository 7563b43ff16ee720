"""The numbering of a polynomial's terms: every state that more photons could make into a state of a space.

A state's number is the start of its level plus its rank there in the order of states. A table gives the number of
each state with one more photon, which is all that a product needs.
"""

from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loslap.base.arrays import Flag, Indices, Integers, Reals, States
from loslap.base.compiled import kernel
from loslap.base.simd import is_raised
from loslap.engine.model.space import Group, Space
from loslap.engine.questions.batch import Batch, batch_of

Numbers = NDArray[np.unsignedinteger[Any]]


class Support(NamedTuple):
    """The states that a polynomial has terms for: a space without the modes that stay empty.

    It has the upper bounds that the lower bounds imply.
    """

    modes: tuple[int, ...]  # Those that remain.
    space: Space
    starts: tuple[int, ...]  # The number of each level's first state, then the count of all.

    def below(self, fewest: int, most: int) -> Space:
        """Its states of `fewest` to `most` photons. More photons may follow, so only upper bounds hold."""
        groups = tuple(group._replace(low=0) for group in self.space.groups if group.high < most)
        return Space(self.space.modes, fewest, most, min(self.space.cap, most), groups)

    @property
    def number_type(self) -> type[np.unsignedinteger[Any]]:
        return np.uint32 if self.starts[-1] < 2**32 else np.uint64

    @property
    def size(self) -> int:
        """The bytes of its monomials."""
        number = np.dtype(self.number_type).itemsize
        return self.starts[-2] * len(self.modes) * number + self.starts[-1] * (number + 3)


def support_of(space: Space) -> Support:
    spare = space.most - sum(group.low for group in space.groups)
    parts = [*space.groups, Group(space.ungrouped, 0, space.most)]
    parts = [Group(modes, low, min(high, low + spare, space.cap * len(modes))) for modes, low, high in parts]
    kept = tuple(sorted(mode for part in parts if part.high for mode in part.modes))
    place = {mode: index for index, mode in enumerate(kept)}
    groups = tuple(part._replace(modes=tuple(map(place.__getitem__, part.modes))) for part in parts if part.high)
    most = min(space.most, sum(group.high for group in groups))
    support = Support(kept, replace(space, modes=len(kept), most=most, groups=groups), ())
    return support._replace(starts=tuple(accumulate(support.below(0, most).sizes, initial=0)))


class Monomials(NamedTuple):
    """State 0 is the vacuum. It is nobody's child, so as a child it stands for a state out of bounds."""

    children: Numbers  # Per state below the last level, and mode.
    parent: Numbers  # The state without a photon of its highest occupied mode.
    move: NDArray[np.uint16]  # That mode.
    missing: NDArray[np.uint8]  # How many photons the lower bounds on groups still ask for.


def monomials_of(support: Support, stop: Flag) -> Monomials:
    """Raising `stop` leaves them unfinished."""
    space, count = support.space, support.starts[-1]
    children = np.zeros((support.starts[-2], space.modes), support.number_type)
    parent = np.zeros(count, support.number_type)
    monomials = Monomials(children, parent, np.zeros(count, np.uint16), np.zeros(count, np.uint8))
    group_of = np.empty(space.modes, np.int64)
    for index, group in enumerate(space.groups):
        group_of[list(group.modes)] = index
    bounds = np.array([(low, high) for _, low, high in space.groups], np.int64).reshape(-1, 2)
    monomials.missing[0] = bounds[:, 0].sum()
    _number_states(monomials, group_of, bounds, space.cap, np.empty(len(bounds), np.int64), stop)
    return monomials


@kernel
def _number_states(
    monomials: Monomials,
    group_of: Integers,
    bounds: Integers,
    cap: int,
    held: Integers,
    stop: Flag,
) -> None:
    children, parent, move, missing = monomials
    count = 1
    for state in range(len(children)):
        for group in range(len(held)):
            held[group] = 0
        ancestor, in_highest = np.int64(state), 0
        while ancestor:
            held[group_of[move[ancestor]]] += 1
            in_highest += move[ancestor] == move[state]
            ancestor = np.int64(parent[ancestor])
        for mode in range(move[state] + (in_highest == cap), len(group_of)):
            group = group_of[mode]
            if held[group] < bounds[group, 1]:
                children[state, mode], parent[count], move[count] = count, state, mode
                missing[count] = missing[state] - (held[group] < bounds[group, 0])
                count += 1
        for mode in range(move[state]):  # Add the two photons the other way round: that state came earlier.
            sibling = children[parent[state], mode]
            if sibling:
                children[state, mode] = children[sibling, move[state]]
        if is_raised(stop):
            return


@kernel
def number_nodes(children: Numbers, parent: NDArray[np.uint32], move: NDArray[np.uint16], out: Numbers) -> None:
    """The number of each node of a tape that starts at the vacuum and stays in bounds."""
    out[0] = 0
    for node in range(1, len(out)):
        out[node] = children[out[parent[node]], move[node]]


def batch_from(monomials: Monomials, numbers: Indices, places: Indices, modes: int, values: Reals) -> Batch:
    """The states with these ascending numbers, among `modes` modes of which theirs have the `places`."""
    parents = monomials.parent[numbers]
    is_new = np.concatenate(([True], parents[1:] != parents[:-1]))
    states = np.zeros((np.count_nonzero(is_new), modes), np.int16)
    _write_states(monomials, parents[is_new], places, states)
    mode = np.append(places, modes).astype(np.uint16)[monomials.move[numbers]]
    if numbers[0] == 0:
        mode[0] = modes
    node = np.cumsum(is_new, dtype=np.uint32) - np.uint32(1)
    return batch_of(states, values, None)._replace(node=node, mode=mode)


@kernel
def _write_states(monomials: Monomials, numbers: Numbers, places: Indices, out: States) -> None:
    for row in range(len(numbers)):
        state = numbers[row]
        while state:
            out[row, places[monomials.move[state]]] += 1
            state = monomials.parent[state]
